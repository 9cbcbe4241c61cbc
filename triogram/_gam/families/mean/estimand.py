"""The mean of a family of likelihoods, with its coefficients, residuals and criteria."""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from scipy.sparse import csr_array, eye_array
from scipy.special import chdtrc

from triogram._design import Basis, Columns
from triogram._formula.scales import Rescaling
from triogram._gam.censoring import anchors
from triogram._gam.data import Outcome, TrainingData
from triogram._gam.engine.confounding import with_levels_in_linear_terms
from triogram._gam.engine.design import PredictorDesign
from triogram._gam.engine.diagnostics import Diagnostics
from triogram._gam.engine.flatness import Hypothesis, null_design, score_test
from triogram._gam.engine.newton import ROUNDING
from triogram._gam.estimand import DeltaMethod, Estimand, Gradient, PartialEffect, Skill, skill_of
from triogram._gam.families.base import Family
from triogram._gam.families.mean.likelihood import Submodel
from triogram._gam.families.mean.reml import design_of, fit_likelihood
from triogram._gam.model import FittedFamily, FittedModel
from triogram._losses import SquaredLoss
from triogram._losses.links import SOFTENING, Link
from triogram._selection import Criteria
from triogram._support.arrays import Floats, Ints
from triogram._terms import Piece

_UNSURE = 10
"""This multiplies the standard error of a coefficient that only censored rows bear on. Its interval
then reaches down to values that are as good as zero."""


class MeanFamily(Family, FittedFamily):
    """A family whose log-likelihood is a sum over some predictors, which together give a mean."""

    link: ClassVar[Link]
    quantity: ClassVar[str] = "mean"

    def __init_subclass__(cls) -> None:
        if "name" in vars(cls):
            cls.kind = cls.name
        super().__init_subclass__()

    @abstractmethod
    def submodels(self, data: TrainingData) -> dict[str, Submodel]:
        """Return the likelihood and the data of each predictor."""

    def combined(self, etas: list[Floats]) -> tuple[Floats, list[Floats]]:
        """Return the link of the mean, and its slope in each of the predictors."""
        (eta,) = etas
        return eta, [np.ones_like(eta)]

    def pilot_responses(self, outcome: Outcome, offset: Floats) -> list[Floats]:
        """Return the responses without their offset, which under a link is an exposure."""
        if not self.has_link:
            return super().pilot_responses(outcome, offset)
        return [outcome.y / self.link.exposures(offset)]

    def facts(self, mean: Mean) -> dict[str, float]:
        """Return what a summary shows of the family's own parameters."""
        return self.estimates

    def cautions_of(self, mean: Mean) -> list[str]:
        """Return any warnings that a fit shows the family to be too simple for the data."""
        return []

    def rows_of(self, model: FittedModel[Any], name: str) -> Ints:
        """Return the rows of a predictor's submodel."""
        return self.submodels(model.data)[name].data.observations.rows

    def designs(self, data: TrainingData) -> dict[str, PredictorDesign]:
        """Return the design of each predictor."""
        return {name: design_of(submodel) for name, submodel in self.submodels(data).items()}

    def left_out_errors(self, model: FittedModel[Any], undo: Rescaling | None) -> Floats:
        """Return each row's response less its mean from the fit without it, on one scale."""
        mean = Mean(model)
        if undo is None:
            return mean.left_out_residuals
        responses = undo.function(mean.left_out_residuals + mean.left_out)
        return responses - model.left_out_predictive.undone(undo).mean()

    def estimand(self, model: FittedModel[Any], q: float | None = None, shift: float = 0.0) -> Mean:
        """Return the mean."""
        return Mean(model)


@dataclass(frozen=True)
class _LikelihoodCriteria(Criteria):
    """Criteria whose `fidelity` is minus a log-likelihood."""

    @property
    def llf(self) -> float:
        return -self.fidelity

    @property
    def sic(self) -> float:
        return self.bic / (2 * self.n)


