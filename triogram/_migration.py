"""Bringing the state of a model that an earlier release saved up to the current format."""

from __future__ import annotations

from triogram._support.arrays import State


def migrate(version: int, kind: str, state: State) -> tuple[str, State]:
    """Return the kind and the state of a model, as this release would have saved them."""
    for step in _STEPS[version - 1 :]:
        kind, state = step(kind, state)
    return kind, state


def _from_version_1(kind: str, state: State) -> tuple[str, State]:
    if kind in ("quantreg", "ols"):
        state = state | {"fits": [_with_its_loss(fit) for fit in state["fits"]]}
    return kind, state


def _with_its_loss(fit: State) -> State:
    """Version 1 marked a mean by having no quantile, and kept the norm as a flag."""
    loss = {"kind": "squared"} if fit["q"] is None else {"kind": "check", "q": fit["q"]}
    style = "l1" if fit["absolute"] else "l2"
    return _without(fit, "q", "absolute") | {"loss": loss, "style": style}


def _without(state: State, *names: str) -> State:
    return {name: value for name, value in state.items() if name not in names}


_STEPS = [_from_version_1]
