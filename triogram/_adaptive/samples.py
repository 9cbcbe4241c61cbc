"""The data of an adaptive model: one likelihood for each response or group, ready to be fitted."""

from __future__ import annotations

import ast
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from triogram._adaptive.basis import Located, MeshBasis
from triogram._adaptive.families import FAMILIES, SearchLikelihood
from triogram._adaptive.solution import MeshSolution, constant, maximise
from triogram._design.identify import adds_to
from triogram._errors import InputError
from triogram._formula import ModelFrame
from triogram._formula.parse import syntax_tree
from triogram._formula.table import whole_as_integers
from triogram._mesh import Mesh, Projection
from triogram._support.arrays import Floats, Mask


@dataclass(frozen=True, eq=False)
class LinearColumns:
    """The linear columns: which of them are fitted, and the means that were taken from those."""

    labels: list[str]
    kept: Mask
    means: Floats

    @property
    def aliased(self) -> list[str]:
        """The user's columns that were left out. The surfaces stand in for the intercept."""
        left_out = np.array(self.labels)[~self.kept].tolist()
        return [one for one in left_out if one != "Intercept" and not one.startswith("baseline: ")]


@dataclass(frozen=True, eq=False)
class SearchSample:
    """A likelihood, with its sites in the planes of the meshes and its covariates centred."""

    likelihood: SearchLikelihood
    points: list[Floats]
    linear: Floats
    covariates: LinearColumns

    @classmethod
    def of(
        cls,
        name: Any,
        likelihood: SearchLikelihood,
        projections: Sequence[Projection],
        starts: Sequence[Mesh],
    ) -> Self:
        """Check that the starting meshes can be fitted, and leave out aliased covariates."""
        points = list(map(Projection.forward, projections, likelihood.sites))
        tents = [located.tents.toarray() for located in map(Located.of, starts, points)]
        for call, own in zip(likelihood.frame.smooths, tents, strict=True):
            size = own.shape[1]
            if likelihood.n <= size or np.linalg.matrix_rank(own.T @ own, hermitian=True) < size:
                raise InputError(
                    f"There are too few points for the starting mesh of {call.name}: the "
                    f"{likelihood.n:,} points of {name or 'the data'} do not determine the "
                    f"heights at its {size} vertices. Use a start with fewer vertices, or more "
                    "data."
                )
        kept = adds_to(np.hstack(tents), likelihood.linear)
        linear = likelihood.linear[:, kept].toarray()
        means = linear[: likelihood.n].mean(axis=0)
        labels = [*likelihood.frame.labels, *likelihood.extra_labels]
        return cls(likelihood, points, linear - means, LinearColumns(labels, kept, means))

    def fit(self, meshes: Sequence[Mesh]) -> MeshSolution:
        """Fit the softened likelihood on these meshes."""
        basis = MeshBasis(tuple(map(Located.of, meshes, self.points)), self.linear)
        return maximise(self.likelihood.softened(), basis, constant(self.likelihood, basis))


def likelihoods(
    frame: ModelFrame, family: str, groups: Any, make: type[SearchLikelihood] | None = None
) -> dict[Any, SearchLikelihood]:
    """Return a likelihood for each response, or for each group, by its name."""
    make, codes = make or FAMILIES[family], _responses(frame, family)
    rows = np.arange(len(frame.index))
    if groups is None:
        return {frame.label(code): make(frame, code, rows) for code in codes}
    if len(codes) > 1:
        raise InputError(
            "An adaptive model can pool several responses or the groups of by=, but not both. "
            "Give one response, or leave by out."
        )
    return {name: make(frame, codes[0], rows[groups == name]) for name in groups.categories}


def read_groups(frame: ModelFrame, by: Any) -> pd.Categorical:
    """Return each row's group."""
    column = frame.per_row("by", by)
    if column.isna().any():
        raise InputError(f"by is missing in {frame.rows.where(column.isna().to_numpy())}.")
    return pd.Categorical(whole_as_integers(column)).remove_unused_categories()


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
