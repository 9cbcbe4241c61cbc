"""The term `re(g)`: an effect for each level of a factor, shrunk toward zero."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.sparse import csr_array, eye_array

from triogram._errors import InputError
from triogram._support import checks
from triogram._support.arrays import Floats, Ints, Mask
from triogram._terms.base import Space, Term
from triogram._terms.block import Block, Style
from triogram._terms.inputs import Input, Inputs
from triogram._terms.levels import folded_indicators, level_codes
from triogram._terms.registry import term
from triogram._terms.unseen import NewLevels

_MOST_PROBES = 100
"""The most columns that `test_smooths` may use, since they are dense. A hundred take as much memory
as the tests of two surfaces."""
_MOST_LABELS = 30
"""More names than this do not fit along an axis."""


@term(Input("g", "category"))
def re(lam: float | None = None) -> Term:
    """Add a random effect to a formula: an effect for each level of a factor, shrunk toward zero.

    Write it in the text of a formula, as in `"z ~ size + re(street)"`. It cannot be called from
    Python. Use it in place of `C(street)` when there are many levels with few rows each, or when
    new data may have new levels. A level that the fit did not see has an effect of zero.

    The model's own penalty does the shrinking. In `quantreg` it is the sum of the absolute effects,
    which holds many of them at exactly zero. In `ols` and `gam` it is the sum of their squares, as
    in ridge regression or a mixed model.

    Parameters
    ----------
    g : column
        The factor. Numbers are taken as levels too. It needs at least two levels, and fewer levels
        than rows.
    lam : float, optional
        The weight λ of this term's penalty. A larger value shrinks the effects more. It wins over
        the `lam` of `fit`, which by default chooses λ from the data. `gam` does not take it.

    Returns
    -------
    Smooth
        Once the model is fitted, the term is an entry of the result's `smooths`. That has the
        `levels` and their `values`, and can be called with a list of levels.

    Notes
    -----
    The standard errors of `quantreg`, and those of any bootstrap, treat the effects as fixed. They
    are then too small for a covariate that is constant within the levels. To test such a covariate,
    leave `re` out and use `cov_type="cluster"`.

    References
    ----------
    Koenker, R. (2004). Quantile regression for longitudinal data. Journal of Multivariate Analysis,
    91, 74–89.

    Examples
    --------
    The year 2005 is not in the data, so its effect is zero.

    >>> import triogram as tg
    >>> houses = tg.datasets.load_lucas().head(2000)
    >>> res = tg.ols("log(price) ~ log(living_area) + re(year_sold)", houses).fit(lam=50)
    >>> (year,) = res.smooths
    >>> year.levels.tolist()
    [1993, 1994, 1995, 1996, 1997, 1998]
    >>> year([1993, 1998, 2005]).round(2).tolist()
    [-0.07, 0.13, 0.0]
    """

    def build(inputs: Inputs, needs_repeats: bool = True) -> RandomEffect:
        levels = inputs["g"].categories
        if len(levels) == 1:
            raise InputError(
                f"The column has only one level, {levels.tolist()[0]!r}. A random effect needs "
                "two or more, so leave the term out."
            )
        if needs_repeats and len(levels) == inputs.n:
            raise InputError(
                "Every row has a level of its own, so the effects cannot be told from the errors. "
                "For a number that varies smoothly, use tv()."
            )
        return RandomEffect(levels)

    lam = None if lam is None else checks.non_negative("lam", lam)
    return Term(build, lam, build_for_counts=partial(build, needs_repeats=False))


@dataclass(frozen=True, eq=False)
class RandomEffect(Space):
    """A value for each level."""

    kind = "random effect"
    is_local = True

    levels: pd.Index[Any]

    def columns(self, inputs: Inputs, extrapolate: str) -> tuple[csr_array, Mask]:
        """Mark each row's level. The row of an unseen level is empty."""
        codes = self.effect_codes(inputs)
        seen = np.flatnonzero(codes >= 0)
        shape = inputs.n, len(self.levels)
        return csr_array((np.ones(len(seen)), (seen, codes[seen])), shape), np.zeros(inputs.n, bool)

    def block(self, inputs: Inputs, style: Style) -> Block:
        """Penalize each effect itself."""
        basis = self.columns(inputs, "nan")[0]
        counts = basis.sum(axis=0)
        # The effect of a level leaves zero when the slopes of the loss at its m rows add up to
        # over λ/2. By chance they add up to about √m / 2, and they can never exceed m.
        lam_range = 0.1 * np.sqrt(np.median(counts)), 2 * counts.max()
        each = eye_array(len(self.levels), format="csr")
        return Block(basis, (style.roughness(each, lam_range),))

    def unseen(
        self,
        inputs: Inputs,
        basis: csr_array,
        block: Block,
        values: Floats,
        lams: Floats,
        unit: float,
    ) -> NewLevels | None:
        """Return the effects of the levels that the fit did not see, if there are any."""
        is_new = np.diff(basis.indptr) == 0
        # The mean of the levels that were seen is uncertain too.
        variance = (1 + 1 / len(self.levels)) * unit**2 / lams[0]
        groups = inputs["g"].codes.astype(np.intp)
        return NewLevels(groups, is_new * variance) if is_new.any() else None

    def effect_codes(self, inputs: Inputs) -> Ints:
        """Return the position of each row's level."""
        return level_codes(self.levels, inputs["g"])

    def probes(self, inputs: Inputs) -> Floats:
        """Return the indicators of the levels."""
        return folded_indicators(self.effect_codes(inputs), len(self.levels), _MOST_PROBES)

    def at(self, values: Floats, *arguments: Any) -> Floats:
        """Return the effect of each of some levels: zero if it is unseen, NaN if missing."""
        if len(arguments) != 1:
            raise InputError("A random effect takes one argument: a level, or a list of them.")
        asked = pd.Categorical(np.ravel(np.asarray(arguments[0], dtype=object)))
        effects = np.append(values, 0)[level_codes(self.levels, asked)]
        return np.where(asked.isna(), np.nan, effects).reshape(np.shape(arguments[0]))[()]

    def sketch(self, ax: Any, values: Floats, reach: Floats | None) -> None:
        """Draw the effects in rising order."""
        order, places = np.argsort(values, kind="stable"), np.arange(len(values))
        is_few = len(values) <= _MOST_LABELS
        bars = None if reach is None else reach[order]
        ax.axhline(0, color="grey", linewidth=0.6)
        ax.errorbar(places, values[order], bars, fmt="o", ms=4 if is_few else 1.5, elinewidth=0.6)
        if is_few:
            ax.set_xticks(places, map(str, self.levels[order]), rotation=90, parse_math=False)
        else:
            ax.set_xticks([len(values) / 2], [f"{len(values):,} levels, in order of effect"])

    def describe(self) -> str:
        """Count the levels."""
        return f"{len(self.levels):,} levels"
