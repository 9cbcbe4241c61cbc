"""The effects of revisited sites, for predictions at exactly those sites.

At any other place such an effect is unknown, and is part of the error.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.spatial import KDTree

from triogram._design import Columns, Program
from triogram._gam.engine.newton import ROUNDING, PosteriorMode
from triogram._gam.engine.observations import Observations
from triogram._gam.engine.predictor import PredictorDesign
from triogram._support.arrays import Floats, Ints, Mask
from triogram._terms import Sheet


@dataclass(frozen=True, eq=False)
class Stations:
    """The effect of each site, and the variance of the whole fit there."""

    effects: Floats
    variances: Floats

    @classmethod
    def of(
        cls, design: PredictorDesign, found: PosteriorMode, observations: Observations
    ) -> Self | None:
        """Take them from a fit, if its sites are revisited."""
        if design.sites is None or not observations.are_revisits:
            return None
        visits = np.bincount(design.sites)
        variances = np.bincount(design.sites, found.variances[: design.rows.n]) / visits
        return cls(design.unit * found.coefficients[: len(visits)], design.unit**2 * variances)


def at_stations(
    program: Program, observations: Observations, columns: Columns
) -> tuple[Mask, Ints]:
    """Mark the rows that are at a revisited site, and return the site of each of those."""
    if observations.sites is None or not (observations.are_revisits and columns.are_visits):
        return np.zeros(len(columns.outside), bool), np.empty(0, np.intp)
    sheet = program.terms[observations.map_term].space.pictured()[0].functions
    assert isinstance(sheet, Sheet)
    known = sheet.unwrap(program.frame.sites[observations.map_term][observations.rows])
    points, first = np.unique(known, axis=0, return_index=True)
    reach = ROUNDING * np.abs(points).max()
    asked = sheet.unwrap(columns.inputs[observations.map_term].sites)
    distances, nearest = KDTree(points).query(asked, distance_upper_bound=reach)
    is_known = np.isfinite(distances)
    return is_known, observations.sites[first[nearest[is_known]]]
