"""A fit to patches of a large sample, whose weights are where the whole fit starts.

The sites in a patch are as close as in the whole, so they tell as much about the noise and the
bending. The patches lie all over the map, so they also tell about the tension and the pull. The
penalties are integrals, so their weights carry over from one mesh to another.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy.spatial import KDTree

from triogram._design import Program
from triogram._gam.engine.prior import Prior
from triogram._support.arrays import TINY, Floats, Mask
from triogram._terms import Block

_PATCHES = 32
"""With fewer, a map that is rougher in some parts would be judged by too few of them. With more,
too many sites would be at the edge of a patch."""


def largest_surface(program: Program) -> Block | None:
    """Return the block of the surface with the most vertices, unless some surface changes."""
    if any(block.parts for block in program.blocks):
        return None
    placed = [block for block in program.blocks if block.places is not None]
    return max(placed, key=lambda block: block.width, default=None)


def patches(surface: Block, size: int, also_at: Sequence[int] = ()) -> Mask:
    """Mark the rows at about `size` sites, in round patches that lie where the sites do.

    The rows `also_at` get patches of their own.
    """
    assert surface.places is not None
    weights = abs(surface.basis)
    places = weights @ surface.places / np.maximum(weights.sum(axis=1), TINY)[:, None]
    tree = KDTree(places, leafsize=64)
    # The tree's order runs through the map, so even steps along it spread the centres.
    centres = tree.indices[(2 * np.arange(_PATCHES) + 1) * len(places) // (2 * _PATCHES)]
    centres = np.append(centres, also_at).astype(int)
    reach = tree.query(places[centres], [max(size // _PATCHES, 1)])[0].ravel()
    is_chosen = np.zeros(len(places), bool)
    is_chosen[np.concatenate(tree.query_ball_point(places[centres], reach))] = True
    return is_chosen


def carried(lams: Floats, source: Prior, target: Prior, noise: float) -> Floats:
    """Return the weights of one mesh on the scale of another.

    A penalty that the source lacks starts from a neutral weight, for errors of variance `noise`.
    """
    found = target.start() / noise
    for (_, old, at), (_, new, to) in zip(source.parts, target.parts, strict=False):
        if len(old.penalties) == len(new.penalties):
            found[to] = lams[at] * (_units(new) / _units(old)) ** 2
    return found


def _units(block: Block) -> Floats:
    return np.array([penalty.unit for penalty in block.penalties]) * block.magnitude
