"""The result of a cross-validation."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from triogram._io.crs import unit_of
from triogram._maps.ground import Ground
from triogram._support.arrays import Floats

if TYPE_CHECKING:
    from triogram._plotting.style import Drawn


class Validation:
    """How well a model predicted the rows that were left out of it.

    You do not construct this class. It is returned by `cross_validate`.

    Attributes
    ----------
    predictions : DataFrame
        A row for each row of the model, with its `fold`, the `observed` response, and what was
        `predicted`. That is the fitted mean or quantile, or of several quantiles the nearest to the
        median. `gam` adds the interval from `lower` to `upper`, and the `crps`. `quantreg` adds the
        interval if its two quantiles were fitted. For a `censored()` response, the column
        `censored` is -1 or 1 where the truth is below or above `observed`. A prediction on that
        side has no error. Its `crps` takes all that is beyond the usual limit as equal, and is NaN
        for the few rows with a looser limit. For classes, `predicted` is the likeliest, `brier` is
        the sum of the squared errors of the probabilities, and each class has a column
        `probability NAME`.
    scores : Series
        The mean absolute error `mae` and the root mean squared error `rmse`. As far as the model
        gives them, also the mean `crps`, and the `coverage`, which is the share of rows inside
        their intervals. Classes have instead the `accuracy`, which is the share right, and the
        mean `brier`. All use the model's weights.
    block_size : float or None
        The side of the blocks, in the units of the coordinates or in km for longitude and latitude.
        It is None if the folds were not made of blocks.

    Examples
    --------
    >>> import triogram as tg
    >>> model = tg.ols("z ~ tri(x, y)", tg.datasets.make_ridge(150))
    >>> list(tg.cross_validate(model, by="rows", lam=0.1).predictions)
    ['fold', 'observed', 'predicted']
    """

    def __init__(
        self,
        predictions: pd.DataFrame,
        weights: Floats,
        coverage: float,
        block_size: float | None,
        ground: Ground,
        response: str,
    ) -> None:
        self.predictions, self.block_size = predictions, block_size
        self._coverage, self._ground, self._response = coverage, ground, response
        is_known = predictions["predicted"].notna().to_numpy()
        rows = predictions[is_known]
        losses = _losses(rows)
        totals, counts = (x.mul(weights[is_known], axis=0).sum() for x in (losses, losses.notna()))
        self.scores = totals / counts
        if "rmse" in self.scores:
            self.scores["rmse"] = np.sqrt(self.scores["rmse"])

    def __repr__(self) -> str:
        rows, folds = len(self.predictions), self.predictions["fold"].nunique()
        side = self.block_size
        blocks = "" if side is None else f", in blocks of side {length_words(side, self._ground)}"
        lines = [f"Cross-validation of {self._response}: {rows:,} rows in {folds} folds{blocks}"]
        for name, score in self.scores.items():
            aim = f" (should be {self._coverage:g})" * (name == "coverage")
            lines.append(f"  {name:<9}{score:.4g}{aim}")
        return "\n".join(lines)

    def plot(self, ax: Any = None) -> Drawn:
        """Draw the observed values against the predicted ones, and the errors and folds on the map.

        For classes the first panel is a table of counts, and for presences it compares the
        probabilities with the shares that came about.

        Parameters
        ----------
        ax : array of matplotlib Axes, optional
            Three axes to draw on, or one if the model has no map. By default a new figure is made.

        Returns
        -------
        array of matplotlib Axes
            The axes.
        """
        from triogram._plotting import residuals, style
        from triogram._plotting.frames import Frame

        rows, ground = self.predictions, self._ground
        axes = style.panels(ax, 1 if ground.sites is None else 3, (3.9, 3.8))
        observed, predicted = (rows[name].to_numpy() for name in ("observed", "predicted"))
        sides = rows["censored"].to_numpy() if "censored" in rows else np.zeros(len(rows))
        if are_classes := "brier" in rows:
            residuals.confusion(predicted, observed, self._response, axes[0])
        elif (
            np.isin(observed, (0, 1)).all()
            and 0 <= np.nanmin(predicted) <= np.nanmax(predicted) <= 1
        ):
            residuals.reliability(predicted, observed, axes[0])
        else:
            residuals.against_observed(predicted, observed, sides, self._response, axes[0])
        if (sites := ground.sites) is not None:
            low, high = sites.min(axis=0), sites.max(axis=0)
            frame = Frame(low, high, ground.aspect, ground.axes, ground.crs, ground.is_in_degrees)
            if are_classes:
                residuals.misses_on_map(frame, sites, observed != predicted, axes[1])
            else:
                errors = _errors(rows).to_numpy()
                residuals.on_map(frame, sites, errors, "Observed less predicted", axes[1])
            residuals.folds_on_map(frame, sites, rows["fold"].to_numpy(), axes[2])
        return np.asarray(axes)


def _errors(rows: pd.DataFrame) -> pd.Series[float]:
    """Return the errors. A prediction beyond a censored row's limit is not known to be wrong."""
    errors = rows["observed"] - rows["predicted"]
    return errors.mask(errors * rows["censored"] < 0, 0) if "censored" in rows else errors


def _losses(rows: pd.DataFrame) -> pd.DataFrame:
    """Return what each score is the mean of, or the root of that."""
    if "brier" in rows:
        is_right = rows["observed"].to_numpy(object) == rows["predicted"].to_numpy(object)
        return pd.DataFrame({"accuracy": is_right, "brier": rows["brier"]})
    errors = _errors(rows)
    losses: dict[str, Any] = {"mae": errors.abs(), "rmse": errors**2}
    if "crps" in rows:
        losses["crps"] = rows["crps"]
    if "lower" in rows:
        losses["coverage"] = rows["observed"].between(rows["lower"], rows["upper"])
    return pd.DataFrame(losses)


def length_words(length: float, ground: Ground) -> str:
    """Return a length on the map, rounded and with its unit."""
    unit = "km" if ground.is_in_degrees else unit_of(ground.crs) if ground.crs else ""
    return f"{float(f'{length:.3g}'):,.10g} {unit}".strip()
