"""The warnings that follow a search for λ. Each says what is in doubt, and what to do."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from triogram._errors import ConvergenceWarning, SelectionWarning, warn
from triogram._selection.rules import Rule
from triogram._selection.trial import Trial
from triogram._solvers import CERTIFIED

CLOSE_ENOUGH = 1e-4
"""The discrepancy rule has met its target if it is within this share of its widest miss."""
_DOUBTFUL_GAP = 100 * CERTIFIED
"""A trial only guides a choice, so its gap is not worth a warning until it is this large."""
_NEAR_INTERPOLATION = 0.25
"""A fit with a dimension for every four observations follows their noise, if they have any."""


def advise(
    rule: Rule, trials: Sequence[Trial], best: Trial, names: Mapping[int, str], failures: int
) -> None:
    """Warn of anything that should make the user doubt the λ of the penalties in `names`."""
    _of_the_fits(trials, failures)
    if rule.counts_dimensions and best.criteria.loss.degree == 1 and rule.sample.is_tied:
        warn(
            f"Many responses are tied, which misleads {rule.name!r}. Leave lam out, and it will "
            "be chosen by cross-validation.",
            SelectionWarning,
        )
    elif rule.score(best) == np.inf and not best.flat[list(names)].all():
        warn(
            f"Every λ tried interpolates too many of the observations for {rule.name!r} to judge, "
            "so the largest was taken. Give lam a number, or use lam='cv'.",
            SelectionWarning,
        )
    elif rule.seeks_zero:
        _of_a_miss(rule, trials, best)
    elif len(trials) > 1:
        for j, name in names.items():
            if end := _end_of_range(rule, trials, best, j):
                warn(
                    f"{rule.name!r} chose λ = {best.lams[j]:.4g} for {name}, {end}",
                    SelectionWarning,
                )


def _of_the_fits(trials: Sequence[Trial], failures: int) -> None:
    if doubtful := [trial.gap for trial in trials if trial.gap > _DOUBTFUL_GAP]:
        warn(
            f"{len(doubtful)} of the fits that chose λ were not certified "
            f"(largest relative gap {max(doubtful):.1e}).",
            ConvergenceWarning,
        )
    if failures:
        warn(
            f"No fit was found at {failures} of the values of λ, so the choice is among the other "
            f"{len(trials)}. They are listed in `path`.",
            ConvergenceWarning,
        )


def _of_a_miss(rule: Rule, trials: Sequence[Trial], best: Trial) -> None:
    misses = [rule.value(trial) for trial in trials]
    if min(misses) * max(misses) > 0 and rule.score(best) > CLOSE_ENOUGH * np.ptp(misses):
        warn(
            "No λ reaches the target of the discrepancy rule. The fit at the end of the "
            f"range misses it by {rule.value(best):+.4g}.",
            SelectionWarning,
        )


def _end_of_range(rule: Rule, trials: Sequence[Trial], best: Trial, j: int) -> str | None:
    """Say at which end of its range the λ of penalty j is, if it is at one."""
    scored = [trial.lams[j] for trial in trials if rule.score(trial) < np.inf]
    if best.flat[j]:
        return "at the end of the range where it has no roughness left."
    if best.lams[j] == max(scored):
        return "at the upper end of the range: a larger λ may be better."
    if best.lams[j] > min(scored):
        return None
    if any(other.lams[j] > best.lams[j] and other.is_like(best) for other in trials):
        return None  # the penalty no longer acts, so a smaller λ would change little
    if best.criteria.dimension < _NEAR_INTERPOLATION * rule.sample.size:
        return "at the lower end of the range that it can judge: a smaller λ may be better."
    return (
        "at the lower end of the range that it can judge, where the fit follows the data closely. "
        "That is right if they have little noise. If nearby rows share their errors, the fit is "
        "too rough: use lam='cv' with groups= that keep such rows together."
    )
