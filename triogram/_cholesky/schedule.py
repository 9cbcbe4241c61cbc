"""Which panels can be worked on at the same time.

The work is cut into stages that follow each other, and each stage into batches that threads
may take in any order. The first stage holds the many small subtrees. Above them is the crown
of the tree, which has few panels and most of the arithmetic. There, each stage passes the
panels that were just finished on to all their targets, and finishes those that are then ready.

The cuts depend on the pattern alone, so the number of threads cannot change an answer.
"""

from __future__ import annotations

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from triogram._cholesky.panels import WIDEST, Links, Panels
from triogram._cholesky.tree import NONE, subtree_sums
from triogram._support.arrays import Floats, Ints

# Work is counted in floating-point operations, of which a core does some 3e10 in a second.
_PER_CALL = 1e4
"""What a call to BLAS costs before it does any arithmetic."""
_PER_ENTRY = 25.0
"""What it costs to fetch one entry from memory, or to scatter one."""
_SMALLEST_BATCH = 1e7
"""The least work in a batch, about a third of a millisecond. Less would not repay the waking of a
thread."""
_WORTH_THREADS = 3e8
"""Less work than this in all, about a hundredth of a second, is done in one batch. Threads would
spend more in waiting for each other between the stages than they saved."""
_LARGEST_SUBTREE = 3e9
"""The most work in one subtree, about a tenth of a second, so that Ctrl-C is soon noticed."""
_SUBTREES = 16
"""A subtree has at most about one part in this many of the work. That is enough to share evenly
among a few threads, and smaller subtrees would move work into the crown."""
_STRIP = 64
"""The number of columns of a crown panel that one thread inverts. Each strip gathers the same
entries of the inverse, so narrower strips would repeat too much of that work."""


class Visits(NamedTuple):
    """A factorization as a list of visits, each of which applies some links to one panel."""

    panel: Ints
    is_first: Ints  # the first visit loads the panel
    is_last: Ints  # and the last one factors it
    link_start: Ints
    links: Ints


class Strip(NamedTuple):
    """A share of the selected inverse: some columns of some panels."""

    panels: Ints
    left: int = 0
    right: int = WIDEST
    finish: bool = True


class Seats(NamedTuple):
    """Where the panels of the inverse start, and how much storage they need."""

    start: Ints
    is_shared: Ints  # or else it is in the storage of the thread that inverts its batch
    shared_size: int
    own_size: int


