"""The zones of a report: their names, their figures with the worst first, and their outlines."""

from __future__ import annotations

import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from triogram._errors import InputError, suggestion
from triogram._formula.table import Names
from triogram._io.cells import as_text
from triogram._io.crs import defined, unit_of
from triogram._io.placing import placed
from triogram._maps import page
from triogram._maps.findings import percent
from triogram._maps.ground import Ground
from triogram._maps.page_data import PageZones, ZoneFigure
from triogram._maps.picture import Picture
from triogram._plotting import style
from triogram._plotting.titles import uncapitalised
from triogram._support.arrays import Floats, Ints

_MOST_LISTED = 1000
"""More rows would make the page slow, and the GeoPackage has them all."""

_OUTLINE_DETAIL = 200
"""An outline is simplified to its own size over this, since a reader may zoom in on it."""

_ACROSS = 16
"""The share of a zone that is drawn is found on a lattice with this many points along each side."""


def naming_column(zones: Any, given: str | None) -> Any:
    """Return the column that names the zones, or None if there is none to go by.

    By default that is the one with the most different values. Text wins a tie, and so does a
    heading that speaks of a name.
    """
    own = zones.drop(columns=zones.geometry.name)
    if given is not None:
        if given not in (names := Names(list(own), is_loose=True)):
            hint = suggestion(given, names) or f" They have: {', '.join(names) or 'none'}."
            raise InputError(f"--zone-name is {given!r}, which is no column of the zones.{hint}")
        return names[given]

    def rank(name: Any) -> tuple[bool, bool, bool, bool]:
        column, heading = own[name], str(name).lower()
        is_a_name, is_an_id = "nam" in heading, bool(re.search(r"id$|code|num|no$", heading))
        return (
            column.nunique() > 0.9 * len(own),
            column.dtype.kind not in "biuf",
            is_a_name,
            is_an_id,
        )

    labels = [name for name in own if own[name].dtype.kind != "f" or (own[name] % 1 == 0).all()]
    return max(labels, key=rank, default=None)


