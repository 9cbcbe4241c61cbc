"""The supernodal factorization: its analysis, its memory, and the running of its kernels."""

from __future__ import annotations

import threading
from functools import cached_property

import numpy as np
from scipy.sparse import csc_array

from triogram._cholesky.factor import factor_panels
from triogram._cholesky.graph import graph_of, ranks
from triogram._cholesky.inverse import Store, invert_panels
from triogram._cholesky.ordering import best_tree
from triogram._cholesky.panels import (
    WIDEST,
    cut_panels,
    find_links,
    locate,
    supernodes,
)
from triogram._cholesky.protocol import NotPositiveError
from triogram._cholesky.schedule import Schedule, Strip
from triogram._cholesky.substitute import backward, find_debts, forward
from triogram._support.arrays import Floats, Ints, chunks, counting
from triogram._support.blas import one_blas_thread
from triogram._support.memory import require_memory
from triogram._support.threads import in_threads

_MOST_SIDES = 16
"""The most right-hand sides to solve at once. More would gain little speed, and each needs
memory."""
_REMEDY = (
    "Use fewer vertices, knots or levels, such as tri(x, y, vertices=20_000), or fit in tiles."
)


class SupernodalAnalysis:
    """The order, the panels and the schedule of one pattern."""

    is_compiled = True

    def __init__(self, upper: csc_array, places: Floats | None = None) -> None:
        graph = graph_of(upper)
        nodes = supernodes(best_tree(graph, places))
        # The panels of a wide supernode leave out most of the triangle above its diagonal.
        above_panels = nodes.width * np.maximum(nodes.width - WIDEST, 0) / 2
        entries = (nodes.width * nodes.height - above_panels).sum()
        require_memory(8 * entries, f"Factoring {upper.shape[0]:,} equations", _REMEDY)

        self.order, self.rank = nodes.order, ranks(nodes.order)
        self.panels, parent = cut_panels(graph, nodes)
        self.links = find_links(self.panels)
        self.entries = locate(graph, self.order, self.panels, self.links)
        self.schedule = Schedule(self.panels, self.links, parent)
        self.debts = find_debts(self.panels, self.links, self.schedule.group)

        width, height = np.diff(self.panels.first), self.panels.height
        self.diagonal = np.repeat(self.panels.start[:-1], width)
        self.diagonal += counting(width) * np.repeat(height + 1, width)
        largest_update = (np.diff(self.links.position_start) * self.links.span).max(initial=0)
        self.scratch_size = int(max(largest_update, height.max()))

    def cholesky(self) -> Supernodal:
        """Return a new factorization, with its own storage."""
        return Supernodal(self)


class Supernodal:
    """A = LL', with L in dense panels."""

    def __init__(self, analysis: SupernodalAnalysis) -> None:
        self._analysis = analysis
        self._L = np.empty(analysis.panels.start[-1])
        self._owed = np.empty(len(analysis.debts.row))
        self._for_thread = threading.local()

    def factor(self, values: Floats) -> None:
        """Factor the matrix with these stored values, or raise `NotPositiveError`."""
        plan = self._analysis
        if values.shape != plan.entries.number.shape:
            raise ValueError(f"The pattern has {len(plan.entries.number)} stored values.")
        values = np.require(values, float, ["C", "W"])
        layout = plan.panels, plan.links, plan.entries, plan.schedule.visits

        def run(batch: slice) -> bool:
            return factor_panels(*layout, batch.start, batch.stop, values, self._L, self._scratch)

        with one_blas_thread():
            for stage in plan.schedule.factoring:
                if not all(in_threads(run, stage)):
                    raise NotPositiveError

    def solve(self, rhs: Floats) -> Floats:
        """Solve for a vector, or for each column of a matrix."""
        plan = self._analysis
        if len(rhs) != len(plan.order):
            raise ValueError(f"The matrix has {len(plan.order)} rows.")
        if rhs.ndim == 1:
            x = rhs.take(plan.order).astype(float, copy=False)
            return self._substitute(x, self._owed).take(plan.rank)
        solution = np.empty(rhs.shape)
        owed = np.empty(len(self._owed) * min(rhs.shape[1], _MOST_SIDES))
        for sides in chunks(rhs.shape[1], _MOST_SIDES):
            x = np.ascontiguousarray(rhs[plan.order, sides].T, float)
            self._substitute(x.ravel(), owed)
            solution[plan.order, sides] = x.T
        return solution

    def log_determinant(self) -> float:
        """Return the logarithm of the determinant."""
        return float(2 * np.log(self._L[self._analysis.diagonal]).sum())

    def selected_inverse(self) -> Floats:
        """Return the entries of the inverse that lie where the stored values do."""
        plan = self._analysis
        shared, selected = self._Z, np.empty(len(plan.entries.number))
        seats, rooms = plan.schedule.seats, threading.local()
        layout = plan.panels, plan.links, plan.entries

        def run(strip: Strip) -> None:
            batch, left, right, finish = strip
            if not hasattr(rooms, "own"):
                rooms.own = np.empty(seats.own_size)
            Z = Store(seats.start, seats.is_shared, shared, rooms.own)
            invert_panels(*layout, batch, left, right, finish, self._L, Z, selected, self._scratch)

        with one_blas_thread():
            for stage in plan.schedule.inverting:
                in_threads(run, stage)
        return selected

    def _substitute(self, x: Floats, owed: Floats) -> Floats:
        """Overwrite right-hand sides, which are in the order of elimination, with solutions."""
        plan, L = self._analysis, self._L

        def up(batch: Ints) -> None:
            forward(plan.panels, plan.debts, batch, L, x, owed, self._scratch)

        def down(batch: Ints) -> None:
            backward(plan.panels, batch, L, x, self._scratch)

        for stage in plan.schedule.solving:
            in_threads(up, stage)
        for stage in reversed(plan.schedule.solving):
            in_threads(down, stage)
        return x

    @cached_property
    def _Z(self) -> Floats:
        """Storage for the part of the inverse that the threads share."""
        count, size = len(self._analysis.order), self._analysis.schedule.seats.shared_size
        require_memory(self._L.nbytes + 8 * size, f"Inverting {count:,} equations", _REMEDY)
        return np.empty(size)

    @property
    def _scratch(self) -> Floats:
        """Room for the products that the calling thread forms."""
        if not hasattr(self._for_thread, "scratch"):
            self._for_thread.scratch = np.empty(self._analysis.scratch_size)
        return self._for_thread.scratch
