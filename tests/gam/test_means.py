import json
from pathlib import Path

import numpy as np
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy.stats import norm

import triogram as tg
from tests.data.mgcv import record
from tests.gam.samples import waves
from tests.reference import assert_close

RECORDED = json.loads(Path(record.__file__).with_name("reml.json").read_text())


@pytest.mark.parametrize("name", record.CASES)
def test_fit_is_that_of_mgcv_on_the_same_matrices(name):
    formula, family, weights = record.CASES[name]
    res, expected = tg.gam(formula, record.sample(), family, weights).fit(), RECORDED[name]
    assert res.converged
    assert res.p_lambda == pytest.approx(expected["edf"], rel=0.02)
    assert_close(res.fittedvalues[::10], expected["fitted"], 0.005)
    mean = res.fittedvalues.to_numpy()[::10]
    slope = {"gaussian": 1, "binomial": mean * (1 - mean), "beta": mean * (1 - mean)}.get(
        family, mean
    )
    assert res.family_params.tolist() == pytest.approx(expected["params"], rel=0.01)
    ratios = res.get_prediction().se[::10] / slope / expected["se"]
    assert ratios.mean() == pytest.approx(1, abs=0.02)
    # Without a canonical link, mgcv takes the expected information, and gam the observed.
    if family in ("gaussian", "binomial", "poisson"):
        assert_close(ratios, 1, 0.02)


@pytest.mark.parametrize(
    ("formula", "family", "theirs"),
    [
        ("z ~ w + u", "gaussian", sm.families.Gaussian()),
        ("event ~ w + u", "binomial", sm.families.Binomial()),
        ("count ~ w + u", "poisson", sm.families.Poisson()),
    ],
)
@pytest.mark.filterwarnings("ignore:The data vary")
def test_linear_fit_is_the_generalized_linear_model(formula, family, theirs):
    data = record.sample()
    res, expected = tg.gam(formula, data, family).fit(), smf.glm(formula, data, family=theirs).fit()
    assert_close(res.params, expected.params, 1e-4)
    assert_close(res.bse, expected.bse, 1e-3)
    assert [res.fidelity, res.llf] == pytest.approx([expected.deviance, expected.llf], rel=1e-6)
    ours, theirs = (one.get_prediction(data[:9]).summary_frame() for one in (res, expected))
    assert_close(ours, theirs, 2e-3)


def test_interval_keeps_its_width_where_the_probability_rounds_to_one():
    res = tg.gam("event ~ w", record.sample(), "binomial").fit()
    row = np.array([1, 50 / res.params["w"]])
    eta, se = row @ res.params, np.sqrt(row @ res.cov_params() @ row)
    alpha = 2 * norm.sf(eta / se)  # the interval then reaches down to log-odds of zero
    (found,) = res.get_prediction({"w": row[1:]}).summary_frame(alpha).itertuples()
    assert found.fit == 1
    assert found.lower == pytest.approx(0.5, abs=1e-3)
    assert found.se == pytest.approx(se * np.exp(-eta), rel=1e-6, abs=0)


def test_left_out_residuals_are_those_of_refitting_at_the_same_weights(ridge):
    model = tg.gam("z ~ tri(x, y, vertices=25) + tv(u, knots=6) + w", ridge, "gaussian", "u")
    res, design = model.fit(), model.design
    A, H, z = design.A.toarray(), design.H.toarray(), model.endog
    stiffness = np.zeros(len(H))
    for name, rows in design.rows.items():
        stiffness[rows] = res.lam[name] * res.family_params["dispersion"]
    for i in 0, 17, 150:
        w = model.weights * (np.arange(151) != i)
        beta = np.linalg.lstsq(A.T * w @ A + H.T * stiffness @ H, A.T @ (w * z), rcond=1e-12)[0]
        assert res.loo_resid[i] == pytest.approx(z[i] - A[i] @ beta, rel=1e-6)
    assert res.loo_loss == pytest.approx(np.average(res.loo_resid**2, weights=ridge["u"]))


