from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import triogram as tg
from tests.landscape import hills, raster, soil  # noqa: F401 - fixtures
from triogram._solvers import compile_kernels


@pytest.fixture(scope="session", autouse=True)
def kernels():
    """Load them at once, so that no test's rounding or output depends on which ran before it."""
    compile_kernels()


@pytest.fixture(params=["clarabel", "frisch-newton"])
def solver(request):
    return request.param


@pytest.fixture
def cobar():
    return tg.datasets.load_cobar()


@pytest.fixture
def chicago():
    try:
        return tg.datasets.load_chicago(download=False)
    except FileNotFoundError:
        pytest.skip("needs chiland.R in the folder that TRIOGRAM_DATA names")


@pytest.fixture
def ridge():
    """A surface, with a number `w`, a factor `zone` and a variable `u` for a curve."""
    rng, data = np.random.default_rng(5), tg.datasets.make_ridge(151, seed=3)
    data["w"], data["u"] = rng.normal(size=151), rng.uniform(0, 3, 151)
    data["zone"] = rng.choice(["farm", "home", "shop"], 151)
    data["z"] += 0.5 * data["w"] + (data["zone"] == "shop")
    return data


@pytest.fixture
def engel():
    from statsmodels import datasets

    return datasets.engel.load_pandas().data


@pytest.fixture
def weighted():
    return pd.read_csv(Path(__file__).parent / "data" / "rq" / "weighted.csv")
