"""Python values as JSON and back. What JSON lacks becomes `{"$tag": contents}`."""

from __future__ import annotations

import datetime
import math
import re
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from triogram._errors import warn

_PLACE = re.compile(r"(?:tzfile\('(?:.*/zoneinfo/)?)?([A-Za-z][\w+-]*(?:/[\w+-]+)*)(?:'\))?")
"""A name such as Europe/Paris, alone or as dateutil prints it."""


def encode(value: Any, arrays: list[Any]) -> Any:
    """Return a value fit for JSON, and append its numeric arrays to `arrays`."""
    if isinstance(value, np.generic) and value.dtype.kind in "biufU":
        value = value.item()
    if isinstance(value, float) and not math.isfinite(value):
        return {"$float": str(value)}
    if value is None or isinstance(value, str | int | float):
        return value
    if isinstance(value, list):
        return [encode(item, arrays) for item in value]
    if isinstance(value, dict) and all(
        str(key)[:1] != "$" and isinstance(key, str) for key in value
    ):
        return {key: encode(item, arrays) for key, item in value.items()}
    if isinstance(value, np.ndarray) and value.dtype.kind in "biufMm":
        arrays.append(value)
        return {"$array": len(arrays) - 1}
    tag, parts = _taken_apart(value)
    return {tag: encode(parts, arrays)}


def can_encode(value: Any) -> bool:
    """Tell whether a value is plain data."""
    try:
        encode(value, [])
    except TypeError:
        return False
    return True


def _taken_apart(value: Any) -> tuple[str, list[Any]]:
    match value:
        case tuple():
            return "$tuple", list(value)
        case dict():
            return "$dict", [list(value), list(value.values())]
        case np.ndarray():
            return "$objects", [value.tolist()]
        case pd.DataFrame():
            return "$frame", [value.index, {name: value[name].to_numpy() for name in value}]
        case pd.Categorical():
            return "$categorical", [value.codes, value.categories, bool(value.ordered)]
        case pd.RangeIndex():
            return "$range", [value.start, value.stop, value.step, value.name]
        case pd.MultiIndex():
            return "$levels", [value.get_level_values(k) for k in range(value.nlevels)]
        case pd.CategoricalIndex():
            return "$index", [value.array, value.name]
        case pd.DatetimeIndex() if value.tz is not None:
            return "$zoned", [value.tz_convert(None), value.tz]
        case pd.Index():
            labels = value.to_numpy()
            is_plain = labels.dtype.kind != "O" or can_encode(labels)
            return "$index", [labels if is_plain else labels.astype(str), value.name]
        case pd.Timestamp() | datetime.datetime():
            return "$time", [value.isoformat()]
        case datetime.date():
            return "$date", [value.isoformat()]
        case np.datetime64():
            return "$scalar", [np.array([value])]
        case datetime.timedelta() | np.timedelta64():
            return "$span", [np.array([pd.Timedelta(value).to_timedelta64()])]
        case datetime.tzinfo():
            return "$zone", [_zone_name(value)]
        case pd.Period():
            return "$period", [str(value), value.freqstr]
        case pd.Interval():
            return "$interval", [value.left, value.right, value.closed]
    raise TypeError(f"{type(value).__name__} is not plain data")


def _zone_name(zone: datetime.tzinfo) -> str | float:
    """Return a zone's fixed offset in seconds, or else its name in the IANA database."""
    if (offset := zone.utcoffset(None)) is not None:
        return offset.total_seconds()
    if name := _known_place(str(zone)):
        return name
    warn(f"The time zone {zone} has no name or fixed offset, so its times are saved in UTC.")
    return 0


def _known_place(text: str) -> str | None:
    """Return the IANA name in a zone's text, if it has one."""
    if not (found := _PLACE.fullmatch(text)):
        return None
    try:
        pd.Timestamp(0, tz=found[1])
    except (KeyError, ValueError):
        return None
    return found[1]


def _zone(saved: datetime.tzinfo | str | float) -> Any:
    """Undo `_zone_name`. Version 1 wrote any zone as it printed; what is not known becomes UTC."""
    if isinstance(saved, datetime.tzinfo):
        return saved
    if not isinstance(saved, str):
        return datetime.timezone(datetime.timedelta(seconds=saved))
    name = saved if re.fullmatch(r"UTC[+-]\d\d:\d\d", saved) else _known_place(saved)
    return pd.Timestamp(0, tz=name or "UTC").tzinfo


def _objects(items: list[Any]) -> Any:
    return np.fromiter(items, dtype=object, count=len(items))


_PUT_TOGETHER: dict[str, Callable[..., Any]] = {
    "$tuple": lambda *items: items,
    "$dict": lambda keys, values: dict(zip(keys, values, strict=True)),
    "$objects": _objects,
    "$frame": lambda index, columns: pd.DataFrame(columns, index=index),
    "$categorical": lambda codes, levels, ordered: pd.Categorical.from_codes(
        codes, levels, ordered
    ),
    "$range": lambda start, stop, step, name: pd.RangeIndex(start, stop, step, name=name),
    "$levels": lambda *levels: pd.MultiIndex.from_arrays(levels),
    "$zoned": lambda utc, zone: utc.tz_localize("UTC").tz_convert(_zone(zone)),
    "$zone": _zone,
    "$scalar": lambda array: array[0],
    "$span": lambda array: pd.Timedelta(array[0]),
    "$index": lambda labels, name: pd.Index(
        list(labels) if labels.dtype == object else labels, name=name, tupleize_cols=False
    ),
    "$time": pd.Timestamp,
    "$date": datetime.date.fromisoformat,
    "$period": pd.Period,
    "$interval": pd.Interval,
}


def decode(value: Any, arrays: list[Any]) -> Any:
    """Undo `encode`."""
    if isinstance(value, list):
        return [decode(item, arrays) for item in value]
    if not isinstance(value, dict):
        return value
    tag = next(iter(value), "")
    if tag == "$array":
        return arrays[value[tag]]
    if tag == "$float":
        return float(value[tag])
    if tag.startswith("$"):
        return _PUT_TOGETHER[tag](*decode(value[tag], arrays))
    return {key: decode(item, arrays) for key, item in value.items()}