def test_labels_are_classes_and_the_map_shows_a_probability(ridge):
    ridge["kind"] = np.where(ridge["z"] + 3 * ridge["w"] > 4, "rich", "poor")
    res = tg.gam("kind ~ tri(x, y)", ridge, "binomial").fit()
    assert res.fittedvalues.mean() == pytest.approx((ridge["kind"] == "rich").mean(), abs=1e-4)
    grid = res.to_grid(20).stack().dropna()
    assert_close(
        grid,
        res.predict({"x": grid.index.get_level_values(1), "y": grid.index.get_level_values(0)}),
    )


@pytest.mark.parametrize("right", ["x", "x + tri(x, y, vertices=30)", "tv(x)"])
def test_separated_classes_give_a_finite_fit_and_a_warning(ridge, right):
    with pytest.warns(tg.ConvergenceWarning, match="separated"):
        res = tg.gam(f"x > 0.5 ~ {right}", ridge, "binomial").fit()
    assert not res.converged
    assert np.isfinite([*res.params, *res.bse, res.loo_loss]).all()
    assert "NOT CONVERGED" in str(res.summary())


def test_tension_finds_the_direction_of_a_ridge():
    x, y, noise = np.random.default_rng(0).normal(size=(3, 600))
    across = y * np.cos(np.radians(45)) - x * np.sin(np.radians(45))
    data = {"x": x, "y": y, "z": np.sin(3 * across) + noise / 3}
    penalties = tg.gam("z ~ tri(x, y, vertices=300)", data, "gaussian").fit().penalties
    assert list(penalties.index) == [f"tri(x, y): {one}" for one in ("bending", "tension", "pull")]
    assert penalties["direction"].iloc[1] == pytest.approx(45, abs=5)
    assert penalties["ratio"].iloc[1] > 3


@pytest.mark.parametrize(("response", "family"), [("event", "binomial"), ("count", "poisson")])
@pytest.mark.filterwarnings("ignore:The data vary")
def test_left_out_loss_with_a_link_is_that_of_refitting(response, family):
    data, formula = record.sample()[:60], f"{response} ~ w + u + x + y"
    theirs = {"binomial": sm.families.Binomial(), "poisson": sm.families.Poisson()}[family]
    refits = (smf.glm(formula, data.drop(i), family=theirs).fit() for i in data.index)
    means = np.array([fit.predict(data[i : i + 1]).item() for i, fit in enumerate(refits)])
    expected, res = theirs.deviance(data[response], means) / 60, tg.gam(formula, data, family).fit()
    assert res.loo_loss == pytest.approx(expected, rel=0.02)
    assert expected > 1.1 * res.fidelity / 60
    assert_close(res.loo_resid, data[response] - means, 0.03)


def test_ratio_of_a_surface_does_not_turn_with_the_axes():
    x, y, noise = np.random.default_rng(0).uniform(-1, 1, (3, 500))
    z, ratios = np.sin(2 * x) + np.sin(8 * y) + noise / 4, []
    for angle in 0, 22.5:
        turned = (x + 1j * y) * np.exp(1j * np.radians(angle))
        res = tg.gam("z ~ tri(x, y)", {"x": turned.real, "y": turned.imag, "z": z}).fit()
        ratios.append(res.penalties["ratio"].iloc[1])
    steeper = np.sqrt(np.mean((8 * np.cos(8 * y)) ** 2) / np.mean((2 * np.cos(2 * x)) ** 2))
    assert ratios == pytest.approx([steeper, steeper], rel=0.3)
    assert ratios[0] == pytest.approx(ratios[1], rel=0.2)


def test_uniform_band_of_a_family_with_no_dispersion_is_nearly_that_of_students_t():
    data = waves(300).assign(z=np.random.default_rng(0).poisson(5, 300))

    def multiple(family):
        res = tg.gam("z ~ tv(x)", data, family).fit(smoothing=1e6)
        bands = (res.conf_band(bands=bands) for bands in ("uniform", "pointwise"))
        uniform, pointwise = (np.log(band["upper"] / band["fit"]) for band in bands)
        return np.mean(uniform / pointwise)

    assert multiple("poisson") == pytest.approx(multiple("gaussian"), rel=0.02)
    assert multiple("poisson") > 1.15
