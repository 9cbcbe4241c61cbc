"""The ways in which people spell a date."""

from __future__ import annotations

import datetime
import re
import zoneinfo
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from triogram._errors import warn
from triogram._support.arrays import Ints

_ISO = re.compile(r"\d{4}[-/]\d\d?[-/]\d\d?(?:[ T][\d:.]+(?:Z|[+-][\d:]+)?)?")
_OFFSET = re.compile(r"([ T][\d:.]+)(?:Z|[+-][\d:]+)$")
_YEAR, _TIME = r"((?:\d\d){1,2})", r"(?: ([\d:]+(?: ?[AP]M)?))?"
_DAY_AND_MONTH = r"(\d\d?[- ][A-Za-z]{3,9}[- ]|[A-Za-z]{3,9}\.? \d\d?,? )"  # 5 May or May 5,
_NAMED = re.compile(_DAY_AND_MONTH + _YEAR + _TIME)
_LOCAL = re.compile(r"(\d\d?)[-/.](\d\d?)[-/.]" + _YEAR + _TIME)
_YEARS_AHEAD = 10  # data record the past, but a lease or a forecast may look a little ahead

Where = Callable[[int], str]


def read_dates(texts: Sequence[str], dayfirst: bool | None, where: Where) -> Any:
    """Return the dates, in the zone that they state; or None if the texts are not all dates.

    `where` names the cell at a position among the texts.
    """
    if all(map(_LOCAL.fullmatch, texts)):
        dates = _local(texts, dayfirst, where)
    elif all(_ISO.fullmatch(text) or _NAMED.fullmatch(text) for text in texts):
        dates = _unambiguous(texts, where)
    else:
        return None
    if dates is None or dates.hasnans:
        return None
    return dates.tz_localize(None) if dates.tz is None else _in_their_zone(dates, texts)


def _in_their_zone(instants: Any, texts: Sequence[str]) -> Any:
    """Return instants in a zone that shows the times of day as written; or else in plain UTC."""
    written = [_OFFSET.sub(r"\1", text) for text in texts]
    in_utc = instants.tz_localize(None)
    if written == list(texts):
        return in_utc
    local = pd.to_datetime(written, format="ISO8601", errors="coerce")
    offsets = (local - in_utc).where(local.notna(), pd.Timedelta(0))
    if offsets.nunique() == 1:
        offset = offsets[0].to_pytimedelta()
        return instants.tz_convert(datetime.timezone(offset)) if offset else in_utc
    # Offsets change with summer time. Zones that are named for no town, such as CET, come first.
    firsts = np.flatnonzero(~offsets.duplicated())
    names = zoneinfo.available_timezones() - {"localtime"}
    for name in sorted(names, key=lambda name: ("/" in name, name)):
        zone = zoneinfo.ZoneInfo(name)
        fits = all(
            instants[k].to_pydatetime(warn=False).astimezone(zone).utcoffset() == offsets[k]
            for k in firsts
        )
        if fits and (instants.tz_convert(name).tz_localize(None) == local).all():
            return instants.tz_convert(name)
    return in_utc


def _unambiguous(texts: Sequence[str], where: Where) -> Any:
    dates = pd.to_datetime(list(texts), format="ISO8601", utc=True, errors="coerce")
    if not dates.hasnans:
        return dates
    named = {at: found for at, text in enumerate(texts) if (found := _NAMED.fullmatch(text))}
    places = list(named)
    years = np.array([int(found[2]) for found in named.values()], int)
    years = _with_century(years, lambda at: where(places[at]), "")
    spelled = list(texts)
    for (at, found), year in zip(named.items(), years, strict=True):
        spelled[at] = f"{found[1]}{year} {found[3] or ''}"
    return pd.to_datetime(spelled, format="mixed", utc=True, errors="coerce")


def _local(texts: Sequence[str], dayfirst: bool | None, where: Where) -> Any:
    """Read three numbers, and perhaps a time, with one order of day and month for all."""
    fields = np.array([_LOCAL.findall(text)[0] for text in texts], object)
    first, second, third = fields[:, :3].astype(int).T
    could_be_day_first = (second <= 12) & (first <= 31)
    could_be_month_first = (first <= 12) & (second <= 31)
    could_be_year_first = (second <= 12) & (third <= 31)
    is_day_first_ruled_out = dayfirst is False or not could_be_day_first.all()

    if could_be_year_first.all() and is_day_first_ruled_out and not could_be_month_first.all():
        year, month, day = first, second, third
        order = " with the year first"
    elif not (could_be_day_first | could_be_month_first).all():
        return None
    else:
        if dayfirst is None:
            dayfirst = _evident_order(could_be_day_first, could_be_month_first, where)
            if dayfirst is None:
                return None
        order = f" with the {'day' if dayfirst else 'month'} first"
        obeys = could_be_day_first if dayfirst else could_be_month_first
        if not obeys.all():
            warn(
                f"{where(int(obeys.argmin()))} cannot be read{order}. In that date and others "
                "like it, the day and month were read the other way round. The remaining dates "
                f"were read{order}."
            )
        is_day_first = obeys == bool(dayfirst)
        year = third
        month, day = np.where(is_day_first, (second, first), (first, second))

    parts = pd.DataFrame({"year": _with_century(year, where, order), "month": month, "day": day})
    days = pd.DatetimeIndex(pd.to_datetime(parts, errors="coerce"))
    return days + _times(fields[:, 3])


def _evident_order(could_be_day_first: Any, could_be_month_first: Any, where: Where) -> bool | None:
    """Tell whether the day comes first. If the dates do not show it, warn and return None."""
    if could_be_day_first.all() != could_be_month_first.all():
        return bool(could_be_day_first.all())
    if could_be_day_first.all():
        ambiguity = f"{where(0)} may be day first or month first"
    else:
        ambiguity = (
            f"{where(int(could_be_month_first.argmin()))} has the day first, but "
            f"{where(int(could_be_day_first.argmin()))} has the month first"
        )
    warn(
        f"{ambiguity}, so the column stays text. To read it as dates, give dayfirst=True or "
        "dayfirst=False (--dayfirst or --no-dayfirst in the command)."
    )
    return None


def _with_century(years: Ints, where: Where, order: str) -> Ints:
    is_short = years < 100
    if not is_short.any():
        return years
    latest = datetime.date.today().year + _YEARS_AHEAD
    warn(
        f"{where(int(is_short.argmax()))} has a two-digit year. Such dates were read{order} and "
        f"placed between {latest - 99} and {latest}."
    )
    return np.where(is_short, latest - (latest - years) % 100, years)


def _times(texts: Any) -> Any:
    """Return the time since midnight, or NaT for what is no time of day."""
    codes, distinct = pd.factorize(texts)
    seconds = np.array([_seconds(text) for text in distinct])
    return pd.to_timedelta(seconds[codes], unit="s")


def _seconds(time: str) -> float:
    clock = re.fullmatch(r"(\d\d?)(?::([0-5]?\d))?(?::([0-5]?\d))? ?([AP]M)?", time or "0")
    if not clock or int(clock[1]) > 23:
        return np.nan
    hours, minutes, seconds = (int(part or 0) for part in clock.groups()[:3])
    if clock[4] and hours <= 12:
        hours = hours % 12 + (12 if clock[4] == "PM" else 0)
    return 3600 * hours + 60 * minutes + seconds
