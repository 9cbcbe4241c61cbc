import pickle
import threading

import numpy as np
import pandas as pd
import pytest
import shapely
from scipy import stats
from scipy.optimize import minimize

import triogram as tg
from tests.reference import assert_close
from triogram._gam.engine import marginal
from triogram._gam.families.quantile import fitting
from triogram._losses.robust import SmoothedCheckLoss

COARSE = "tri(x, y, vertices=40)"


@pytest.fixture
def stages(monkeypatch):
    """The response and the minimum of each stage of the fits that follow."""
    seen = []

    def recording(design, y, *others):
        fit = marginal.fit_at(design, y, *others)
        seen.append((y, fit.mode))
        return fit

    monkeypatch.setattr(fitting, "fit_at", recording)
    return seen


def objective(y, found, weights):
    """The objective of a stage and its gradient, with dense matrices."""
    X, n, stiffness = found.rows.X.toarray(), len(y), found.rows.prior_weights(found.lams)

    def both(theta):
        value, slope, _ = found.loss.pointwise(y - X[:n] @ theta)
        each, rough = weights / found.loss.dispersion, X[n:] @ theta
        total = each @ value + stiffness @ rough**2 / 2
        return total, X[n:].T @ (stiffness * rough) - X[:n].T @ (each * slope)

    return both


def test_each_stage_reaches_the_minimum_that_scipy_finds(ridge, stages):
    tg.gam(f"z ~ {COARSE} + w", ridge, warp=False).fit(0.8)
    assert len(stages) == 2
    for y, found in stages:
        both = objective(y, found, found.loss.weights)
        theirs = minimize(both, np.zeros(found.rows.width), jac=True, method="BFGS")
        assert both(found.coefficients)[0] == pytest.approx(theirs.fun, rel=1e-7)


def test_blurred_loss_is_the_average_of_the_check_loss_and_has_its_derivatives():
    loss, r = SmoothedCheckLoss(np.ones(4), 0.8, 0.7), np.array([-2, -0.1, 0.4, 3])
    noisy = r[:, None] + loss.width * stats.norm.ppf((np.arange(10**5) + 0.5) / 10**5)
    assert_close(loss.pointwise(r)[0], np.mean(noisy * (0.8 - (noisy < 0)), axis=1), 1e-5)
    differences = (np.array(loss.pointwise(r + 1e-6)) - loss.pointwise(r - 1e-6)) / 2e-6
    assert_close(loss.pointwise(r)[1:], differences[:2], 2e-3)


def test_left_out_residuals_of_the_centre_are_close_to_those_of_refitting(ridge, stages):
    tg.gam(f"z ~ {COARSE}", ridge).fit()
    y, found = stages[0]
    rows, refitted = np.arange(0, 151, 15), []
    for i in rows:
        both = objective(y, found, found.loss.weights * (np.arange(151) != i))
        theta = minimize(both, found.coefficients, jac=True, method="BFGS").x
        refitted.append(y[i] - (found.rows.X @ theta)[i])
    assert_close(found.observed.left_out[rows], refitted, 0.02)


def test_quantiles_hold_new_data_and_follow_a_spread_that_varies():
    def sample(n, seed):
        data = tg.datasets.make_ridge(n, seed=seed)
        return data.assign(z=data["truth"] + (data["z"] - data["truth"]) * (0.3 + 2 * data["x"]))

    res, new = (
        tg.gam("z ~ tri(x, y, vertices=400)", sample(1500, 0)).fit([0.1, 0.9]),
        sample(8000, 1),
    )
    fits = res.predict(new, "nearest")
    is_inside = (fits[0.1] < new["z"]) & (new["z"] < fits[0.9])
    assert list(is_inside.groupby(new["x"] > 0.5).mean()) == pytest.approx([0.8, 0.8], abs=0.04)
    errors = new[["z"]].to_numpy() - fits
    assert_close(res.loo_loss, (errors * (np.array(res.q) - (errors < 0))).mean(), 0.08)
    assert list(res.share_below) == pytest.approx(res.q, abs=0.005)


def test_linear_coefficient_is_that_of_the_quantile():
    rng, data = np.random.default_rng(0), tg.datasets.make_ridge(6000, seed=1)
    data["w"] = rng.uniform(0, 2, 6000)
    data["z"] = data["truth"] + data["w"] + (0.3 + data["w"]) * rng.normal(size=6000)
    res = tg.gam("z ~ tri(x, y, vertices=200) + w", data).fit([0.1, 0.5, 0.9])
    misses = res.params.loc["w"] - (1 + stats.norm.ppf(res.q))
    assert (misses.abs() < 3 * res.bse.loc["w"]).all()
    assert (res.bse.loc["w"] < 0.06).all()


def test_median_of_skewed_errors_is_not_their_centre():
    rng = np.random.default_rng(0)
    x = rng.random(4000)
    res = tg.gam("z ~ tv(x)", {"x": x, "z": np.sin(6 * x) + rng.lognormal(size=4000)}).fit()
    assert np.sqrt(np.mean((res.fittedvalues - np.sin(6 * x) - 1) ** 2)) < 0.08


