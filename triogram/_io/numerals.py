"""The ways in which people spell a number, or the lack of one."""

from __future__ import annotations

import re
from collections.abc import Sequence
from math import nan
from typing import Any

import numpy as np

from triogram._io.angles import angles, is_an_angle
from triogram._support.arrays import Floats

ALWAYS_MISSING = {"", "na", "n/a", "#n/a", "<na>", "nan", "null", "<null>", r"\n"}
MISSING_NUMBER = ALWAYS_MISSING | {
    *("-", "--", "---", "–", "—", ".", "..", "...", "?", "none", "nil", "missing", "unknown"),
    *("n.a.", "n.a", "k.a.", "nd", "n.d.", "nat", "#nv", "#div/0!", "#value!", "#num!", "#ref!"),
}
"""In lower case. Those beyond `ALWAYS_MISSING` could be meant, in a column of text."""

_OTHER_MARK = {".": ",", ",": "."}
_NUMBER = r"""
    [+-]?
    (?:
        (?: \d+ | [1-9]\d{{0,2}} (?:{group}\d{{2,3}})* {group}\d{{3}} )  # India groups in twos
        (?: {mark}\d* )?
      | {mark}\d+
    )
    (?: [eE][+-]?\d+ )?
"""
_PATTERNS = {
    mark: re.compile(_NUMBER.format(mark=f"[{mark}]", group=f"[{group}]"), re.ASCII | re.VERBOSE)
    for mark, group in _OTHER_MARK.items()
}
_UNDECORATED = re.compile(r"[-+]?[0-9.,]+(?:[eE][-+]?[0-9]+)?")
_NUMERIC = re.compile(r"[-+−]?[\d.,\s]*\d(?:[eE][-+]?\d+)?")
_INFINITY = re.compile(r"[-+]?inf(inity)?", re.I | re.ASCII)
_TEXT_GUARD = re.compile(r"^'|^=\"|\"$")  # '007 and ="007" keep a spreadsheet from converting
_DECORATIONS = [
    (_TEXT_GUARD, ""),
    (re.compile(r"\s*[$€£¥]\s*"), ""),
    (re.compile(r"(?<=\d)[\s'’](?=\d{3}(?!\d))"), ""),  # 1 250 and 1'250
    (re.compile(r"^[−–]"), "-"),
    (re.compile(r"^\((.*)\)$|^([\d.,]+)-$"), r"-\1\2"),  # an accountant's (5) and 5-
    (re.compile(r"^([^eE]*?)\s*%$"), r"\1e-2"),
]
# Unicode's own folding (NFKC) would also turn 10² into 102.
_TO_ASCII = {
    **{0xFF01 + k: ord("!") + k for k in range(94)},  # the full-width forms
    **{zero + k: ord("0") + k for zero in (0x0660, 0x06F0, 0x0966) for k in range(10)},
    ord("￥"): ord("¥"),
}
# Two digits, as in the month 01, are a number. A float holds fifteen digits, and no more.
_CODE = re.compile(r"0[0-9]{2,}|[0-9]{16,}")


def looks_numeric(text: str) -> bool:
    """Tell a cell of data from a name, without asking which number it is."""
    return bool(_NUMERIC.fullmatch(text) or is_an_angle(text))


def readings(texts: Sequence[str]) -> dict[str, Floats]:
    """Return the numbers under each decimal mark, with NaN for a text that then is none."""
    bare = [text if _UNDECORATED.fullmatch(text) else _undecorated(text) for text in texts]
    found = {}
    for mark, group in _OTHER_MARK.items():
        fits = _PATTERNS[mark].fullmatch
        found[mark] = np.array(
            [float(one.replace(group, "").replace(mark, ".")) if fits(one) else nan for one in bare]
        )
    # Infinity and angles mean the same under either decimal mark.
    rest = np.flatnonzero(np.isnan(found["."]) & np.isnan(found[","]))
    others = [texts[at] for at in rest.tolist()]
    found["."][rest] = found[","][rest] = [
        float(text) if _INFINITY.fullmatch(text) else angle
        for text, angle in zip(others, angles(others), strict=True)
    ]
    return found


def as_codes(texts: Sequence[str]) -> list[str] | None:
    """Return the digits of each text, if as numbers they would lose zeros or digits."""
    digits = [text if text.isdigit() else _TEXT_GUARD.sub("", text) for text in texts]
    is_code = all(map(str.isdigit, digits)) and any(map(_CODE.fullmatch, digits))
    return digits if is_code else None


def are_whole(values: Any) -> bool:
    """Tell whether all the values are whole numbers."""
    return bool((np.rint(values) == values).all())


def _undecorated(text: str) -> str:
    if not text.isascii():
        text = text.translate(_TO_ASCII)
    for pattern, replacement in _DECORATIONS:
        text = pattern.sub(replacement, text)
        if _UNDECORATED.fullmatch(text):
            break
    return text
