"""The rows that a fit learns from: copies merged, and visits to one site recognised."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from triogram._design import Columns, Program
from triogram._selection.sample import Sample, copies
from triogram._support.arrays import Floats, Ints, Mask
from triogram._terms import Component, Sheet
from triogram._terms.nugget import Nugget

MANY = 0.05
"""Rows are many if they are this share of all: enough to move an outer quantile. It decides when
ties make a floor, and when revisits need an effect for each site."""


@dataclass(frozen=True, eq=False)
class Observations:
    """One row of each observation, with the weight of all its copies.

    A copy of a row, such as a join leaves, would pass for proof that there is no noise. So would a
    second visit to a site that has a lasting effect of its own, which geostatistics calls a nugget.
    If there are many such visits, `sites` numbers them. Rows that are almost at one place share
    that effect too, so they count as one site when errors are estimated. But they `are_revisits`
    only if many are at the very same place, and only then is the effect in the prediction there.
    """

    rows: Ints
    weights: Floats
    of_row: Ints  # the observation that each row of the frame is
    sites: Ints | None = None  # of each observation, if many are revisits
    map_term: int = 0  # the term whose coordinates those sites are in
    sides: Floats | None = None  # -1 or 1 where censored() puts the truth below or above the value
    are_revisits: bool = True

    @classmethod
    def of(cls, program: Program, sides: Floats | None = None) -> Self:
        """Merge the copies among a program's rows, and find its revisits."""
        merged = cls.merged(program, sides=sides)
        map_term, sites = _revisited_sites(program, merged.rows)
        kept = None if sides is None else sides[merged.rows]
        observations = replace(merged, sites=sites, map_term=map_term, sides=kept)
        if sites is None:
            return observations
        places = np.unique(program.frame.sites[map_term][merged.rows], axis=0)
        return replace(observations, are_revisits=len(places) <= (1 - MANY) * len(sites))

    @classmethod
    def merged(cls, program: Program, y: Floats | None = None, sides: Floats | None = None) -> Self:
        """Merge the copies only. `y` is the response, if the program does not hold it."""
        keys = program.problem.y[: program.problem.n] if y is None else y
        if sides is not None:  # a limit is no copy of a measurement that equals it
            keys = 3.0 * np.unique(keys, return_inverse=True)[1] + sides
        sample = Sample(program.frame.weights, copies(program, keys))
        if not sample.has_copies:
            return cls.plain(sample.weights)
        return cls(sample.first_rows, sample.totals(sample.weights), sample.observations)

    @classmethod
    def plain(cls, weights: Floats) -> Self:
        """Take every row as an observation."""
        return cls(np.arange(len(weights)), weights, np.arange(len(weights)))

    @cached_property
    def counts(self) -> Floats:
        """The weights, scaled to add up to the number of equal rows that would tell as much."""
        relative = self.weights / self.weights.max()
        return np.asarray(relative * relative.sum() / (relative @ relative))

    @property
    def independent(self) -> float:
        """The number of independent, equally weighted errors that the observations are worth."""
        totals = self.counts if self.sites is None else np.bincount(self.sites, self.counts)
        return float(totals.sum() ** 2 / (totals @ totals))

    def with_nugget(self, program: Program) -> Program:
        """Return a formula's program, with an effect for each site if there are `sites`."""
        if self.sites is None:
            return program
        sheet = program.terms[self.map_term].space.pictured()[0].functions
        assert isinstance(sheet, Sheet)
        visited = sheet.unwrap(program.frame.sites[self.map_term][self.rows])
        places, first = np.unique(visited, axis=0, return_index=True)
        space = Nugget(sheet, places, self.sites[first], self.are_revisits)
        name = "revisited sites" if self.are_revisits else "close neighbours"
        terms = [*program.terms, Component(name, space, reads=self.map_term)]
        return Program(program.frame, terms, program.style, program.response)

    def own_columns(self, program: Program) -> Columns:
        """Return the columns with which a program predicts the rows of its frame."""
        columns = program.own_columns()
        return columns if self.are_revisits else program.over_ground(columns)

    def among(self, is_kept: Mask) -> Observations:
        """Return the observations whose rows are kept. Other rows count as the first of them."""
        chosen = is_kept[self.rows]
        numbers = np.where(chosen, np.cumsum(chosen) - 1, 0)
        sites = None if self.sites is None else _numbered(self.sites[chosen])
        kept = self.rows[chosen], self.weights[chosen], numbers[self.of_row]
        sides = None if self.sides is None else self.sides[chosen]
        return Observations(*kept, sites, self.map_term, sides, self.are_revisits)


def _revisited_sites(program: Program, rows: Ints) -> tuple[int, Ints | None]:
    """Return the map that has the fewest sites, and the site of each row on it.

    The sites are None unless many rows are revisits, and no term has an effect for each site.
    """
    terms = list(zip((term.space for term in program.terms), program.inputs, strict=True))
    by_term = enumerate(space.site_codes(inputs) for space, inputs in terms)
    maps = {j: _numbered(codes[rows]) for j, codes in by_term if codes is not None}
    j = min(maps, key=lambda j: maps[j].max(), default=0)
    if not maps or maps[j].max() + 1 > (1 - MANY) * len(rows):
        return 0, None
    groups = (space.effect_codes(inputs) for space, inputs in terms)
    has_effects = any(g is not None and _determines(g[rows], maps[j]) for g in groups)
    return j, None if has_effects else maps[j]


def _determines(groups: Ints, sites: Ints) -> bool:
    """Tell whether the rows of nearly every group are at one site."""
    pairs = np.unique(groups.astype(np.int64) * (sites.max() + 1) + sites)
    return len(np.unique(groups)) > (1 - MANY) * len(pairs)


def _numbered(codes: Ints) -> Ints:
    return np.unique(codes, return_inverse=True)[1]
