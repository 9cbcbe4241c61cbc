"""Dealing the rows of a model into folds: by blocks of the map, by sites, by rows or by groups."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from triogram._design import Program
from triogram._errors import InputError
from triogram._maps.ground import Ground
from triogram._mesh import Mesh
from triogram._mesh.projection import KM_PER_DEGREE
from triogram._selection.sample import Sample
from triogram._support import checks
from triogram._support.arrays import Floats, Ints

_PROBES = 10_000
"""The distance to the nearest site is measured at this many random points of the map."""
_LARGE_GAP = 0.95
"""The radius of a gap is this quantile of those distances. The greatest would rest on one corner.
"""
_BLOCKS_PER_FOLD = 2
"""A fold has at least this many blocks. With one, its fit would lack a whole side of the map."""
_SHRINK = 0.9
"""Blocks that are too few are made smaller by this factor, again and again."""


def folds_of(
    program: Program, ground: Ground, by: Any, folds: int, seed: int
) -> tuple[Ints, float | None]:
    """Return the fold of each row, and the side of the blocks if there are any."""
    folds, seed = checks.count("folds", folds, least=2), checks.count("seed", seed)
    kind, side = by if isinstance(by, str) and by in ("blocks", "sites", "rows") else "groups", None
    if kind == "groups":
        groups = pd.factorize(program.frame.per_row("by", by), sort=True)[0]
        if groups.min() < 0:
            raise InputError("by has missing values. Give every row a group, or leave those out.")
    elif kind == "rows":
        groups = Sample.of(program).observations  # a copy would predict its twin exactly
    elif ground.sites is None:
        raise InputError(
            f'by="{kind}" needs the coordinates of a map, as in tri(x, y), and the formula has '
            'none. Use by="rows", or name a column of groups.'
        )
    elif kind == "sites":
        groups = _codes(ground.sites)
    else:
        groups, side = _blocks(ground, folds, seed)
    if folds > groups.max() + 1:
        raise InputError(
            f"folds={folds} needs as many {kind}, but there are {groups.max() + 1}. Use fewer."
        )
    return _dealt(groups, folds, seed), side


def _codes(keys: Floats) -> Ints:
    return np.unique(keys, axis=0, return_inverse=True)[1].ravel()


def _blocks(ground: Ground, folds: int, seed: int) -> tuple[Ints, float]:
    """Return the block of each row, and the side of a block: the width of the map's large gaps."""
    assert ground.sites is not None
    # In degrees, lengths are in km. Otherwise they are in the units of x.
    unit = KM_PER_DEGREE / ground.aspect if ground.is_in_degrees else 1
    units = unit * np.array([1, ground.aspect])
    sites = ground.sites * units
    distinct = np.unique(sites, axis=0)
    probes = _probes(ground, np.random.default_rng(seed)) * units
    side = 2 * float(np.quantile(KDTree(distinct).query(probes)[0], _LARGE_GAP)) or 1.0
    fewest = min(_BLOCKS_PER_FOLD * folds, len(distinct))
    while (blocks := _codes((sites - sites.min(axis=0)) // side)).max() + 1 < fewest:
        side *= _SHRINK
    return blocks, side


def _probes(ground: Ground, random: np.random.Generator) -> Floats:
    """Return points that are spread evenly over the region to be mapped."""
    if ground.region is None:
        assert ground.bounds is not None
        return random.uniform(ground.bounds[:2], ground.bounds[2:], (_PROBES, 2))
    mesh = Mesh(*ground.region)
    areas = np.abs(mesh.areas)
    corners = mesh.corners[random.choice(len(areas), _PROBES, p=areas / areas.sum())]
    return np.asarray(np.einsum("ij,ijk->ik", random.dirichlet([1, 1, 1], _PROBES), corners))


def _dealt(groups: Ints, folds: int, seed: int) -> Ints:
    """Deal the groups, from the largest, a round at a time. So the folds are of like sizes."""
    random, sizes = np.random.default_rng(seed), np.bincount(groups)
    order = np.lexsort([random.random(len(sizes)), -sizes])
    rounds = random.permuted(np.tile(np.arange(folds), (-(-len(sizes) // folds), 1)), axis=1)
    fold_of = np.empty(len(sizes), np.intp)
    fold_of[order] = rounds.ravel()[: len(sizes)]
    return fold_of[groups]
