import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import linprog

import triogram as tg
from triogram._solvers import linear


def by_highs(X, y, weights, q):
    bounds = np.outer(weights, [q - 1, q])
    return -linprog(-y, A_eq=X.T, b_eq=np.zeros(X.shape[1]), bounds=bounds).fun


def awkward(kind, n, seed=0):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame({"a": rng.normal(size=n), "b": rng.integers(0, 3, n), "w": 1.0})
    data["y"] = data["a"] + rng.standard_cauchy(n)
    if kind == "tied":
        data["a"], data["y"] = data["a"].round(), rng.poisson(1 + data["b"])
    elif kind == "rare":
        data["b"] = (np.arange(n) < 2) * 1.0
    elif kind == "weighted":
        data["w"] = rng.lognormal(0, 2, n)
    elif kind == "curved":
        data["a"] = rng.lognormal(0, 1.5, n)
        data["y"] = np.sqrt(data["a"]) + rng.normal(0, 0.1, n)
    elif kind == "exact":
        data["y"] = 2 * data["a"] - data["b"]
    return data


@pytest.mark.parametrize("n", [12, 3000])
@pytest.mark.parametrize("kind", ["plain", "tied", "rare", "weighted", "curved", "exact"])
def test_the_simplex_reaches_the_optimum_of_highs(kind, n):
    data = awkward(kind, n)
    X = np.column_stack([np.ones(n), data["a"], data["b"]])
    for q, res in tg.rq("y ~ a + b", [0.02, 0.5, 0.7], data, "w").items():
        assert (res.solver, res.converged) == ("simplex", True)
        expected = by_highs(X, data["y"].to_numpy(float), data["w"], q)
        assert res.objective == pytest.approx(expected, rel=1e-8, abs=1e-8)


def test_preprocessing_recovers_from_a_pilot_that_is_too_small(monkeypatch):
    data = awkward("plain", 5000)
    rows = np.column_stack([np.ones(5000), data["a"]]), data["y"].to_numpy(), np.ones(5000)
    monkeypatch.setattr(linear, "_REACH", 0.1)
    for q in 0.5, 0.6:
        found = linear._preprocessed(*rows, q)
        assert_allclose(found.coefficients, linear.optimal_vertex(*rows, q).coefficients)


@pytest.mark.parametrize("se", ["nid", "iid", "ker", "boot"])
def test_errors_follow_the_units(weighted, se):
    options = {"se": se} | ({"n_boot": 10} if se == "boot" else {})
    plain = tg.rq("y ~ a + b", 0.3, weighted, "w", **options)
    scaled = weighted.assign(y=weighted["y"] * 1e-9, w=weighted["w"] * 1e6, a=weighted["a"] + 1e5)
    other = tg.rq("y ~ a + b", 0.3, scaled, "w", **options)
    assert_allclose(other.bse[1:], 1e-9 * plain.bse[1:], 1e-5)


def test_the_bootstrap_agrees_with_the_sandwich(engel):
    boot = tg.rq("foodexp ~ income", data=engel, se="boot", n_jobs=1)
    assert boot.cov_type == "bootstrap"
    assert_allclose(boot.bse, [27.8, 0.0357], 0.2)  # R's, with 2000 replicates


def test_an_unknown_density_gives_nan_and_a_warning():
    data = {"x": np.arange(60) % 2, "y": np.where(np.arange(60) % 2, np.arange(60), 0)}
    with pytest.warns(tg.InferenceWarning, match="Try the bootstrap"):
        assert tg.rq("y ~ x", data=data).bse.isna().all()


def test_a_wide_model_has_the_errors_that_the_simplex_gives(weighted, monkeypatch):
    expected = tg.rq("y ~ g + a", 0.31, weighted, "w").bse
    monkeypatch.setattr(linear, "MOST_COLUMNS", 2)
    res = tg.rq("y ~ g + a", 0.31, weighted, "w")
    assert res.solver != "simplex"
    assert_allclose(res.bse, expected, 1e-4)


def test_constraints_hold_in_any_units_and_can_be_equalities(engel):
    for unit in 1, 1e6, 1e-6:
        data = engel.assign(foodexp=engel["foodexp"] * unit)
        R, r = [[1, 0], [-1, 0]], [100 * unit, -100 * unit]
        res = tg.rq("foodexp ~ income", 0.4, data, R=R, r=r)
        through = tg.rq("I(foodexp - 100) ~ income - 1", 0.4, engel)
        assert_allclose(res.params / unit, [100, through.params.item()], 1e-6)


@pytest.mark.parametrize("options", [{}, {"R": [0, -1], "r": -0.5}, {"se": "boot", "n_boot": 5}])
def test_a_result_is_saved_whole(engel, tmp_path, options):
    fits = tg.rq("foodexp ~ income", [0.3, 0.8], engel, engel["income"] ** -0.5, **options)
    fits.save(tmp_path / "fits.triogram")
    for again in tg.load(tmp_path / "fits.triogram"), pickle.loads(pickle.dumps(fits)):
        assert str(again.summary()) == str(fits.summary())
        assert_allclose(again.predict(engel), fits.predict(engel))
        assert_allclose(again[0.8].model.fit(0.8).params, fits[0.8].params, 1e-6)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"tau": 0}, "strictly between"),
        ({"tau": {"a": [1]}}, "data="),
        ({"se": "BLB"}, "Use se='boot'"),
        ({"se": "nod"}, "nid"),
        ({"method": "scad"}, "method='lasso'"),
        ({"method": "lasso"}, "lam="),
        ({"method": "fnc"}, "both R= and r="),
        ({"R": [[0, 1]]}, "both R= and r="),
        ({"R": [[1]], "r": [0]}, "Intercept, income"),
        ({"R": [[0, 1]], "r": [0, 1]}, "2 values"),
        ({"R": [[0, 1]], "r": [np.inf]}, "finite"),
        ({"R": [[0, 1], [1, 0], [0, -1]], "r": [1, 0, 0]}, "rows 0, 2 of R"),
        ({"R": [[0, 1], [0, -1]], "r": [2e-9, -1e-9]}, "No coefficients satisfy"),
        ({"R": [[0, 0]], "r": [1]}, "No coefficients satisfy"),
        ({"formula": "foodexp ~ tv(income)"}, "use rqss or quantreg"),
        ({"formula": "foodexp ~ income + I(2 * income)", "R": [0, 1, 1], "r": 0}, "independent"),
    ],
)
def test_bad_input(engel, options, message):
    with pytest.raises(tg.InputError, match=message):
        tg.rq(**{"formula": "foodexp ~ income", "data": engel} | options)


def test_a_smooth_has_neither_these_errors_nor_the_simplex(engel):
    model = tg.quantreg("foodexp ~ tv(income, knots=5)", engel)
    with pytest.raises(tg.InputError, match="no smooth.*'robust'"):
        model.fit(lam=1, cov_type="nid")
    with pytest.raises(tg.InputError, match="linear terms alone"):
        model.fit(lam=1, solver="simplex")
