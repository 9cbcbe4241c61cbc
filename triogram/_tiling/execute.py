"""Running tiles in this process, on local cores or on Dask, and retrying those that fail."""

from __future__ import annotations

from collections import Counter, deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, CancelledError, Future, wait
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, Protocol

from triogram._errors import InputError, SolverError, TriogramError
from triogram._solvers import compile_kernels
from triogram._support.parallel import threads_for_each, worker_count
from triogram._support.progress import progress_bar
from triogram._support.threads import with_threads
from triogram._tiling.cluster import Cluster

Task = Callable[[], Any]

_TRIES = 3
"""A sound tile may fail once when another crashes its worker, and once more by bad luck."""
_WORTH_PROCESSES = 300_000
"""Rows of work below which starting processes costs more than it saves."""
_SECONDS_BETWEEN_CHECKS = 2.0
_WORKER_ENVIRONMENT = {
    "OPENBLAS_NUM_THREADS": "1",
    # Left alone, glibc hands each temporary array back to the system, and then faults it in again.
    "MALLOC_MMAP_THRESHOLD_": str(32 << 20),
    "MALLOC_TRIM_THRESHOLD_": str(256 << 20),
}


class _Executor(Protocol):
    """Somewhere to run tiles."""

    def room(self) -> int:
        """Return how many tasks to keep under way. Raise if none could ever finish."""

    def submit(self, task: Task) -> Future[Any]:
        """Start a task."""

    def close(self, is_busy: bool) -> None:
        """Stop whatever is still running."""


class _Here:
    def __init__(self, n_jobs: int | None) -> None:
        self._n_jobs = n_jobs

    def room(self) -> int:
        return 1

    def submit(self, task: Task) -> Future[Any]:
        future: Future[Any] = Future()
        try:
            future.set_result(with_threads(self._n_jobs, task))
        except Exception as error:
            future.set_exception(error)
        return future

    def close(self, is_busy: bool) -> None:
        pass


class _Processes:
    def __init__(self, size: int, n_jobs: int | None) -> None:
        self._size, self._threads = size, threads_for_each(size, n_jobs)
        self._executor = self._start()

    def room(self) -> int:
        return self._size

    def submit(self, task: Task) -> Future[Any]:
        while True:
            try:
                return self._executor.submit(with_threads, self._threads, task)
            except BrokenExecutor:  # a worker died, and took the others with it
                self._executor = self._start()

    def close(self, is_busy: bool) -> None:
        self._executor.shutdown(kill_workers=is_busy)

    def _start(self) -> Any:
        from joblib.externals.loky import ProcessPoolExecutor

        return ProcessPoolExecutor(self._size, env=_WORKER_ENVIRONMENT)


@dataclass(frozen=True)
class Workers:
    """Where tiles run: on a `dask.distributed` client, or else in `n_jobs` local processes."""

    client: Any = None
    n_jobs: int | None = None
    progress: bool | None = None

    def __post_init__(self) -> None:
        if self.client is not None and not hasattr(self.client, "get_executor"):
            raise InputError(
                f"client must be a dask.distributed Client, not {self.client!r}. "
                'Dask comes with: pip install "triogram-stats[dask]"'
            )

    @contextmanager
    def team(self, tiles: int, rows: int, is_large: bool = False) -> Iterator[Team]:
        """Start workers for tiles that have so many rows in all, and stop them afterwards.

        `is_large` says that a tile will need compiled kernels.
        """
        if is_large:
            compile_kernels()
        team = Team(self._place(tiles, rows), self.progress)
        try:
            yield team
        finally:
            team.place.close(is_busy=bool(team.running))

    def run(
        self, task: Callable[[int], Task], names: Sequence[str], rows: int, is_large: bool = False
    ) -> Iterator[tuple[int, Any]]:
        """Run one round of tiles, as `Team.run` does."""
        with self.team(len(names), rows, is_large) as team:
            yield from team.run(task, names)

    def _place(self, tiles: int, rows: int) -> _Executor:
        if self.client is not None:
            return Cluster(self.client)
        is_small = self.n_jobs is None and rows < _WORTH_PROCESSES
        size = 1 if is_small else min(worker_count(self.n_jobs), tiles)
        return _Here(self.n_jobs) if size == 1 else _Processes(size, self.n_jobs)


class Team:
    """Workers that are ready, and may be given several rounds of tiles."""

    def __init__(self, place: _Executor, progress: bool | None) -> None:
        self.place, self._progress = place, progress
        self.running: dict[Future[Any], int] = {}

    def run(self, task: Callable[[int], Task], names: Sequence[str]) -> Iterator[tuple[int, Any]]:
        """Yield each tile's number and result, in any order; or raise, naming a tile that fails.

        `task(k)` is made only when a worker is ready for it, so few exist at once. After a
        failure the tiles that were caught in it run one at a time, to find the one at fault.
        """
        waiting, failures, running = deque(range(len(names))), Counter[int](), self.running

        def is_suspect() -> bool:
            return any(failures[k] for k in (waiting[0], *running.values()))

        with progress_bar("Tiles", len(names), self._progress) as bar:
            while waiting or running:
                room = self.place.room()
                while waiting and len(running) < (1 if is_suspect() else room):
                    k = waiting.popleft()
                    running[self.place.submit(task(k))] = k
                for future in wait(running, _SECONDS_BETWEEN_CHECKS, FIRST_COMPLETED).done:
                    k = running.pop(future)
                    error = CancelledError() if future.cancelled() else future.exception()
                    if error is None:
                        bar.update()
                        yield k, future.result()
                        continue
                    failures[k] += 1
                    if isinstance(error, TriogramError) or failures[k] >= _TRIES:
                        raise _failure(names[k], error) from error
                    waiting.appendleft(k)


def _failure(name: str, error: BaseException) -> TriogramError:
    kind = type(error) if isinstance(error, TriogramError) else SolverError
    return kind(f"{name} failed, so there is no result: {str(error) or type(error).__name__}")
