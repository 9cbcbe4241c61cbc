"""Linear terms that can stand in for the level of a changing surface, as `C(year)` can."""

from __future__ import annotations

import numpy as np
from scipy.sparse import csr_array, eye_array, hstack, kron

from triogram._design import Program
from triogram._gam.engine.newton import ROUNDING
from triogram._terms.changing import Changing


def with_levels_in_linear_terms(program: Program, rows: csr_array) -> csr_array:
    """Rewrite combinations of the coefficients so that the linear terms hold each time's level.

    If the linear terms can give every knot a level of its own, the data cannot tell those levels
    from the mean of the surface's departure at each knot. The fit leaves that mean at zero, but its
    prior variance would swamp the standard errors. So it is moved into the linear coefficients,
    which are then those of the whole map's level. No estimate changes.
    """
    layout = program.layout
    linear = np.append(layout.can_shift, layout.estimated)
    design = hstack([csr_array(np.ones((layout.n, 1))), layout.covariates], "csc")[:, linear]
    for j, term in enumerate(program.terms):
        space = term.space
        if not isinstance(space, Changing) or space.along.size > design.shape[1]:
            continue
        tents = space.tents(program.frame.inputs[j])
        gram, products = (design.T @ design).toarray(), (design.T @ tents).toarray()
        units = np.sqrt(gram.diagonal())[:, None]
        slopes = np.linalg.lstsq(gram / units / units.T, products / units)[0] / units
        if np.sum(slopes * products) < (1 - np.sqrt(ROUNDING)) * tents.power(2).sum():
            continue
        knots, mass = eye_array(space.along.size), space.across.mesh.mass
        lasting = csr_array((space.along.size, space.lasting.size))
        means, levels = (
            layout.embed(j, hstack([lasting, kron(knots, np.append(at_vertices, 1)[None])], "csr"))
            for at_vertices in (mass / mass.sum(), 0 * mass)
        )
        moved = rows[:, layout.constant + np.flatnonzero(linear)] @ slopes - rows @ levels.T
        rows = csr_array(rows + csr_array(moved) @ means)
    return rows
