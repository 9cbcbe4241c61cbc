"""Other programs, given the same problems: R's rq.fit.sfn and mgcv, and HiGHS."""

import shutil
import subprocess
import tempfile
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.optimize import linprog

from benchmarks.harness import timed

_SFN = """
suppressMessages(library(quantreg))
ia <- readBin("ia", "integer", {rows} + 1); size <- tail(ia, 1) - 1
X <- new("matrix.csr", ra = readBin("ra", "double", size), ja = readBin("ja", "integer", size),
         ia = ia, dimension = c({rows}L, {columns}L))
y <- readBin("y", "double", {rows})
room <- list(tmpmax = 100 * {columns}, nnzlmax = 200 * {columns}, nsubmax = 50 * {columns})
seconds <- replicate({repeats}, system.time(fit <<- rq.fit.sfn(X, y, 0.5, control = room))[3])
stopifnot(fit$ierr == 0)
cat(median(seconds), format(sum(abs(fit$residuals)) / 2, digits = 15))
"""
_THIN_PLATE = """
suppressMessages(library(mgcv))
samples <- read.csv("samples.csv")
error <- function(d) mean((fitted(gam(z ~ s(x, y), data = d)) - d$truth)^2)
cat(sapply(split(samples, samples$run), error))
"""


@cache
def has_r(package):
    """Tell whether R has a package, and say so if it has not."""
    command = ["Rscript", "-e", f"library({package})"]
    found = shutil.which("Rscript") and subprocess.run(command, capture_output=True).returncode == 0
    if not found:
        print(f"R's {package} is not installed (Debian: r-cran-{package}), so it is left out.")
    return bool(found)


def _run_r(script, folder):
    (Path(folder) / "script.R").write_text(script)
    done = subprocess.run(["Rscript", "script.R"], cwd=folder, capture_output=True, text=True)
    if done.returncode:
        raise RuntimeError(done.stderr)
    return np.array(done.stdout.split(), dtype=float)


def rq_fit_sfn(X, y, repeats):
    """Return R's seconds for the median regression of y on X, and its objective."""
    X = X.sorted_indices()
    with tempfile.TemporaryDirectory() as folder:
        arrays = {"ra": X.data, "ja": np.int32(X.indices + 1), "ia": np.int32(X.indptr + 1), "y": y}
        for name, array in arrays.items():
            array.tofile(Path(folder) / name)
        return _run_r(_SFN.format(rows=X.shape[0], columns=X.shape[1], repeats=repeats), folder)


def highs(X, y):
    """Return the same for the interior-point method of HiGHS, on the dual."""
    zeros = np.zeros(X.shape[1])
    seconds, found = timed(
        lambda: linprog(-y, A_eq=X.T, b_eq=zeros, bounds=(-0.5, 0.5), method="highs-ipm"), 1
    )
    return seconds, -found.fun


def thin_plate_errors(samples):
    """Return the mean squared error of mgcv's default thin plate on each sample."""
    with tempfile.TemporaryDirectory() as folder:
        stacked = pd.concat(samples, keys=range(len(samples)), names=["run", "row"])
        stacked.to_csv(Path(folder) / "samples.csv")
        return _run_r(_THIN_PLATE, folder)
