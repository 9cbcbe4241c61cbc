import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy.interpolate import LinearNDInterpolator
from scipy.special import expit

import triogram as tg
from tests.adaptive.test_search import SQUARE
from tests.reference import assert_close
from triogram._mesh.refine import Candidates


@pytest.fixture
def data():
    rng, table = np.random.default_rng(1), tg.datasets.make_ridge(900, seed=7)
    table["w"] = rng.normal(size=900)
    eta = table["truth"] / 5 - 1 + table["w"] / 2
    table["yes"], table["count"] = rng.random(900) < expit(eta), rng.poisson(np.exp(eta))
    table["kind"] = np.array(["a", "b", "c"])[np.digitize(eta + rng.logistic(size=900), [-1, 0.7])]
    table["t"], table["seen"] = rng.weibull(1.5, 900) * np.exp(-eta / 1.5), rng.random(900) < 0.8
    return table


def columns(data):
    return np.column_stack(
        [LinearNDInterpolator(SQUARE[0], np.eye(5))(data[["x", "y"]]), data["w"]]
    )


@pytest.mark.parametrize(
    ("family", "response", "peer"),
    [
        ("gaussian", "z", sm.OLS),
        ("binomial", "yes", sm.Logit),
        ("poisson", "count", sm.Poisson),
        ("multinomial", "kind", sm.MNLogit),
    ],
)
def test_fit_on_a_fixed_mesh_equals_statsmodels(data, family, response, peer):
    res = tg.adaptive(
        f"{response} ~ tri(x, y) + w", data, family, start=SQUARE, max_vertices=5
    ).fit()
    y = (
        pd.factorize(data[response], sort=True)[0]
        if family == "multinomial"
        else 1.0 * data[response].to_numpy()
    )
    expected = peer(y, columns(data)).fit(disp=0)
    assert_close(res.predict(data), expected.predict(columns(data)))
    assert res.llf == pytest.approx(expected.llf)
    assert_close(res.params.filter(regex="w$"), np.ravel(expected.params[-1]))
    assert_close(res.bse.filter(regex="w$"), np.ravel(expected.bse[-1]), 1e-5)


@pytest.mark.parametrize(
    ("family", "formula"),
    [
        ("binomial", "yes ~ tri(x, y) + w"),
        ("multinomial", "kind ~ tri(x, y) + w"),
        ("hazard", "Surv(t, seen) ~ tri(x, y)"),
        ("density", "~ tri(x, y)"),
    ],
)
def test_rao_statistic_is_the_score_test_in_the_larger_mesh(data, family, formula):
    model = tg.adaptive(formula, data, family, start=SQUARE)
    fit, new = (
        model._specification.samples[0].fit(model._specification.starts),
        Candidates.lattice(model._specification.starts[0], 2),
    )
    for k, statistic in enumerate(fit.rao(0, new)):
        mesh, row = new.insert(k)
        start = np.insert(fit.coefficients, 5, row @ fit.coefficients[:5], axis=0)
        _, score, information = fit.likelihood.expand(fit.basis.with_mesh(0, mesh), start)
        assert statistic == pytest.approx(
            score.ravel() @ np.linalg.solve(information, score.ravel()), rel=1e-5
        )


def test_hazard_with_a_plane_has_the_slopes_of_a_cox_model():
    cancer = pd.read_csv(Path(__file__).parents[2] / "notebooks" / "gbsg2.csv")
    res = tg.adaptive(
        "Surv(time, cens) ~ tri(age, tsize) + pnodes", cancer, "hazard", max_vertices=3
    ).fit()
    columns, surface = ["age", "tsize", "pnodes"], res.smooths[0]
    cox = sm.PHReg(cancer["time"], cancer[columns], cancer["cens"], ties="efron").fit()
    slopes = [
        surface(51, 25) - surface(50, 25),
        surface(50, 26) - surface(50, 25),
        res.params["pnodes"],
    ]
    assert (np.abs(slopes - cox.params) < 0.1 * cox.bse).all()
    assert res.bse["pnodes"] == pytest.approx(cox.bse[2], rel=0.03)
    new = cancer.head(5).assign(time=1000)
    hazards = cox.baseline_cumulative_hazard_function[0](1000) * np.exp(new[columns] @ cox.params)
    assert_close(res.survival(new), np.exp(-hazards), 0.03)


def test_time_may_be_an_axis():
    rng = np.random.default_rng(0)
    x = rng.random(3000)
    early = rng.exponential(1 / np.exp(3 * x - 1.5))  # x matters until time 0.5 only
    t = np.where(early < 0.5, early, 0.5 + rng.exponential(size=3000))
    res = tg.adaptive(
        "Surv(t, seen) ~ tri(t, x)",
        {"t": t.clip(0, 2), "seen": t < 2, "x": x},
        "hazard",
        start="rectangle",
        max_vertices=12,
    ).fit()
    hazard = res.predict({"t": [0.2, 0.2, 1.2, 1.2], "x": [0.2, 0.8, 0.2, 0.8]})
    assert list(np.log(hazard)) == pytest.approx([-0.9, 0.9, 0, 0], abs=0.3)


@pytest.mark.parametrize(
    ("family", "response"),
    [("binomial", "x > y"), ("multinomial", "floor(3 * x)"), ("poisson", "count * (x > y + 0.1)")],
)
def test_separation_is_a_warning_and_a_finite_fit(data, family, response):
    with pytest.warns(tg.ConvergenceWarning, match="separated|no events"):
        res = tg.adaptive(
            f"I({response}) ~ tri(x, y)", data, family, start="rectangle", max_vertices=12
        ).fit()
    assert not res.converged
    assert np.isfinite(res.predict(data)).all(axis=None)
    assert np.isfinite(res.bse).all()


@pytest.mark.parametrize(
    ("formula", "options", "average"),
    [
        ("z ~ tri(x, y) + scale(w)", {"deletion": "edge"}, 1),
        ("yes ~ tri(x, y)", {"family": "binomial"}, 3),
        ("kind ~ tri(x, y) + w", {"family": "multinomial"}, 1),
        ("Surv(t, seen) ~ tri(x, y) + w", {"family": "hazard"}, 1),
        ("z + w ~ tri(x, y)", {}, 1),
        ("~ tri(x, y)", {"family": "density", "by": "kind"}, 2),
    ],
)
def test_saved_or_pickled_fit_behaves_as_before(data, tmp_path, formula, options, average):
    whole = tg.adaptive(formula, data, start="rectangle", max_vertices=7, **options).fit(average)
    for res in (
        [whole, *list(whole.values())[1:2]] if isinstance(whole, tg.PooledResults) else [whole]
    ):
        res.save(tmp_path / "model")
        for again in tg.load(tmp_path / "model"), pickle.loads(pickle.dumps(res)):
            assert again.predict(data).equals(res.predict(data))
            assert str(again.summary()) == str(res.summary())
        assert np.ravel(again.plot())[0].has_data()
