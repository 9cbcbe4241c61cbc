"""A seeded slice of the calibration grid, and of the populations of patchy amounts."""

import numpy as np
import pandas as pd
import pytest

from benchmarks import calibration, populations
from triogram._gam.families import FAMILIES

DESIGNS = list(calibration.DESIGNS)
CELLS = [(family, DESIGNS[k % 11]) for k, family in enumerate(calibration.FAMILIES, -1)]
CELLS[-1:] = [("multinomial", "covariates()"), ("quantile", "covariates()")]
CELLS += [("poisson", "breaks=")]


def test_every_family_is_in_the_grid_and_every_design_in_the_slice():
    ours = {name for name in FAMILIES if not name.startswith("test ")}
    assert ours == {family.name for family in calibration.FAMILIES.values()}
    assert {design for _, design in CELLS} == set(DESIGNS)


@pytest.mark.parametrize(("family", "design"), CELLS)
def test_cell_of_the_grid_is_calibrated(family, design):
    found = calibration.verdict([calibration.trial(seed, family, design) for seed in range(5)])
    assert found["fails"] == ""
    assert abs(found["bias"]) < 0.15


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ({}, ""),
        ({"estimate": 1.2}, "bias"),
        ({"total": False}, "total"),
        ({"new row": 0.99}, "new row"),
        ({"coefficient": False, "converged": False}, "coefficient, converged"),
    ],
)
def test_verdict_names_what_fails(change, named):
    sound = dict.fromkeys(["estimate", "truth", "total", "mean at a place", "coefficient"], 1)
    sound |= {"new row": 0.9, "converged": 1}
    assert calibration.verdict([sound | change] * 20)["fails"] == named


@pytest.mark.parametrize("family", ["quantile", "tweedie"])
@pytest.mark.parametrize("name", ["stock", "no pattern", "soil"])
def test_total_of_a_patchy_population_is_about_that_of_its_sample(name, family):
    ours, plain = (
        pd.DataFrame([populations.trial(seed, name, method) for seed in range(10)])
        for method in (family, "plain mean")
    )
    assert np.mean(ours["total"] / plain["total"]) == pytest.approx(1, abs=0.08)
    assert ours["quarters"].mean() >= 0.7
