"""Spreading repeated work over the cores, and showing how far it has come."""

from __future__ import annotations

import multiprocessing
import time
from collections.abc import Callable, Iterable, Sequence
from typing import Self, TypeVar

from triogram._support.arrays import chunks
from triogram._support.filters import filtered_warnings
from triogram._support.progress import progress_bar
from triogram._support.threads import (
    checked_jobs,
    is_on_dask,
    thread_count,
    thread_limit,
    with_threads,
)

Item = TypeVar("Item")
Result = TypeVar("Result")

_WORTH_PROCESSES = 4.0
"""Starting workers takes a second or so: use them only for this many seconds of work."""
_ITEMS_PER_REPORT = 4
"""If joblib can return results only in batches, a batch has this many items for each worker. That
is few enough to keep the progress bar moving, and enough that workers seldom wait."""


def worker_count(n_jobs: int | None) -> int:
    """Return the number of workers that `n_jobs` allows: all cores for None or -1.

    A daemon process may not start others, so it gets one worker. Inside a worker of a pool that the
    user started, None means only that worker's share of the cores.
    """
    from joblib import effective_n_jobs

    n_jobs = checked_jobs(n_jobs)
    if n_jobs == 1 or multiprocessing.current_process().daemon:
        return 1
    if n_jobs is None and (is_on_dask() or multiprocessing.parent_process() is not None):
        return thread_count()
    # joblib warns where it cannot nest its workers, and answers 1, which is all we need.
    with filtered_warnings("ignore", UserWarning):
        return int(effective_n_jobs(n_jobs or -1))


def threads_for_each(workers: int, n_jobs: int | None) -> int:
    """Return the threads that each worker may use, so that together they stay within `n_jobs`."""
    with thread_limit(n_jobs):
        return max(thread_count() // workers, 1)


class Pool:
    """Maps functions over items, in this process or in joblib's workers.

    If `n_jobs` is None, the first items are timed in this process, and workers are started only if
    the remaining work would repay them. Results never depend on where they were computed. `total`
    is the expected number of items over all calls of `map`.
    """

    def __init__(
        self, label: str, total: int, n_jobs: int | None = None, progress: bool | None = None
    ) -> None:
        self._n_jobs, self._total = n_jobs, total
        self._workers = 1 if n_jobs is None else worker_count(n_jobs)
        self._bar = progress_bar(label, total, progress)
        self._done, self._seconds_each = 0, 0.0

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
                results.extend(self._counted([with_threads(self._n_jobs, function, rest[0])]))
                self._seconds_each = time.perf_counter() - start
        return results

    def _should_spread(self) -> bool:
        remaining = self._seconds_each * (self._total - self._done)
        # The first item's time is no guide to the rest, because it includes imports and the
        # analysis of the sparse matrix.
        if self._n_jobs is None and self._done > 1 and remaining > _WORTH_PROCESSES:
            self._workers = worker_count(None)
        return self._workers > 1

    def _spread(
        self, function: Callable[[Item], Result], items: Sequence[Item]
    ) -> Iterable[Result]:
        from joblib import Parallel, delayed

        threads = threads_for_each(min(self._workers, len(items)), self._n_jobs)
        tasks = [delayed(with_threads)(threads, function, item) for item in items]
        try:
            run = Parallel(self._workers, return_as="generator", max_nbytes=None)
        except ValueError:  # this backend cannot hand results over one by one
            with Parallel(self._workers, max_nbytes=None) as run:
                for batch in chunks(len(tasks), _ITEMS_PER_REPORT * self._workers):
                    yield from run(tasks[batch])
        else:
            yield from run(tasks)

    def _counted(self, results: Iterable[Result]) -> Iterable[Result]:
        for result in results:
            self._done += 1
            self._bar.update()
            yield result
