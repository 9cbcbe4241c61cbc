"""Running tiles here, on this machine's cores, or on a Dask cluster, and outliving failures."""

from __future__ import annotations

from collections import Counter, deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import (
    FIRST_COMPLETED,
    BrokenExecutor,
    CancelledError,
    Executor,
    Future,
    wait,
)
from dataclasses import dataclass
from typing import Any

from triogram._errors import InputError, SolverError, TriogramError
from triogram._support.parallel import progress_bar, worker_count

_TRIES = 3
_WORTH_PROCESSES = 300_000
"""Rows of work below which starting processes costs more than it saves."""
_WORKER_ENVIRONMENT = {
    "OPENBLAS_NUM_THREADS": "1",
    # Left alone, glibc hands each temporary array back to the system, and then faults it in again.
    "MALLOC_MMAP_THRESHOLD_": str(32 << 20),
    "MALLOC_TRIM_THRESHOLD_": str(256 << 20),
}


class _Here(Executor):
    def submit(self, function: Callable[..., Any], /, *_: Any, **__: Any) -> Future[Any]:  # type: ignore[override]
        future: Future[Any] = Future()
        try:
            future.set_result(function())
        except Exception as error:
            future.set_exception(error)
        return future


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

    def run(
        self, task: Callable[[int], Callable[[], Any]], names: Sequence[str], rows: int
    ) -> Iterator[tuple[int, Any]]:
        """Yield each tile's number and result, in any order; or raise, naming a tile that fails.

        `task(k)` is made only when a worker is ready for it, so few exist at once. After a
        failure the tiles that were caught in it run one at a time, to find the one at fault.
        """
        size = self._size(len(names), rows)
        waiting, failures = deque(range(len(names))), Counter[int]()
        running: dict[Future[Any], int] = {}
        executor = self._executor(size)

        def has_room() -> bool:
            is_suspect = any(failures[k] for k in (waiting[0], *running.values()))
            return len(running) < (1 if is_suspect else size)

        with progress_bar("Tiles", len(names), self.progress) as bar:
            try:
                while waiting or running:
                    while waiting and has_room():
                        try:
                            running[executor.submit(task(waiting[0]))] = waiting[0]
                            waiting.popleft()
                        except BrokenExecutor:
                            executor = self._executor(size)
                    for future in wait(running, return_when=FIRST_COMPLETED).done:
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
            finally:
                if self.client is not None:
                    executor.shutdown(wait=False)
                elif size > 1:
                    executor.shutdown(kill_workers=bool(running))

    def _size(self, tiles: int, rows: int) -> int:
        """Return how many tasks to keep under way."""
        if self.client is not None:
            return 2 * max(sum(self.client.nthreads().values()), 1)
        is_small = self.n_jobs is None and rows < _WORTH_PROCESSES
        return 1 if is_small else min(worker_count(self.n_jobs), tiles)

    def _executor(self, size: int) -> Any:
        if self.client is not None:
            return self.client.get_executor(pure=False)
        from joblib.externals.loky import ProcessPoolExecutor

        return _Here() if size == 1 else ProcessPoolExecutor(size, env=_WORKER_ENVIRONMENT)


def _failure(name: str, error: BaseException) -> TriogramError:
    kind = type(error) if isinstance(error, TriogramError) else SolverError
    return kind(f"{name} failed, so there is no result: {str(error) or type(error).__name__}")
