"""Standard errors at many points, which do not take a solve for each."""

import numpy as np
import pandas as pd
import pytest

import triogram as tg
from triogram._inference.covariance import Sandwich

FITS = {
    "median": lambda d: tg.quantreg("z ~ tri(x, y) + w", d).fit(lam=0.3),
    "tail": lambda d: tg.quantreg("z ~ tri(x, y) + tv(u, knots=8) + zone", d).fit(0.9, [0.3, 1]),
    "mean": lambda d: tg.ols("z ~ tri(x, y, collar=True) + re(zone)", d, "u").fit(lam=[0.1, 2]),
    "R's": lambda d: tg.rqss("z ~ qss(cbind(x, y), lambda=0.3) + w", data=d),
    "cluster": lambda d: tg.quantreg("z ~ tri(x, y)", d).fit(
        0.3, 0.3, cov_type="cluster", groups=d.index % 30
    ),
}


@pytest.fixture
def solved(monkeypatch):
    """Count the combinations that are solved for one by one."""
    counts, root = [], Sandwich.root

    def counting(self, rows):
        counts.append(rows.shape[0])
        return root(self, rows)

    monkeypatch.setattr(Sandwich, "root", counting)
    return counts


@pytest.mark.parametrize("name", FITS)
def test_errors_at_many_points_are_those_of_a_few_at_a_time(ridge, solved, name):
    res, rng = FITS[name](ridge), np.random.default_rng(0)
    new = pd.DataFrame({column: rng.choice(ridge[column], 1000) for column in ridge})
    together = res.get_prediction(new, "linear").se
    assert sum(solved) < 100
    for start in 0, 500:
        alone = res.get_prediction(new[start : start + 25], "linear").se
        assert list(together[alone.index]) == pytest.approx(list(alone), rel=2e-3)


@pytest.mark.parametrize("make", [tg.quantreg, tg.ols])
@pytest.mark.parametrize("term, lam", [("tv(u, knots=15)", 1), ("tv(u)", 1e4)])
def test_band_at_many_points_is_that_at_a_few(ridge, make, term, lam):
    ridge.loc[:20, "u"] = 1 + 1e-7 * np.arange(21)
    res = make(f"z ~ {term} + w", ridge).fit(lam=lam)
    fine, coarse = (res.conf_band(size=size)["se"] for size in (1001, 11))
    assert list(fine.iloc[::100]) == pytest.approx(list(coarse), rel=2e-3)


@pytest.mark.parametrize("make", [tg.quantreg, tg.ols])
def test_effects_of_many_levels_take_few_solves(solved, make):
    rng, g = np.random.default_rng(0), np.arange(2000) // 5
    data = {"g": g, "z": rng.normal(size=400)[g] + rng.normal(size=2000)}
    assert make("z ~ re(g)", data).fit(lam=1.7).plot(bands="pointwise").containers
    assert 0 < sum(solved) < 40
