"""Hazard regression with right censoring.

The log-hazard is a baseline in time plus the terms of the formula, which may depend on
time too. The log-likelihood Σ δ log h(t) - Σ ∫h is that of Poisson counts, once each
integral is a sum over nodes: a common grid up to the subject's time, and then that time.
"""

from __future__ import annotations

import ast
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.sparse import csr_array, hstack

from triogram._adaptive.basis import MeshBasis
from triogram._adaptive.families.baseline import Baseline
from triogram._adaptive.families.poisson import PoissonRegression
from triogram._errors import FormulaError, InputError
from triogram._formula import Predictors
from triogram._formula.parse import syntax_tree
from triogram._formula.table import as_series
from triogram._support.arrays import Floats, Ints


class Hazard(PoissonRegression):
    """The response is `Surv(time, event)`."""

    quantity = "hazard"

    def _read(self) -> None:
        frame = self.frame
        self.time, event = self._arguments()
        times = frame.numbers(self.time)[self.rows]
        events = frame.numbers(event)[self.rows]
        self._require_times(times)
        if not np.isin(events, (0, 1)).all():
            raise InputError(f"{frame.label(event)} must be 1 for an event and 0 for censoring.")
        if not events.any() or not times.any():
            raise InputError(
                f"There are no events in {self.name}, or all its times are zero, so no hazard can "
                "be estimated."
            )

        self.baseline = self._baseline_for(times, events)
        self.extra_labels = self.baseline.labels

        subject, exposure, rows = self.nodes(frame.table(), times, self.rows)
        self.sites = rows.sites
        self.linear = rows.linear
        self.weights = self.weights[subject]
        self.response = np.append(events, np.zeros(len(subject) - self.n))[:, None]
        self.exposure = exposure[:, None]
        self._constant = np.zeros(len(subject))

    def _baseline_for(self, times: Floats, events: Floats) -> Baseline:
        return Baseline.suited_to(times, events)

    def coverage(self, basis: MeshBasis, neutral: Floats) -> Floats:
        """Weight all nodes equally, since `neutral` would all but ignore the early ones."""
        return (basis.matrix.T @ basis.matrix).toarray()

    def replay(self, data: Any) -> Predictors:
        """Evaluate the right-hand side, and the baseline at each row's time."""
        rows, times = self.frame.replay_with(data, self.time)
        self._require_times(times)
        return self._with_baseline(rows, times)

    def nodes(self, data: Any, times: Floats, positions: Ints) -> tuple[Ints, Floats, Predictors]:
        """Return the rule of integration from 0 to the time of each row at `positions`.

        That is each node's row, its weight and its predictors. The rows' own times come first.
        """
        subject, at, exposure = self.baseline.nodes(times)
        table, frame = self.frame.new_table(data), self.frame
        used = frame.parsed.symbols.used(" ".join([*frame.parsed.predictors, self.time]))
        names = [frame.label(alias) for alias in used if alias in frame.rows.columns]
        rows, placed = positions[subject], frame.placed(table)
        whole = {name: placed[name] if name in placed else table.raw(name) for name in names}
        columns: dict[str, Any] = {name: as_series(whole[name], name).array[rows] for name in names}
        if self.time in frame.rows.columns:
            columns[frame.label(self.time)] = at
        return subject, exposure, self._with_baseline(frame.replay(columns), at)

    def _with_baseline(self, rows: Predictors, times: Floats) -> Predictors:
        baseline = csr_array(self.baseline.columns(times))
        return replace(rows, linear=hstack([rows.linear, baseline], format="csr"))

    def _arguments(self) -> list[str]:
        parsed = self.frame.parsed
        call, arguments = syntax_tree(self.code, parsed.symbols), []
        if isinstance(call, ast.Call) and ast.unparse(call.func) == "Surv":
            arguments = [*call.args, *(one.value for one in call.keywords)]
        if len(arguments) != 2:
            raise FormulaError("family='hazard' needs a response of the form Surv(time, event).")
        time, event = map(ast.unparse, arguments)
        on_the_right = parsed.symbols.used(" ".join(parsed.predictors))
        is_shared = any(alias in on_the_right for alias in parsed.symbols.used(time))
        if is_shared and time not in self.frame.rows.columns:
            raise FormulaError(
                "For the time to appear on the right of the formula, it must be a plain column "
                "in Surv(), not an expression. Compute it as a column first."
            )
        return [time, event]

    def _require_times(self, times: Floats) -> None:
        if (times < 0).any():
            raise InputError(
                f"{self.frame.label(self.time)} holds negative times, such as {times.min():g}."
            )


class HazardInTime(Hazard):
    """The model that version 1 files hold, whose baseline is always a spline in time itself."""

    def _baseline_for(self, times: Floats, events: Floats) -> Baseline:
        return Baseline.in_time(times, events)
