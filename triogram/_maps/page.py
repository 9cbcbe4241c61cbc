"""A map and a report as one HTML file, which needs no network. Plotly draws the map."""

from __future__ import annotations

import base64
import html
import json
import os
from collections.abc import Iterable, Sequence
from importlib.resources import files
from string import Template
from typing import Any, NamedTuple

from triogram._io.paths import replacing
from triogram._maps import findings
from triogram._maps.page_data import PageZones, page_data
from triogram._maps.picture import Picture
from triogram._support.extras import require


class Section(NamedTuple):
    """A part of the page below the map. Its body is HTML, made by the functions here."""

    heading: str
    body: str


class Column(NamedTuple):
    """A column of a table: the text of each cell, and the number or text by which it sorts."""

    heading: str
    texts: Sequence[str]
    keys: Sequence[float | str | None]
    intervals: Sequence[str] = ()  # each follows its text, and is kept on one line


def paragraph(*sentences: str) -> str:
    """Return text as HTML."""
    return f"<p>{html.escape(' '.join(sentences))}</p>"


def zone_table(columns: Sequence[Column], rows: Iterable[tuple[int, int]]) -> str:
    """Return a table that sorts. `rows` has the zone and the time that a click on each shows."""

    def cell(column: Column, k: int) -> str:
        attributes = _attributes(
            {"data-label": column.heading, "data-key": json.dumps(column.keys[k])}
        )
        interval = f" <span>{html.escape(column.intervals[k])}</span>" if column.intervals else ""
        return f"<td{attributes}><div>{html.escape(column.texts[k])}{interval}</div></td>"

    head = "".join(f"<th><button>{html.escape(column.heading)}</button></th>" for column in columns)
    body = "".join(
        f'<tr tabindex="0" data-zone="{zone}" data-time="{time}">'
        f"{''.join(cell(column, k) for column in columns)}</tr>"
        for k, (zone, time) in enumerate(rows)
    )
    return f'<table id="zones"><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table>'


def image(png: bytes, description: str) -> str:
    """Return a picture as HTML."""
    source = f"data:image/png;base64,{base64.b64encode(png).decode()}"
    return f"<img{_attributes({'src': source, 'alt': description})}>"


def _attributes(values: dict[str, Any]) -> str:
    return "".join(f' {name}="{html.escape(value)}"' for name, value in values.items())


def write_page(
    path: str | os.PathLike[str],
    picture: Picture,
    title: str | None = None,
    found: Sequence[str] = (),
    sections: Sequence[Section] = (),
    zones: PageZones | None = None,
) -> None:
    """Write the page. It opens with what the map shows, and then what else was `found`."""
    plotly, folder = require("plotly.offline", "geo", "A page for a browser"), files(__package__)
    options = (
        f'<option value="{html.escape(layer.name)}"{" selected" * (layer.name == picture.main)}>'
        f"{html.escape(layer.title)}</option>"
        for layer in picture.layers[: len(picture.names)]
    )
    data = json.dumps(page_data(picture, title, zones), separators=(",", ":"))
    page = Template(folder.joinpath("page.html").read_text("utf-8")).substitute(
        heading=html.escape(title or f"Map of {picture.subject or picture.layers[0].unit}"),
        opening=paragraph(findings.overview(picture), *found),
        options="".join(options),
        key=paragraph(*findings.key(picture)),
        sections="\n".join(f"<h2>{html.escape(name)}</h2>\n{body}" for name, body in sections),
        data=data.replace("<", "\\u003c"),  # or a user's text could end the script
        library=plotly.get_plotlyjs(),
        **{name: folder.joinpath(f"page.{name}").read_text("utf-8") for name in ("css", "js")},
    )
    with replacing(path) as temporary:
        temporary.write_text(page, "utf-8")
