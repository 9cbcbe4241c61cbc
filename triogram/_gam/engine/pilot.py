"""The rows of a pilot: a fit to patches of a large sample, from whose weights the whole starts.

The sites in a patch are as close as in the whole, so they tell as much about the noise and the
bending. The patches lie all over the map, so they also tell about the tension and the pull.
"""

from __future__ import annotations

import numpy as np
from scipy.spatial import KDTree

from triogram._design import Program
from triogram._support.arrays import TINY, Mask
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


def patches(program: Program, share: float, most_sites: int) -> Mask:
    """Mark about this share of the rows, in round patches that lie where the sites do.

    The least and the greatest response get patches too, since the weights may turn on them.
    """
    surface, response = largest_surface(program), program.response
    assert surface is not None
    weights = abs(surface.basis)
    places = weights @ surface.places / np.maximum(weights.sum(axis=1), TINY)[:, None]
    share = min(share, most_sites / len(np.unique(places @ [1, 1j])))
    if share >= 1:
        return np.ones(len(places), bool)
    tree = KDTree(places, leafsize=64)
    # The tree's order runs through the map, so even steps along it spread the centres.
    spread = tree.indices[(2 * np.arange(_PATCHES) + 1) * len(places) // (2 * _PATCHES)]
    centres = places[np.append(spread, [response.argmin(), response.argmax()])]
    reach = tree.query(centres, [max(int(share * len(places)) // _PATCHES, 1)])[0].ravel()
    is_chosen = np.zeros(len(places), bool)
    is_chosen[np.concatenate(tree.query_ball_point(centres, reach))] = True
    return is_chosen
