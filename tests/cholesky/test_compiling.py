"""What a new install does. Each test has a Python of its own."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parents[2]
NOTICE = "triogram is compiling"


def python(*arguments, cwd=ROOT, **environment):
    done = subprocess.run(
        [sys.executable, *arguments],
        cwd=cwd,
        env=os.environ | {"PYTHONPATH": str(ROOT)} | environment,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done


def test_fit_and_summary_of_5000_vertices_do_not_import_numba():
    script = """
import sys, triogram as tg
data = tg.datasets.make_ridge(5000)
for kind in tg.quantreg, tg.ols:
    kind("z ~ tri(x, y, collar=True)", data).fit(lam=0.3).summary()
print("numba" in sys.modules)
"""
    assert python("-c", script).stdout.strip() == "False"


def test_kernels_compile_once_before_the_workers_and_keep_within_their_arrays(tmp_path):
    checked = {"NUMBA_CACHE_DIR": str(tmp_path), "NUMBA_BOUNDSCHECK": "1"}
    script = """
import sys, joblib, triogram as tg
start = joblib.Parallel.__call__
joblib.Parallel.__call__ = lambda *given: print("workers", file=sys.stderr) or start(*given)
tg.quantreg("z ~ tri(x, y)", tg.datasets.make_ridge(6100)).fit([0.4, 0.6], 0.1, n_jobs=2)
"""
    said = python("-c", script, **checked).stderr
    assert said.count(NOTICE) == 1
    assert said.index(NOTICE) < said.index("workers")

    files = [f"tests/cholesky/test_{name}.py" for name in ("against_lapack", "large_fits")]
    chosen = "factor_is or finely or dissected or tree or fused"
    again = python("-m", "pytest", "-qs", "-pno:cacheprovider", *files, "-k", chosen, **checked)
    assert NOTICE not in again.stderr


def test_kernel_works_where_no_cache_can_be_written(tmp_path):
    # A file in the way stops even root from making a folder.
    (tmp_path / "__pycache__").touch()
    (tmp_path / "doubling.py").write_text("""
from __future__ import annotations
from triogram._support.compiling import kernel
@kernel
def twice(x: int) -> int:
    return 2 * x
""")
    nowhere = dict.fromkeys(
        ["HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"], str(tmp_path / "__pycache__" / "below")
    )
    done = python("-c", "import doubling; print(doubling.twice(21))", cwd=tmp_path, **nowhere)
    assert done.stdout.strip() == "42"
    assert os.name == "nt" or "NUMBA_CACHE_DIR" in done.stderr


def test_kernel_is_compiled_again_if_any_source_changes_or_its_file_is_damaged(tmp_path):
    package = tmp_path / "triogram"
    shutil.copytree(ROOT / "triogram", package, ignore=shutil.ignore_patterns("__pycache__"))
    (package / "factor.py").write_text("FACTOR = 2")
    (package / "times.py").write_text("""
from __future__ import annotations
from triogram._support.compiling import kernel
from triogram.factor import FACTOR
@kernel
def times(x: int) -> int:
    return FACTOR * x
""")

    def run():
        script = "from triogram.times import times; print(times(7))"
        done = python("-Bc", script, cwd=tmp_path, NUMBA_CACHE_DIR=str(tmp_path / "cache"))
        return int(done.stdout), NOTICE in done.stderr

    assert [run(), run()] == [(14, True), (14, False)]
    (package / "factor.py").write_text("FACTOR = 3")
    assert run() == (21, True)
    (kept,) = (tmp_path / "cache").rglob("*.nbc")
    kept.write_bytes(kept.read_bytes()[:-100])
    assert run() == (21, True)


GAM = """
import sys, triogram as tg
from triogram._solvers import kernels
tg.gam("z ~ tri(x, y)", tg.datasets.make_ridge(100)).fit().summary()
print("numba" in sys.modules, kernels.kernels_repay(5000), kernels.kernels_repay(200))
print(kernels.kernels_repay(150_000), kernels.kernels_repay(500))
"""


def test_gam_loads_the_kernels_once_that_repays_but_compiles_only_after_losing_as_long(tmp_path):
    assert python("-c", GAM).stdout.split() == ["False", "True", "True", "True", "True"]
    fresh = python("-c", GAM, NUMBA_CACHE_DIR=str(tmp_path))
    assert fresh.stdout.split() == ["False", "False", "False", "False", "True"]
    assert NOTICE not in fresh.stderr
    assert not list(tmp_path.rglob("*.nbc"))
