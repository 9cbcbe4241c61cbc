"""What a map shows, in sentences for a reader who has not seen the model."""

from __future__ import annotations

import numpy as np

from triogram._io.crs import crs_name
from triogram._maps.picture import Picture
from triogram._plotting import style
from triogram._plotting.titles import uncapitalised
from triogram._support.arrays import Floats

_MOST_CELLS = 500
"""A share of the map is found from this many rows and columns, which fix it to under a per cent."""


def percent(share: float) -> str:
    """Write a share, and do not round one that is nearly none or all to exactly that."""
    if 0 < share < 0.005 or 0.995 <= share < 1:
        return "under 1%" if share < 0.5 else "over 99%"
    return f"{share:.0%}"


def _cells(picture: Picture, k: int) -> tuple[Floats, Floats]:
    """Return the known values of a layer at all its times, and their shares of the ground."""
    _, y, values = picture.thinned(_MOST_CELLS)
    values = values[picture.positions(picture.layers[k].name)]
    widths = np.cos(np.radians(y)) if picture.frame.is_in_degrees else np.ones(len(y))
    areas = np.broadcast_to(widths[:, None], values.shape)[~np.isnan(values)]
    return values[~np.isnan(values)], areas / areas.sum()


def overview(picture: Picture) -> str:
    """Say in one sentence how the main layer ranges, and where the first limit is likely passed."""
    layer = picture.layers[k := picture.positions(picture.main)[0]]
    values, areas = _cells(picture, k)
    if layer.classes:
        shares = np.bincount(values.astype(np.intp), areas)
        listed = [
            f"{layer.classes[code]} on {percent(shares[code])}"
            for code in np.argsort(-shares)[: min(np.count_nonzero(shares), 3)]
        ]
        return f"The {uncapitalised(layer.title)} is {_joined(listed)} of the map."
    layers = picture.values[picture.positions(layer.name)]
    ends = np.array([np.nanmin(layers), np.nanmax(layers)])
    low, high = (style.rounded(end, style.digits_for(ends)) for end in ends)
    span = f"is {low}" if low == high else f"runs from {low} to {high}"
    over = "the map" if picture.stack is None else f"all the values of {picture.stack.name}"
    said = (
        f"The {uncapitalised(layer.title)} {span} {picture.unit_of(k)}".rstrip() + f" over {over}"
    )
    limits = (k for k, one in enumerate(picture.layers) if one.is_of_a_limit)
    if (first := next(limits, None)) is not None:
        chances, areas = _cells(picture, first)
        share = areas[chances > 1 / 2].sum()
        where = f"on {percent(min(share, 1))} of the ground" if share else "nowhere"
        said += f", and the {uncapitalised(picture.layers[first].title)} is over one half {where}"
    return f"{said}."


def key(picture: Picture) -> list[str]:
    """Say how to read the layers and the marks that this map has."""
    said = list(picture.remarks)
    if picture.layers[-1].kind == "novelty":
        said.append(
            "Where the novelty is over 1, the covariates are unlike those at any site, so the map "
            "is a guess that the data cannot check."
        )
    if picture.measured and picture.measured.sides is not None and picture.sites is not None:
        said.append("A hollow dot is a site whose value is only known to be beyond a limit.")
    if picture.suggested is not None:
        said.append("The numbered diamonds are the suggested new sites, with the best first.")
    said.append(
        "Grey ground is not drawn, because it is far from the sites, is outside the region of the "
        "map, or lacks a covariate."
    )
    if crs := picture.grid.crs:
        said.append(f"The coordinates are in {crs_name(crs)}.")
    return said


def _joined(parts: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(parts[:-1]), parts[-1]]))
