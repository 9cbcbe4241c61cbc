"""Refusing work that cannot fit in memory, before any of it is done."""

import contextlib
import sys
from pathlib import Path

import psutil

from triogram._errors import TooLargeError

_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def memory_limit() -> int:
    """Return the bytes that this process could use at the very most."""
    limits = [psutil.virtual_memory().total]
    if sys.platform == "linux":
        limits.append(psutil.Process().rlimit(psutil.RLIMIT_AS)[0])
        for path in _CONTAINER_LIMITS:
            with contextlib.suppress(OSError, ValueError):
                limits.append(int(Path(path).read_text()))
    return int(min(limit for limit in limits if limit > 0))


def require_memory(needed: float, what: str, remedy: str) -> None:
    """Raise if `needed` bytes exceed the limit."""
    limit = memory_limit()
    if needed > limit:
        raise TooLargeError(
            f"{what} would need about {needed / 1e9:,.1f} GB of memory, "
            f"and {limit / 1e9:,.1f} GB is available. {remedy}"
        )
