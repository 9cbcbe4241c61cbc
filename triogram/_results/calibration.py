"""Warning of quantiles that leave the wrong share of new data beyond them, and shifting them."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from triogram._errors import InputError, SelectionWarning, warn
from triogram._results.fit import Calibration, Fit, Shiftable
from triogram._selection import assign_folds
from triogram._selection.sample import Sample
from triogram._selection.shares import quantile_of, share_below
from triogram._support.arrays import Floats
from triogram._support.parallel import Pool

_TOO_HEAVY = 1.5
"""The user is warned if a tail holds this many times the share that was asked for."""
_REMEDY = (
    "To correct this, call calibrate() on the result, which shifts each quantile by "
    "cross-validation. Or fit with tg.gam, which estimates the quantiles of new observations."
)


def calibrated(
    given: Sequence[Fit],
    folds: int,
    groups: Any,
    seed: int,
    n_jobs: int | None,
    progress: bool | None,
) -> list[Fit]:
    """Shift each fit by the quantile of its cross-validated residuals. All share their folds."""
    fits = [fit for fit in given if isinstance(fit, Shiftable) and fit.q is not None]
    if not fits:
        raise InputError(
            "calibrate() shifts a quantile, but this is the fit of a mean. Fit a quantile with "
            "quantreg or gam."
        )
    first = fits[0]
    if not first.program.layout.has_constant:
        raise InputError(
            "calibrate() adds a constant to the whole fit, which is not possible in a model that "
            "has boundary= or has no constant term. To get prediction intervals, fit two "
            "quantiles and call calibrate(held_out) with rows that were not fitted."
        )
    if groups is None:
        blocks = Sample.of(first.program).observations
    else:
        blocks = first.frame.per_row("groups", groups).to_numpy()
    assigned = assign_folds(first.n, folds, blocks, seed)
    with Pool("Calibrating", folds * first.refits(fits), n_jobs, progress) as pool:
        return list(map(_shifted, fits, first.held_out_residuals(fits, assigned, pool)))


def _shifted(fit: Shiftable, residuals: Floats) -> Fit:
    assert fit.q is not None
    shift = quantile_of(residuals, fit.frame.weights, fit.q)
    share = share_below(residuals - shift, fit.frame.weights, fit.q)
    return fit.calibrated(Calibration(shift, share))


def reported_share(fit: Fit) -> float | None:
    """Return the share of new observations to expect below a fit, calibrated or not."""
    share = fit.calibration.share
    return fit.share_below if share is None else share


def share_facts(fit: Fit) -> dict[str, object]:
    """Return a summary's entries for the share below the fit, and for any calibration shift."""
    if (share := reported_share(fit)) is None:
        return {}
    facts: dict[str, object] = {"Share below (new data)": f"{share:.3f}".replace("nan", "unknown")}
    if fit.calibration.share is not None:
        facts["Calibration shift"] = fit.calibration.shift
    return facts


def share_notes(fit: Fit) -> list[str]:
    """Return a summary's notes: that the fit was calibrated, or that it needs to be."""
    if fit.calibration.share is not None:
        return [
            (
                "The fit was shifted by calibrate. The status and the standard errors are those of "
                "the fit before the shift."
            )
        ]
    return [f"Expect {tail}.", _REMEDY] if (tail := _heavy_tail(fit)) else []


def warn_of_tails(fits: Sequence[Fit]) -> None:
    """Warn, once, if a λ that was chosen for the user leaves a tail far too heavy."""
    if tails := [tail for fit in fits if fit.status.rule and (tail := _heavy_tail(fit))]:
        warn(f"Expect {', and '.join(tails)}. {_REMEDY}", SelectionWarning)


def _heavy_tail(fit: Fit) -> str | None:
    """Describe the share of new data beyond a fit, if it is clearly larger than was asked for.

    It must exceed `_TOO_HEAVY` times the asked share by a standard error. Otherwise return None.
    """
    q, share = fit.q, reported_share(fit)
    if q is None or share is None:
        return None
    side, asked, found = ("below", q, share) if q < 0.5 else ("above", 1 - q, 1 - share)
    weights = fit.program.problem.weights
    error = np.sqrt(q * (1 - q) * (weights @ weights)) / weights.sum()
    if found > _TOO_HEAVY * asked + error:
        return (
            f"{found:.1%} of new observations to fall {side} the fit at τ = {q:g}, "
            f"instead of {100 * asked:g}%"
        )
    return None
