"""A model frame as plain data: the formula and the columns that it names, on the rows used.

Rebuilding evaluates the formula on those columns again, so factors recover their levels and
transforms their parameters. A file therefore depends on none of formulaic's internals.
"""

from __future__ import annotations

import ast
import re
from collections.abc import Mapping
from operator import attrgetter
from types import SimpleNamespace
from typing import Any

import pandas as pd

from triogram._formula.allowed import require_allowed
from triogram._formula.frame import ModelFrame
from triogram._formula.parse import parse, syntax_tree
from triogram._formula.places import Place
from triogram._formula.table import Names, is_categorical
from triogram._formula.times import Clock
from triogram._formula.vocabulary import RESERVED, VOCABULARY
from triogram._io.encoding import can_encode
from triogram._support.arrays import State


def frame_state(frame: ModelFrame) -> State:
    """Return the frame as plain data, less the functions that it takes from the caller."""
    names = frame.parsed.symbols.names
    columns = {names[alias]: column for alias, column in frame.rows.columns.items()}
    known = frame.rows.table.names
    order = {key: at for at, key in enumerate(known.values())}
    ordered = sorted(columns, key=lambda name: order.get(known.get(name), len(order)))
    return {
        "formula": frame.formula,
        "columns": {
            name: columns[name].array if is_categorical(columns[name]) else columns[name].to_numpy()
            for name in ordered
        },
        "constants": {name: value for name, value in frame.variables.items() if can_encode(value)},
        "index": frame.index,
        "weights": frame.weights,
        "dropped": frame.dropped,
        "dates": {name: [clock.is_span, clock.zone] for name, clock in frame.clocks.items()},
        "places": [list(place) for place in frame.places],
        "labels": frame.labels,
    }


def foreign_functions(frame: ModelFrame) -> dict[str, Any]:
    """Return what the formula takes from the caller that is not data, such as `special.expit`."""
    symbols, found = frame.parsed.symbols, {}
    foreign = {name: value for name, value in frame.variables.items() if not can_encode(value)}
    for code in frame.parsed.row_code:
        for node in ast.walk(syntax_tree(code, symbols)):
            dotted = symbols.restore(ast.unparse(node.func)) if isinstance(node, ast.Call) else ""
            owner, _, member = dotted.partition(".")
            if member.replace(".", "_").isidentifier() and owner in foreign:
                found[dotted] = attrgetter(member)(foreign[owner])
            elif owner in ("np", "pd") and member.isidentifier():
                found[dotted] = getattr(VOCABULARY[owner], member)
    owners = {name.partition(".")[0] for name in found}
    return found | {name: value for name, value in foreign.items() if name not in owners}


def require_loadable(state: State, functions: Mapping[str, Any]) -> None:
    """Raise unless a stored formula does only what is allowed, or what the caller supplies."""
    parsed = parse(state["formula"], Names(list(state["columns"])), _scope(state, functions))
    require_allowed(parsed, state["constants"], functions)


def replaceable_calls(state: State) -> list[str]:
    """Return the functions in a stored formula that may be the package's, or the caller's own."""
    called = re.findall(r"(?<![\w.])(\w+)\s*\(", state["formula"])
    return sorted(set(called) & set(VOCABULARY) - RESERVED)


def places_of_calls(state: State) -> list[list[str | None]]:
    """Return the `places` of a frame of format version 1 or 2, which had a CRS for each call."""
    if not any(state.get("crs") or []) and not any(
        name.endswith(".x") for name in state["columns"]
    ):
        return []
    calls = (parsed := parse(state["formula"], Names(list(state["columns"])), {})).calls
    return [
        [*map(parsed.symbols.restore, call.coordinates), crs, call.points]
        for call, crs in zip(calls, state.get("crs") or [None] * len(calls), strict=False)
        if crs or call.points
    ]


def restore_frame(state: State, functions: Mapping[str, Any]) -> ModelFrame:
    """Rebuild a frame. For a state from a file, call `require_loadable` first."""
    data = pd.DataFrame(state["columns"], index=state["index"])
    clocks = {name: Clock(*state["dates"][name]) for name in state["dates"]}
    scope = _scope(state, functions)
    places = [Place(*place) for place in state["places"]]
    frame = ModelFrame(
        state["formula"], data, scope, state["weights"], clocks=clocks, places=places
    )
    if frame.labels != state["labels"] or len(frame.index) != len(data):
        raise ValueError("the formula no longer gives the columns that were fitted")
    frame.dropped = state["dropped"]
    return frame


def _scope(state: State, functions: Mapping[str, Any]) -> dict[str, Any]:
    scope = dict(state["constants"])
    for name, function in functions.items():
        *owners, member = name.split(".")
        level = scope
        for owner in owners:
            level = vars(level.setdefault(owner, SimpleNamespace()))
        level[member] = function
    return scope
