"""Spreading repeated work over the cores, and showing how far it has come."""

from __future__ import annotations

import sys
import time
import warnings
from collections.abc import Callable, Iterable, Sequence
from contextlib import AbstractContextManager
from functools import cache
from typing import Any, Self, TypeVar

from threadpoolctl import ThreadpoolController

from triogram._errors import InputError
from triogram._support.checks import count

Item = TypeVar("Item")
Result = TypeVar("Result")

_QUIET_SECONDS = 2.0
_WORTH_PROCESSES = 4.0
"""Starting workers takes a second or so: use them only for this many seconds of work."""


@cache
def _blas() -> Any:
    return ThreadpoolController()


def one_blas_thread() -> AbstractContextManager[Any]:
    """Keep BLAS to one thread: on long vectors and thin matrices more only get in the way."""
    limit: AbstractContextManager[Any] = _blas().limit(limits=1, user_api="blas")
    return limit


def progress_bar(label: str, total: int | None = None, show: bool | None = None) -> Any:
    """Return a tqdm bar. By default it appears on a terminal or in Jupyter, if work is slow."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        from tqdm.auto import tqdm

    is_watched = "ipykernel" in sys.modules or bool(sys.stderr and sys.stderr.isatty())
    return tqdm(
        desc=label,
        total=total,
        disable=not (is_watched if show is None else show),
        delay=0 if show else _QUIET_SECONDS,
        leave=False,
    )


def worker_count(n_jobs: int | None) -> int:
    """Return the number of processes that `n_jobs` allows: all cores for None or -1."""
    from joblib import effective_n_jobs

    if n_jobs is not None and count("n_jobs", n_jobs, least=-1) == 0:
        raise InputError("n_jobs must be a positive number, or -1 for all cores, not 0.")
    return int(effective_n_jobs(n_jobs or -1))


class Pool:
    """Maps functions over items: here at first, and in processes once that would pay.

    Results never depend on where they were computed. `total` is the expected number of
    items over all calls.
    """

    def __init__(
        self, label: str, total: int, n_jobs: int | None = None, progress: bool | None = None
    ) -> None:
        self._n_jobs, self._total = n_jobs, total
        self._bar = progress_bar(label, total, progress)
        self._done, self._seconds_each, self._is_parallel = 0, 0.0, False
        if n_jobs is not None:
            self._is_parallel = worker_count(n_jobs) > 1

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._bar.close()

    def map(self, function: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
        """Return the function's value for each item."""
        results: list[Result] = []
        self._bar.total = self._total = max(self._total, self._done + len(items))
        while len(results) < len(items):
            rest = items[len(results) :]
            if len(rest) > 1 and self._should_spread():
                results.extend(self._counted(self._spread(function, rest)))
            else:
                start = time.perf_counter()
                results.extend(self._counted([function(rest[0])]))
                self._seconds_each = time.perf_counter() - start
        return results

    def _should_spread(self) -> bool:
        remaining = self._seconds_each * (self._total - self._done)
        if self._n_jobs is None and self._done > 1 and remaining > _WORTH_PROCESSES:
            self._is_parallel = worker_count(None) > 1
        return self._is_parallel

    def _spread(
        self, function: Callable[[Item], Result], items: Sequence[Item]
    ) -> Iterable[Result]:
        from joblib import Parallel, delayed

        run = Parallel(self._n_jobs or -1, return_as="generator", max_nbytes=None)
        results: Iterable[Result] = run(delayed(function)(item) for item in items)
        return results

    def _counted(self, results: Iterable[Result]) -> Iterable[Result]:
        for result in results:
            self._done += 1
            self._bar.update()
            yield result
