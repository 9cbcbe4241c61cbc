"""What the script of a page is given: cells, colours, sites and zones, as plain data for JSON."""

from __future__ import annotations

import base64
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.colors import to_hex

from triogram._maps.picture import Picture
from triogram._maps.sites import Measurements
from triogram._plotting import cartography, style
from triogram._support.arrays import Floats, Ints, evenly_among

_VALUES_PER_SITE, _FEWEST_VALUES, _MOST_VALUES = 500, 1_000_000, 6_000_000
"""A value takes four letters, and Plotly takes under 5 MB. So the page of a thousand sites is under
10 MB, and one of more sites may have the detail that they give."""

_MOST_CELLS = 1000
"""Along each side. A screen shows no more."""

_MOST_SITES, _MOST_VISITS = 5000, 5
"""More sites would make the page slow, and more visits would not fit in a label."""

_PLACES = 6
"""Coordinates keep this many digits of the map's width."""


class ZoneFigure(NamedTuple):
    """A figure by which zones can be coloured. `values` is times × zones."""

    title: str
    values: Floats
    is_a_share: bool


class PageZones(NamedTuple):
    """Zones to draw on the map. An outline has its rings in turn, with a row of NaN after each."""

    names: list[str]
    outlines: list[Floats]
    figures: list[ZoneFigure]


def page_data(picture: Picture, title: str | None, zones: PageZones | None) -> dict[str, Any]:
    """Return all that the script draws."""
    sites = 0 if picture.sites is None else len(picture.sites)
    budget = np.clip(_VALUES_PER_SITE * sites, _FEWEST_VALUES, _MOST_VALUES)
    x, y, values = picture.thinned(_MOST_CELLS, budget / len(picture.layers))
    frame, times = picture.frame, picture.positions(picture.main)
    unit, length = cartography.length_unit(frame)
    decimals = _PLACES - int(np.log10((frame.high - frame.low).min()))

    def lines(points: Floats) -> list[list[float | None]]:
        return [_numbers(column.round(decimals)) for column in points.T]

    coasts = cartography.coastlines(frame)
    return {
        "title": title,
        "x": x.tolist(),
        "y": y.tolist(),
        "bounds": np.column_stack([frame.low, frame.high]).tolist(),
        "aspect": frame.aspect,
        "axes": [f"{name} ({unit})" if unit else name for name in frame.names],
        "isInDegrees": frame.is_in_degrees,
        "length": {"unit": unit, "size": length},
        "ground": style.GROUND,
        "layers": [_layer(picture, picture.positions(name), values) for name in picture.names],
        "times": [picture.layers[k].when for k in times],
        "sites": picture.sites is not None
        and [_sites(picture, t, lines) for t in range(len(times))],
        "suggested": picture.suggested is not None and lines(picture.suggested),
        "coasts": coasts is not None and lines(coasts),
        "zones": zones and _zones(zones, picture.unit, lines),
    }


def _numbers(values: Floats) -> list[float | None]:
    return list(np.where(np.isnan(values), None, values).tolist())  # type: ignore[call-overload]


def _colours(bands: style.ColourScale, palette: Any, label: str) -> dict[str, Any]:
    """Return a colour scale. The bar has a unit of length for each colour."""
    colours, norm = bands.colouring(palette)
    below, above = bands.extend in ("min", "both"), bands.extend in ("max", "both")
    edges = np.concatenate([[-np.inf] * below, bands.levels, [np.inf] * above])
    ticks = np.flatnonzero(np.isfinite(edges))
    return {
        "label": label,
        "breaks": edges[1:-1].tolist(),
        "ticks": (ticks[1:] - 0.5 if bands.names else ticks).tolist(),
        "tickLabels": list(bands.names or map(style.number, edges[ticks])),
        "colours": [to_hex(colours(norm(lower))) for lower in edges[:-1]],
    }


