"""Linear terms that can stand in for the level of a changing surface, as `C(year)` can."""

from __future__ import annotations

import numpy as np
from scipy.sparse import csr_array, hstack

from triogram._design import Program
from triogram._gam.engine.newton import ROUNDING


def with_levels_in_linear_terms(program: Program, rows: csr_array) -> csr_array:
    """Rewrite combinations of the coefficients so that the linear terms hold each time's level.

    If the linear terms can give every knot a level of its own, the data cannot tell those levels
    from the mean of the surface's departure at each knot. The fit leaves that mean at zero, but its
    prior variance would swamp the standard errors. So it is moved into the linear coefficients,
    which are then those of the whole map's level. No estimate changes.
    """
    layout = program.layout
    linear = np.append(layout.can_shift, layout.estimated)
    columns = hstack([csr_array(np.ones((layout.n, 1))), layout.covariates], "csc")[:, linear]
    for j, term in enumerate(program.terms):
        times = term.space.time_weights(program.inputs[j])
        if times is None or times.shape[1] > columns.shape[1]:
            continue
        gram, products = (columns.T @ columns).toarray(), (columns.T @ times).toarray()
        units = np.sqrt(gram.diagonal())[:, None]
        slopes = np.linalg.lstsq(gram / units / units.T, products / units)[0] / units
        if np.sum(slopes * products) < (1 - np.sqrt(ROUNDING)) * times.power(2).sum():
            continue
        means, levels = (layout.embed(j, of_values) for of_values in term.space.time_levels())
        moved = rows[:, layout.constant + np.flatnonzero(linear)] @ slopes - rows @ levels.T
        rows = csr_array(rows + csr_array(moved) @ means)
    return rows
