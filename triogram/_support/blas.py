"""Keeping BLAS to one thread, however many threads of ours call it."""

from __future__ import annotations

import os
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from typing import Any

from threadpoolctl import ThreadpoolController


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Limit BLAS to one thread, since more threads slow down long vectors and thin matrices.

    Some builds of BLAS have a limit for each thread, and some have one for the process, so this
    sets both. A nested call does nothing.
    """
    if is_blas_limited():
        yield
        return
    with _process.held(), _limit():
        _thread.is_limited = True
        try:
            yield
        finally:
            _thread.is_limited = False


def is_blas_limited() -> bool:
    """Tell whether this thread is within `one_blas_thread`."""
    return getattr(_thread, "is_limited", False)


class _ProcessLimit:
    """The limit for the whole process: the first thread to enter sets it, and the last lifts it."""

    def __init__(self) -> None:
        self._lock, self._holders = threading.Lock(), 0
        self._limit: Any = None

    @contextmanager
    def held(self) -> Iterator[None]:
        with self._lock:
            if self._holders == 0:
                is_needed = any(one.num_threads != 1 for one in _controller().lib_controllers)
                self._limit = _in_passing_thread(_limit) if is_needed else None
            self._holders += 1
        try:
            yield
        finally:
            with self._lock:
                self._holders -= 1
                if self._holders == 0 and self._limit:
                    _in_passing_thread(self._limit.restore_original_limits)


def _in_passing_thread(function: Callable[[], Any]) -> Any:
    """Call the function in a new thread, which ends as soon as the function returns.

    threadpoolctl lets no other thread lift a limit while the one that set it is alive.
    """
    with ThreadPoolExecutor(1) as thread:
        try:
            future = thread.submit(function)
        except RuntimeError:  # the main thread has ended, or no more threads are allowed
            return function()
        return future.result()


def _limit() -> Any:
    return _controller().limit(limits=1, user_api="blas")


@cache
def _controller() -> Any:
    # SciPy has a BLAS of its own, and the controller sees only those that are loaded.
    import scipy.linalg  # noqa: F401

    return ThreadpoolController().select(user_api="blas")


def _start_afresh() -> None:
    """Reset the limit in a forked child, which lacks the threads that held it or its lock."""
    global _process
    _process = _ProcessLimit()


_process, _thread = _ProcessLimit(), threading.local()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_start_afresh)
