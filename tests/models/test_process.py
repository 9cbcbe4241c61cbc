"""The whole quantile process, against R's and against single fits."""

import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import triogram as tg

RECORDED = pd.read_csv(Path(__file__).parents[1] / "data" / "rq" / "process.csv")


def loss(residuals, q):
    return float(np.sum(residuals * (q - (residuals < 0))))


@pytest.mark.parametrize(
    ("case", "formula", "weights"),
    [
        ("engel", "foodexp ~ income", None),
        ("plain", "y ~ a + b + g", None),
        ("weighted", "y ~ a + b", "w"),
    ],
)
def test_breakpoints_and_coefficients_are_those_of_r(case, formula, weights, engel, weighted):
    rows = RECORDED.loc[RECORDED["case"] == case, "values"]
    recorded = np.array([row.split() for row in rows], float)
    # R has a breakpoint with no change where a row gives way to its copy, as three of Engel's do.
    is_new = np.r_[True, (np.abs(np.diff(recorded[1:, :-1])) > 1e-8).any(axis=0), True]
    assert (~is_new).sum() == 3 * (case == "engel")
    taus, *params = recorded[:, is_new]
    process = tg.rq(formula, -1, engel if case == "engel" else weighted[:80], weights)
    np.testing.assert_allclose(process.taus, taus, atol=1e-7)
    np.testing.assert_allclose(process.params, params, 1e-6, 1e-8)
    assert list(process.params.columns) == list(process.taus)


@pytest.mark.parametrize(
    "formula", ["y ~ a + g", "y ~ 1", "y ~ 0 + a", "y ~ 0 + g", "y ~ g + offset(a)"]
)
@pytest.mark.parametrize(
    "spoil",
    [
        np.round,
        lambda y: np.maximum(y - 4, 0),
        lambda y: 0 * y + 7,
        lambda y: y.mask(y.index == 3, -9999),
    ],
)
def test_it_is_optimal_between_its_breakpoints_on_tied_and_dirty_data(formula, spoil, weighted):
    data = weighted[:60].assign(y=spoil(weighted["y"]), a=weighted["a"].round())
    process = tg.rq(formula, -1, data)
    assert (process.taus[0], process.taus[-1]) == (0, 1)
    assert (np.diff(process.taus) > 1e-9).all()
    assert (process.params.iloc[:, :-1].diff(axis=1).iloc[:, 1:].abs().max() > 1e-9).all()
    middles = (process.taus[1:] + process.taus[:-1]) / 2
    qs = np.union1d(middles, [0.013, 0.31, 0.5, 0.987]).round(12)
    for q, single in tg.rq(formula, np.unique(qs), data).items():
        assert loss(data["y"] - process.predict(q=q), q) == pytest.approx(
            single.fidelity, 1e-7, 1e-7
        )


def test_predictions_follow_the_coefficients_at_new_rows_and_after_saving(weighted, tmp_path):
    data = weighted[:80].assign(y=np.exp(weighted["y"] / 5), twice=2 * weighted["a"])
    with pytest.warns(tg.AliasWarning):
        process = tg.rq("log(y) ~ a + twice + g", -1, data)
    new = pd.DataFrame({"a": [0.5, np.nan], "twice": 1, "g": "q"}, index=["here", "there"])
    params = process.params
    assert params.loc["twice"].isna().all()
    expected = params.loc["Intercept"] + params.loc["a"] / 2 + params.loc["g[T.q]"]
    process.save(tmp_path / "process")
    for one in process, tg.load(tmp_path / "process"), pickle.loads(pickle.dumps(process)):
        np.testing.assert_allclose(one.predict(new).loc["here"], expected)
        assert one.predict(new, 0.3).isna().tolist() == [False, True]
        in_units = one.predict(new, [0, 1], scale="original").loc["here"]
        np.testing.assert_allclose(in_units, np.exp(expected.iloc[[0, -1]]))
    with pytest.raises(tg.InputError, match="from 0 to 1"):
        process.predict(new, 50)


def test_plot_draws_each_coefficient_as_steps(engel):
    process = tg.rq("foodexp ~ income", -1, engel)
    x, y = process.plot()[1].lines[0].get_data()
    np.testing.assert_array_equal(x[::2], process.taus[:-1])
    np.testing.assert_array_equal(x[1::2], process.taus[1:])
    np.testing.assert_array_equal(y[1::2], process.params.loc["income"].iloc[:-1])
    with pytest.raises(tg.InputError, match="no bands"):
        process.plot(bands="pointwise")


def test_what_it_cannot_do_is_refused_with_a_list_of_quantiles(engel):
    large = {"y": np.arange(20_001.0)}
    with pytest.raises(tg.TooLargeError, match=r"20,000 rows.*tau=np.arange"):
        tg.rq("y ~ 1", -1, large)
    with pytest.raises(tg.InputError, match=r"no constraint or lasso.*tau=np.arange"):
        tg.rq("foodexp ~ income", -1, engel, method="lasso", lam=1)
    with pytest.warns(tg.TriogramWarning, match="no standard errors"):
        tg.rq("foodexp ~ income", 2, engel, se="ker")


def test_ties_are_broken_though_a_column_comes_from_the_commonest_seed():
    x = np.random.default_rng(0).uniform(0, 10, 200)
    data = pd.DataFrame({"x": x, "y": np.random.default_rng(1000).poisson(1, 200)})
    assert excess_losses("y ~ x", data) == pytest.approx(0, abs=1e-9)
    fits = tg.rq("y ~ x", data=data), tg.rq("y ~ 1", data=data)
    assert tg.anova(*fits, test="rank")["pvalue"].item() > 0.05


def test_process_is_optimal_where_the_noise_is_tiny_beside_the_trend(weighted):
    data = weighted.assign(x=weighted["b"], y=1e4 * weighted["b"] + 1e-3 * weighted["a"])
    assert excess_losses("y ~ x", data) == pytest.approx(0, abs=1e-6)


def excess_losses(formula, data):
    """Return the share by which the process's loss exceeds that of single fits, at its worst."""
    params, shares = tg.rq(formula, -1, data).params, []
    for q in 0.07, 0.31, 0.52, 0.88:
        intercept, slope = params.iloc[:, params.columns.searchsorted(q) - 1]
        single = tg.rq(formula, q, data).resid
        shares.append(loss(data["y"] - intercept - slope * data["x"], q) / loss(single, q) - 1)
    return max(shares)


def test_process_takes_no_other_quantile_and_no_standard_errors(engel):
    with pytest.raises(tg.InputError, match="leave q= out"):
        tg.rq("foodexp ~ income", -1, engel, q=[0.2, 0.3])
    with pytest.warns(tg.TriogramWarning, match="no standard errors") as caught:
        tg.rq("foodexp ~ income", -1, engel, se="boot", n_boot=20)
    assert len(caught) == 1
