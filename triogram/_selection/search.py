"""Looking for the best λ in about a dozen fits."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from triogram._errors import SolverError
from triogram._selection.advice import CLOSE_ENOUGH, advise
from triogram._selection.rules import GCV, Rule, make_rule
from triogram._selection.sample import Sample
from triogram._selection.smoothing import Smoothing
from triogram._selection.trial import Experiment, Trial
from triogram._support.arrays import Floats
from triogram._support.parallel import Pool

Lams = tuple[float, ...]
Line = Callable[[float], Lams]

_STEP = 0.2
"""Six positions span a range. A range is about four powers of ten, so a step is sixfold."""
_MOST_EXTENSIONS = 8
"""Steps beyond a range: enough to pass either end by more than the range's own length."""
_BISECTIONS = 14
"""Enough halvings to bring the discrepancy rule close enough to its target."""
_USUAL_TRIALS = 12
"""For each free penalty, to size the progress bar."""


def choose(
    experiment: Experiment,
    smoothing: Smoothing,
    ranges: Sequence[tuple[float, float]],
    pool: Callable[[str, int], Pool],
    is_costly: bool,
) -> Search:
    """Search for each λ that is not given, and warn of anything doubtful in the choice.

    `ranges` run from a rough fit to a flat one, on the solver's scale and at the median.
    """
    sample = smoothing.sample or Sample.plain(experiment.weights)
    rule = make_rule(smoothing.rule, experiment.loss, sample)
    in_users_units = (
        np.multiply(ranges, experiment.loss.lam_scale) / experiment.factors[: len(ranges), None]
    )
    expected = len(smoothing.grid or ()) or _USUAL_TRIALS * smoothing.given.count(None)
    with pool("Choosing λ", expected) as workers:
        search = Search(experiment, rule, smoothing.given, in_users_units.tolist(), workers)
        search.run(smoothing.grid, is_costly)
    names = {j: smoothing.names[j] for j in search.free}
    advise(rule, list(search.trials.values()), search.best, names, len(search.failures))
    return search


def _outcome(fit: Callable[[Lams], Trial], lams: Lams) -> Trial | SolverError:
    """Return a fit, or the error that ended it: one bad trial must not end a search."""
    try:
        return fit(lams)
    except SolverError as error:
        return error


