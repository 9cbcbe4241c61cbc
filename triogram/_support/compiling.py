"""Compiling loops with numba, once for each install.

A kernel is a function that numba compiles and Python calls. Importing this module imports numba,
and importing a module of kernels compiles them or reads them from numba's cache. Both are slow, so
small problems must import neither.

A kernel takes arrays that its caller has allocated, and releases the GIL while it runs. It is
compiled only for the types in its annotations, so no later call can set off another compilation.
"""

from __future__ import annotations

import atexit
import gc
import importlib
import inspect
import os
import shutil
import subprocess
import sys
import tempfile
import threading
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

import numba
from numba.core import event, types

from triogram._support.kernel_cache import KernelCache
from triogram._support.threads import thread_count

Function = TypeVar("Function", bound=Callable[..., Any])

_TYPES = {
    "bool": types.boolean,
    "int": types.int64,
    "float": types.float64,
    "Floats": types.float64[::1],
    "Ints": types.int64[::1],
    "Indices": types.uint32[::1],
}
_FAST_MATH = {"reassoc", "contract", "nsz"}
"""Sums may be regrouped into vector lanes, but NaN and infinity keep their meaning."""
_OPTIONS: dict[str, Any] = {
    "error_model": "numpy",
    "fastmath": _FAST_MATH,
    # Nothing is allocated, so nothing needs a reference count.
    "_nrt": False,
    "no_cfunc_wrapper": True,
    "no_rewrites": True,
}
_LOWEST_PRIORITY = 19


def kernel(function: Function) -> Function:
    """Compile a function that Python calls, or read it from the cache."""
    return _compiled(function, _OPTIONS)


def kernel_without_nan(function: Function) -> Function:
    """Compile a kernel under the assumption that it never meets NaN.

    If it does meet NaN, its answer may be anything. The compiler needs this assumption to vectorize
    a search for the largest value.
    """
    return _compiled(function, _OPTIONS | {"fastmath": _FAST_MATH | {"nnan"}})


def subroutine(function: Function) -> Function:
    """Mark a function that only kernels call. It is compiled as a part of them."""
    return numba.njit(no_cpython_wrapper=True, **_OPTIONS)(function)


def load_kernels(modules: Sequence[str]) -> bool:
    """Import modules of kernels if they are in the cache, and tell whether they all were."""
    try:
        with event.install_listener("numba:compile", _Refusal()):
            for module in modules:
                importlib.import_module(module)
    except _NotCachedError:
        return False
    return True


def import_kernels(modules: Sequence[str]) -> None:
    """Import modules of kernels. If they must be compiled, share that with a second process.

    The second process imports the modules in reverse order, so this process finds the later ones
    already in numba's cache. Nothing waits for the second process, so nothing is lost if it fails.
    """
    partner = _Partner(modules[::-1])
    try:
        with event.install_listener("numba:compile", partner):
            for module in modules:
                importlib.import_module(module)
    finally:
        partner.stop()


def _compiled(function: Function, options: dict[str, Any]) -> Function:
    if numba.config.DISABLE_JIT:
        return function
    try:
        kept = KernelCache(function)
    except RuntimeError:
        _use_temporary_cache()
        kept = KernelCache(function)
    compiled = numba.njit(nogil=True, **options)(function)
    compiled._cache = kept  # noqa: SLF001
    annotations = inspect.get_annotations(function)
    del annotations["return"]
    signature = tuple(_numba_type(name, function.__globals__) for name in annotations.values())

    # The compiler makes millions of objects, and looking for garbage among them slows it down.
    was_collecting = gc.isenabled()
    gc.disable()
    try:
        with event.install_listener("numba:compile", _Notice()):
            compiled.compile(signature)
    except OSError:  # a full disk stops the kernel from being saved, and not from being used
        if not compiled.signatures:
            raise
    finally:
        if was_collecting:
            gc.enable()
    compiled.disable_compile()
    return compiled


def _numba_type(name: str, scope: dict[str, Any]) -> Any:
    """Return the type that an annotation names: a number, an array, or a NamedTuple of those."""
    if name in _TYPES:
        return _TYPES[name]
    record = scope[name]
    fields = [_TYPES[hint.__forward_arg__] for hint in inspect.get_annotations(record).values()]
    return types.BaseTuple.from_types(fields, record)


def _use_temporary_cache() -> None:
    """Give this process and its workers a cache, when no usual place can be written to."""
    folder = tempfile.mkdtemp(prefix="triogram-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    os.environ["NUMBA_CACHE_DIR"] = numba.config.CACHE_DIR = folder
    _say(
        "triogram cannot keep its compiled code, so it must compile again in each run. Set "
        "NUMBA_CACHE_DIR to a folder that you can write to."
    )


class _Notice(event.Listener):  # type: ignore[misc]
    """A listener that tells the user why there is a wait, when numba has to compile."""

    def on_start(self, event: Any) -> None:
        _say(
            "triogram is compiling its solver for large or repeated fits. This takes seconds, once."
        )

    def on_end(self, event: Any) -> None:
        pass


class _NotCachedError(Exception):
    """A kernel would have to be compiled."""


class _Refusal(event.Listener):  # type: ignore[misc]
    """A listener that stops numba before it compiles anything in this thread."""

    def __init__(self) -> None:
        self._thread = threading.get_ident()

    def on_start(self, event: Any) -> None:
        if threading.get_ident() == self._thread:
            raise _NotCachedError

    def on_end(self, event: Any) -> None:
        pass


class _Partner(event.Listener):  # type: ignore[misc]
    """A process that imports some modules. It starts when numba first has to compile."""

    def __init__(self, modules: Sequence[str]) -> None:
        self._command = [sys.executable, "-P", "-c", f"import {', '.join(modules)}"]
        self._process: subprocess.Popen[bytes] | None = None

    def on_start(self, event: Any) -> None:
        # In a frozen or embedded program, the executable is not a Python.
        is_python = Path(sys.executable or "").name.lower().startswith("python")
        if self._process is None and is_python and thread_count() > 1:
            environment = os.environ | {"PYTHONPATH": os.pathsep.join(map(str, sys.path))}
            nowhere = subprocess.DEVNULL
            with suppress(OSError):
                self._process = subprocess.Popen(
                    self._command, env=environment, stdin=nowhere, stdout=nowhere, stderr=nowhere
                )
                if hasattr(os, "setpriority"):  # it helps only if it has an idle core
                    os.setpriority(os.PRIO_PROCESS, self._process.pid, _LOWEST_PRIORITY)

    def on_end(self, event: Any) -> None:
        pass

    def stop(self) -> None:
        if self._process is not None:
            self._process.kill()
            self._process.wait()


@cache
def _say(message: str) -> None:
    """Print a message, but only the first time."""
    if sys.stderr is not None:
        print(message, file=sys.stderr, flush=True)
