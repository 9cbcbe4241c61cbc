"""Make the reference from the docstrings: a page for each name that docs/reference.md lists."""

import inspect
import pkgutil
import re
from functools import cached_property
from pathlib import Path
from typing import Any

from sphinx.application import Sphinx

from .contents import toctree

_LIST = re.compile(r"^(?:- `[\w.]+`\n)+", re.MULTILINE)
_NAME = re.compile(r"`([\w.]+)`")
_ONLY_IN_FORMULAS = {
    "l1spline": "triogram._terms.spline",
    "offset": "triogram._terms.offset",
    "censored": "triogram._formula.limits",
    "qss": "triogram._terms.qss",
}


def own_members(kind: type) -> list[str]:
    """Return the public methods and properties of a class, less those of other libraries."""
    names = {
        name
        for base in kind.__mro__
        if base.__module__.startswith("triogram")
        for name, member in vars(base).items()
        if inspect.isfunction(member) or isinstance(member, property | cached_property)
    }
    return sorted(name for name in names if name == "__call__" or not name.startswith("_"))


def _locate(name: str) -> tuple[str, str]:
    """Return the module and the bare name of a name such as `datasets.load_cobar`."""
    module, _, bare = f"triogram.{name}".rpartition(".")
    return _ONLY_IN_FORMULAS.get(name, module), bare


def _object(name: str) -> Any:
    return pkgutil.resolve_name(":".join(_locate(name)))


def _page(name: str) -> str:
    module, bare = _locate(name)
    lines = [name, "=" * len(name), "", f".. currentmodule:: {module}", ""]
    if inspect.isclass(_object(name)):
        lines += [f".. autoclass:: {bare}"]
        if members := ", ".join(own_members(_object(name))):
            lines += [f"   :members: {members}"]
    else:
        lines += [f".. autofunction:: {bare}"]
    return "\n".join([*lines, ""])


def _write_pages(app: Sphinx) -> None:
    docs = Path(app.srcdir) / "docs"
    listed = "".join(_LIST.findall((docs / "reference.md").read_text("utf-8")))
    pages = {docs / "api" / f"{_file(name)}.rst": _page(name) for name in _NAME.findall(listed)}
    (docs / "api").mkdir(exist_ok=True)
    for stale in set((docs / "api").iterdir()) - set(pages):
        stale.unlink()
    for path, text in pages.items():
        if not path.exists() or path.read_text("utf-8") != text:
            path.write_text(text, "utf-8")


def _file(name: str) -> str:
    """Keep `gam` and `GAM` apart where file names ignore capitals."""
    return f"{name}-class" if inspect.isclass(_object(name)) else name


def _table(listed: re.Match[str]) -> str:
    """Return a list of names as a table of links, each beside the first line of its docstring."""
    names, rows = _NAME.findall(listed[0]), ["{.names}", "| Name | Purpose |", "|---|---|"]
    for name in names:
        purpose = inspect.cleandoc(_object(name).__doc__).splitlines()[0]
        rows.append(f"| [`{name}`](api/{_file(name)}.rst) | {purpose} |")
    return "\n".join([*rows, toctree(f"api/{_file(name)}" for name in names)])


def _tabulate(app: Sphinx, page: str, source: list[str]) -> None:
    if page == "docs/reference":
        source[0] = _LIST.sub(_table, source[0])


def setup(app: Sphinx) -> None:
    """Register the extension."""
    app.connect("builder-inited", _write_pages)
    app.connect("source-read", _tabulate)
