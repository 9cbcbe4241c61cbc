"""The distribution of a new observation, as users see it."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple, overload

import numpy as np
import pandas as pd

from triogram._design import Columns
from triogram._errors import InferenceWarning, InputError, warn
from triogram._formula import Predictors
from triogram._formula.scales import SCALES, Rescaling, original_scale
from triogram._gam.distributions import Predictive
from triogram._results.gam.fit import GamFit
from triogram._results.gam.report import beyond_the_sample
from triogram._support import checks
from triogram._support.arrays import Floats


class Distribution:
    """The distribution of a new observation at each of some rows.

    You do not construct this class. It is returned by `GAMResults.distribution`. It allows for the
    uncertainty of the fit as well as for the noise. Every answer has the index of the rows, and is
    NaN for a row that has a missing value or is outside the domain of a smooth.

    With `of="mean"` it is the distribution of the expected value at each row, so read that for
    "a new observation" below.

    Examples
    --------
    The chance that a house sells for over $100,000, and the range of its likely prices:

    >>> import triogram as tg
    >>> sales = tg.datasets.load_lucas().iloc[::100]
    >>> res = tg.gam("log(price) ~ tri(x, y) + log(living_area)", sales).fit()
    >>> house = {"x": [505_000], "y": [222_000], "living_area": [1500]}
    >>> prices = res.distribution(house, scale="original")
    >>> prices.sf(100_000).round(1).tolist()
    [0.4]
    >>> prices.interval(0.8).round(-4)
         lower     upper
    0  60000.0  130000.0
    """

    def __init__(self, predictive: Predictive, rows: Predictors, fit: GamFit) -> None:
        self._predictive, self._rows, self._fit = predictive, rows, fit

    def __repr__(self) -> str:
        return f"<Distribution of {self._fit.frame.formula!r} at {len(self._rows.index):,} rows>"

    @overload
    def quantile(self, q: float) -> pd.Series[float]: ...
    @overload
    def quantile(self, q: Sequence[float] | Floats) -> pd.DataFrame: ...
    def quantile(self, q: float | Sequence[float] | Floats) -> pd.Series[float] | pd.DataFrame:
        """Return the value that a new observation is at most, with probability q.

        Parameters
        ----------
        q : float or list of float
            The probabilities, each strictly between 0 and 1.

        Returns
        -------
        Series or DataFrame
            A Series for one probability, or for a list a DataFrame with a column for each. For the
            default family these are the predictions of `fit(q=q)`.

        Warns
        -----
        InferenceWarning
            If the default family is asked for a quantile that is beyond all the observations.
        """
        qs = [checks.probability("q", level) for level in (list(q) if np.ndim(q) else [q])]  # type: ignore[arg-type]
        if caution := beyond_the_sample(self._fit, qs, fewest=1):
            warn(caution, InferenceWarning)
        columns = np.full((len(self._rows.index), len(qs)), np.nan)
        for k, level in enumerate(qs):
            columns[self._rows.positions, k] = self._predictive.quantile(level)
        if np.ndim(q) == 0:
            return pd.Series(columns[:, 0], self._rows.index)
        return pd.DataFrame(columns, self._rows.index, pd.Index(qs, name="q"))

    def interval(self, coverage: float = 0.9) -> pd.DataFrame:
        """Return the central interval that holds a new observation with a given probability.

        Parameters
        ----------
        coverage : float, default 0.9
            That probability. Where values are tied, as counts are, the interval holds more.

        Returns
        -------
        DataFrame
            The columns `lower` and `upper`.
        """
        tail = (1 - checks.probability("coverage", coverage)) / 2
        return self.quantile([tail, 1 - tail]).set_axis(["lower", "upper"], axis=1)

    def cdf(self, value: Any) -> pd.Series[float]:
        """Return the probability that a new observation is at most a value.

        Parameters
        ----------
        value : float or array_like
            One number, or a number for each row. A Series is matched to the rows by its index.

        Returns
        -------
        Series
            The probabilities.
        """
        return self._at("value", value, self._predictive.cdf)

    def sf(self, value: Any) -> pd.Series[float]:
        """Return the probability that a new observation is more than a value.

        Parameters
        ----------
        value : float or array_like
            One number, or a number for each row. A Series is matched to the rows by its index.

        Returns
        -------
        Series
            The probabilities, which are one minus `cdf`.
        """
        return 1 - self.cdf(value)

    def mean(self) -> pd.Series[float]:
        """Return the mean of a new observation.

        With `scale="original"` this is the mean of the price, and not of its logarithm. It
        allows for the uncertainty of the fit, so with a link it differs a little from `predict`.

        Returns
        -------
        Series
            The means. A continuous distribution is taken to end at its 0.01% and 99.99% quantiles.
        """
        caution_on_means(self._fit)
        return self._rows.spread(self._predictive.mean())

    def std(self) -> pd.Series[float]:
        """Return the standard deviation of a new observation.

        Returns
        -------
        Series
            The standard deviations, with the tails cut as for `mean`.
        """
        return self._rows.spread(self._predictive.std())

    def crps(self, observed: Any) -> pd.Series[float]:
        """Return the continuous ranked probability score of what was observed at each row.

        It is in the units of the response, and lower is better. It rewards a distribution for being
        both narrow and right, and for a single value it would be the absolute error.

        Parameters
        ----------
        observed : float or array_like
            One number, or a number for each row. A Series is matched to the rows by its index.

        Returns
        -------
        Series
            The scores.
        """
        return self._at("observed", observed, self._predictive.crps)

    def _at(self, name: str, given: Any, function: Callable[[Floats], Floats]) -> pd.Series[float]:
        """Apply a function to a value for each row. A missing value gives NaN."""
        values = _per_row(name, given, self._rows.index)[self._rows.positions]
        is_missing = np.isnan(values)
        answers = function(np.where(is_missing, 0, values))
        return self._rows.spread(np.where(is_missing, np.nan, answers))


def _per_row(name: str, given: Any, index: pd.Index[Any]) -> Floats:
    if isinstance(given, pd.Series) and not given.index.equals(index):
        if not (given.index.is_unique and index.isin(given.index).all()):
            raise InputError(
                f"{name} is a Series whose index does not match the rows'. Align it, or pass its "
                "values."
            )
        given = given.reindex(index)
    try:
        is_labelled = isinstance(given, pd.Series)
        values = given.to_numpy(float, na_value=np.nan) if is_labelled else np.asarray(given, float)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be numbers: {error}") from error
    if values.shape not in ((), (len(index),)):
        raise InputError(
            f"{name} must be one number, or one for each of the {len(index):,} rows, but has "
            f"shape {values.shape}."
        )
    return np.broadcast_to(values, len(index))


class PredictableRows(NamedTuple):
    """The rows that can be predicted, and the model's columns on them."""

    predictors: Predictors
    columns: Columns

    @classmethod
    def of(
        cls, fit: GamFit, new: Any, extrapolate: str, are_visits: bool = True
    ) -> PredictableRows:
        """Take new rows, or those that were fitted. Unless they `are_visits`, they are ground."""
        rows = fit.frame.own() if new is None else fit.frame.replay(new)
        columns = fit.columns_at(rows, extrapolate)
        columns = columns if are_visits else fit.program.over_ground(columns)
        kept = ~columns.outside
        predictors = replace(rows, positions=rows.positions[kept])
        return cls(predictors, columns if kept.all() else columns.on(kept))


def predictives(fit: GamFit, undo: Rescaling | None, of: str) -> Callable[[Columns], Predictive]:
    """Return a function that gives the distribution of an "observation", or of its "mean"."""
    if of == "observation":
        return lambda columns: fit.model.predictive(columns).undone(undo)
    return fit.sampler(0, 0, undo).of_means


def caution_on_means(fit: GamFit) -> None:
    """Warn if the fit is from an older file, whose means cannot be trusted."""
    if caution := fit.model.family.caution_on_means:
        warn(caution)


def undoing(fit: GamFit, scale: str) -> Rescaling | None:
    """Return what takes the response to a scale, unless that changes nothing."""
    if checks.one_of("scale", scale, SCALES) == "response":
        return None
    undo = original_scale(fit.frame, is_a_quantile=True)
    return None if undo.name == fit.frame.response_name else undo
