"""Adaptive triograms: from a formula and data to a search."""

from __future__ import annotations

import ast
from collections.abc import Mapping, Sequence
from dataclasses import asdict, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from triogram._adaptive.addition import Addition
from triogram._adaptive.basis import Located
from triogram._adaptive.deletion import DELETIONS
from triogram._adaptive.families import FAMILIES, Likelihood
from triogram._adaptive.pooled import PooledResults
from triogram._adaptive.results import AdaptiveResults, Covariates
from triogram._adaptive.search import Outcome, Sample, search
from triogram._adaptive.start import starting_mesh
from triogram._design.identify import adds_to, warn_of_aliases
from triogram._errors import ConvergenceWarning, InputError, SelectionWarning, warn
from triogram._formula import ModelFrame, caller_scope
from triogram._formula.parse import syntax_tree
from triogram._formula.stored import frame_state, restore_frame
from triogram._formula.table import is_categorical
from triogram._mesh import Frame, Mesh
from triogram._support import checks
from triogram._support.arrays import State
from triogram._support.parallel import Pool


class Adaptive:
    """The model that `adaptive` returns."""

    _kind = "adaptive"

    def __init__(self, frame: ModelFrame, family: str, groups: Any) -> None:
        self._frame, self.formula, self._groups = frame, frame.formula, groups
        self.family = checks.one_of("family", family, FAMILIES)
        if not frame.smooths:
            raise InputError("An adaptive model needs a tri() term.")
        make, codes, every = (
            FAMILIES[family],
            _responses(frame, family),
            np.arange(len(frame.index)),
        )
        if groups is None:
            self._likelihoods = {frame.label(code): make(frame, code, every) for code in codes}
        elif len(codes) > 1:
            raise InputError("Pool either several responses or the groups of by=, not both.")
        else:
            self._likelihoods = {
                label: make(frame, codes[0], every[groups.codes == k])
                for k, label in enumerate(groups.categories)
            }

    def fit(
        self,
        average: int = 1,
        *,
        seed: int = 0,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> Any:
        """Search for a mesh, and return the fit on the best one.

        With `average` above one, that many searches choose among good candidates at random,
        with `seed`, and their fits are averaged. That suits a smooth surface better than any
        one mesh does. `n_jobs` and `progress` are as in `QuantReg.fit`.

        Returns AdaptiveResults, or PooledResults for several responses or groups.
        """
        average, seed = checks.count("average", average, least=1), checks.count("seed", seed)
        run = partial(search, self._samples, self._starts, self._deletion, self._penalty)
        if average == 1:
            found = [run(progress, self._addition)]
        else:
            streams = np.random.default_rng(seed).spawn(average)
            with Pool("Averaging meshes", average, n_jobs, progress) as pool:
                found = pool.map(
                    partial(run, False), [replace(self._addition, rng=rng) for rng in streams]
                )
        outcomes = list(zip(*found, strict=True))
        _warn_of_doubts(self.family, [one for members in outcomes for one in members])
        return self._results(outcomes)

    def _place(self, frames: list[Frame], starts: list[Mesh]) -> None:
        """Put every likelihood's points in the planes of the meshes, and settle its covariates."""
        self._frames, self._starts, self._samples, self._covariates = frames, starts, [], []
        for label, likelihood in self._likelihoods.items():
            points = [
                frame.forward(sites) for frame, sites in zip(frames, likelihood.sites, strict=True)
            ]
            tents = [Located.of(*each).tents.toarray() for each in zip(starts, points, strict=True)]
            for call, own in zip(self._frame.smooths, tents, strict=True):
                if (
                    np.linalg.matrix_rank(own.T @ own, hermitian=True) < own.shape[1]
                    or likelihood.n <= own.shape[1]
                ):
                    where = "" if self._groups is None else f" in {label!r}"
                    raise InputError(
                        f"There are too few points{where} for the starting mesh of {call.name}: "
                        f"{likelihood.n:,} do not determine its {own.shape[1]} vertices."
                    )
            kept = adds_to(np.hstack(tents), likelihood.linear)
            dense = likelihood.linear[:, kept].toarray()
            covariates = Covariates(
                [*self._frame.labels, *likelihood.extra_labels],
                kept,
                dense[: likelihood.n].mean(axis=0),
            )
            self._covariates.append(covariates)
            self._samples.append(Sample(likelihood, points, dense - covariates.means))

    def _results(self, outcomes: Sequence[Sequence[Outcome]]) -> Any:
        each = [AdaptiveResults(self, k, members) for k, members in enumerate(outcomes)]
        is_pooled = len(each) > 1 or self._groups is not None
        return (
            PooledResults(dict(zip(self._likelihoods, each, strict=True))) if is_pooled else each[0]
        )

    def _state(self) -> State:
        return {
            "frame": frame_state(self._frame),
            "family": self.family,
            "groups": self._groups,
            "frames": list(map(asdict, self._frames)),
            "starts": [[mesh.vertices, mesh.triangles] for mesh in self._starts],
            "rules": [asdict(self._addition), self._deletion, self._penalty],
        }

    @classmethod
    def _restore_results(cls, state: State, functions: Mapping[str, Any]) -> Any:
        own = state["model"]
        model = cls(restore_frame(own["frame"], functions), own["family"], own["groups"])
        model._place([Frame(**one) for one in own["frames"]], [Mesh(*one) for one in own["starts"]])
        addition, model._deletion, model._penalty = own["rules"]
        model._addition = Addition(**addition)
        results = model._results(
            [list(map(Outcome.from_state, members)) for members in state["outcomes"]]
        )
        return (
            results[list(results)[state["only"]]]
            if isinstance(results, PooledResults) and "only" in state
            else results
        )

    _addition: Addition
    _deletion: str
    _penalty: float | None


def adaptive(
    formula: str,
    data: Any = None,
    family: str = "gaussian",
    *,
    start: Any = "triangle",
    magnify: float = 1.15,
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
        The number of candidate vertices along each edge: the paper's K.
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
    frame = ModelFrame(formula, data, caller_scope(), weights, subset, missing)
    model = Adaptive(frame, family, None if by is None else _groups(frame, by))
    likelihoods: list[Likelihood] = list(model._likelihoods.values())
    placed = [
        starting_mesh(
            call, frame.term(call), np.vstack([one.sites[j] for one in likelihoods]), start, magnify
        )
        for j, call in enumerate(frame.smooths)
    ]
    model._place([one for one, _ in placed], [mesh for _, mesh in placed])
    warn_of_aliases(list(dict.fromkeys(name for one in model._covariates for name in one.aliased)))

    n, smallest = len(frame.index), max(len(mesh.vertices) for _, mesh in placed)
    usual_vertices, usual_points = (
        max(round(min(3.5 * n ** (1 / 3), 80)), smallest),
        max(round(1.2 * n**0.3), 4),
    )
    model._addition = Addition(
        checks.count("candidates", candidates, least=1),
        checks.count(
            "max_vertices", usual_vertices if max_vertices is None else max_vertices, smallest
        ),
        checks.count("min_points", usual_points if min_points is None else min_points),
        min_angle,
        checks.flag("refine", refine),
    )
    model._deletion = checks.one_of("deletion", deletion, DELETIONS)
    model._penalty = None if penalty is None else checks.non_negative("penalty", penalty)
    return model


def _responses(frame: ModelFrame, family: str) -> list[str]:
    """Split the left-hand side at its plus signs."""
    if family == "density":
        return [""]
    if not frame.parsed.response:
        raise InputError(f"family={family!r} needs a response before the '~'.")
    node = syntax_tree(frame.parsed.response, frame.parsed.symbols)
    codes: list[str] = []
    while isinstance(node, ast.BinOp) and isinstance(node.op, ast.Add):
        codes.insert(0, ast.unparse(node.right))
        node = node.left
    return [ast.unparse(node), *codes]


def _groups(frame: ModelFrame, by: Any) -> pd.Categorical:
    column = frame.per_row("by", by)
    if column.isna().any():
        raise InputError(f"by is missing in {frame.rows.where(column.isna().to_numpy())}.")
    if not is_categorical(column) and (column % 1 == 0).all():
        column = column.astype(np.int64)
    return pd.Categorical(column).remove_unused_categories()


def _warn_of_doubts(family: str, outcomes: Sequence[Outcome]) -> None:
    if not all(one.is_finite for one in outcomes):
        is_classes = family in ("binomial", "multinomial")
        cause = "the classes are separated" if is_classes else "there are no events"
        warn(
            f"The likelihood has no finite maximum: in part of the domain {cause}. "
            "The fit is held finite there, and its steepest slopes and their errors mean little.",
            ConvergenceWarning,
        )
    if any(np.isinf(one.path["score"]).all() for one in outcomes):
        warn(
            "There are too few rows for GCV to judge any model, so the smallest was taken.",
            SelectionWarning,
        )
