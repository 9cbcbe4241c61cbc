"""What a family is given to fit: the rows and their responses, and the user's options."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from types import MappingProxyType
from typing import NamedTuple

from triogram._design import Program
from triogram._errors import InputError
from triogram._gam.engine.marginal import WarmStart
from triogram._gam.engine.observations import Observations
from triogram._support.arrays import Floats, Ints, Mask
from triogram._terms import Component, Style
from triogram._terms.covariates import Covariates
from triogram._tiling.execute import Workers

_WARM_ROWS = 5000
"""Where several terms can explain the same pattern, the likelihood may have a maximum for each. In
a sample of fewer rows, a start can then decide between them."""


class Outcome(NamedTuple):
    """The responses of some rows, with what else a likelihood needs of each."""

    y: Floats
    weights: Floats
    sides: Floats | None = None  # -1 or 1 if the true value is only known to be below or above y

    def on(self, rows: Ints | slice) -> Outcome:
        """Return some of the rows."""
        sides = None if self.sides is None else self.sides[rows]
        return Outcome(self.y[rows], self.weights[rows], sides)


class TrainingData(NamedTuple):
    """The terms of a formula on the rows of a frame, their outcome, and the rows to learn from."""

    program: Program
    outcome: Outcome
    observations: Observations

    def can_start_from(self, rows: float) -> bool:
        """Tell whether a search may start from that of a fit to so many rows."""
        spaces = [term.space for term in self.program.terms[: len(self.program.frame.smooths)]]
        has_rivals = len(spaces) > 1 or any(isinstance(space, Covariates) for space in spaces)
        return rows >= _WARM_ROWS or not has_rivals

    def with_nugget(self) -> TrainingData:
        """Add a term with an effect for each site, if many sites are revisited."""
        return self._replace(program=self.observations.with_nugget(self.program))

    def without_nugget(self) -> TrainingData:
        """Undo `with_nugget`."""
        terms = [term for term in self.program.terms if term.reads is None]
        return self._rebuilt(terms, self.program.style)

    def in_style(self, style: Style) -> TrainingData:
        """Return the same terms with some kind of penalty. Older files have another kind."""
        return self._rebuilt(self.program.terms, style)

    def _rebuilt(self, terms: Sequence[Component], style: Style) -> TrainingData:
        program = self.program
        if (len(terms), style) == (len(program.terms), program.style):
            return self
        return self._replace(program=Program(program.frame, terms, style, program.response))


class FitOptions(NamedTuple):
    """The arguments of a fit. `subsample` builds the same formula on some rows, for a pilot."""

    warp: bool | str = "auto"
    smoothing: float = 1.0
    tiling: tuple[tuple[int, int], int | None, Workers] | None = None  # shape, overlap and workers
    subsample: Callable[[Mask], TrainingData] | None = None
    starts: Mapping[str, WarmStart] = MappingProxyType({})  # from a fit to much the same rows


def require_rows(program: Program, count: int, what: str) -> None:
    """Raise unless a row can be left out, and the unpenalized terms still be determined."""
    layout = program.layout
    flat = sum(block.nullity for block in program.blocks) - sum(map(len, layout.pins))
    unpenalized = flat + layout.has_constant + layout.estimated.sum()
    if count < unpenalized + 2:
        raise InputError(
            f"gam estimates the noise from the residuals, so a model with {unpenalized:,} "
            f"unpenalized coefficients needs at least {unpenalized + 2:,} {what}. "
            f"There are {count:,}. Use more rows, or fewer terms."
        )
