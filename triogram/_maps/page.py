"""A map and a report as one HTML file, which needs no network. Plotly draws the map."""

from __future__ import annotations

import base64
import html
import json
import os
from collections.abc import Sequence
from importlib.resources import files
from string import Template
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.colors import to_hex

from triogram._io.paths import replacing
from triogram._maps.picture import Picture
from triogram._mesh.coverage import one_per_cell
from triogram._plotting import style
from triogram._support.arrays import Floats
from triogram._support.extras import require

_MOST_CELLS = 800
"""The most cells along each side. A layer then takes 3.4 MB, and a screen shows no more."""
_MOST_VALUES = 6_000_000
"""The most values in all the layers of a stack, which then take 32 MB of the page."""
_DOTS_ACROSS = 100
"""Of many sites, one is shown in each cell of a grid with this many cells across."""
_FEW_SITES = 2000


class Section(NamedTuple):
    """A part of the page below the map. Its body is HTML, made by the functions here."""

    heading: str
    body: str


def paragraph(text: str) -> str:
    """Return text as HTML."""
    return f"<p>{html.escape(text)}</p>"


def table(rows: pd.DataFrame) -> str:
    """Return a table as HTML, without its index."""
    text = rows.astype(object).map(str).where(rows.notna(), "")
    return f'<div class="wide">{text.to_html(index=False, border=0, escape=True)}</div>'


def image(png: bytes, description: str) -> str:
    """Return a picture as HTML."""
    source = f"data:image/png;base64,{base64.b64encode(png).decode()}"
    return f'<img src="{source}" alt="{html.escape(description)}">'


def write_page(
    path: str | os.PathLike[str],
    picture: Picture,
    heading: str | None = None,
    opening: str = "",
    sections: Sequence[Section] = (),
    outlines: Floats | None = None,
) -> None:
    """Write the page. `outlines` are lines to draw on the map, with a row of NaN between them."""
    plotly = require("plotly.offline", "geo", "A page for a browser")
    x, y, values = picture.thinned(
        int(min(_MOST_CELLS, np.sqrt(_MOST_VALUES / len(picture.layers))))
    )
    frame, folder = picture.frame, files(__package__)
    data = {
        "x": x.tolist(),
        "y": y.tolist(),
        "aspect": frame.aspect,
        "axes": [
            _inert(name) for name in (frame.labels[0] if frame.is_in_degrees else frame.names)
        ],
        "suffix": "°" * frame.is_in_degrees,
        "ground": style.GROUND,
        "layers": [_layer(picture, picture.positions(name), values) for name in picture.names],
        "times": [picture.layers[k].when for k in picture.positions(picture.main)],
        "sites": _columns(_thinned(picture.sites, frame.aspect)),
        "outlines": _columns(outlines),
    }
    options = (
        f'<option value="{html.escape(layer.name)}"{" selected" * (layer.name == picture.main)}>'
        f"{html.escape(layer.title)} ({html.escape(layer.name)})</option>"
        for layer in picture.layers[: len(picture.names)]
    )
    page = Template(folder.joinpath("page.html").read_text("utf-8")).substitute(
        heading=html.escape(heading or f"Map of {picture.layers[0].unit}"),
        opening=opening,
        options="".join(options),
        sections="\n".join(f"<h2>{html.escape(title)}</h2>\n{body}" for title, body in sections),
        data=json.dumps(data).replace("<", "\\u003c"),  # or a user's text could end the script
        library=plotly.get_plotlyjs(),
        script=folder.joinpath("page.js").read_text("utf-8"),
    )
    with replacing(path) as temporary:
        temporary.write_text(page, "utf-8")


def _layer(picture: Picture, times: list[int], values: Floats) -> dict[str, Any]:
    layer, bands = picture.layers[times[0]], picture.bands(times)
    colours, norm = bands.colouring(picture.palette(times[0]))
    below, above = bands.extend in ("min", "both"), bands.extend in ("max", "both")
    edges = np.concatenate([[-np.inf] * below, bands.levels, [np.inf] * above])
    return {
        "title": layer.title,
        "unit": _inert(layer.unit),
        "breaks": edges[1:-1].tolist(),
        "labels": [style.number(edge) if np.isfinite(edge) else "" for edge in edges],
        "colours": [to_hex(colours(norm(lower))) for lower in edges[:-1]],
        "values": [base64.b64encode(values[k].astype("<f4").tobytes()).decode() for k in times],
    }


def _inert(text: str) -> str:
    """Escape a label, since Plotly reads some of HTML's tags in it."""
    return html.escape(text, quote=False)


def _thinned(sites: Floats | None, aspect: float) -> Floats | None:
    if sites is None or len(sites) <= _FEW_SITES:
        return sites
    flat = sites * [1, aspect]
    return sites[one_per_cell(flat, np.ptp(flat, axis=0).max() / _DOTS_ACROSS)]


def _columns(points: Floats | None) -> list[list[float | None]] | None:
    return None if points is None else np.where(np.isnan(points.T), None, points.T).tolist()  # type: ignore[call-overload]
