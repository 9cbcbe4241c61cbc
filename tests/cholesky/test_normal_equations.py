import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

import triogram as tg
from triogram._cholesky import choice
from triogram._solvers import LeastSquares, NormalEquations, Penalty, Problem


@pytest.fixture(params=["simplicial", "supernodal"], autouse=True)
def method(request, monkeypatch):
    if request.param == "supernodal":
        monkeypatch.setattr(choice, "_MOST_SIMPLICIAL_FLOPS", -1)
    return request.param


def design(sparse_columns=150, dense_columns=3):
    """300 observations, with dense columns, and then 200 rows without."""
    rng = np.random.default_rng(0)
    dense = np.vstack([rng.normal(size=(300, dense_columns)), np.zeros((200, dense_columns))])
    scattered = sparse.random_array((500, sparse_columns), density=0.03, rng=rng)
    return sparse.csr_array(np.hstack([scattered.toarray(), dense]))


@pytest.mark.parametrize("columns", [(150, 3), (150, 0), (0, 3), (0, 1)])
def test_everything_is_as_the_dense_inverse_gives(method, columns):
    X, rng = design(*columns), np.random.default_rng(1)
    system, rows = NormalEquations(X, 300), X.toarray()
    assert system.is_compiled == (method == "supernodal")
    for weights in rng.random((2, 500)):
        system.factor(weights)
        matrix, rhs = rows.T @ (weights[:, None] * rows), rng.normal(size=(X.shape[1], 2))
        inverse = np.linalg.inv(matrix)
        assert_allclose(system.row_variances(), ((rows @ inverse) * rows).sum(axis=1))
        assert_allclose(system.inverse_diagonal(), inverse.diagonal())
        assert_allclose(system.solve(rhs), inverse @ rhs)
        assert system.log_determinant() == pytest.approx(np.linalg.slogdet(matrix)[1])


def test_leverages_are_the_diagonal_of_the_hat_matrix():
    X, weights = design(), np.random.default_rng(2).random(500)
    problem = Problem(X, np.zeros(500), weights[:300], (Penalty(200),))
    fit = LeastSquares(problem, NormalEquations(X, 300), weights)
    basis = np.linalg.qr(np.sqrt(weights)[:, None] * X.toarray())[0]
    expected = (basis[:300] ** 2).sum(axis=1)
    assert_allclose(fit.leverages(), expected, rtol=1e-7)
    assert fit.trace() == pytest.approx(expected.sum(), rel=1e-8)


@pytest.mark.parametrize(("weight", "message"), [(np.nan, "NaN"), (-1e6, "not positive")])
def test_bad_weights_are_reported_and_leave_no_factor_to_use(weight, message):
    system = NormalEquations(design(), 300)
    system.factor(np.ones(500))
    with pytest.raises(tg.SolverError, match=message):
        system.factor(np.append(weight, np.ones(499)))
    assert system.weights is None
    for use in system.row_variances, system.log_determinant:
        with pytest.raises(tg.SolverError, match="has not factored"):
            use()


def test_analysis_can_be_sent_to_another_process():
    system = NormalEquations(design(), 300)
    system.factor(np.ones(500))
    copy = pickle.loads(pickle.dumps(system))
    assert copy.weights is None
    copy.factor(np.ones(500))
    assert (copy.row_variances() == system.row_variances()).all()
