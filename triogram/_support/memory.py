"""Refusing work that cannot fit in memory, before any of it is done."""

import contextlib
import sys
from collections.abc import Iterator
from functools import cache
from pathlib import Path

import psutil

from triogram._errors import TooLargeError

_MEMBERSHIP, _CGROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")


def memory_limit() -> int:
    """Return the bytes that this process could use at the very most."""
    limits = list(_fixed_limits(_MEMBERSHIP))
    if sys.platform == "linux":
        import resource

        limits.append(resource.getrlimit(resource.RLIMIT_AS)[0])
    return int(min(limit for limit in limits if limit > 0))


@cache
def _fixed_limits(membership: Path) -> tuple[int, ...]:
    """Return the machine's memory and any cgroup's. They are read once, to save time."""
    limits = [psutil.virtual_memory().total]
    for path in _cgroup_limit_files(membership) if sys.platform == "linux" else ():
        with contextlib.suppress(OSError, ValueError):  # no such file, or "max"
            limits.append(int(path.read_text()))
    return tuple(limits)


def _cgroup_limit_files(membership: Path) -> Iterator[Path]:
    """Yield the files that may limit our cgroup, or any above it, in both versions of cgroups.

    A container sees its limit at the root. Slurm and systemd put theirs on a nested group.
    """
    groups = {"": "/", "memory": "/"}  # by controller, which version 2 leaves blank
    with contextlib.suppress(OSError, ValueError):
        for line in membership.read_text().splitlines():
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
