"""Threads for compiled kernels, and the settings of the process that threads must share."""

from __future__ import annotations

import os
import sys
import threading
import warnings
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import cache
from itertools import product
from typing import Any, Literal, TypeVar

from threadpoolctl import ThreadpoolController

from triogram._errors import InputError
from triogram._support.checks import count

Item = TypeVar("Item")
Result = TypeVar("Result")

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
    """Call a function under `thread_limit`. This is how a task takes its limit to a worker."""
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
    """Return the threads that someone else's pool allows us, or -1 if we are in none."""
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

    futures = [_shared.helpers().submit(work) for _ in range(helpers)]
    try:
        work()
    finally:
        waiting.clear()
        started = [future for future in futures if not future.cancel()]
        wait(started)
    for future in started:
        future.result()
    return results


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Keep BLAS to one thread: on long vectors and thin matrices more only get in the way.

    The setting belongs to the process, so the first thread to come makes it, and the last to
    leave undoes it.
    """
    shared = _shared
    with shared.lock:
        if shared.blas_users == 0:
            shared.blas_limit = _blas().limit(limits=1, user_api="blas")
        shared.blas_users += 1
    try:
        yield
    finally:
        with shared.lock:
            shared.blas_users -= 1
            if shared.blas_users == 0:
                shared.blas_limit.restore_original_limits()


@cache
def _blas() -> Any:
    # SciPy has a BLAS of its own, and the controller sees only those that are loaded.
    import scipy.linalg  # noqa: F401

    return ThreadpoolController()


@contextmanager
def filtered_warnings(
    action: Literal["ignore", "error"], category: type[Warning] = Warning
) -> Iterator[None]:
    """Ignore or raise the warnings of this thread, and leave those of other threads alone.

    `warnings.catch_warnings` puts back the whole list of filters that it found. Two threads
    that overlap put back each other's, and leave a filter in force for good.
    """
    pattern = _InThisThread()
    entry = (action, pattern, category, None, 0)
    filters: Any = warnings.filters
    filters.insert(0, entry)
    # Python skips a warning that it has shown before, unless it hears that the filters changed.
    # Adding one in the usual way tells it so.
    warnings.simplefilter("default", _NeverGiven, append=True)
    try:
        yield
    finally:
        pattern.thread = None
        # Someone's catch_warnings may have put a copy of the list in its place meanwhile.
        current: Any = warnings.filters
        for holder, ours in product((filters, current), (entry, _NEVER_GIVEN)):
            with suppress(ValueError):
                holder.remove(ours)


class _InThisThread:
    """Stands for a filter's pattern, and matches every message in the thread that made it."""

    pattern = "(?!)"  # matches nothing, for code that copies the filters to a worker

    def __init__(self) -> None:
        self.thread: int | None = threading.get_ident()

    def match(self, message: str) -> bool:
        return threading.get_ident() == self.thread


class _NeverGiven(Warning):
    pass


_NEVER_GIVEN = ("default", None, _NeverGiven, None, 0)


class _Shared:
    """What all threads of the process share. A forked child has no threads, so starts afresh."""

    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.blas_users = 0
        self.blas_limit: Any = None
        self._helpers: ThreadPoolExecutor | None = None

    def helpers(self) -> ThreadPoolExecutor:
        """Return the one pool of helpers, so that many callers cannot multiply them."""
        with self.lock:
            if self._helpers is None:
                self._helpers = ThreadPoolExecutor(max(core_count() - 1, 1), "triogram")
            return self._helpers


def _start_afresh() -> None:
    global _shared
    _shared = _Shared()


_shared = _Shared()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_start_afresh)
