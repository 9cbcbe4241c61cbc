"""The page that `triogram map` writes, in words for a reader who has not seen the model."""

from __future__ import annotations

import io
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from triogram._io.crs import crs_name, defined, unit_of
from triogram._io.placing import placed
from triogram._maps import page
from triogram._maps.ground import Ground
from triogram._maps.map import Map, picture_of
from triogram._plotting.style import rounded
from triogram._support.arrays import Floats
from triogram._validation import Validation
from triogram._validation.result import length_words

_MOST_ZONES_LISTED, _MOST_OWN_COLUMNS = 1000, 3
"""More would make the page slow or wide, and the GeoPackage has them all."""
_OUTLINE_DETAIL = 2000
"""An outline is simplified to the width of the map over this."""
_DOTS_PER_INCH = 110


@dataclass(frozen=True, eq=False)
class MapReport:
    """What the command has found."""

    res: Any
    map: Map
    ground: Ground
    validation: Validation | None
    zones: Any
    limit: float | None
    covariates: dict[str, Any]
    notes: list[str]

    @property
    def _response(self) -> str:
        return picture_of(self.map).layers[0].unit

    def write(self, path: Path) -> None:
        """Write the page."""
        sections = [
            page.Section("Take care", "".join(map(page.paragraph, self.notes))),
            page.Section("Zones", "" if self.zones is None else self._zones()),
            page.Section("Validation: how far to trust the map", self._validation()),
            page.Section(
                "Summary of the model", f'<div class="wide">{self.res.summary().as_html()}</div>'
            ),
        ]
        outlines = None if self.zones is None else self._outlines()
        shown = [section for section in sections if section.body]
        page.write_page(path, picture_of(self.map), None, self._opening(), shown, outlines)

    def _opening(self) -> str:
        rasters = [
            f"{name} from {Path(given).name}"
            if Path(str(given)).is_file()
            else f"{name} fixed at {given}"
            for name, given in self.covariates.items()
        ]
        crs = picture_of(self.map).grid.crs
        return page.paragraph(
            f"This map predicts what a new measurement of {self._response} would be, from "
            f"{self.res.nobs:,} that were made"
            + (f", with {' and '.join(rasters)}" if rasters else "")
            + ". A measurement is as likely to be above the median as below it, and nine in ten "
            "should fall between the 5% and the 95% quantile."
            + (f" The coordinates are in {crs_name(crs)}." if crs else "")
        )

    def verdict(self) -> list[str]:
        """Return what the validation showed, as sentences."""
        if self.validation is None:
            return []
        scores, rows = self.validation.scores, self.validation.predictions
        blind = np.average(
            (rows["observed"] - rows["observed"].median()).abs(), weights=self.res.model.weights
        )
        side = length_words(self.validation.block_size or 0, self.ground)
        said = [
            f"The sites were grouped in square blocks of side {side}, about as wide as the gaps "
            "that the map must fill. A fifth of the blocks at a time were hidden, and predicted "
            "from the rest.",
            f"The predictions missed {self._response} by {rounded(scores['mae'])} on average. One "
            f"value for the whole map would have missed it by {rounded(blind)}.",
        ]
        if "coverage" in scores:
            said.append(f"The 90% intervals held {scores['coverage']:.0%} of the hidden values.")
        return said

    def _validation(self) -> str:
        if self.validation is None:
            return ""
        import matplotlib.pyplot as plt

        figure = np.ravel(np.asarray(self.validation.plot()))[0].figure
        figure.savefig(png := io.BytesIO(), format="png", dpi=_DOTS_PER_INCH)
        plt.close(figure)
        picture = page.image(png.getvalue(), "The hidden values against their predictions")
        return page.paragraph(" ".join(self.verdict())) + picture

    def _zones(self) -> str:
        zones, ground = self.zones[:_MOST_ZONES_LISTED], self.ground
        own = [
            name
            for name in zones.columns[: zones.columns.get_loc("area")]
            if name != zones.geometry.name
        ]
        stack = picture_of(self.map).stack
        own = own[:-1] if stack else own
        rows = pd.DataFrame(zones[own[:_MOST_OWN_COLUMNS]] if own else {"Zone": zones.index + 1})
        if stack:
            times = np.repeat(stack.labels, len(self.zones) // len(stack.labels))
            rows[stack.name] = times[: len(rows)]
        unit = "km" if ground.is_in_degrees else unit_of(ground.crs) if ground.crs else None
        rows[f"Area ({unit}²)" if unit else "Area"] = zones["area"].map(rounded).to_numpy()
        if (zones["covered"] < 1).any():
            rows["Share mapped"] = zones["covered"].map("{:.0%}".format, "ignore").to_numpy()
        rows[f"Mean of {self._response}"] = _with_interval(zones, "mean", rounded)
        if self.limit is not None:
            rows[f"Share above {self.limit:g}"] = _with_interval(
                zones, "share_above", "{:.0%}".format
            )
        more = f" These are the first of {len(self.zones):,}." * (len(zones) < len(self.zones))
        return page.paragraph(
            "Each figure is over the whole of a zone, and is followed by its 90% interval. The "
            f"file zones.gpkg also has the totals.{more}"
        ) + page.table(rows)

    def _outlines(self) -> Floats:
        """Return the rings of the zones on the map's grid, with a row of NaN after each."""
        import shapely

        crs, (west, _, east, _) = picture_of(self.map).grid.crs, self.map.bounds
        zones = self.zones[~self.zones.index.duplicated()]  # a stack repeats them
        sites = picture_of(self.map).sites
        shapes = placed(
            np.asarray(zones.geometry.array), defined(zones.crs) or self.ground.crs, crs, sites
        ).shapes
        shapes = shapely.simplify(shapes, (east - west) / _OUTLINE_DETAIL)
        rings = shapely.get_rings(shapely.get_parts(shapes))
        points, owners = shapely.get_coordinates(rings, return_index=True)
        return np.insert(points, np.flatnonzero(np.diff(owners)) + 1, np.nan, axis=0)


def _with_interval(zones: pd.DataFrame, name: str, spell: Any) -> list[str]:
    rows = zones[[name, f"{name}_lower", f"{name}_upper"]].to_numpy()
    return ["" if np.isnan(row[0]) else "{} ({} to {})".format(*map(spell, row)) for row in rows]
