"""The order of the pages in the sidebar, and the site's front door."""

import shutil
from collections.abc import Iterable
from pathlib import Path

from sphinx.application import Sphinx

SECTIONS = {
    "Start here": ["tutorial", "models", "gallery"],
    "Worked jobs": [
        "job-soil",
        "job-carbon",
        "job-water",
        "job-temperature",
        "job-survey",
        "job-globe",
    ],
    "Guides": [
        "gam",
        "covariates",
        "maps",
        "time",
        "formulas",
        "lambda",
        "inference",
        "kriging-users",
        "r-users",
        "files",
        "adaptive",
        "terrain",
    ],
    "Look up": [
        "reference",
        "method",
        "benchmarks",
        "upgrading",
        "sources",
        "../data/README",
        "development",
    ],
}


def toctree(pages: Iterable[str], caption: str = "") -> str:
    """Return the Markdown that puts pages in the sidebar, beneath the page that holds it."""
    options = [":hidden:", f":caption: {caption}"] if caption else [":hidden:"]
    return "\n".join(["", "```{toctree}", *options, "", *pages, "```", ""])


def _add_sections(app: Sphinx, page: str, source: list[str]) -> None:
    if page == app.config.root_doc:
        for caption, names in SECTIONS.items():
            source[0] += toctree([f"docs/{name}" for name in names], caption)


def _copy_front_page(app: Sphinx, error: Exception | None) -> None:
    """Give the README the name that browsers and servers look for."""
    if error is None:
        folder = Path(app.outdir)
        shutil.copy(folder / f"{app.config.root_doc}.html", folder / "index.html")


def setup(app: Sphinx) -> None:
    """Register the extension."""
    app.connect("source-read", _add_sections)
    app.connect("build-finished", _copy_front_page)
