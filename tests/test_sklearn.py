import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import parametrize_with_checks

import triogram as tg
from triogram.sklearn import GAMRegressor, TriogramRegressor


@parametrize_with_checks(
    [
        TriogramRegressor(lam=0.3),
        GAMRegressor(),
        *(GAMRegressor(family=one) for one in ("gaussian", "tweedie")),
    ]
)
def test_estimator_passes_scikit_learns_checks(estimator, check):
    check(estimator)


def test_estimator_equals_the_formula_fit_and_takes_factors(ridge):
    estimator = TriogramRegressor("z ~ tri(x, y) + zone", q=0.3).fit(
        ridge.drop(columns="z"), ridge["z"]
    )
    expected = tg.quantreg("z ~ tri(x, y) + zone", ridge).fit(0.3)
    np.testing.assert_allclose(
        estimator.predict(ridge.drop(columns="z")), expected.fittedvalues, atol=1e-6
    )
    assert estimator.lam_ == expected.lam


def test_model_selection_scores_points_outside_the_training_hull(ridge):
    X, z = ridge[["x", "y", "w"]], ridge["z"]
    assert cross_val_score(make_pipeline(StandardScaler(), TriogramRegressor()), X, z).min() > 0.6
    assert GridSearchCV(TriogramRegressor(), {"lam": [0.2, 100]}).fit(X, z).best_params_ == {
        "lam": 0.2
    }


def test_gam_estimator_equals_the_formula_fit_after_cloning_and_pickling(ridge):
    X = ridge[["x", "y", "w"]]
    estimator = pickle.loads(pickle.dumps(clone(GAMRegressor(q=0.8)).fit(X, ridge["z"])))
    expected = tg.gam("z ~ tri(x, y) + w", ridge).fit(0.8)
    np.testing.assert_allclose(estimator.predict(X), expected.fittedvalues, atol=1e-6)


def test_transformed_response_is_refused(ridge):
    with pytest.raises(tg.InputError, match="TransformedTargetRegressor"):
        TriogramRegressor("log(z) ~ tri(x, y)").fit(ridge, ridge["z"])


@pytest.mark.parametrize("masked", ["y", "sample_weight"])
def test_masked_rows_are_left_out(ridge, masked):
    hidden = np.arange(len(ridge)) % 5 < 3
    given = {"y": np.where(hidden, -9999, ridge["z"]), "sample_weight": np.ones(len(ridge))}
    given[masked] = np.ma.array(given[masked], mask=hidden)
    found = TriogramRegressor("w").fit(ridge[["w"]], **given).results_
    assert found.objective == pytest.approx(tg.quantreg("z ~ w", ridge[~hidden]).fit().objective)


def test_masked_predictor_is_refused_as_a_missing_one_is(ridge):
    with pytest.raises(ValueError, match="NaN"):
        TriogramRegressor(lam=1).fit(np.ma.masked_less(ridge[["w"]].to_numpy(), 0), ridge["z"])


def test_formula_keeps_the_callers_names_in_a_pipeline_and_in_another_process(ridge):
    region = [(-1, -1), (2, -1), (2, 2), (-1, 2)]  # noqa: F841
    formula, X = "tri(x, y, domain=region)", ridge[["x", "y"]]
    expected = tg.quantreg(f"z ~ {formula}", ridge).fit(lam=0.3).objective
    pipeline = make_pipeline(TriogramRegressor(formula, lam=0.3))
    sent = pickle.dumps(clone(pipeline))
    assert pipeline.fit(X, ridge["z"])[-1].results_.objective == pytest.approx(expected)
    with ThreadPoolExecutor(1) as elsewhere:
        fitted = elsewhere.submit(pickle.loads(sent).fit, X, ridge["z"]).result()
    assert fitted[-1].results_.objective == pytest.approx(expected)


def test_term_may_negate_a_condition(ridge):
    terms = "u + I(~(w > 0))"
    fitted = TriogramRegressor(f"z ~ {terms}").fit(ridge[["u", "w"]], ridge["z"])
    assert fitted.results_.params.equals(tg.quantreg(f"z ~ {terms}", ridge).fit().params)
