"""Fitting a model again without each fold, and scoring it there."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from triogram._errors import ConvergenceWarning, InputError, TriogramWarning, warn
from triogram._formula.scales import SCALES, original_scale
from triogram._gam.engine.marginal import WarmStart
from triogram._gam.families.multinomial import Multinomial, brier_scores
from triogram._maps.filling import where_answerable
from triogram._maps.ground import Ground
from triogram._models.gam import Gam
from triogram._models.mean import MeanRegression
from triogram._models.quantile import QuantileRegression
from triogram._results import QuantileResults
from triogram._results.base import fit_of
from triogram._results.gam.questions import held_out_distribution
from triogram._results.specification import Model, specification_of
from triogram._support import checks
from triogram._support.arrays import Floats
from triogram._support.filters import filtered_warnings
from triogram._support.parallel import Pool
from triogram._validation.folds import folds_of
from triogram._validation.result import Validation

_LEVELS = (np.arange(40) + 0.5) / 40
"""The score of a censored response is its mean check loss at these levels, doubled."""

_LOOSE = 0.1
"""This share of the limits, such as those of diluted samples, may be looser than the usual one."""

_Predicted = Callable[[Any, pd.DataFrame, Floats, Floats], dict[str, Any]]
"""From a fit, some rows, their responses and their weights, to the columns of their predictions."""


def cross_validate(
    model: Model[Any],
    folds: int = 5,
    by: Any = "blocks",
    coverage: float = 0.9,
    seed: int = 0,
    *,
    scale: str = "response",
    n_jobs: int | None = None,
    progress: bool | None = None,
    **fit_options: Any,
) -> Validation:
    """Measure how well a model predicts rows that it has not seen.

    The rows are dealt into folds. For each fold the whole model is built and fitted again without
    it, mesh and smoothing included, and predicts it with `extrapolate="nearest"`. To save time,
    the later folds of a `gam` with one smooth, or with many rows, start their search from the first
    fold's smoothing and keep its choice of the warp. Its coefficients are not used.

    Parameters
    ----------
    model : GAM, QuantReg or OLS
        The model, such as `res.model`.
    folds : int, default 5
        The number of folds.
    by : {"blocks", "sites", "rows"}, str or array_like, default "blocks"
        What is kept together in a fold. `"blocks"` are squares as wide as the large gaps that a map
        of these data must fill: twice the distance within which 95% of the map has a site. They are
        made smaller if each fold would not get two. `"sites"` keeps all the visits to a place
        together, and `"rows"` only exact copies. Anything else is a column of groups, or its name.
    coverage : float, default 0.9
        The probability of the central interval that is checked.
    seed : int, default 0
        The seed with which the folds are dealt.
    scale : {"response", "original"}, default "response"
        `"original"` undoes a response such as `log(price)` before it is scored.
    n_jobs : int, optional
        The number of folds to fit at once. By default all the cores are used if the folds are slow.
    progress : bool, optional
        Whether to show a progress bar. By default one appears if the work is slow.
    **fit_options
        The arguments of the model's `fit`, such as `q` or `lam`.

    Returns
    -------
    Validation
        The prediction for each row, and the scores.

    Examples
    --------
    >>> import triogram as tg
    >>> checked = tg.cross_validate(tg.gam("z ~ tri(x, y)", tg.datasets.make_ridge(150)))
    >>> list(checked.scores.index)
    ['mae', 'rmse', 'crps', 'coverage']
    >>> axes = checked.plot()
    """
    specification = specification_of(model) if isinstance(model, Model) else None
    if type(specification) not in (Gam, QuantileRegression, MeanRegression):
        raise InputError(
            "cross_validate takes a model that gam, quantreg or ols has made. If you have the "
            "result of its fit, pass res.model. For rq or rqss, give the formula to quantreg."
        )
    assert isinstance(specification, Gam | QuantileRegression | MeanRegression)
    frame, program = specification.frame, specification.program
    coverage, name = checks.probability("coverage", coverage), frame.response_name
    observed = specification.outcome.y if isinstance(specification, Gam) else frame.response
    family = specification.family if isinstance(specification, Gam) else None
    classes = family.classes if isinstance(family, Multinomial) else None
    if checks.one_of("scale", scale, SCALES) == "original":
        undo = original_scale(frame, is_a_quantile=not isinstance(specification, MeanRegression))
        observed, name = undo.function(observed), undo.name
    ground = Ground.of(frame, [term.space for term in program.terms])
    assigned, side = folds_of(program, ground, by, folds, seed)

    rows = pd.DataFrame({name: column.array for name, column in frame.table().items()})
    jobs = [
        (_without(specification, is_out), rows[is_out], observed[is_out], frame.weights[is_out])
        for is_out in (assigned == fold for fold in range(folds))
    ]
    sides = specification.outcome.sides if isinstance(specification, Gam) else None
    limits = None if sides is None else _usual_limits(observed, sides)
    predicted: _Predicted = partial(_amounts, coverage, scale, limits)
    if classes is not None:
        predicted, observed = (
            partial(_classes, classes),
            classes[observed.astype(np.intp)].to_numpy(),
        )
    with Pool("Validating", folds, n_jobs, progress) as pool:
        done = pool.map(partial(_held_out, predicted, fit_options, {}), jobs[:1])
        done += pool.map(partial(_held_out, predicted, fit_options, done[0].starts), jobs[1:])
    held_out = pd.concat([fold.predictions for fold in done]).sort_index().reindex(rows.index)
    predictions = pd.concat(
        [pd.DataFrame({"fold": assigned, "observed": observed}), held_out], axis=1
    )
    if sides is not None and limits is not None:
        predictions["censored"] = sides.astype(int)
        is_loose = np.where(sides < 0, observed > limits[0], (sides > 0) & (observed < limits[1]))
        predictions.loc[is_loose, "crps"] = np.nan
    if not all(fold.is_converged for fold in done):
        warn(
            "The fit of some folds has not converged, so their scores may be poor.",
            ConvergenceWarning,
        )
    if lost := predictions["predicted"].isna().sum():
        warn(
            f"{lost:,} rows have a level of a factor that no other fold has, so they have no "
            "prediction and are left out of the scores. To keep them, put that factor in re(), "
            "and give any cut() its breaks."
        )
    return Validation(
        predictions.set_axis(frame.index), frame.weights, coverage, side, ground, name
    )


def _usual_limits(observed: Floats, sides: Floats) -> tuple[float, float]:
    """Return the limits between which nearly every row is known exactly, or known not to lie."""

    def limit(side: int) -> float:
        limits = side * observed[sides == side]
        return side * float(np.quantile(limits, _LOOSE, method="lower") if len(limits) else np.inf)

    return limit(-1), limit(1)


def _without(specification: Gam | QuantileRegression | MeanRegression, is_out: Any) -> Any:
    """Return the model on the other rows. What it warns of, the whole model already has."""
    frame = specification.frame.for_building_again(specification.program.terms)
    try:
        if isinstance(specification, Gam):
            return specification.without(is_out).model()
        with filtered_warnings("ignore", TriogramWarning):
            return type(specification).of(frame.without(is_out)).model()
    except InputError as error:
        raise InputError(f"Without one of the folds, the model cannot be built. {error}") from error


class _Fold(NamedTuple):
    """What one fold's fit gives. Only a `gam` has `starts`, from which the other folds search."""

    predictions: pd.DataFrame
    is_converged: bool
    starts: dict[str, WarmStart]


