"""What the quantile and mean models share: a formula, its meshes, and one problem."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np

from triogram._design import Design, Estimate, Program, cvxpy_problem, design_of
from triogram._design.identify import warn_of_aliases
from triogram._errors import InputError
from triogram._formula import ModelFrame, caller_scope
from triogram._formula.stored import foreign_functions, frame_state, restore_frame
from triogram._losses import ResidualLoss
from triogram._models.fitting import Fitting
from triogram._results import QuantileResults, Results
from triogram._selection import Smoothing, assign_folds
from triogram._solvers import Solver
from triogram._support import checks
from triogram._support.arrays import Floats, State
from triogram._terms import Component, Space, Style


class PenalizedModel:
    """A formula bound to data, with the mesh of each smooth built."""

    _kind: ClassVar[str]
    _cov_types: ClassVar[tuple[str, ...]]
    _style: ClassVar[Style]
    _like_r = False

    def __init__(
        self,
        formula: str,
        data: Any = None,
        weights: Any = None,
        subset: Any = None,
        missing: str = "drop",
    ) -> None:
        self._bind(ModelFrame(formula, data, caller_scope(), weights, subset, missing))

    def __repr__(self) -> str:
        return f"<{type(self).__name__} {self.formula!r} on {self.nobs:,} rows>"

    @property
    def formula(self) -> str:
        """The formula, as it was typed."""
        return self._frame.formula

    @property
    def nobs(self) -> int:
        """The number of rows that are used."""
        return len(self._frame.index)

    @property
    def endog(self) -> Floats:
        """The response, on those rows."""
        return self._frame.response.copy()

    @property
    def weights(self) -> Floats:
        """Their weights."""
        return self._frame.weights.copy()

    @cached_property
    def design(self) -> Design:
        """The sparse blocks `A`, `H` and `constraints`."""
        return design_of(self._program)

    @classmethod
    def _on(cls, frame: ModelFrame, more: Sequence[Component] = (), like_r: bool = False) -> Self:
        model = cls.__new__(cls)
        model._like_r = like_r
        model._bind(frame, more)
        return model

    def _bind(self, frame: ModelFrame, more: Sequence[Component] = ()) -> None:
        frame.response  # noqa: B018 - a bad response should fail before a mesh is built
        self._assemble(frame, [*frame.components(), *more])
        warn_of_aliases(np.array(frame.labels)[self._program.layout.is_aliased].tolist())

    def _assemble(self, frame: ModelFrame, terms: Sequence[Component]) -> None:
        self._frame = frame
        self._program = Program(frame, terms, self._style)
        self._styles = {self._style: (self._program, Solver(self._program.problem))}

    def _in_style(self, style: Style) -> tuple[Program, Solver]:
        if style not in self._styles:
            program = Program(self._frame, self._program.terms, style)
            self._styles[style] = program, Solver(program.problem)
        return self._styles[style]

    def _smoothing(self, lam: Any, grid: Any = None) -> Smoothing:
        tunable = self._program.tunable
        own = [(term.lam, term.default_lam) for _, term in tunable]
        return Smoothing.read(lam, grid, [name for name, _ in tunable], own)

    def _fitting(
        self,
        style: Style,
        lam: Any,
        solver: str,
        grid: Any,
        folds: int,
        groups: Any,
        cov_type: str,
        n_boot: int,
        seed: int,
        n_jobs: int | None,
        progress: bool | None,
    ) -> Fitting:
        smoothing, assigned = self._smoothing(lam, grid), None
        if smoothing.needs_folds:
            blocks = None if groups is None else self._frame.per_row("groups", groups)
            assigned = assign_folds(self.nobs, folds, blocks, seed)
        elif groups is not None:
            raise InputError("groups= is for cross-validation: use it with lam='cv'.")
        program, default = self._in_style(style)
        return Fitting(
            program,
            default.named(solver),
            smoothing,
            checks.one_of("cov_type", cov_type, self._cov_types),
            assigned,
            checks.count("n_boot", n_boot, least=2),
            checks.count("seed", seed),
            n_jobs,
            progress,
        )

    def _cvxpy(self, loss: ResidualLoss, style: Style, lam: Any) -> Any:
        given = self._smoothing(lam).given
        if None in given:
            raise InputError("to_cvxpy needs lam as a number for each smooth.")
        return cvxpy_problem(
            self._in_style(style)[0], loss, [lam for lam in given if lam is not None]
        )

    def _state(self) -> State:
        return {
            "frame": frame_state(self._frame),
            "terms": [
                {"space": term.space.saved(), "lam": term.lam, "default_lam": term.default_lam}
                for term in self._program.terms
            ],
            "like_r": self._like_r,
        }

    def __reduce__(self) -> tuple[Callable[..., Any], tuple[Any, ...]]:
        return self._restore, (self._state(), foreign_functions(self._frame))

    @classmethod
    def _restore(cls, state: State, functions: Mapping[str, Any]) -> Self:
        model = cls.__new__(cls)
        model._like_r = state["like_r"]
        frame = restore_frame(state["frame"], functions)
        names = [call.name for call in frame.parsed.calls]
        terms = [
            Component(name, Space.restore(term["space"]), term["lam"], term["default_lam"])
            for name, term in zip([*names, "lasso"], state["terms"], strict=False)
        ]
        model._assemble(frame, terms)
        return model

    @classmethod
    def _restore_results(
        cls, state: State, functions: Mapping[str, Any]
    ) -> Results | QuantileResults:
        model = cls._restore(state["model"], functions)
        estimates = map(Estimate.from_state, state["fits"])
        fits = [Results(model, model._in_style(fit.style)[1], fit) for fit in estimates]
        for fit in fits:
            fit._fit.require_consistent(model._program)
        return QuantileResults(fits, state["noncrossing"]) if "noncrossing" in state else fits[0]
