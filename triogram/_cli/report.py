"""The page that `triogram map` writes, in words for a reader who has not seen the model."""

from __future__ import annotations

import io
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from triogram._cli.verdict import Verdict
from triogram._cli.zone_table import ZoneTable
from triogram._maps import page
from triogram._maps.findings import percent
from triogram._maps.ground import Ground
from triogram._maps.picture import Picture

_DOTS_PER_INCH = 100

_FOR_THE_COMMAND = {
    r'(extrapolate|family|scale|of)="(\w+)"( or "\w+")?': r"--\1 \2",
    r"\b(weights|crs|resolution|bounds|reach|clip)=(?=[\s.,])": r"--\1",
    r"put NaN in its place": "leave that cell empty",
    r"(lie|ground) outside the domain of tri\([^()]*\)": r"\1 beyond the area of the sites",
    r"outside the domain of tv\(([^()]*)\)": r"beyond the fitted range of \1",
    r"and get NaN": "and get no figures",
    r"the column 'covered'": "the column covered of zones.gpkg",
    r"'(total|total_covered)'": r"The column \1",
    r", and The column": ", and the column",
}
"""Warnings are worded for Python. These patterns reword them for the command."""


def for_the_command(message: str) -> str:
    """Return a warning with the command's flags in place of Python's names."""
    for pattern, words in _FOR_THE_COMMAND.items():
        message = re.sub(pattern, words, message)
    return message


@dataclass(frozen=True, eq=False)
class MapReport:
    """What the command has found."""

    res: Any
    picture: Picture
    ground: Ground
    verdict: Verdict | None
    zones: ZoneTable | None
    covariates: dict[str, Any]
    notes: list[str]
    suggested: Any = None  # from `suggest_sites`

    def write(self, path: Path, title: str | None) -> None:
        """Write the page."""
        zones, verdict = self.zones, self.verdict
        found = [*(zones.headline() if zones else []), *([verdict.headline()] if verdict else [])]
        # How to silence a warning is of no use to one who only reads the report.
        notes = (re.sub(r" To silence this.*", "", note) for note in self.notes)
        sections = [
            page.Section("Take care", "".join(map(page.paragraph, notes))),
            page.Section("Zones", zones.html() if zones else ""),
            page.Section("Where to sample next", self._next_sites()),
            page.Section("Validation: how far to trust the map", self._validation()),
            page.Section("Summary of the model", self._summary()),
        ]
        shown = [section for section in sections if section.body]
        page.write_page(
            path, self.picture, title, found, shown, zones.for_the_map() if zones else None
        )

    def on_validation(self) -> list[str]:
        """Return what the validation showed, as sentences."""
        if self.verdict is None:
            return []
        return [*self.verdict.details(self.ground, self.picture.unit), self.verdict.headline()]

    def _next_sites(self) -> str:
        if self.suggested is None:
            return ""
        left = self.suggested["variance_left"]
        has_limit = any(layer.is_of_a_limit for layer in self.picture.layers)
        where = ", where the first limit is in doubt," * has_limit
        return page.paragraph(
            f"New samples at the {len(left):,} diamonds on the map should lower its mean variance"
            f"{where} by about {percent(1 - left.iloc[-1])}. Each place allows for those before",
            "it, so a smaller survey should take the first ones. They are listed in sites.gpkg.",
        )

    def _validation(self) -> str:
        if self.verdict is None:
            return ""
        import matplotlib.pyplot as plt

        figure = np.ravel(np.asarray(self.verdict.of_map.plot()))[0].figure
        figure.savefig(png := io.BytesIO(), format="png", dpi=_DOTS_PER_INCH)
        plt.close(figure)
        picture = page.image(png.getvalue(), "The hidden values against their predictions")
        return page.paragraph(*self.on_validation()) + picture

    def _summary(self) -> str:
        by_source: dict[str, list[str]] = {}
        for name, given in self.covariates.items():
            source = getattr(given, "source", given)
            is_a_file = not isinstance(source, float) and Path(str(source)[:255]).is_file()
            words = f"from {Path(str(source)).name}" if is_a_file else f"fixed at {given}"
            is_an_array = isinstance(source, np.ndarray)
            by_source.setdefault("from a grid" if is_an_array else words, []).append(name)
        uses = "; ".join(f"{', '.join(names)} {words}" for words, names in by_source.items())
        said = [f"The map rests on {self.res.nobs:,} measurements{', with ' * bool(uses)}{uses}."]
        said += self.verdict.beside_the_summary() if self.verdict else []
        return page.paragraph(*said) + self.res.summary().as_html()