def _held_out(
    predicted: _Predicted,
    options: dict[str, Any],
    starts: dict[str, WarmStart],
    job: tuple[Any, pd.DataFrame, Floats, Floats],
) -> _Fold:
    """Fit one fold's model, and predict the fold."""
    model, rows, observed, weights = job
    with filtered_warnings("ignore", TriogramWarning):
        if isinstance(specification := specification_of(model), Gam):
            specification.starts = starts
            res = model.fit(**options, progress=False)
            starts = fit_of(res).model.starts
        else:
            res = model.fit(**options)
        predict = partial(res.predict, extrapolate="nearest")
        is_known = where_answerable(predict, rows, Counter())[1]
        new, known = rows[is_known], (observed[is_known], weights[is_known])
        columns = predicted(res, new, *known) if len(new) else {}
    return _Fold(pd.DataFrame({"predicted": np.nan} | columns, new.index), res.converged, starts)


def _classes(
    classes: pd.Index[Any], res: Any, new: pd.DataFrame, codes: Floats, weights: Floats
) -> dict[str, Any]:
    """Return the columns of a fold of classes. One that the other folds lack has no probability."""
    probabilities = res.predict(new, "nearest").reindex(columns=classes, fill_value=0.0)
    return {
        "predicted": probabilities.idxmax(axis=1),
        "brier": brier_scores(probabilities.to_numpy(), codes),
        **probabilities.add_prefix("probability "),
    }


def _amounts(
    coverage: float,
    scale: str,
    limits: tuple[float, float] | None,
    res: Any,
    new: pd.DataFrame,
    observed: Floats,
    weights: Floats,
) -> dict[str, Any]:
    """Return the columns of a fold of numbers."""
    tails = np.array([1 - coverage, 1 + coverage]) / 2
    is_a_mean = res.q is None and hasattr(res, "distribution")
    predicted = res.predict(new, "nearest", scale="response" if is_a_mean else scale)
    columns = {"predicted": predicted}
    if isinstance(res, QuantileResults):
        fitted = np.array(res.q)
        middle, *ends = np.abs(fitted[:, None] - [0.5, *tails]).argmin(axis=0)
        columns["predicted"] = predicted.iloc[:, middle]
        if np.allclose(fitted[ends], tails):
            columns |= {"lower": predicted.iloc[:, ends[0]], "upper": predicted.iloc[:, ends[1]]}
    if hasattr(res, "distribution"):
        predictive = held_out_distribution(res, new, weights, scale)
        specification = specification_of(res.model)
        if is_a_mean and scale == "original":
            columns["predicted"] = (
                predictive.mean()
                if specification.outcome.sides is None
                else predictive.quantile(0.5)
            )
        # A new row has one trial, so its distribution is not that of a share of several.
        if specification.family.is_like_a_new_row(specification.outcome):
            columns |= {**predictive.interval(coverage), "crps": predictive.crps(observed)}
        elif limits is not None:  # the threshold-weighted score of Gneiting and Ranjan (2011)
            quantiles = predictive.quantile(_LEVELS).to_numpy().clip(*limits)
            errors = observed.clip(*limits)[:, None] - quantiles
            columns["crps"] = 2 * np.mean(errors * (_LEVELS - (errors < 0)), axis=1)
    return columns