class Search:
    """The fits tried so far, and the moves that add to them.

    Each penalty that is free has a range of λ from rough to flat. A position t runs from 0 to
    1 along that range, on a logarithmic scale, and may pass either end.
    """

    def __init__(
        self,
        fit: Callable[[Lams], Trial],
        rule: Rule,
        given: Sequence[float | None],
        ranges: Sequence[tuple[float, float]],
        pool: Pool,
    ) -> None:
        self._fit, self.rule, self._given, self._ranges, self._pool = fit, rule, given, ranges, pool
        self.free = [j for j, lam in enumerate(given) if lam is None]
        self.trials: dict[Lams, Trial] = {}
        self.failures: dict[Lams, SolverError] = {}

    @property
    def best(self) -> Trial:
        """The fit with the lowest score; the smoothest if none has a score."""
        return self._best_of(list(self.trials.values()))

    def run(self, grid: Iterable[Sequence[float]] | None, is_costly: bool) -> None:
        """Try exactly the λ of a grid for the free smooths; or, without one, explore."""
        if grid is None:
            return self._explore(is_costly)
        self._try([self._with(dict(zip(self.free, lams, strict=True))) for lams in grid])
        return None

    def _explore(self, is_costly: bool) -> None:
        """Move all free λ together; then, if there are several, each in turn.

        Nearly flat fits are the slowest, so a costly search goes there only if it is led there.
        """
        together = self._line(dict.fromkeys(self.free, 0.0), self.free)
        coarse = [_STEP * k for k in range(4 if is_costly else 6)]
        if self.rule.seeks_zero:
            return self._match(together)
        if len(self.free) == 1:
            self._descend(together, coarse, self.free, halvings=3)
            return None
        position = dict.fromkeys(self.free, self._descend(together, coarse, self.free, halvings=1))
        for sweep in 0, 1:  # the second with half the steps of the first
            for j in self.free:
                start = [position[j] + k * _STEP / (1 + sweep) for k in (-1, 0, 1)]
                position[j] = self._descend(self._line(position, [j]), start, [j], 1 + sweep)
        return None

    def revise(self, residuals: Floats, dimension: float) -> None:
        """Put the final fit, which was solved to more digits, in place of the best trial."""
        best = self.best
        fidelity = float(self.rule.weights @ best.criteria.loss.of(residuals))
        criteria = replace(best.criteria, fidelity=fidelity, dimension=dimension)
        self.trials[best.lams] = replace(best, criteria=criteria, residuals=residuals)

    def path(self) -> pd.DataFrame:
        """Return a row for each fit, in order of λ."""
        rules = [self.rule]
        if self.rule.replaces_gcv:
            rules.insert(0, GCV(self.rule.sample))
            rules[0].prepare(list(self.trials.values()))
        rows = [
            {
                "lam": lams[0] if len(lams) == 1 else lams,
                "p_lambda": trial.criteria.dimension,
                "fidelity": trial.criteria.fidelity,
                "sic": trial.criteria.sic,
                "aic": trial.criteria.aic,
                **{rule.name: rule.value(trial) for rule in rules},
                "score": self.rule.score(trial),
            }
            for lams, trial in sorted(self.trials.items())
        ]
        return pd.DataFrame(rows)

    def _with(self, lams: Mapping[int, float]) -> Lams:
        return tuple(float(lams[j] if lam is None else lam) for j, lam in enumerate(self._given))

    def _line(self, position: Mapping[int, float], moving: Sequence[int]) -> Line:
        def at(t: float) -> Lams:
            lams = {}
            for j in self.free:
                low, high = self._ranges[j]
                lams[j] = low * (high / low) ** round(t if j in moving else position[j], 9)
            return self._with(lams)

        return at

    def _try(self, wanted: Sequence[Lams]) -> list[Trial]:
        """Return the fits at these λ, less any that failed. Raise only if all of them did."""
        known = self.trials.keys() | self.failures.keys()
        new = [lams for lams in dict.fromkeys(wanted) if lams not in known]
        is_first = not self.trials
        outcomes = self._pool.map(partial(_outcome, self._fit), new)
        for lams, outcome in zip(new, outcomes, strict=True):
            if isinstance(outcome, SolverError):
                self.failures[lams] = outcome
            else:
                self.trials[lams] = outcome
        if not self.trials:
            raise self.failures[wanted[0]]
        if is_first:
            self.rule.prepare(list(self.trials.values()))
        return [self.trials[lams] for lams in wanted if lams in self.trials]

    def _near(self, line: Line, t: float, room: float) -> tuple[float, Trial]:
        """Return the fit at a position; or if that fails, one that is `room` to either side."""
        for near in t, t - room, t + room:
            for trial in self._try([line(near)]):
                return near, trial
        raise self.failures[line(t)]

    def _best_of(self, trials: Sequence[Trial]) -> Trial:
        """Among fits that tie, as flat ones do, return the one of least λ."""
        scores = np.array([self.rule.score(trial) for trial in trials])
        if scores.min() == np.inf:
            return max(trials, key=lambda trial: trial.lams)
        best = trials[int(scores.argmin())]
        same = [t for t in trials if best.flat[self.free].all() and t.flat[self.free].all()]
        return min(same or [best], key=lambda trial: trial.lams)

    def _descend(self, line: Line, ts: list[float], moving: Sequence[int], halvings: int) -> float:
        """Widen the positions until the best is inside, then close in on it from both sides."""
        step = ts[1] - ts[0]

        def locate() -> tuple[int, list[Trial]]:
            ts.sort()
            trials = self._try([line(t) for t in ts])
            ts[:] = [t for t in ts if line(t) in self.trials]
            return trials.index(self._best_of(trials)), trials

        at, trials = locate()
        for _ in range(_MOST_EXTENSIONS if len(trials) > 1 else 0):
            is_saturated = trials[0].is_same_fit(trials[1])
            if at == 0 and (not is_saturated or trials[0].flat[moving].all()):
                ts.append(ts[0] - step)
            elif at == len(ts) - 1 and not trials[-1].flat[moving].all():
                ts.append(ts[-1] + step)
            else:
                break
            at, trials = locate()
        for _ in range(halvings if self.rule.score(trials[at]) < np.inf else 0):
            ts.extend(
                [self._between(line, ts[at], ts[k]) for k in (at - 1, at + 1) if 0 <= k < len(ts)]
            )
            at, trials = locate()
        return ts[at]

    def _between(self, line: Line, near: float, far: float) -> float:
        """Return the middle of two positions; or if a fit has failed there, a third of the way."""
        middle = (near + far) / 2
        return near + (far - near) / 3 if line(middle) in self.failures else middle

    def _match(self, line: Line) -> None:
        """Bracket the target of the discrepancy rule, and bisect."""
        low, high = 0.0, 1.0
        self._try([line(low), line(high)])
        low, rough = self._near(line, low, _STEP)
        high, smooth = self._near(line, high, _STEP)
        for _ in range(_MOST_EXTENSIONS):
            if self.rule.value(rough) > 0 and rough.criteria.dimension < rough.criteria.n:
                low, rough = self._near(line, low - 2 * _STEP, _STEP)
            elif self.rule.value(smooth) < 0 and not smooth.flat[self.free].all():
                high, smooth = self._near(line, high + 2 * _STEP, _STEP)
        if not self.rule.value(rough) < 0 < self.rule.value(smooth):
            return
        for _ in range(_BISECTIONS):
            t, middle = self._near(line, (low + high) / 2, (high - low) / 4)
            if self.rule.score(middle) < -CLOSE_ENOUGH * self.rule.value(rough):
                return
            low, high = (t, high) if self.rule.value(middle) < 0 else (low, t)
