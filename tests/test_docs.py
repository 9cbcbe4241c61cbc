"""The manual's links and its list of names. `make docs` runs its examples."""

import re
from pathlib import Path

import pytest

import triogram as tg
import triogram.sklearn
from triogram._terms.registry import TERMS

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for name, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / name if name else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.M)
            assert anchor in [
                re.sub(r"[^\w -]", "", one).lower().replace(" ", "-") for one in headings
            ]


def test_readme_leads_to_every_page():
    readme = (ROOT / "README.md").read_text("utf-8")
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in readme] == []


def test_reference_lists_exactly_what_is_public():
    listed = re.findall(r"^- `(.*)`$", (ROOT / "docs" / "reference.md").read_text("utf-8"), re.M)
    terms = [name for name, kind in TERMS.items() if kind.make.__module__.startswith("triogram")]
    public = {*tg.__all__, *terms, "censored"} - {"datasets"}
    public |= {f"datasets.{name}" for name in tg.datasets.__all__}
    public |= {f"sklearn.{name}" for name in triogram.sklearn.__all__}
    assert sorted(listed) == sorted(public)