def _layer(picture: Picture, times: list[int], values: Floats) -> dict[str, Any]:
    """Return one layer at each time. All the layers of amounts share their colours."""
    layer, cells = picture.layers[times[0]], values[times]
    amounts = [k for k, other in enumerate(picture.layers) if other.kind == "value"]
    bands = picture.bands(amounts if layer.kind == "value" else times)
    # Three bytes of a float keep five digits. Less the value nearest zero, those all vary.
    known = cells[np.isfinite(cells)]
    origin = float(np.clip(0, known.min(), known.max())) if len(known) else 0.0
    words = (cells - origin).astype("<f4").view("<u4") + np.uint32(1 << 7)
    packed = np.ascontiguousarray(words)[..., None].view(np.uint8)[..., 1:]
    return {
        "title": layer.title,
        "unit": picture.unit_of(times[0]),
        "classes": layer.classes,
        "digits": style.digits_for(known) + 1,
        "isAChance": layer.kind == "chance",
        "scale": _colours(bands, picture.palette(times[0]), picture.label(times[0])),
        "origin": origin,
        "values": [base64.b64encode(at_one_time.tobytes()).decode() for at_one_time in packed],
    }


def _sites(picture: Picture, time: int, lines: Callable[[Floats], Any]) -> dict[str, Any]:
    """Return the distinct sites of one time, each with what was measured there."""
    assert picture.sites is not None
    rows = picture.rows_at(time)
    places, site = np.unique(picture.sites[rows], axis=0, return_inverse=True)
    shown = evenly_among(np.arange(len(places)), _MOST_SITES)
    visits = pd.DataFrame({"row": rows, "site": site.ravel()})[np.isin(site.ravel(), shown)]
    counts, first = visits.groupby("site").size(), visits.groupby("site").head(_MOST_VISITS)
    if (measured := picture.measured) is None:
        labels, is_censored = ["A site"] * len(shown), [False] * len(shown)
    else:
        texts, sides = _in_words(measured, first["row"].to_numpy(), picture.unit)
        by_site = first.assign(text=texts, is_censored=sides != 0).groupby("site")
        more = (f", and {count - _MOST_VISITS:,} more" * (count > _MOST_VISITS) for count in counts)
        pairs = zip(by_site["text"].agg(", ".join), more, strict=True)
        labels = [f"Measured {measured.name}: {listed}{rest}" for listed, rest in pairs]
        is_censored = by_site["is_censored"].all().tolist()
    return {"points": lines(places[shown]), "labels": labels, "isCensored": is_censored}


def _in_words(measured: Measurements, rows: Ints, unit: str) -> tuple[list[str], Ints]:
    """Return the measurements of some rows as text, and the sides of any that are only limits."""
    values = measured.values[rows]
    sides = np.zeros(len(rows), int) if measured.sides is None else measured.sides[rows].astype(int)
    if values.dtype.kind != "f":
        return list(map(str, values)), sides
    words, digits = np.array(["", "above ", "below "])[sides], style.digits_for(measured.values) + 3
    pairs = zip(words, values, strict=True)
    return [f"{word}{style.rounded(value, digits)} {unit}".strip() for word, value in pairs], sides


def _zones(zones: PageZones, unit: str, lines: Callable[[Floats], Any]) -> dict[str, Any]:
    def figure(title: str, values: Floats, is_a_share: bool) -> dict[str, Any]:
        known = values[~np.isnan(values)]
        bands = style.colour_bands(known, np.linspace(0, 1, 11) if is_a_share else None)
        palette = style.PALETTES["chance" if is_a_share else "value"]
        return {
            "title": title,
            "unit": "" if is_a_share else unit,
            "digits": style.digits_for(known),
            "isAChance": is_a_share,
            "scale": _colours(bands, palette, title),
            "values": list(map(_numbers, values)),
        }

    return {
        "names": zones.names,
        "outlines": list(map(lines, zones.outlines)),
        "figures": [figure(*one) for one in zones.figures if not np.isnan(one.values).all()],
    }
