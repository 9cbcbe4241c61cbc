"""Taking nested dataclasses and named tuples to plain data, and back by their type hints."""

from __future__ import annotations

from dataclasses import fields, is_dataclass
from typing import Any, TypeVar, get_args, get_type_hints

from triogram._support.arrays import State

_Record = TypeVar("_Record")


def state_of(record: Any, *omitted: str) -> State:
    """Return a record's fields by name, with any records among them treated likewise."""
    names = [field.name for field in fields(record)] if is_dataclass(record) else record._fields
    return {name: _plain(getattr(record, name)) for name in names if name not in omitted}


def restored(kind: type[_Record], state: State, **omitted: Any) -> _Record:
    """Undo `state_of`, given the fields that it omitted."""
    hints = get_type_hints(kind)
    return kind(**{name: _typed(hints[name], value) for name, value in state.items()}, **omitted)


def _is_a_record(kind: Any) -> bool:
    return isinstance(kind, type) and (is_dataclass(kind) or hasattr(kind, "_fields"))


def _plain(value: Any) -> Any:
    if isinstance(value, list):
        return list(map(_plain, value))
    return state_of(value) if _is_a_record(type(value)) else value


def _typed(hint: Any, value: Any) -> Any:
    """Restore a value whose hint may be a record, an optional one or a list of them."""
    if isinstance(value, list):
        return [_typed(hint, item) for item in value]
    kind = next(filter(_is_a_record, (hint, *get_args(hint))), None)
    return value if kind is None or value is None else restored(kind, value)
