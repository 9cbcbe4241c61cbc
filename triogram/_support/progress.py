"""Showing how far slow work has come, to a user who is watching."""

from __future__ import annotations

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

from triogram._support.filters import filtered_warnings

_QUIET_SECONDS = 2.0
"""Work that ends sooner than this shows no bar, unless one is asked for."""

_rounds: ContextVar[Any] = ContextVar("the bar of rounds", default=None)


def _is_watched() -> bool:
    return "ipykernel" in sys.modules or bool(sys.stderr and sys.stderr.isatty())


def announce(stage: str) -> None:
    """Name the stage that a command has reached, on a terminal or in Jupyter."""
    if _is_watched():
        print(stage, file=sys.stderr, flush=True)


def progress_bar(
    label: str, total: int | None = None, show: bool | None = None, unit: str = "it"
) -> Any:
    """Return a tqdm bar. By default it appears on a terminal or in Jupyter, if work is slow."""
    with filtered_warnings("ignore"):
        from tqdm.auto import tqdm

    return tqdm(
        desc=label,
        total=total,
        unit=unit,
        disable=not (_is_watched() if show is None else show),
        delay=0 if show else _QUIET_SECONDS,
        leave=False,
    )


@contextmanager
def counting_rounds(label: str, show: bool | None) -> Iterator[None]:
    """Count the rounds of any searches within, whose number is not known beforehand."""
    with progress_bar(label, None, show, " rounds") as bar:
        token = _rounds.set(bar)
        try:
            yield
        finally:
            _rounds.reset(token)


def count_a_round() -> None:
    """Add one to the count, if one is being kept."""
    if (bar := _rounds.get()) is not None:
        bar.update()
