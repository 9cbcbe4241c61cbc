"""Penalties that are integrals of squares, for the styles that `gam` asks for."""

from __future__ import annotations

import numpy as np
from scipy.sparse import csr_array, diags_array

from triogram._errors import InputError
from triogram._mesh import Mesh
from triogram._mesh.mesh import sparse_rows
from triogram._solvers import SQUARED
from triogram._support.arrays import Floats, Mask
from triogram._terms.block import Roughness, Style

_ANGLES = (0, 45, 90, 135)
"""The directions, in degrees, along which a surface's slope is penalized. Three would be enough to
express any anisotropy, but with four a mild one at any angle needs no negative weight."""
_ANY_LAM = (0.0, np.inf)
"""These penalties are weighted by marginal likelihood, which needs no range to search."""


def surface_integrals(mesh: Mesh, style: Style, penalized: Mask) -> tuple[Roughness, ...]:
    """Return the bending, the tensions and any pull of a surface; for a membrane, one tension.

    It costs nothing to bend at an interior edge that is not `penalized`.
    """
    if style is Style.MEMBRANE:
        root_areas = np.repeat(np.sqrt(mesh.areas), 2)
        slopes = csr_array(diags_array(1 / root_areas) @ mesh.gradients())  # √area × gradient
        return (Roughness(slopes, SQUARED, _ANY_LAM, name="tension"),)

    # A jump in slope, spread over a third of the edge's two triangles, is a curvature there.
    beside = mesh.areas[mesh.interior // 3] + mesh.areas[mesh.twins[mesh.interior] // 3]
    bends = csr_array(diags_array(mesh.extent / np.sqrt(beside / 3)) @ mesh.jumps())
    penalties = [Roughness(bends[penalized], SQUARED, _ANY_LAM, 1 / mesh.extent, "bending")]
    for angle in _ANGLES:
        direction = np.array([np.cos(np.radians(angle)), np.sin(np.radians(angle))])
        values = np.sqrt(mesh.areas)[:, None] * (mesh.tent_gradients @ direction)
        along = sparse_rows(mesh.triangles, values, len(mesh.vertices))
        penalties.append(Roughness(along, SQUARED, _ANY_LAM, name=f"tension {angle}°", angle=angle))
    if style is Style.PULLED:
        heights = diags_array(np.sqrt(mesh.mass) / mesh.extent, format="csr")
        penalties.append(Roughness(heights, SQUARED, _ANY_LAM, mesh.extent, "pull"))
    return tuple(penalties)


def curve_integral(steps: csr_array, gaps: Floats, following: csr_array, style: Style) -> Roughness:
    """Return the integral of a curve's squared second derivative; for a membrane, of its slope.

    Each row is a change of slope, divided by the square root of the length over which it is spread.
    The matrix `steps` gives the rise over each gap between knots, and `following` takes the
    difference between one gap and the next.
    """
    span = gaps.sum()
    if style is Style.MEMBRANE:
        rows = csr_array(diags_array(np.sqrt(span / gaps)) @ steps)
        return Roughness(rows, SQUARED, _ANY_LAM, span**-0.5)
    slopes = diags_array(span / gaps) @ steps
    lengths = abs(following) @ gaps / (2 * span)
    rows = csr_array(diags_array(1 / np.sqrt(lengths)) @ following @ slopes)
    return Roughness(rows, SQUARED, _ANY_LAM, span**-1.5)


def refuse_in_gam(**is_given: bool) -> None:
    """Raise if any of these options was given, since only the exact estimator takes them."""
    for option in (name for name, given in is_given.items() if given):
        shown = "order=0" if option == "order" else f"{option}="
        raise InputError(
            f"gam cannot take {shown}. Take that option out of the term, or fit the model with "
            "tg.quantreg."
        )