def test_every_kind_of_term_is_predicted_drawn_tested_and_saved(ridge, tmp_path):
    ridge["lot"] = np.arange(151) % 9
    right = f"{COARSE} + tv(u, by=zone, knots=6) + tv(9 * x, period=2, by=w) + re(lot) + offset(u)"
    res = tg.gam(f"z ~ {right}", ridge, weights="u").fit([0.2, 0.7])
    assert_close(res.predict(ridge), res.fittedvalues)
    assert len(res[0.2].interpolated) == 0
    assert len(res[0.2].plot(bands="pointwise")) == 4
    assert [ax.has_data() for ax in res.plot("residuals")] == [True] * 3
    assert list(res[0.7].test_smooths()["pvalue"] < 0.001) == [True, False, False, False]
    res.save(tmp_path / "model")
    for again in tg.load(tmp_path / "model"), pickle.loads(pickle.dumps(res)):
        assert again.predict(ridge).equals(res.predict(ridge))
        assert again.loo_resid.equals(res.loo_resid)
        assert str(again.summary()) == str(res.summary())
        assert str(again[0.2].summary()) == str(res[0.2].summary())


@pytest.mark.parametrize("family", ["quantile", "gaussian"])
def test_errors_at_many_points_are_those_of_a_solve_for_each(ridge, family):
    res = tg.gam(f"z ~ {COARSE} + tv(u, knots=5) + zone + w", ridge, family).fit()
    new = ridge.assign(u=ridge["u"].to_numpy()[::-1])
    assert_close(res.get_prediction(new).se[:20], res.get_prediction(new[:20]).se)
    assert_close(res.conf_band()["se"], res.conf_band(bands="uniform")["se"])


def test_fit_ignores_units_offsets_and_the_order_of_rows(ridge):
    plain = tg.gam("z ~ tri(x, y) + w", ridge).fit(0.7)
    moved = ridge.eval("x = 1e3 * x + 5e5").eval("y = 1e3 * y + 4.6e6").eval("z = 1e-6 * z + 3")
    other = tg.gam("z ~ tri(x, y) + w", moved[::-1]).fit(0.7)
    assert_close((other.fittedvalues[::-1] - 3) * 1e6, plain.fittedvalues, 1e-4)
    assert_close(other.bse * 1e6, plain.bse, 1e-3)


def test_smoothing_multiplies_every_weight(ridge):
    model = tg.gam(f"z ~ {COARSE}", ridge)
    plain, smoother = model.fit(0.8), model.fit(0.8, smoothing=20)
    assert list(smoother.penalties["weight"] / plain.penalties["weight"]) == pytest.approx([20] * 4)
    assert smoother.p_lambda < plain.p_lambda / 2


def test_slope_levels_off_in_a_gap():
    x, y, noise = np.random.default_rng(0).random((3, 600))
    x = np.where(x < 0.5, x, x + 5)
    rough = np.sin(25 * x) * np.cos(9 * y)
    res = tg.gam("z ~ tri(x, y, vertices=400)", {"x": x, "y": y, "z": rough + noise / 2}).fit()
    assert np.abs(res.predict({"x": np.linspace(1, 5, 30), "y": [0.5] * 30})).max() < 1.5


def test_nothing_is_smoothed_across_a_hole():
    region = shapely.box(0, 0, 1, 1).difference(shapely.box(0.48, 0.2, 0.52, 1))
    x, y, noise = np.random.default_rng(0).random((3, 500))
    truth = np.sign(x - 0.5) * np.maximum(y - 0.2, 0) * 5
    data = pd.DataFrame({"x": x, "y": y, "z": truth + noise / 2})[shapely.contains_xy(region, x, y)]
    res = tg.gam("z ~ tri(x, y, domain=region, vertices=150)", data).fit()
    assert_close(res.predict({"x": [0.479, 0.521], "y": [0.9, 0.9]}), [-3.25, 3.75], 0.1)


def test_calibration_fits_again_without_each_fold(ridge):
    res = tg.gam(f"z ~ {COARSE}", ridge).fit([0.1, 0.9])
    shifted = res.calibrate(folds=3, n_jobs=1)
    assert type(shifted) is type(res)
    moves = shifted[0.9].fittedvalues - res[0.9].fittedvalues
    assert np.ptp(moves) < 1e-9 < abs(moves[0]) < 1
    assert_close(shifted[0.9].predict(ridge), shifted[0.9].fittedvalues)


def test_calibration_is_the_same_in_workers_whatever_the_formula_calls(ridge):
    lock = threading.Lock()  # which no pickle can hold

    def guarded(values):
        with lock:
            return 2 * values

    formula = "z ~ tri(x, y, vertices=30) + tv(u, knots=5) + zone + guarded(w)"
    res = tg.gam(formula, ridge).fit(0.8)
    alone, spread = (res.calibrate(folds=2, n_jobs=n_jobs) for n_jobs in (1, 2))
    np.testing.assert_allclose(spread.predict(ridge), alone.predict(ridge))
    assert not np.allclose(alone.fittedvalues, res.fittedvalues)
