"""Standard errors with small groups, skewed covariates, tied responses and weights."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy.stats import norm

import triogram as tg
from tests.reference import assert_close


def grouped(size, n, seed=0):
    rng, g = np.random.default_rng(seed), np.arange(n) // size
    x, z = rng.normal(size=n), rng.normal(size=n) + rng.normal(size=n)[g]
    return pd.DataFrame({"g": g, "x": x, "z": z})


@pytest.mark.parametrize("q, effects, lam", [(0.5, "C(g)", None), (0.25, "re(g)", 1e-3)])
def test_pairs_have_the_error_of_a_median_regression_on_their_differences(q, effects, lam):
    data = grouped(2, 3000 if lam else 1200)
    res = tg.quantreg(f"z ~ x + {effects}", data).fit(q, lam, n_jobs=1)
    differences = np.diff(data["x"])[::2]
    exact = 0.5 / norm.pdf(0, scale=np.sqrt(2)) / np.linalg.norm(differences)
    assert res.bse["x"] == pytest.approx(exact, rel=0.2)


def test_groups_of_four_have_the_error_that_simulation_shows():
    fits = [tg.quantreg("z ~ x + C(g)", grouped(4, 120, seed)).fit(n_jobs=1) for seed in range(80)]
    spread = np.sqrt(np.mean([res.params["x"] ** 2 for res in fits]))
    assert np.mean([res.bse["x"] for res in fits[:12]]) == pytest.approx(spread, rel=0.2)


def test_errors_in_small_groups_follow_the_units_and_ignore_the_order_of_rows():
    data = grouped(4, 200)
    other = data.sample(frac=1, random_state=0).assign(z=lambda d: 1000 * d["z"] + 5)
    first, second = (tg.quantreg("z ~ x + C(g)", d).fit().bse["x"] for d in (data, other))
    assert second == pytest.approx(1000 * first, rel=1e-3)


@pytest.mark.parametrize("q", [0.5, 0.9])
def test_intervals_cover_the_slope_of_a_skewed_covariate_whose_effect_is_curved(q):
    found = []
    for seed in range(80):
        normal, noise = np.random.default_rng(seed).normal(size=(2, 300))
        res = tg.quantreg("z ~ s", {"s": np.exp(normal), "z": normal + noise / 2}).fit(q, n_jobs=1)
        found.append((res.params["s"], res.bse["s"]))
    slopes, errors = np.transpose(found)
    assert np.mean(abs(slopes - np.median(slopes)) < 1.96 * errors) >= 0.88
    assert np.median(errors) < 1.5 * slopes.std()


def test_error_of_parcel_size_in_chicago_is_near_that_of_the_bootstrap(chicago):
    model = tg.quantreg("z ~ tri(x, y) + parcel_size", chicago)
    resampled = model.fit(lam=0.25, cov_type="bootstrap", n_boot=30, n_jobs=1).bse["parcel_size"]
    assert 0.7 < model.fit(lam=0.25).bse["parcel_size"] / resampled < 1.5


TIED = {
    "rating": lambda rng, x: rng.integers(1, 5, len(x)),
    "rating with a slope": lambda rng, x: np.clip(np.round(x + rng.normal(size=len(x))), -1, 2),
    "count": lambda rng, x: rng.poisson(1.7, len(x)),
    "censored": lambda rng, x: np.maximum(rng.normal(-0.3, 1, len(x)), 0),
}


@pytest.mark.parametrize("kind", TIED)
def test_quantile_among_ties_warns_of_its_tests_and_says_so_in_its_summary(kind):
    for seed in range(4):
        rng = np.random.default_rng(seed)
        x, g = rng.normal(size=300), rng.integers(0, 2, 300)
        res = tg.quantreg("z ~ g + x", {"x": x, "g": g, "z": TIED[kind](rng, x)}).fit()
        with pytest.warns(tg.InferenceWarning, match="heavily tied"):
            res.conf_int()
    with pytest.warns(tg.InferenceWarning, match="not valid"):
        assert len(res.pvalues) == 3
    assert "heavily tied" in str(res.summary())


def test_fine_rounding_repeated_rows_and_means_do_not_warn_of_ties(ridge):
    for res in (
        tg.quantreg("z ~ w", ridge.round({"z": 2})).fit(),
        tg.quantreg("z ~ tri(x, y) + w", pd.concat([ridge, ridge])).fit(lam=1),
        tg.ols("z ~ w", ridge.round({"z": 0})).fit(),
    ):
        assert res.pvalues.notna().all() and "tied" not in str(res.summary())


@pytest.mark.parametrize("factor", [1, 1000])
def test_weighted_gaussian_likelihood_is_that_of_statsmodels(ridge, factor):
    weights = factor * (0.1 + ridge["u"])
    expected = smf.wls("z ~ x + y + w", ridge, weights=weights).fit()
    res = tg.ols("z ~ x + y + w", ridge, weights).fit()
    assert_close([res.llf, res.aic, res.bic], [expected.llf, expected.aic, expected.bic])
    plane = tg.adaptive("z ~ tri(x, y) + w", ridge, weights=weights, max_vertices=3).fit()
    assert plane.llf == pytest.approx(expected.llf)


def test_intervals_of_a_predicted_mean_are_those_of_statsmodels(ridge):
    few = ridge.head(8)
    found = tg.ols("z ~ w", few).fit(cov_type="nonrobust").get_prediction().summary_frame()
    expected = smf.ols("z ~ w", few).fit().get_prediction().conf_int()
    assert_close(found[["lower", "upper"]], expected, 1e-5)
