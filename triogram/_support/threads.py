"""Threads for compiled kernels, and how many of them may be used."""

from __future__ import annotations

import os
import sys
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager, nullcontext, suppress
from contextvars import ContextVar, copy_context
from functools import cache
from typing import Any, TypeVar

from triogram._errors import InputError
from triogram._support.blas import is_blas_limited, one_blas_thread
from triogram._support.checks import count

Item = TypeVar("Item")
Result = TypeVar("Result")
Other = TypeVar("Other")

_allowed: ContextVar[int | None] = ContextVar("allowed threads", default=None)


def checked_jobs(n_jobs: int | None) -> int | None:
    """Return `n_jobs`, if it is None, -1 or a positive number."""
    if n_jobs is not None and count("n_jobs", n_jobs, least=-1) == 0:
        raise InputError("n_jobs must be a positive number, or -1 for all cores, not 0.")
    return None if n_jobs is None else int(n_jobs)


@contextmanager
def thread_limit(n_jobs: int | None) -> Iterator[None]:
    """Let kernels use this many threads, or all cores for -1. None changes nothing."""
    token = _allowed.set(checked_jobs(n_jobs) or _allowed.get())
    try:
        yield
    finally:
        _allowed.reset(token)


def with_threads(n_jobs: int | None, function: Callable[..., Result], *arguments: Any) -> Result:
    """Call a function under `thread_limit`. A task sent to a worker uses this to set its limit."""
    with thread_limit(n_jobs):
        return function(*arguments)


def thread_count() -> int:
    """Return the number of threads that a kernel may use here and now."""
    allowed = _allowed.get() or _share_of_worker()
    return core_count() if allowed == -1 else min(allowed, core_count())


@cache
def core_count() -> int:
    """Return the number of cores that this process may use, within any container's quota."""
    from joblib import cpu_count

    return int(cpu_count())


def is_on_dask() -> bool:
    """Tell whether this thread is running a task for a Dask worker."""
    state = getattr(sys.modules.get("distributed.worker"), "thread_state", None)
    return hasattr(state, "execution_state")


def _share_of_worker() -> int:
    """Return the threads that an enclosing pool or batch system allows, or -1 if there is none."""
    if is_on_dask():
        return 1
    # joblib gives each worker its share of the cores in these, and so do batch systems.
    for name in "NUMBA_NUM_THREADS", "OMP_NUM_THREADS":
        value = os.environ.get(name, "")
        if value.isdecimal() and int(value) > 0:
            return int(value)
    return -1


def in_threads(function: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
    """Return the function's value for each item, from as many threads as are allowed.

    The caller works through the items too, so it never waits for a busy helper to start, and
    it sees Ctrl-C between two items. Nothing is still running when this returns or raises.
    """
    helpers = min(thread_count(), len(items)) - 1 if len(items) > 1 else 0
    if helpers == 0:
        return [function(item) for item in items]
    waiting = deque(enumerate(items))
    results: list[Any] = [None] * len(items)

    def work() -> None:
        while True:
            try:
                at, item = waiting.popleft()
            except IndexError:
                return
            results[at] = function(item)

    blas_limit = one_blas_thread if is_blas_limited() else nullcontext

    def help_out() -> None:
        with blas_limit():
            work()

    futures = []
    try:
        with suppress(RuntimeError):  # no help can be had once the main thread has ended
            for _ in range(helpers):
                futures.append(_helpers().submit(help_out))
        work()
    finally:
        waiting.clear()
        started = [future for future in futures if not future.cancel()]
        wait(started)
    for future in started:
        future.result()
    return results


def meanwhile(work: Callable[[], Result], other: Callable[[], Other]) -> tuple[Result, Other]:
    """Return both values. `work` runs in this thread, and `other` in a helper if one is free.

    Two whole factorizations side by side keep two cores busier than the threads within one do.
    """
    blas_limit, future = one_blas_thread if is_blas_limited() else nullcontext, None

    def help_out() -> Other:
        with blas_limit():
            return other()

    if thread_count() == 1:
        first = other()
        return work(), first
    with suppress(RuntimeError):
        future = _helpers().submit(copy_context().run, help_out)
    try:
        result = work()
    finally:
        if future and not future.cancel():
            wait([future])
    return result, other() if future is None or future.cancelled() else future.result()


@cache
def _helpers() -> ThreadPoolExecutor:
    """Return the pool of helper threads. All callers share it, which bounds the number of them."""
    return ThreadPoolExecutor(max(core_count() - 1, 1), "triogram")


if hasattr(os, "register_at_fork"):  # a forked child has none of its parent's threads
    os.register_at_fork(after_in_child=_helpers.cache_clear)
