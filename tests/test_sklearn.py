import numpy as np
import pytest
from sklearn.model_selection import GridSearchCV, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import parametrize_with_checks

import triogram as tg
from triogram.sklearn import TriogramRegressor


@parametrize_with_checks([TriogramRegressor(lam=0.3)])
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


def test_transformed_response_is_refused(ridge):
    with pytest.raises(tg.InputError, match="TransformedTargetRegressor"):
        TriogramRegressor("log(z) ~ tri(x, y)").fit(ridge, ridge["z"])
