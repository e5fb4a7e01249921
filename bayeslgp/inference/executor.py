"""Independent tasks, run in this process, in local processes or on Dask."""

import gc
import os
import signal
import sys
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import as_completed
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import cloudpickle
from threadpoolctl import threadpool_limits
from tqdm import tqdm

from bayeslgp.errors import InputError
from bayeslgp.settings import require_count

# Starting a worker costs about this much, mostly to import PyMC and compile.
WORKER_START_SECONDS = 6.0
_WORKER_ENVIRONMENT = {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1", "MKL_NUM_THREADS": "1"}
# Otherwise glibc hands freed arrays back to the system, and each task pays the page faults again.
_WORKER_ENVIRONMENT |= {"MALLOC_MMAP_THRESHOLD_": str(2**25), "MALLOC_TRIM_THRESHOLD_": str(2**29)}


@dataclass(frozen=True)
class Executor:
    """`workers=None` chooses by the size of the job. `scheduler` is an address or a `distributed.Client`."""

    workers: int | None = 1
    scheduler: Any = None
    progress: bool = False

    def __post_init__(self) -> None:
        if self.workers is not None:
            require_count("workers", self.workers, 1, 1024)
            if self.scheduler is not None:
                raise InputError("Both workers and a scheduler are given. Choose one.")

    def map(self, function: Callable[..., Any], tasks: Sequence[tuple], label: str, seconds: float) -> list[Any]:
        """`function(*task)` for each task, in order. `seconds` is a guess at one task's duration."""
        results = dict(self.completed(function, tasks, label, seconds))
        return [results[number] for number in range(len(tasks))]

    def completed(
        self, function: Callable[..., Any], tasks: Sequence[tuple], label: str, seconds: float
    ) -> Iterator[tuple[int, Any]]:
        """Yield (task number, result) as tasks finish."""
        if not tasks:
            return
        workers = min(self.workers or _worthwhile_workers(len(tasks) * seconds), len(tasks))
        if self.scheduler is not None:
            results = _on_dask(self.scheduler, function, tasks)
        elif workers > 1:
            results = _in_processes(workers, function, tasks)
        else:
            results = ((number, _run(function, task)) for number, task in enumerate(tasks))
        try:
            yield from tqdm(results, label, len(tasks), file=sys.stderr, disable=not self.progress, delay=2)
        finally:
            results.close()


def one_thread() -> Any:
    """Limit BLAS to one thread: quicker on small matrices, and the same digits on any number of cores."""
    import scipy.linalg  # noqa: F401  (its BLAS must be loaded to be limited)

    return threadpool_limits(1)


def _worthwhile_workers(seconds: float) -> int:
    import loky

    return loky.cpu_count() if seconds > 4 * WORKER_START_SECONDS else 1


def _run(function: Callable[..., Any], task: tuple) -> Any:
    with one_thread():
        return function(*task)


def _in_processes(workers: int, function: Callable[..., Any], tasks: Sequence[tuple]) -> Any:
    import loky

    # Ctrl-C is the parent's to handle. Idle workers stay a while, so that later stages reuse what they compiled.
    pool = loky.get_reusable_executor(workers, timeout=60, initializer=_prepare_worker, env=_WORKER_ENVIRONMENT)
    try:
        futures = {pool.submit(_run, function, task): number for number, task in enumerate(tasks)}
        for future in as_completed(futures):
            yield futures.pop(future), future.result()
    except BaseException:
        pool.shutdown(kill_workers=True)
        raise


def _prepare_worker() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    # Symbolic graphs are many long-lived objects, which the default would keep re-examining.
    gc.set_threshold(200_000, 20, 100)


@contextmanager
def _client(scheduler: Any) -> Iterator[Any]:
    try:
        import distributed
    except ImportError:
        raise InputError("A scheduler needs Dask. Install bayeslgp[dask].") from None
    if not isinstance(scheduler, str | os.PathLike):
        yield scheduler
        return
    try:
        client = distributed.Client(scheduler, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"No Dask scheduler answers at {scheduler} ({error}). Check the address.") from None
    with client:
        yield client


def _on_dask(scheduler: Any, function: Callable[..., Any], tasks: Sequence[tuple]) -> Any:
    with _client(scheduler) as client:
        import distributed

        # Sent as bytes, because Dask would look inside dataclasses for tasks of its own.
        futures = {
            client.submit(_run_packed, cloudpickle.dumps((function, task)), pure=False): number
            for number, task in enumerate(tasks)
        }
        try:
            for future in distributed.as_completed(futures, loop=client.loop):
                yield futures[future], future.result()
        finally:
            client.cancel(list(futures))


def _run_packed(packed: bytes) -> Any:
    # Never lifted: a worker's threads share the limit, and one must not restore it under another.
    one_thread()
    function, task = cloudpickle.loads(packed)
    return function(*task)
