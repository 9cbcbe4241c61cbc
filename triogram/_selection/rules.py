"""The rules that score a fit, so that the lowest score chooses λ."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from triogram._errors import InputError
from triogram._selection.trial import Trial
from triogram._solvers import CheckLoss
from triogram._support import checks
from triogram._support.arrays import Floats, Ints

RULES = ("gcv", "sic", "aic", "cv")
_COST = 1.4
_CLIP = 8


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


class Rule:
    """A rule, bound to the weights of one model."""

    def __init__(self, choice: str | Discrepancy, weights: Floats) -> None:
        self._choice, self._weights, self._clip = choice, weights, np.inf
        self.name = "discrepancy" if isinstance(choice, Discrepancy) else choice

    def calibrate(self, trials: Sequence[Trial]) -> None:
        """Set the clip of "gcv" from a fairly smooth fit, so one wild value cannot choose λ."""
        wanted = np.sqrt(len(self._weights))
        pilot = min(trials, key=lambda trial: abs(np.log((1 + trial.criteria.dimension) / wanted)))
        sizes = np.abs(pilot.residuals)
        if (typical := np.median(sizes)) > 1e-6 * sizes.mean():
            self._clip = float(_CLIP * typical)

    def value(self, trial: Trial) -> float:
        """Return the rule's own measure of a fit."""
        fit = trial.criteria
        if isinstance(self._choice, Discrepancy):
            target = self._choice.fidelity if self._choice.rss is None else self._choice.rss
            reached = (
                fit.fidelity if self._choice.rss is None else self._weights @ trial.residuals**2
            )
            return float(reached - target)  # type: ignore[operator]
        if self.name == "gcv":
            return self._gcv(trial)
        if trial.held_out is not None:
            return float(np.average(trial.held_out, weights=self._weights))
        return fit.sic if self.name == "sic" else fit.penalized(2)

    def score(self, trial: Trial) -> float:
        """Return what the choice minimises: infinite for a fit that the rule cannot judge."""
        fit = trial.criteria
        if self.name == "discrepancy":
            return abs(self.value(trial))
        # The criteria fall without limit as the fit nears interpolation.
        is_limited = self.name in ("sic", "aic") or (
            self.name == "gcv" and isinstance(fit.loss, CheckLoss)
        )
        return np.inf if is_limited and fit.dimension > fit.n / 2 else self.value(trial)

    def _gcv(self, trial: Trial) -> float:
        fit, loss = trial.criteria, trial.criteria.loss
        cost = _COST / np.sqrt(4 * loss.q * (1 - loss.q)) if isinstance(loss, CheckLoss) else 1
        spare = fit.n - cost * fit.dimension
        if spare < 0.1 * fit.n:
            return np.inf
        if not isinstance(loss, CheckLoss):
            return float(fit.n * fit.fidelity / spare**2)
        return float(self._weights @ loss.of(trial.residuals.clip(-self._clip, self._clip)) / spare)


def assign_folds(n: int, folds: int, groups: Any, seed: int) -> Ints:
    """Deal the observations, or whole groups of them, into folds at random."""
    codes = np.arange(n) if groups is None else pd.factorize(groups, sort=True)[0]
    if codes.min() < 0:
        raise InputError("groups has missing values.")
    if checks.count("folds", folds, least=2) > codes.max() + 1:
        what = "observations" if groups is None else "groups"
        raise InputError(f"folds={folds} needs as many {what}, but there are {codes.max() + 1}.")
    order = np.random.default_rng(checks.count("seed", seed)).permutation(codes.max() + 1)
    return np.asarray(order[codes] % folds)
