"""The rules that score a fit, so that the lowest score chooses λ."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from triogram._errors import InputError
from triogram._losses import Loss
from triogram._selection.trial import Trial
from triogram._support import checks
from triogram._support.arrays import Floats

_CLIP = 8
"""In median absolute residuals: 5.4 standard deviations, which normal errors never reach."""
_MOSTLY_ZERO = 1e-6
"""If the median residual is this small beside the mean, it is rounding and cannot set a clip."""


class Rule(ABC):
    """A way to score the fits of one model, whose observations have these `weights`.

    A subclass that is defined with `name=` can be asked for by that name, as `lam=`.
    """

    named: ClassVar[dict[str, type[Rule]]] = {}
    name: ClassVar[str]
    needs_folds: ClassVar[bool] = False
    """Whether each trial must be cross-validated."""
    seeks_zero: ClassVar[bool] = False
    """Whether `value` rises with λ and should be zero, as against having a minimum."""

    def __init_subclass__(cls, name: str | None = None) -> None:
        if name is not None:
            cls.name, Rule.named[name] = name, cls

    def __init__(self, weights: Floats) -> None:
        self.weights = weights

    @classmethod
    def suits(cls, loss: Loss) -> bool:
        """Tell whether the rule has a meaning for this loss."""
        return True

    def prepare(self, trials: Sequence[Trial]) -> None:  # noqa: B027 - most rules need nothing
        """Learn from the first few fits, which run from rough to smooth."""

    @abstractmethod
    def value(self, trial: Trial) -> float:
        """Return the rule's own measure of a fit."""

    def can_judge(self, trial: Trial) -> bool:
        """Tell whether `value` means anything for this fit."""
        return True

    def score(self, trial: Trial) -> float:
        """Return what the choice minimises: infinite for a fit that the rule cannot judge."""
        if not self.can_judge(trial):
            return np.inf
        return abs(self.value(trial)) if self.seeks_zero else self.value(trial)


class GCV(Rule, name="gcv"):
    """Generalized cross-validation, in the form that the loss gives it."""

    _clip = np.inf

    @classmethod
    def suits(cls, loss: Loss) -> bool:
        """Suit only a regression, which has residuals."""
        return loss.has_residuals

    def prepare(self, trials: Sequence[Trial]) -> None:
        """Set the clip from the fit of dimension nearest √n, so one wild value cannot choose λ."""
        wanted = np.sqrt(len(self.weights))
        pilot = min(trials, key=lambda trial: abs(np.log((1 + trial.criteria.dimension) / wanted)))
        sizes = np.abs(pilot.residuals)
        if (typical := np.median(sizes)) > _MOSTLY_ZERO * sizes.mean():
            self._clip = float(_CLIP * typical)

    def value(self, trial: Trial) -> float:
        """Return the score."""
        fit = trial.criteria
        return fit.loss.gcv(trial.residuals, self.weights, fit.dimension, self._clip)

    def can_judge(self, trial: Trial) -> bool:
        """Refuse a fit that is too near interpolation."""
        fit = trial.criteria
        return fit.dimension <= fit.loss.most_for_gcv(fit.n)


class _InformationCriterion(Rule):
    def can_judge(self, trial: Trial) -> bool:
        """Refuse a dimension over n/2, since the criterion falls without limit as it nears n."""
        return trial.criteria.dimension <= trial.criteria.n / 2


class SIC(_InformationCriterion, name="sic"):
    """Schwarz's criterion, which the paper uses."""

    def value(self, trial: Trial) -> float:
        """Return the criterion."""
        return trial.criteria.sic


class AIC(_InformationCriterion, name="aic"):
    """Akaike's criterion."""

    def value(self, trial: Trial) -> float:
        """Return the criterion."""
        return trial.criteria.aic


class CrossValidation(Rule, name="cv"):
    """The mean loss on held-out folds."""

    needs_folds = True

    def value(self, trial: Trial) -> float:
        """Return that mean."""
        assert trial.held_out is not None
        return float(np.average(trial.held_out, weights=self.weights))


@dataclass(frozen=True, kw_only=True)
class Discrepancy:
    """Choose the λ whose fit leaves a given residual sum of squares, or a given fidelity.

    Examples
    --------
    >>> import triogram as tg
    >>> model = tg.quantreg("z ~ tri(x, y, dummies=100)", tg.datasets.load_cobar())
    >>> round(model.fit(lam=tg.Discrepancy(fidelity=30)).fidelity, -1)
    30.0
    """

    rss: float | None = None
    fidelity: float | None = None

    def __post_init__(self) -> None:
        if (self.rss is None) == (self.fidelity is None):
            raise InputError("Discrepancy takes exactly one of rss= and fidelity=.")
        name = "rss" if self.fidelity is None else "fidelity"
        checks.non_negative(name, getattr(self, name))


class DiscrepancyRule(Rule):
    """How far a fit is from the target of a `Discrepancy`."""

    name = "discrepancy"
    seeks_zero = True

    def __init__(self, target: Discrepancy, weights: Floats) -> None:
        super().__init__(weights)
        self._target = target

    @classmethod
    def suits(cls, loss: Loss) -> bool:
        """Suit only a regression, which has residuals."""
        return loss.has_residuals

    def value(self, trial: Trial) -> float:
        """Return the excess over the target."""
        if self._target.fidelity is not None:
            return trial.criteria.fidelity - self._target.fidelity
        return float(self.weights @ trial.residuals**2 - self._target.rss)


def make_rule(choice: str | Discrepancy, loss: Loss, weights: Floats) -> Rule:
    """Return a fresh rule for one search, if the choice suits the loss."""
    if isinstance(choice, Discrepancy):
        rule: Rule = DiscrepancyRule(choice, weights)
    else:
        rule = Rule.named[choice](weights)
    if not rule.suits(loss):
        suitable = ", ".join(repr(name) for name, kind in Rule.named.items() if kind.suits(loss))
        raise InputError(f"lam for this model is a number or one of {suitable}, not {choice!r}.")
    return rule