class Mean(Estimand):
    """The inverse link of the fitted predictors, which is what mgcv predicts."""

    q, label = None, "mean"

    def __init__(self, model: FittedModel[MeanFamily]) -> None:
        self.model, self.family, self.link = model, model.family, model.family.link
        self._submodels = model.family.submodels(model.data)
        likelihoods = [submodel.likelihood for submodel in self._submodels.values()]
        self._parameters = sum(len(likelihood.parameters) for likelihood in likelihoods)
        self.has_dispersion = any(likelihood.has_dispersion for likelihood in likelihoods)
        self.has_plain_residuals = not (model.family.has_link or self._parameters)
        self.target = SquaredLoss.kind if self.has_plain_residuals else model.family.name
        self.quantity = model.family.quantity

    @property
    def diagnostics(self) -> Diagnostics:
        """The penalties, the size of the fit, and whether it converged."""
        return self.model.diagnostics

    @property
    def coefficients(self) -> dict[str, Floats]:
        """The coefficients of each predictor, on the scale of its link."""
        return {name: predictor.coefficients for name, predictor in self.model.predictors.items()}

    def covariance(self, name: str, rows: csr_array) -> Floats:
        """Return the posterior covariance of a few combinations of a predictor's coefficients.

        The `anchors` keep the predictions for a level that is never detected sensible. But they are
        no evidence of how low it is, so they must not make its coefficient look precise.
        """
        (program, _, observations), predictor = self.model.data, self.model.predictors[name]
        rows, posterior = with_levels_in_linear_terms(program, rows), predictor.covariance
        if observations.sides is None or predictor.shift is None:
            return posterior.between(rows)
        is_anchored = anchors(program, observations.rows, observations.sides) > ROUNDING
        inflation = np.ones(posterior.depth)
        inflation[np.flatnonzero(is_anchored)] = _UNSURE**2
        return posterior.sandwich(rows, inflation)

    @cached_property
    def etas(self) -> list[Floats]:
        """Each predictor at the rows of the frame."""
        return self._etas_at(self.model.own_columns)

    @cached_property
    def left_out_etas(self) -> list[Floats]:
        """Each predictor at those rows, from the fit without the row."""
        pairs = zip(self.etas, self.model.predictors.values(), strict=True)
        return [eta - np.asarray(predictor.influence) for eta, predictor in pairs]

    def _etas_at(self, columns: Columns) -> list[Floats]:
        return [self.model.eta(name, columns) for name in self.model.predictors]

    def _mean_of(self, etas: list[Floats]) -> Floats:
        return self.link.mean(self.family.combined(etas)[0])

    def at(self, columns: Columns) -> Floats:
        """Return the mean at some rows."""
        return self._mean_of(self._etas_at(columns))

    def errors(self, columns: Columns) -> DeltaMethod:
        """Return its uncertainty, on the scale of the link."""
        rows = self.model.program.rows_at(columns)
        (eta, slopes) = self.family.combined(self._etas_at(columns))
        pairs = zip(self.model.predictors.values(), slopes, strict=True)
        gradients = [Gradient(part.covariance, rows, None, slope) for part, slope in pairs]
        named = zip(self.model.predictors, slopes, strict=True)
        of_gaps = sum(k**2 * self.model.variance_of_gaps(name, columns) for name, k in named)
        return DeltaMethod(
            eta, gradients, self.link.mean, lambda _: self.link.slope(eta), of_gaps=of_gaps
        )

    @cached_property
    def _values_by_predictor(self) -> list[list[Floats]]:
        return [self.model.program.layout.unpack(full)[1] for full in self.coefficients.values()]

    @cached_property
    def values(self) -> list[Floats]:
        """The values of each term on the scale of the link, where several predictors are joined."""
        if len(self._submodels) == 1:
            return self._values_by_predictor[0]
        slopes, joined = self.family.combined([eta.mean() for eta in self.etas])[1], []
        for j, space in enumerate(term.space for term in self.model.program.terms):
            values = np.array(slopes) @ [by_term[j] for by_term in self._values_by_predictor]
            for piece in space.pieces() if space.is_nodal and space.dimension else ():
                nodes = Basis.within(eye_array(len(values[piece.columns]), format="csr"))
                effect = self.partial_effect(j, piece)
                values[piece.columns] = effect.heights(nodes) - effect.level
            joined.append(values)
        return joined

    def partial_effect(self, j: int, piece: Piece) -> PartialEffect:
        """Return the link of the mean along a piece of term j.

        An effect that is not a height, such as a coefficient, is the slope at the averages.
        """
        program, family, is_a_height = self.model.program, self.family, piece.quantity is None
        rows, block = piece.rows(program.inputs[j]), program.blocks[j]
        values = [of_predictor[j] for of_predictor in self._values_by_predictor]
        others = [
            (eta - is_a_height * (block.basis @ of_term))[rows].mean()
            for eta, of_term in zip(self.etas, values, strict=True)
        ]
        usual, usual_slopes = family.combined(others)

        def joined(basis: Basis) -> tuple[Floats, list[Floats]]:
            terms = [basis.heights(piece.functions, of_term[piece.columns]) for of_term in values]
            if not is_a_height:
                return np.array(usual_slopes) @ terms, usual_slopes
            return family.combined([term + rest for term, rest in zip(terms, others, strict=True)])

        def errors(basis: csr_array) -> DeltaMethod:
            (heights, slopes), shift = joined(Basis.within(basis)), None
            if is_a_height:
                on_its_rows = program.rows_at(program.over_ground(self.model.own_columns))[rows]
                shift = np.asarray(on_its_rows.mean(axis=0))
                shift[program.layout.columns[j]] = 0
            whole = program.layout.embed(j, basis, piece.columns.start or 0)
            pairs = zip(self.model.predictors.values(), slopes, strict=True)
            return DeltaMethod(heights, [Gradient(p.covariance, whole, shift, s) for p, s in pairs])

        is_linear = (len(values) == 1 or not is_a_height) and not piece.functions.is_curved
        level = float(usual) * is_a_height
        return PartialEffect(level, lambda basis: joined(basis)[0], errors, is_linear)

    def test_smooth(self, hypothesis: Hypothesis) -> tuple[float, float, float]:
        """Add up the score tests of the predictors, which are independent."""
        tests = []
        for submodel in self._submodels.values():
            program, _, observations = submodel.data
            null = fit_likelihood(submodel, null_design(program, observations, hypothesis)).mode
            # Where the classes are separated, only the softening of the responses leaves a score.
            curvature = null.curvature[: null.rows.n]
            sizes = np.sqrt(np.maximum(curvature, SOFTENING * curvature.mean()))
            tests.append(score_test(program, observations, hypothesis, null, sizes))
        statistic, df, pvalue = np.sum(tests, axis=0).tolist()
        if len(tests) > 1:
            pvalue = float(chdtrc(df, statistic)) if df else 1.0
        return statistic, df, pvalue

    @cached_property
    def fitted(self) -> Floats:
        """The mean at each row."""
        return self._mean_of(self.etas)

    def _completed(self, etas: list[Floats]) -> Floats:
        if self.model.outcome.sides is None:
            return self.model.outcome.y
        (submodel,), (eta,) = self._submodels.values(), etas
        return submodel.likelihood.completed(self.model.outcome, eta)

    @property
    def observed(self) -> Floats:
        """The responses, with the expected value of any that is censored."""
        return self._completed(self.etas)

    def _by_row(self, etas: list[Floats], is_deviance: bool) -> Floats:
        """Return each row's weighted deviance or its log-likelihood, over all the predictors."""
        totals = np.zeros(len(etas[0]))
        for (likelihood, data, rows, _), eta in zip(self._submodels.values(), etas, strict=True):
            outcome, eta = data.outcome.on(rows), eta[rows]
            if is_deviance:
                totals[rows] += outcome.weights * likelihood.deviance(outcome, eta)
            else:
                totals[rows] += likelihood.log_likelihoods(outcome, eta)
        return totals

    @cached_property
    def fidelity(self) -> float:
        """The deviance."""
        return float(self._by_row(self.etas, is_deviance=True).sum())

    @property
    def criteria(self) -> Criteria:
        """The likelihood and the information criteria."""
        loss, n, edf = SquaredLoss(), len(self.fitted), self.diagnostics.dimension
        llf = float(self._by_row(self.etas, is_deviance=False).sum())
        if not self.has_plain_residuals:
            return _LikelihoodCriteria(loss, n, -llf, edf + self._parameters)
        of_weights = llf - loss.log_likelihood(self.fidelity, n) if self.fidelity else 0.0
        return Criteria(loss, n, self.fidelity, edf, of_weights)

    @property
    def left_out(self) -> Floats:
        """Each row's mean from the fit without it."""
        return self._mean_of(self.left_out_etas)

    left_out_means = left_out

    @property
    def left_out_residuals(self) -> Floats:
        """Each row's response, less that mean."""
        return self._completed(self.left_out_etas) - self.left_out

    @property
    def left_out_losses(self) -> Floats:
        """The deviance of each of those means; or minus the log-likelihood.

        Deviances cannot be compared between fits whose families have different parameters.
        """
        totals = self._by_row(self.left_out_etas, is_deviance=not self._parameters)
        return (-totals if self._parameters else totals) / self.model.outcome.weights

    def skill(self) -> Skill | None:
        """With a link, compare the left-out deviance with that of a constant and any offset."""
        y, weights, sides = self.model.outcome
        if sides is not None:
            return None
        skill = skill_of(y, weights, self.left_out, self.left_out)
        if not self.family.has_link:
            return skill
        null = sum(map(_null_deviance, self._submodels.values(), self.etas))
        left_out = self._by_row(self.left_out_etas, is_deviance=True).sum()
        explained = 1 - left_out / null if null > 0 and np.ptp(y) else 0.0
        return Skill(skill.error, max(float(explained), 0.0), "deviance")

    def facts(self) -> dict[str, float]:
        """Return what a summary shows of the family's own parameters."""
        return self.family.facts(self)

    def cautions(self) -> list[str]:
        """Return any warnings that the data vary more than the family allows."""
        return self.family.cautions_of(self)


def _null_deviance(submodel: Submodel, eta: Floats) -> float:
    """Return the deviance of the best constant beside any offset. The search starts from η."""
    from scipy.optimize import minimize_scalar

    likelihood, (program, outcome, _), rows, has_offset = submodel
    outcome, offset = outcome.on(rows), program.offset[rows] * has_offset
    start = np.median(eta[rows] - offset)

    def deviance(level: float) -> float:
        return float(outcome.weights @ likelihood.deviance(outcome, offset + level))

    return float(minimize_scalar(deviance, (start, start + 1)).fun)
