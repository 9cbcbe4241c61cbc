"""Partial effects: one smooth at the level of the response, with its uncertainty."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from scipy.sparse import csr_array

from triogram._formula import ModelFrame
from triogram._inference import Covariance
from triogram._inference import bands as critical
from triogram._plotting.titles import capitalised, of_response
from triogram._plotting.view import View
from triogram._results.fit import Fit
from triogram._results.plots import Gallery, path_kind
from triogram._results.scales import original
from triogram._support import checks
from triogram._support.arrays import Floats, Mask
from triogram._terms import Piece, Sheet
from triogram._terms.changing import OVER

_FLAT = 1e-6
"""A jump in slope or height under this share of the response's spread is the solver's rounding."""


def gallery(fit: Fit) -> Gallery:
    """Return the plots of a fit."""
    path = path_kind(fit.status.path, fit.status.rule, list(fit.lams), fit.program.penalties_of)
    return Gallery(fit.smooths, fit.views, {"path": path})


def view_of(fit: Fit, j: int, piece: Piece, level: float, is_flat: Mask | None = None) -> View:
    """Return a piece of smooth j, raised by `level` if it is a height. It has no uncertainty yet.

    `is_flat` marks the rows of its penalty that are exactly zero, if the solver can tell.
    """
    frame, smooth = fit.frame, fit.smooths[j]
    call, inputs, block = frame.smooths[j], frame.inputs[j], fit.program.blocks[j]
    space, values, rows = piece.functions, smooth.values[piece.columns], piece.rows(inputs)
    is_a_height, is_whole = piece.quantity is None, piece.label is None
    own = block.basis[:, : block.size] @ smooth.values
    rounding = _FLAT * fit.program.scale / block.magnitude
    names = {name: frame.label(code) for name, code in call.inputs.items()}
    response = (piece.quantity or "{response}").format(response=frame.response_name, **names)
    axes, others = frame.axes_of(j), fit.others if is_a_height and holds_others(frame, j) else ""
    what = of_response(fit.q, frame.response_name, fit.quantity)
    if not is_a_height:
        subject = capitalised(response if space.dimension else f"{response} of {axes[0]}")
        what = f"{subject}\non the {what[0].lower()}{what[1:]}"
    else:
        subject = f"Quantiles of {frame.response_name}"
    along = f" by {axes[0]}" * (is_a_height and space.dimension == 1)
    which = "" if is_whole else f", where {names.get('by')} is {piece.label}"
    if smooth.space.is_changing:
        which = f", {names[OVER]} = {frame.spelled(call.inputs[OVER], piece.label)}"
    remark = f"\n({others})" if others else ""
    return View(
        what + along + which + remark,
        axes,
        response,
        space,
        space.raised(values, level if is_a_height else 0.0),
        inputs.sites[rows],
        partial=(own + level + fit.resid)[rows] if is_a_height else None,
        folds=space.folds(values, is_flat, rounding) if isinstance(space, Sheet) else None,
        properties={} if is_whole else {"by": piece.label},
        series=None if is_whole else str(piece.label),
        heading=what + along + remark,
        subject=subject + along + which + remark,
        others=others,
        is_a_height=is_a_height,
        original=partial(original, fit),
        clocks=frame.dates_of(j),
        crs=frame.crs[j],
        rounding=rounding,
    )


def holds_others(frame: ModelFrame, j: int) -> bool:
    """Tell whether a picture of smooth j leaves out a term that varies."""
    parsed = frame.parsed
    main_effect = parsed.symbols.used(parsed.calls[j].inputs.get("by", ""))
    linear = [code for code in parsed.factors if parsed.symbols.used(code) != main_effect]
    return bool(linear) or len(parsed.calls) > 1


def mean_of_others(fit: Fit, j: int, piece: Piece, heights: Floats) -> float:
    """Return the mean of all terms but j on the rows of a piece, given the sum of all terms."""
    block, rows = fit.program.blocks[j], piece.rows(fit.frame.inputs[j])
    own = block.basis[:, : block.size] @ fit.terms[j].values
    return float(heights[rows].mean() - own[rows].mean())


def row_of_others(fit: Fit, j: int, piece: Piece) -> Floats:
    """Return the row r for which r @ (all coefficients) is what a picture adds to a piece.

    It is `mean_of_others`, less the centring of smooth j. Standard errors need it in this form.
    """
    on_its_rows = fit.program.observed_rows()[piece.rows(fit.frame.inputs[j])]
    row = np.asarray(on_its_rows.sum(axis=0)) / on_its_rows.shape[0]
    row[fit.program.layout.columns[j]] = 0
    return row


@dataclass(frozen=True)
class Bands(ABC):
    """The standard errors and bands of one piece of smooth j, at the level at which it is drawn."""

    fit: Fit
    j: int
    piece: Piece

    @abstractmethod
    def variances(self, basis: csr_array) -> Floats:
        """Return the variance at each row of the piece's basis."""

    @abstractmethod
    def between(self, basis: csr_array) -> Floats:
        """Return the covariance matrix of a few rows."""

    def errors(self, basis: csr_array) -> Floats:
        """Return the standard errors."""
        return np.sqrt(self.variances(basis))

    def band(self, basis: csr_array, bands: str, alpha: float) -> tuple[Floats, Floats, Floats]:
        """Return the standard errors, and how far a confidence band reaches below and above."""
        checks.one_of("bands", bands, ("pointwise", "uniform"))
        alpha, df = checks.probability("alpha", alpha), self.fit.df_inference
        if bands == "uniform" and self.piece.functions.dimension:
            covariance = self.between(basis)
            errors, multiple = np.sqrt(np.diag(covariance)), critical.uniform(alpha, df, covariance)
        else:
            # The tube formula needs ordered points. Levels have no order, so use Bonferroni.
            errors = np.sqrt(self.variances(basis))
            multiple = critical.pointwise(alpha / (len(errors) if bands == "uniform" else 1), df)
        return errors, errors * multiple, errors * multiple


@dataclass(frozen=True)
class LinearBands(Bands):
    """The bands of a fit that is linear in its coefficients."""

    covariance: Callable[[], Covariance]
    level_row: Callable[[int, Piece], Floats]

    def variances(self, basis: csr_array) -> Floats:
        """Return the variance at each row of the piece's basis."""
        return self.covariance().variances(self._rows(basis), self._level)

    def between(self, basis: csr_array) -> Floats:
        """Return the covariance matrix of a few rows."""
        return self.covariance().between(self._rows(basis), self._level)

    @cached_property
    def _level(self) -> Floats | None:
        return None if self.piece.quantity else self.level_row(self.j, self.piece)

    def _rows(self, basis: csr_array) -> csr_array:
        return self.fit.program.layout.embed(self.j, basis, self.piece.columns.start or 0)
