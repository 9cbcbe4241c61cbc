"""Longitudes and latitudes in degrees, minutes and seconds, as people and devices write them."""

from __future__ import annotations

import re
from collections.abc import Sequence
from math import nan

_SIXTIETHS = r"(?: [0-5]?\d (?:[.,]\d+)? | 60 (?:[.,]0+)? )"  # a device may round 59.6 up
_ANGLE = re.compile(
    rf"""
    (?P<before> [-+−NSEW] )? \s*
    (?P<degrees> \d{{1,3}} (?:[.,](?P<decimals>\d+))? ) \s* (?P<sign> [°º˚] | :(?=\d) )? \s*
    (?:
        (?<=[°º˚:\s]) (?P<minutes> {_SIXTIETHS} ) \s* ['′’:]? \s*
        (?: (?<=['′’:\s]) (?P<seconds> {_SIXTIETHS} ) \s* (?:["″”]|''|′′)? \s* )?
    )?
    (?P<after> [NSEW] )?
    """,
    re.VERBOSE,
)
_LIMITS = {"N": 90, "S": 90, "E": 360, "W": 360}


def is_an_angle(text: str) -> bool:
    """Tell whether a cell can be nothing but an angle."""
    angle = _match(text)
    return angle is not None and (_has_degree_sign(angle) or _is_precise(angle))


def angles(texts: Sequence[str]) -> list[float]:
    """Return some cells of one column in decimal degrees, with NaN for any that is not an angle.

    With no degree sign, `N12` or `2.5W` may be a code or an amount. Such cells are angles only if
    one of them is as precise as a position is, and all are latitudes or all longitudes.
    """
    matches = list(map(_match, texts))
    bare = [angle for angle in matches if angle and not _has_degree_sign(angle)]
    is_one_axis = len({_LIMITS[_side(angle)] for angle in bare}) == 1
    trusts_bare = is_one_axis and any(map(_is_precise, bare))
    return [
        _degrees(angle) if angle and (trusts_bare or _has_degree_sign(angle)) else nan
        for angle in matches
    ]


def _match(text: str) -> re.Match[str] | None:
    angle = _ANGLE.fullmatch(text)
    if not angle or (angle["before"] and angle["after"]):
        return None
    is_on_the_globe = abs(_degrees(angle)) <= _LIMITS.get(_side(angle), -1)
    return angle if _has_degree_sign(angle) or is_on_the_globe else None


def _has_degree_sign(angle: re.Match[str]) -> bool:
    return angle["sign"] not in (None, ":")


def _is_precise(angle: re.Match[str]) -> bool:
    """Tell a position from a code such as S1.10, which has its letter first and few digits."""
    if angle["minutes"]:
        return bool(angle["seconds"]) or not angle["minutes"].isdigit()
    return len(angle["decimals"] or "") >= (2 if angle["after"] else 3)


def _side(angle: re.Match[str]) -> str:
    return angle["before"] or angle["after"] or ""


def _degrees(angle: re.Match[str]) -> float:
    degrees, minutes, seconds = (
        float((angle[part] or "0").replace(",", ".")) for part in ("degrees", "minutes", "seconds")
    )
    size = degrees + (minutes + seconds / 60) / 60
    return -size if _side(angle) in ("-", "−", "S", "W") else size
