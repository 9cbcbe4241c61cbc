"""Terms, a loss, a rule and a family that are added from outside the package, as the manual
shows."""

from dataclasses import dataclass

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy import sparse, stats
from scipy.optimize import minimize

import triogram as tg
from tests.reference import assert_close
from triogram._gam.distributions import ScipyPredictive
from triogram._gam.families.mean.family import Likelihood
from triogram._losses import ResidualLoss
from triogram._losses.links import LOG
from triogram._selection import Rule
from triogram._solvers import ABSOLUTE, SQUARED
from triogram._terms import Block, Curve, Input, Roughness, Space, Term, term
from triogram._terms.product import Product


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


@term(Input("x"), Input("b"), Input("c"))
def cube():
    """The product of three curves."""

    def build(inputs):
        x, b, c = (Curve(np.linspace(inputs[k].min(), inputs[k].max(), 6)) for k in "xbc")
        return Product(c, Product(b, x, ("b",)), ("c",))

    return Term(build)


class Exponential(Likelihood):
    """Waiting times, with a link that is not the canonical one."""

    name, link = "test exponential", LOG

    def deviance(self, outcome, eta):
        y = outcome.y
        return 2 * (y * np.exp(-eta) - 1 - np.log(y) + eta)

    def derivatives(self, outcome, eta):
        ratio = outcome.y * np.exp(-eta)
        return 1 - ratio, ratio, -ratio

    def variance(self, outcome, eta):
        return np.exp(2 * eta)

    def log_likelihoods(self, outcome, eta):
        return outcome.weights * stats.expon(scale=np.exp(eta)).logpdf(outcome.y)

    def distribution(self, prediction):
        return ScipyPredictive(stats.expon(scale=np.exp(prediction.eta)))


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


@pytest.mark.parametrize("family", ["quantile", "gaussian"])
def test_new_space_of_three_coordinates_works_in_gam(tmp_path, family):
    data = pd.DataFrame(np.random.default_rng(0).random((900, 4)), columns=list("uvtw"))
    data["truth"] = data.eval("sin(3 * u) * v + w")
    data["z"] = data["truth"] + np.random.default_rng(1).normal(0, 0.1, 900)
    tg.gam("z ~ cube(u, v, t) + w", data[:600], family).fit().save(tmp_path / "model")
    res, new = tg.load(tmp_path / "model"), data[600:]
    assert np.std(res.predict(new, "nearest") - new["truth"]) < 0.04
    assert res.lam["cube(u, v, t): along c"] > 30 * res.lam["cube(u, v, t): along b"]
    band = res.distribution(new, "nearest").interval(0.8)
    assert new["z"].between(band["lower"], band["upper"]).mean() == pytest.approx(0.8, abs=0.06)
    assert "6 knots × 6 knots × 6 knots" in str(res.summary())


def test_new_family_is_fitted_summarised_drawn_and_saved(ridge, tmp_path):
    ridge["wait"] = np.random.default_rng(0).exponential(
        np.exp(ridge["w"] / 2 + ridge["truth"] / 4)
    )
    res = tg.gam("wait ~ w + truth", ridge, "test exponential").fit()
    gamma = sm.families.Gamma(sm.families.links.Log())
    theirs = smf.glm("wait ~ w + truth", ridge, family=gamma).fit(method="newton", scale=1.0)
    assert_close(res.params, theirs.params, 1e-3)
    assert_close(res.bse, theirs.bse, 1e-3)
    assert res.llf == pytest.approx(theirs.llf)

    tg.gam("wait ~ tri(x, y) + w", ridge, "test exponential").fit().save(tmp_path / "model")
    res = tg.load(tmp_path / "model")
    waits = res.distribution(ridge)
    assert_close(waits.quantile(0.5), np.log(2) * waits.mean())
    assert waits.mean().sum() == pytest.approx(ridge["wait"].sum(), rel=1e-4)
    assert "test exponential" in str(res.summary())
    assert res.plot().has_data() and len(res.plot("residuals")) == 3
