"""Adaptive triograms: from a formula and data to a search."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from triogram._adaptive.addition import MOST_CANDIDATES, Addition
from triogram._adaptive.deletion import DELETIONS
from triogram._adaptive.families import FAMILIES
from triogram._adaptive.fitted import FittedAdaptive
from triogram._adaptive.pooled import PooledResults
from triogram._adaptive.results import AdaptiveResults
from triogram._adaptive.samples import likelihoods, read_groups
from triogram._adaptive.search import AdaptiveEstimate, Rules, search
from triogram._adaptive.setup import Setup
from triogram._adaptive.start import starting_mesh
from triogram._design.identify import warn_of_aliases
from triogram._errors import (
    ConvergenceWarning,
    InputError,
    SelectionWarning,
    warn,
    warn_of_no_effect,
)
from triogram._formula import ModelFrame, caller_scope
from triogram._results.specification import Model, Record
from triogram._support import checks
from triogram._support.arrays import State
from triogram._support.parallel import Pool

_MOST_AVERAGED = 10_000
"""Each member costs a whole search. With this many, chance is 1% of what it is for one."""
_USUAL_MAGNIFY = 1.15
"""The default, which keeps the outermost sites off the sides of the starting mesh."""


class _Stepwise(Setup, kind="adaptive"):
    """The specification of `Adaptive`."""

    def results(
        self, model: Adaptive, estimates: Sequence[Sequence[AdaptiveEstimate]]
    ) -> AdaptiveResults | PooledResults:
        each = [self._one(model, estimates, k) for k in range(len(estimates))]
        if len(each) == 1 and self.groups is None:
            return each[0]
        return PooledResults(dict(zip(self.names, each, strict=True)))

    def results_from(self, state: State) -> AdaptiveResults | PooledResults:
        estimates = [list(map(AdaptiveEstimate.from_state, own)) for own in state["estimates"]]
        if "only" in state:
            return self._one(Adaptive(self), estimates, state["only"])
        return self.results(Adaptive(self), estimates)

    def _one(
        self, model: Adaptive, estimates: Sequence[Sequence[AdaptiveEstimate]], position: int
    ) -> AdaptiveResults:
        return AdaptiveResults(Record(model, self, FittedAdaptive(self, estimates, position)))


class Adaptive(Model[_Stepwise]):
    """The model that `adaptive` returns."""

    def __repr__(self) -> str:
        return f"<Adaptive {self.formula!r}: {self.family}>"

    @property
    def family(self) -> str:
        """The name of the likelihood."""
        return self._specification.family

    def fit(
        self,
        average: int = 1,
        *,
        seed: int = 0,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> AdaptiveResults | PooledResults:
        """Search for a mesh, and return the fit on the best one.

        With `average` from 2 to 10,000, that many searches choose among good candidates at random,
        with `seed`, and their fits are averaged. That suits a smooth surface better than any
        one mesh does. `n_jobs` and `progress` are as in `QuantReg.fit`.

        Returns AdaptiveResults, or PooledResults for several responses or groups.
        """
        average = checks.count("average", average, least=1, most=_MOST_AVERAGED)
        seed = checks.count("seed", seed)
        setup = self._specification
        run = partial(search, setup.samples, setup.starts, setup.rules)
        if average == 1:
            found = [run(progress, None)]
        else:
            with Pool("Averaging meshes", average, n_jobs, progress) as pool:
                found = pool.map(partial(run, False), np.random.default_rng(seed).spawn(average))
        estimates = list(zip(*found, strict=True))
        _warn_of_doubts(self.family, [one for members in estimates for one in members])
        return setup.results(self, estimates)


def adaptive(
    formula: str,
    data: Any = None,
    family: str = "gaussian",
    *,
    start: Any = "triangle",
    magnify: float = _USUAL_MAGNIFY,
    max_vertices: int | None = None,
    min_points: int | None = None,
    min_angle: float = 0,
    candidates: int = 5,
    refine: bool = False,
    penalty: float | None = None,
    deletion: str = "vertex",
    by: Any = None,
    weights: Any = None,
    subset: Any = None,
    missing: str = "drop",
) -> Adaptive:
    """Set up the stepwise triogram of Hansen, Kooperberg and Sardy; call `fit` on it.

    Parameters
    ----------
    formula, data, weights, subset, missing
        As for `quantreg`. `a + b ~ ...` pools responses.
    family
        `"gaussian"`, `"binomial"`, `"poisson"`, `"multinomial"`, `"hazard"` with
        `Surv(time, event) ~ ...`, or `"density"` with `~ tri(x, y)`.
    start, magnify
        The smallest `"triangle"`, `"equilateral"` triangle or `"rectangle"` around the sites,
        enlarged by `magnify`; or `(vertices, triangles)`, as they are.
    max_vertices, min_points, min_angle
        Limits on each mesh, and on the points and degrees in each new triangle. The first
        two grow with n by default.
    candidates
        The number of candidate vertices along each edge: the paper's K. At most 100.
    refine
        Whether to place a vertex between candidates, by a quadratic fit to their statistics.
    penalty
        The cost of a parameter: by default 4 in GCV for `"gaussian"`, and else log n.
    deletion
        `"vertex"` removes vertices; `"edge"` flattens any edge.
    by
        A column or array of groups, which share the added vertices and are then pruned apart.

    Examples
    --------
    >>> import triogram as tg
    >>> data = tg.datasets.make_cone(sigma=0.01).eval("z = z - truth + abs(x)")
    >>> res = tg.adaptive("z ~ tri(x, y)", data, start="rectangle").fit()
    >>> bool(res.resid.std() < 0.012)
    True
    """
    if checks.non_negative("magnify", magnify) < 1:
        raise InputError(f"magnify must be at least 1, not {magnify!r}.")
    if checks.non_negative("min_angle", min_angle) >= 60:
        raise InputError(f"min_angle is in degrees, and must be below 60, not {min_angle!r}.")
    checks.one_of("family", family, FAMILIES)
    frame = ModelFrame(formula, data, caller_scope(), weights, subset, missing)
    if not frame.smooths:
        raise InputError("An adaptive model needs a tri() term.")
    groups = None if by is None else read_groups(frame, by)
    parts = likelihoods(frame, family, groups)
    _warn_of_unused_start(frame, start, magnify)
    projections, starts = [], []
    for j, call in enumerate(frame.parsed.calls):
        sites = np.vstack([part.sites[j] for part in parts.values()])
        plane, mesh = starting_mesh(call, frame.term(call), sites, start, magnify)
        projections.append(plane)
        starts.append(mesh)

    n = len(frame.index)
    smallest = max(len(mesh.vertices) for mesh in starts)
    if max_vertices is None:
        # 23 for the 300 points of the paper's examples. The search is dense, so 80 is the most.
        max_vertices = max(round(min(3.5 * n ** (1 / 3), 80)), smallest)
    if min_points is None:
        # Four points overdetermine a plane. More data can afford more, and so fewer spikes.
        min_points = max(round(1.2 * n**0.3), 4)
    addition = Addition(
        checks.count("candidates", candidates, least=1, most=MOST_CANDIDATES),
        checks.count("max_vertices", max_vertices, least=smallest),
        checks.count("min_points", min_points),
        min_angle,
        checks.flag("refine", refine),
    )
    penalty = None if penalty is None else checks.non_negative("penalty", penalty)
    rules = Rules(addition, checks.one_of("deletion", deletion, DELETIONS), penalty)
    setup = _Stepwise(frame, family, groups, parts, projections, starts, rules)
    warn_of_aliases(sorted({name for one in setup.samples for name in one.covariates.aliased}))
    return Adaptive(setup)


def _warn_of_unused_start(frame: ModelFrame, start: Any, magnify: float) -> None:
    has_domains = all(call.options.get("domain", "None") != "None" for call in frame.smooths)
    is_a_shape = isinstance(start, str)
    if has_domains and not (is_a_shape and start == "triangle"):
        warn_of_no_effect("start", "the search starts from the domain")
    if magnify not in (_USUAL_MAGNIFY, 1) and (has_domains or not is_a_shape):
        warn_of_no_effect("magnify", "a given mesh or domain is taken as it is")


def _warn_of_doubts(family: str, estimates: Sequence[AdaptiveEstimate]) -> None:
    if not all(one.is_finite for one in estimates):
        is_classes = family in ("binomial", "multinomial")
        cause = "the classes are separated" if is_classes else "there are no events"
        warn(
            f"The likelihood has no finite maximum: in part of the domain {cause}. "
            "The fit is held finite there, and its steepest slopes and their errors mean little.",
            ConvergenceWarning,
        )
    if any(np.isinf(one.path["score"]).all() for one in estimates):
        warn(
            "There are too few rows for GCV to judge any model, so the smallest was taken.",
            SelectionWarning,
        )
