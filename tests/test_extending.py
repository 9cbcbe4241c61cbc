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
from benchmarks import calibration
from tests.gam.samples import waves
from tests.reference import assert_close
from triogram._gam.distributions import ScipyPredictive
from triogram._gam.families.mean.family import LikelihoodFamily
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


@dataclass(frozen=True, eq=False)
class Features(Space):
    """A ridge regression on waves in two numbers. The basis is dense, and has both signs."""

    kind = "test features"
    frequencies: np.ndarray

    def columns(self, inputs, extrapolate):
        a, b = inputs["a"], inputs["b"]
        phases = np.column_stack([a, b]) @ self.frequencies
        basis = np.column_stack([a, b, np.cos(phases), np.sin(phases)])
        return sparse.csr_array(basis), np.zeros(inputs.n, bool)

    def block(self, inputs, style):
        basis = self.columns(inputs, "nan")[0]
        ridge = Roughness(sparse.eye_array(basis.shape[1], format="csr"), SQUARED, (0.1, 100))
        return Block(basis, (ridge,), is_a_height=False)

    def describe(self):
        return f"{self.frequencies.shape[1]} waves"


@term(Input("a"), Input("b"))
def features():
    return Term(lambda inputs: Features(np.random.default_rng(0).normal(0, 1, (2, 15))))


class Exponential(LikelihoodFamily):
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


@pytest.mark.parametrize("name", [name for name in calibration.FAMILIES if name != "multinomial"])
def test_ridge_term_works_in_every_family_of_numbers(name, tmp_path):
    family, world = (
        calibration.FAMILIES[name],
        calibration.World(np.random.default_rng(0), calibration.Design()),
    )
    table = world.rows(world.sites(700)).eval("eta = eta + sin(2 * o) + 0.4 * cos(1.5 * w)")
    data = calibration.measured(world, family, table, np.ones(700))
    train, new = data[:400], data[400:]
    formula = f"{family.response} ~ tri(x, y) + features(w, o)"
    tg.gam(formula, train, family.name, "weight").fit().save(tmp_path / "model")
    res, scale = tg.load(tmp_path / "model"), "response" if family.response == "z" else "original"

    means = res.distribution(new, "nearest", scale, "mean").mean()
    assert means.corr(family.truth(new, 1), "spearman") > 0.9
    assert res.resid_quantile.std() == pytest.approx(1, abs=0.1)
    assert "features(w, o): 15 waves" in str(res.summary())
    assert res.penalties.filter(like="features", axis=0)["edf"].iloc[0] > 2
    assert res.plot(term=1, bands="pointwise").has_data()


def test_variance_of_the_centre_follows_the_exact_one_for_a_dense_basis():
    """Against the Gaussian family, which solves for it. The new rows reach beyond the data."""
    data, new = (
        waves(80).eval("z = sin(2 * w) + x + z - truth"),
        waves(300, seed=1).eval("x = 4 * x - 1.5"),
    )
    default, exact = (
        tg.gam("z ~ features(x, w)", data, name, warp=False).fit()
        for name in ("quantile", "gaussian")
    )
    fit = default._fit
    terms, columns = (
        fit.model.family.decomposition(fit.model),
        fit.columns_at(fit.frame.replay(new), "nan"),
    )
    deviations = np.sqrt(fit.model.family.total_at(terms, columns).variance)
    assert np.corrcoef(deviations, exact.get_prediction(new).se)[0, 1] > 0.99
    assert default.distribution(new).std().corr(exact.distribution(new).std()) > 0.8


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
