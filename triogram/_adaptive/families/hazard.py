"""Hazard regression with right censoring.

The log-hazard is a linear spline in time plus the terms of the formula, which may depend on
time too. The log-likelihood Σ δ log h(t) - Σ ∫h is that of Poisson counts, once each
integral is a sum over nodes: a common grid up to the subject's time, and then that time.
"""

from __future__ import annotations

import ast
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.sparse import csr_array, hstack

from triogram._adaptive.families.poisson import Poisson
from triogram._errors import FormulaError, InputError
from triogram._formula import Predictors
from triogram._formula.parse import syntax_tree
from triogram._formula.table import Table
from triogram._support.arrays import Floats, Ints, counting

_GRID = 16


class Hazard(Poisson):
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
            raise InputError(f"There are no events in {self.name}, or no time at risk.")

        shares = np.linspace(0, 1, int(np.clip(events.sum() ** 0.25, 0, 6)) + 2)[1:-1]
        inner = np.unique(np.quantile(times[events == 1], shares, method="lower"))
        self._knots = inner[(inner > times[events == 1].min()) & (inner < times[events == 1].max())]
        self.extra_labels = (
            "baseline: time",
            *(f"baseline: past {knot:.4g}" for knot in self._knots),
        )
        positive, shares = times[times > 0], np.linspace(0, 1, _GRID)
        grid = [[positive.min() / 2], np.quantile(positive, shares), positive.max() * shares[1:]]
        self._grid = np.unique(np.concatenate([*grid, self._knots]))

        columns = {frame.label(alias): column for alias, column in frame.rows.columns.items()}
        subject, exposure, rows = self.nodes(columns, times, self.rows)
        self.sites = rows.sites
        self.linear = rows.linear
        self.weights = self.weights[subject]
        self.response = np.append(events, np.zeros(len(subject) - self.n))[:, None]
        self.exposure = exposure[:, None]
        self._constant = np.zeros(len(subject))

    def replay(self, data: Any) -> Predictors:
        """Evaluate the right-hand side, and the baseline at each row's time."""
        rows, times = self.frame.replay_with(data, self.time)
        self._require_times(times)
        return self._with_baseline(rows, times)

    def nodes(self, data: Any, times: Floats, positions: Ints) -> tuple[Ints, Floats, Predictors]:
        """Return the trapezoid rule from 0 to the time of each row at `positions`.

        That is each node's row, its weight and its predictors. The rows' own times come first.
        Before the first node the hazard is held constant.
        """
        grid, counts = self._grid, np.searchsorted(self._grid, times)
        owner = np.repeat(np.arange(len(times)), counts)
        step = counting(counts)
        before = np.append(-grid[0], grid)
        after = np.minimum(np.append(grid, np.inf)[step + 1], times[owner])
        last = np.where(counts > 0, (times - before[counts]) / 2, np.maximum(times, grid[0] / 100))
        subject = np.append(np.arange(len(times)), owner)
        at = np.append(np.maximum(times, grid[0]), grid[step])

        table, frame = Table(data), self.frame
        used = frame.parsed.symbols.used(" ".join([*frame.parsed.predictors, self.time]))
        columns = {
            frame.label(a): table.column(frame.label(a)).array[positions[subject]]
            for a in used
            if a in frame.rows.columns
        }
        if self.time in frame.rows.columns:
            columns[frame.label(self.time)] = at
        return (
            subject,
            np.append(last, (after - before[step]) / 2),
            self._with_baseline(frame.replay(columns), at),
        )

    def _with_baseline(self, rows: Predictors, times: Floats) -> Predictors:
        baseline = csr_array(np.maximum(times[:, None] - np.append(0, self._knots), 0))
        return replace(rows, linear=hstack([rows.linear, baseline], format="csr"))

    def _arguments(self) -> list[str]:
        parsed = self.frame.parsed
        call = syntax_tree(self.code, parsed.symbols)
        arguments = (
            [*call.args, *(one.value for one in call.keywords)]
            if isinstance(call, ast.Call)
            else []
        )
        if not self.code.startswith("Surv(") or len(arguments) != 2:
            raise FormulaError("family='hazard' needs a response of the form Surv(time, event).")
        time, event = map(ast.unparse, arguments)
        is_shared = set(parsed.symbols.used(time)) & set(
            parsed.symbols.used(" ".join(parsed.predictors))
        )
        if is_shared and time not in self.frame.rows.columns:
            raise FormulaError(
                "For time to appear on the right, it must be a plain column in Surv()."
            )
        return [time, event]

    def _require_times(self, times: Floats) -> None:
        if (times < 0).any():
            raise InputError(
                f"{self.frame.label(self.time)} holds negative times, such as {times.min():g}."
            )
