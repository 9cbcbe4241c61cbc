import numpy as np
import pytest

import triogram as tg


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
