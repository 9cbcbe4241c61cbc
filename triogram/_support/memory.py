"""Refusing work that cannot fit in memory, before any of it is done."""

import contextlib
import sys
from collections.abc import Iterator
from pathlib import Path

import psutil

from triogram._errors import TooLargeError

_MEMBERSHIP, _CGROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")


def memory_limit() -> int:
    """Return the bytes that this process could use at the very most."""
    limits = [psutil.virtual_memory().total]
    if sys.platform == "linux":
        limits.append(psutil.Process().rlimit(psutil.RLIMIT_AS)[0])
        for path in _cgroup_limit_files():
            with contextlib.suppress(OSError, ValueError):  # no such file, or "max"
                limits.append(int(path.read_text()))
    return int(min(limit for limit in limits if limit > 0))


def _cgroup_limit_files() -> Iterator[Path]:
    """Yield the files that may limit our cgroup, or any above it, in both versions of cgroups.

    A container sees its limit at the root. Slurm and systemd put theirs on a nested group.
    """
    groups = {"": "/", "memory": "/"}  # by controller, which version 2 leaves blank
    with contextlib.suppress(OSError, ValueError):
        for line in _MEMBERSHIP.read_text().splitlines():
            _, controllers, group = line.split(":", 2)
            groups.update(dict.fromkeys(controllers.split(","), group))
    for controller, name in ("", "memory.max"), ("memory", "memory.limit_in_bytes"):
        own = Path(groups[controller].lstrip("/"))
        for folder in own, *own.parents:
            yield _CGROUPS / controller / folder / name


def require_memory(needed: float, what: str, remedy: str) -> None:
    """Raise if `needed` bytes exceed the limit."""
    limit = memory_limit()
    if needed > limit:
        raise TooLargeError(
            f"{what} would need about {needed / 1e9:,.1f} GB of memory, "
            f"and {limit / 1e9:,.1f} GB is available. {remedy}"
        )