@dataclass(frozen=True, eq=False)
class ZoneTable:
    """The result of `zonal_stats`, which for a stack has every zone at each time in turn."""

    stats: Any
    labels: pd.Series[Any] | None  # of each zone, in the column that names them
    figures: dict[str, str]  # the heading of each column to show
    picture: Picture
    ground: Ground

    @cached_property
    def _times(self) -> list[str]:
        return self.picture.stack.labels if self.picture.stack else [""]

    @cached_property
    def _names(self) -> list[str]:
        numbers = range(1, len(self.stats) // len(self._times) + 1)
        if self.labels is None:
            return list(map(str, numbers))
        spell = as_text if self.labels.dtype.kind == "f" else str
        pairs = zip(numbers, self.labels, strict=True)
        return [f"no. {k}" if pd.isna(label) else spell(label) for k, label in pairs]

    @property
    def _leading(self) -> str | None:
        """The figure that says which zone is worst: its first limit's share, or else its mean."""
        if "mean" not in self.figures:
            return None
        return next((name for name in self.figures if name != "mean"), "mean")

    @cached_property
    def _order(self) -> Ints:
        """The rows, worst first. The mean decides between shares that read the same."""
        if (leading := self._leading) is None:
            return np.arange(len(self.stats))
        sign = 1 if leading.startswith("share_below") else -1
        shares = self.stats[leading].round(2) * (leading != "mean")
        return np.lexsort([sign * self.stats["mean"].to_numpy(), -shares.to_numpy()])

    def _spelling(self, name: str) -> Callable[[float], str]:
        if name != "mean":
            return "{:.0%}".format
        bounds = self.stats[["mean", "mean_lower", "mean_upper"]].to_numpy()
        return partial(style.rounded, digits=style.digits_for(bounds))

    def _column(self, name: str, rows: Ints) -> page.Column:
        """Return a figure and its interval at some rows."""
        values, spell = (
            self.stats[[name, f"{name}_lower", f"{name}_upper"]].to_numpy()[rows],
            self._spelling(name),
        )
        texts = [("", "", "") if np.isnan(row[0]) else tuple(map(spell, row)) for row in values]
        intervals = [low and f"({low} to {high})" for _, low, high in texts]
        return page.Column(
            self.figures[name], [text[0] for text in texts], _keys(values[:, 0]), intervals
        )

    def headline(self) -> list[str]:
        """Name the worst zone, if there is one."""
        first, leading = self._order[:1], self._leading
        if leading is None or not (figure := self._column(leading, first)).texts[0]:
            return []
        time, zone = divmod(int(first[0]), len(self._names))
        when = f" at {self.picture.stack.name} = {self._times[time]}" if self.picture.stack else ""
        among = f"Of the {len(self._names):,} zones, " if len(self._names) > 1 else "Zone "
        what = "the greatest" if len(self._names) > 1 else "this"
        what += f" {uncapitalised(self.figures[leading])}{when}"
        return [f"{among}{self._names[zone]} has {what}: {figure.texts[0]} {figure.intervals[0]}."]

    def html(self) -> str:
        """Return the table, under a paragraph that says how to read it."""
        rows, stats = self._order[:_MOST_LISTED], self.stats
        times, zones = np.divmod(rows, len(self._names))

        def numbers(heading: str, values: Floats, spell: Callable[[float], str]) -> page.Column:
            texts = ["" if np.isnan(value) else spell(value) for value in values]
            return page.Column(heading, texts, _keys(values))

        names = [self._names[zone] for zone in zones]
        columns = [
            page.Column("Zone" if self.labels is None else str(self.labels.name), names, names)
        ]
        if stack := self.picture.stack:
            keys = stack.values.argsort().argsort()[times].tolist()
            columns.append(page.Column(stack.name, [self._times[time] for time in times], keys))
        columns += [self._column(name, rows) for name in self.figures]
        unit = (
            "km"
            if self.ground.is_in_degrees
            else unit_of(self.ground.crs)
            if self.ground.crs
            else ""
        )
        columns.append(
            numbers(
                f"Area ({unit}²)" if unit else "Area", stats["area"].to_numpy()[rows], style.rounded
            )
        )
        covered, drawn = stats["covered"].to_numpy()[rows], self._shares_drawn(zones, times)
        said = ["Each figure is followed by its 90% interval."]
        if (covered < 1).any():
            columns.append(numbers("Share predicted", covered, percent))
            said.append(
                "The model has no prediction for parts of some zones. Their figures are over only "
                "the share that is predicted."
            )
        if (drawn < covered - 1 / _ACROSS).any():
            columns.append(numbers("Share on the map", drawn, percent))
            said.append(
                "Some zones lie partly on grey ground where the model can still predict. Their "
                "figures include that ground, so they may rest on distant sites."
            )
        return page.paragraph(*said, *self._on_order()) + page.zone_table(
            columns, zip(zones.tolist(), times.tolist(), strict=True)
        )

    def _on_order(self) -> list[str]:
        leading, count = self._leading, len(self.stats)
        said = (
            [f"The table opens with the greatest {uncapitalised(self.figures[leading])}."]
            if leading
            else []
        )
        if count > _MOST_LISTED:
            said.append(
                f"It lists only the first {_MOST_LISTED:,} of {count:,} rows in that order."
            )
        return [
            *said,
            "Click a heading to sort, or a row to see its zone on the map. The file zones.gpkg has "
            f"all {count:,} rows" + (", with their totals." if leading else "."),
        ]

    @cached_property
    def _shapes(self) -> Any:
        """The zones in the coordinates of the map. In degrees, a part may lie at both its edges."""
        import shapely

        frame, zones = self.picture.frame, self.stats.iloc[: len(self._names)]
        source = defined(zones.crs) or self.ground.crs
        shapes = placed(
            np.asarray(zones.geometry.array), source, frame.crs, self.picture.sites
        ).shapes
        if not frame.is_in_degrees:
            return shapes
        parts, owners = shapely.get_parts(shapes, return_index=True)
        turned = np.array(
            [shapely.transform(parts, partial(np.add, [k * 360, 0])) for k in (0, -1, 1)]
        )
        west, east = (shapely.bounds(turned)[..., k] for k in (0, 2))
        is_shown = (west < frame.high[0]) & (east > frame.low[0])
        is_shown[0] |= ~is_shown.any(axis=0)
        owners = np.broadcast_to(owners, turned.shape).T[is_shown.T]
        return shapely.multipolygons(turned.T[is_shown.T], indices=owners, out=shapes.copy())

    def _shares_drawn(self, zones: Ints, times: Ints) -> Floats:
        """Return about how much of each of some zones has a colour on the map, at some times."""
        import shapely

        shapes, grid = self._shapes[zones], self.picture.grid
        steps = (np.indices((_ACROSS, _ACROSS)).reshape(2, 1, -1) + 0.5) / _ACROSS
        low, high = np.split(np.nan_to_num(shapely.bounds(shapes)).T[..., None], 2)
        x, y = low + steps * (high - low)
        shapely.prepare(shapes)
        is_inside = shapely.contains_xy(shapes[:, None], x, y)
        row, column = (grid.north - y) // grid.height, (x - grid.west) // grid.width
        is_drawn = (
            is_inside
            & (row >= 0)
            & (row < grid.shape[0])
            & (column >= 0)
            & (column < grid.shape[1])
        )
        layers = np.broadcast_to(
            np.array(self.picture.positions(self.picture.main))[times, None], x.shape
        )
        cells = tuple(index[is_drawn].astype(np.intp) for index in (layers, row, column))
        is_drawn[is_drawn] = ~np.isnan(self.picture.values[cells])
        with np.errstate(invalid="ignore"):
            return np.asarray(is_drawn.sum(axis=1) / is_inside.sum(axis=1))

    def for_the_map(self) -> PageZones:
        """Return the zones as the page draws them. Holes turn the other way, and stay empty."""
        import shapely

        sizes = np.nan_to_num(np.sqrt(shapely.area(self._shapes)))
        parts, owners = shapely.get_parts(
            shapely.simplify(self._shapes, sizes / _OUTLINE_DETAIL), return_index=True
        )
        rings, of_ring = shapely.get_rings(shapely.normalize(parts), return_index=True)
        points, of_point = shapely.get_coordinates(rings, return_index=True)
        ends = np.flatnonzero(np.diff(of_point, append=-1)) + 1
        zone = owners[of_ring[np.insert(of_point, ends, of_point[ends - 1])]]
        starts = np.searchsorted(zone, np.arange(1, len(self._names)))
        figures = [
            ZoneFigure(
                heading, self.stats[name].to_numpy().reshape(len(self._times), -1), name != "mean"
            )
            for name, heading in self.figures.items()
        ]
        return PageZones(
            self._names, np.split(np.insert(points, ends, np.nan, axis=0), starts), figures
        )


def _keys(values: Floats) -> list[float | str | None]:
    return [None if np.isnan(value) else float(value) for value in values]
