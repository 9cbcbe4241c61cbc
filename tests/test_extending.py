"""A term, a loss and a rule that are added from outside the package, as the manual shows."""

from dataclasses import dataclass

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from scipy.optimize import minimize

import triogram as tg
from tests.reference import assert_close
from triogram._losses import ResidualLoss
from triogram._selection import Rule
from triogram._solvers import ABSOLUTE, SQUARED
from triogram._terms import Block, Input, Roughness, Space, Term, term


@dataclass(frozen=True, eq=False)
class Slopes(Space):
    """A slope for each level, under an elastic net: two penalties with different norms."""

    kind = "test slopes"
    levels: pd.Index

    def columns(self, inputs, extrapolate):
        places = np.arange(inputs.n), self.levels.get_indexer(inputs["g"])
        basis = sparse.csr_array((inputs["w"], places), (inputs.n, len(self.levels)))
        return basis, np.zeros(inputs.n, bool)

    def block(self, inputs, style):
        each = sparse.eye_array(len(self.levels), format="csr")
        penalties = (
            Roughness(each, ABSOLUTE, (0.1, 100), name="lasso"),
            Roughness(each, SQUARED, (0.1, 100), name="ridge"),
        )
        return Block(self.columns(inputs, "nan")[0], penalties)

    def describe(self):
        return f"{len(self.levels)} slopes"


@term(Input("w"), Input("g", "category"))
def slopes():
    return Term(lambda inputs: Slopes(inputs["g"].categories))


@dataclass(frozen=True)
class Expectile(ResidualLoss):
    kind, title, degree = "test expectile", "Expectile", 2
    level: float

    def _side(self, values):
        return np.where(values > 0, self.level, 1 - self.level)

    def of(self, residuals):
        return self._side(residuals) * residuals**2

    def derivatives(self, residuals):
        return 2 * self._side(residuals) * residuals, 2 * self._side(residuals)

    def conjugate(self, slopes):
        return slopes**2 / (4 * self._side(slopes))

    def expression(self, residuals, weights):
        above, below = cp.square(cp.pos(residuals)), cp.square(cp.neg(residuals))
        return weights @ (self.level * above + (1 - self.level) * below)


class TenDimensions(Rule, name="ten"):
    def value(self, trial):
        return abs(trial.criteria.dimension - 10)


@pytest.mark.parametrize("model", [tg.quantreg, tg.ols])
def test_new_term_is_fitted_replayed_drawn_and_saved(ridge, tmp_path, model):
    ridge.loc[0, "zone"] = None
    res = model("z ~ slopes(w, zone)", ridge).fit(lam=[3, 20])

    used, level, b = ridge.dropna(), cp.Variable(), cp.Variable(3)
    columns = pd.get_dummies(used["zone"]).mul(used["w"], axis=0).to_numpy()
    r, penalty = (
        used["z"].to_numpy() - level - columns @ b,
        3 * cp.norm1(b) + 20 * cp.sum_squares(b),
    )
    cost = cp.sum_squares(r) + penalty if model is tg.ols else (cp.norm1(r) + penalty) / 2
    assert res.objective == pytest.approx(cp.Problem(cp.Minimize(cost)).solve("CLARABEL"))
    assert res.converged
    assert res.lam.to_dict() == {"slopes(w, zone): lasso": 3, "slopes(w, zone): ridge": 20}

    res.save(tmp_path / "model")
    again = tg.load(tmp_path / "model")
    assert_close(again.predict(used[:4]), res.fittedvalues[:4])
    assert "3 slopes" in str(again.summary())
    assert again.plot(bands="pointwise").has_data()


def test_new_loss_gets_a_search_a_certificate_errors_and_a_file(ridge, tmp_path):
    model, loss = tg.ols("z ~ tv(x, knots=8) + w", ridge), Expectile(0.8)
    res = model._fit_loss(loss)
    A, H = model.design.A.toarray(), model.design.H.toarray()

    def objective(beta):
        return loss.of(model.endog - A @ beta).sum() + res.lam * np.sum((H @ beta) ** 2)

    assert res.converged
    assert res.objective == pytest.approx(minimize(objective, np.zeros(A.shape[1])).fun)
    assert len(res.path) > 5
    res.save(tmp_path / "model")
    assert "Penalized Expectile Regression" in str(tg.load(tmp_path / "model").summary())

    # At one half it is half the squared loss, so all the defaults must give those of the mean.
    half, mean = model._fit_loss(Expectile(0.5), lam=0.05), model.fit(lam=0.1)
    assert_close(half.bse, mean.bse, 1e-4)
    assert [half.p_lambda, half.llf] == pytest.approx([mean.p_lambda, mean.llf], rel=1e-4)


def test_new_rule_is_asked_for_by_name(ridge):
    res = tg.ols("z ~ tri(x, y)", ridge).fit(lam="ten")
    assert res.p_lambda == pytest.approx(10, abs=1)
    assert res.path["ten"].min() == pytest.approx(abs(res.p_lambda - 10))