class Schedule:
    """The stages of the factorization, of a solve, and of the selected inverse."""

    def __init__(self, panels: Panels, links: Links, parent: Ints) -> None:
        self._width = width = np.diff(panels.first)
        depth = panels.height[links.source] - links.top
        arithmetic = 2 * width[links.source] + _PER_ENTRY
        self._link_work = _PER_CALL + depth * links.span * arithmetic
        self._own_work = 2 * _PER_CALL + panels.height * width * (width + _PER_ENTRY)
        self._work = self._own_work + np.bincount(links.source, self._link_work, len(width))
        self.group, self._level = _groups(parent, self._work)

        self.visits, self.factoring = self._plan_factoring(links)
        of_solve = _PER_CALL + _PER_ENTRY * panels.height * width
        self.solving = self._by_level(of_solve)
        if self._work.sum() < _WORTH_THREADS:
            self.factoring = [[slice(0, len(self.visits.panel))]]
        if of_solve.sum() < _WORTH_THREADS:
            self.solving = [[np.arange(len(width))]]
        self.inverting = self._plan_inverting()
        self.seats = self._plan_seats(np.diff(panels.start))

    def _plan_factoring(self, links: Links) -> tuple[Visits, list[list[slice]]]:
        """Apply each link as soon as its source is finished."""
        count, group, level = len(self._level), self.group, self._level
        is_inside = group[links.source] == group[links.target]
        link_stage = level[links.source] + ~is_inside

        # A visit is known by its stage and its panel. The panels of a group stay together.
        by_group = np.argsort(group, kind="stable")
        seat = np.argsort(by_group)
        link_key, last_key = link_stage * count + seat[links.target], level * count + seat
        keys, visit = np.unique(np.append(link_key, last_key), return_inverse=True)
        stage, panel, link_visit = keys // count, by_group[keys % count], visit[: len(link_key)]

        is_first = np.zeros(len(keys), np.int64)
        is_last = (stage == level[panel]).astype(np.int64)
        is_first[np.unique(panel, return_index=True)[1]] = 1
        link_start = np.append(0, np.cumsum(np.bincount(link_visit, minlength=len(keys))))
        visits = Visits(panel, is_first, is_last, link_start, np.argsort(link_visit, kind="stable"))
        work = np.bincount(link_visit, self._link_work, len(keys)) + is_last * self._own_work[panel]
        return visits, _stages(stage, group[panel], work)

    def _by_level(self, work: Floats) -> list[list[Ints]]:
        """Return stages of batches of panels, in which every panel follows its descendants."""
        order = np.lexsort((self.group, self._level))
        stages = _stages(self._level[order], self.group[order], work[order])
        return [[order[batch] for batch in stage] for stage in stages]

    def _plan_inverting(self) -> list[list[Strip]]:
        """Plan the inverse from the root down. Split panels into strips where a level has few."""
        stages = []
        for batches in reversed(self._by_level(self._work)):
            strips, endings = [], []
            for batch in batches:
                width = int(self._width[batch[0]])
                if len(batch) > 1 or len(batches) > _SUBTREES // 4 or width < 2 * _STRIP:
                    strips.append(Strip(batch))
                    continue
                cuts = np.linspace(0, width, width // _STRIP + 1).astype(int).tolist()
                strips += [Strip(batch, left, right, False) for left, right in pairwise(cuts)]
                endings.append(Strip(batch, 0, 0))
            stages += [strips, endings] if endings else [strips]
        return stages

    def _plan_seats(self, sizes: Ints) -> Seats:
        """Let the batches of subtrees take turns in each thread's own storage."""
        start, is_shared, own_size = np.zeros_like(sizes), np.ones_like(sizes), 0
        for batch, left, right, finish in (strip for stage in self.inverting for strip in stage):
            if finish and left < right and self._level[batch[0]] == 0:
                ends = np.cumsum(sizes[batch])
                start[batch], is_shared[batch] = ends - sizes[batch], 0
                own_size = max(own_size, int(ends[-1]))
        shared = sizes * is_shared
        return Seats(
            start + (np.cumsum(shared) - shared) * is_shared, is_shared, int(shared.sum()), own_size
        )


def _groups(parent: Ints, work: Floats) -> tuple[Ints, Ints]:
    """Return each panel's group, which one thread takes in order, and the level of that group.

    A group is a small subtree, or a panel of the crown, or a chain of crown panels that each take
    little work.
    """
    below = subtree_sums(parent, work)
    in_crown = below > np.clip(work.sum() / _SUBTREES, _SMALLEST_BATCH, _LARGEST_SUBTREE)
    # A subtree is a run of panels that ends at its root, and takes that root's number.
    ends = np.flatnonzero(in_crown | in_crown[parent] | (parent == NONE))
    group = ends[np.searchsorted(ends, np.arange(len(parent)))]

    level = in_crown.astype(np.int64)
    crown = np.flatnonzero(in_crown)
    branches = np.bincount(parent[crown] + 1, minlength=len(parent) + 1)[1:]
    chained = work.copy()
    for child, above in zip(crown.tolist(), parent[crown].tolist(), strict=True):
        if above == NONE:
            continue
        if branches[above] == 1 and chained[child] + work[above] < _SMALLEST_BATCH:
            group[above], level[above] = group[child], level[child]
            chained[above] += chained[child]
        else:
            level[above] = max(level[above], level[child] + 1)
    return group, level


def _stages(stage: Ints, group: Ints, work: Floats) -> list[list[slice]]:
    """Cut a list that is sorted by stage and group into batches, with the longest first."""
    done = np.append(0, np.cumsum(work))
    is_new_stage = np.diff(stage, prepend=-1) != 0
    may_cut = np.flatnonzero(is_new_stage | (np.diff(group, prepend=-1) != 0))
    # To keep batches from being too small, make only the first cut in each stretch of
    # `_SMALLEST_BATCH` work.
    in_stage = done[:-1] - np.maximum.accumulate(done[:-1] * is_new_stage)
    is_far = np.diff(in_stage[may_cut] // _SMALLEST_BATCH, prepend=-1) != 0
    cuts = may_cut[is_far | is_new_stage[may_cut]].tolist()

    stages: list[list[slice]] = []
    for first, last in pairwise([*cuts, len(stage)]):
        if is_new_stage[first]:
            stages.append([])
        stages[-1].append(slice(first, last))
    return [sorted(batches, key=lambda b: done[b.start] - done[b.stop]) for batches in stages]
