"""Independent tasks, run in this process, in local processes or on Dask."""

import os
import pickle
import signal
import sys
import warnings
from collections.abc import Callable, Generator, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import as_completed
from contextlib import AbstractContextManager, closing, contextmanager
from dataclasses import dataclass, replace
from functools import cache
from typing import TYPE_CHECKING

from threadpoolctl import ThreadpoolController
from tqdm import tqdm

from bayeslgp.arguments import SchedulerLike, require_count
from bayeslgp.compute.garbage import collect_garbage_rarely
from bayeslgp.compute.pickling import dumps_by_value
from bayeslgp.errors import FitWarning, InputError
from bayeslgp.version import __version__

if TYPE_CHECKING:
    import distributed

# Starting a worker costs about this much, mostly to import PyMC and compile.
WORKER_START_SECONDS = 6.0
_WORKER_ENVIRONMENT = {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1", "MKL_NUM_THREADS": "1"}
# threadpoolctl cannot limit Apple's Accelerate.
_WORKER_ENVIRONMENT |= {"VECLIB_MAXIMUM_THREADS": "1"}
# Otherwise glibc hands freed arrays back to the system, and each task pays the page faults again.
_WORKER_ENVIRONMENT |= {"MALLOC_MMAP_THRESHOLD_": str(2**25), "MALLOC_TRIM_THRESHOLD_": str(2**29)}

type Finished[Result] = Generator[tuple[int, Result]]


@dataclass(frozen=True, kw_only=True)
class Executor:
    """`workers=None` chooses by the size of the job. `scheduler` is an address or a `distributed.Client`."""

    workers: int | None = 1
    scheduler: SchedulerLike | None = None
    progress: bool = False

    def __post_init__(self) -> None:
        if self.workers is not None:
            require_count("workers", self.workers, 1, 1024)
            if self.scheduler is not None:
                raise InputError("Both workers and a scheduler are given. Choose one.")

    def sized_for(self, seconds: float) -> "Executor":
        """With the number of workers settled, for a job of many rounds that takes this long in all."""
        return self if self.workers or self.scheduler else replace(self, workers=_worthwhile_workers(seconds))

    def map[Result](
        self, function: Callable[..., Result], tasks: Sequence[tuple], label: str, seconds: float
    ) -> list[Result]:
        """`function(*task)` for each task, in order. `seconds` is a guess at one task's duration."""
        results = dict(self.completed(function, tasks, label, seconds))
        return [results[number] for number in range(len(tasks))]

    def completed[Result](
        self, function: Callable[..., Result], tasks: Sequence[tuple], label: str, seconds: float
    ) -> Finished[Result]:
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
            yield from self.bar(label, len(tasks), results)
        finally:
            results.close()

    def bar(self, label: str, total: int, items: Iterable | None = None) -> tqdm:
        """It shows only once the work has proved long."""
        return tqdm(items, label, total, file=sys.stderr, disable=not self.progress, delay=2)


def one_thread() -> AbstractContextManager:
    """Limit BLAS to one thread: quicker on small matrices, and the same digits on any number of cores."""
    return _thread_pools().limit(limits=1)


@cache
def _thread_pools() -> ThreadpoolController:
    """Finding them takes a sixth as long as a forecast."""
    import scipy.linalg  # noqa: F401  (its BLAS must be loaded to be limited)

    return ThreadpoolController()


def _worthwhile_workers(seconds: float) -> int:
    import loky

    return loky.cpu_count() if seconds > 4 * WORKER_START_SECONDS else 1


def _run[Result](function: Callable[..., Result], task: tuple) -> Result:
    with one_thread():
        return function(*task)


def _run_packed(packed: bytes) -> object:
    function, task = pickle.loads(packed)
    # Never lifted: a worker's threads share the limit, and one must not restore it under another.
    one_thread()
    return function(*task)


def _in_processes[Result](workers: int, function: Callable[..., Result], tasks: Sequence[tuple]) -> Finished[Result]:
    """If a worker is killed, the unfinished tasks run again on half as many, since memory is the usual cause."""
    from loky import BrokenProcessPool

    pending = dict(enumerate(tasks))
    while True:
        try:
            with closing(_on_a_pool(workers, function, dict(pending))) as results:
                for number, result in results:
                    del pending[number]
                    yield number, result
            return
        except BrokenProcessPool:
            if workers == 1:
                raise _lost_worker() from None
            workers //= 2
            warnings.warn(f"A worker was lost, so its tasks run again, {workers} at a time.", FitWarning, stacklevel=2)


def _lost_worker() -> InputError:
    return InputError(
        "A worker was lost again, most likely for lack of memory. Free some, and repeat the command: an evaluation "
        "resumes where it stopped."
    )


def _on_a_pool[Result](workers: int, function: Callable[..., Result], tasks: Mapping[int, tuple]) -> Finished[Result]:
    import loky

    # Ctrl-C is the parent's to handle. Idle workers stay a while, so that later stages reuse what they compiled.
    pool = loky.get_reusable_executor(workers, timeout=60, initializer=_prepare_worker, env=_WORKER_ENVIRONMENT)
    try:
        futures = {pool.submit(_run_packed, dumps_by_value((function, task))): n for n, task in tasks.items()}
        for future in as_completed(futures):
            yield futures.pop(future), future.result()
    except BaseException:
        pool.shutdown(kill_workers=True)
        raise


def _prepare_worker() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    collect_garbage_rarely()


@contextmanager
def _client(scheduler: SchedulerLike) -> Iterator["distributed.Client"]:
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


def _on_dask[Result](
    scheduler: SchedulerLike, function: Callable[..., Result], tasks: Sequence[tuple]
) -> Finished[Result]:
    # Nested, so that it travels as code and runs on a worker with any version of the package, or none.
    def run_if_same(packed: bytes, wanted: str) -> tuple[str, object]:
        try:
            from bayeslgp.version import __version__ as found
        except ImportError:
            return "no bayeslgp", None
        if found != wanted:
            return f"bayeslgp {found}", None
        from bayeslgp.compute.executor import _run_packed

        return "", _run_packed(packed)

    with _client(scheduler) as client:
        import distributed

        # Sent as bytes, because Dask would look inside dataclasses for tasks of its own.
        futures = {
            client.submit(run_if_same, dumps_by_value((function, task)), __version__, pure=False): number
            for number, task in enumerate(tasks)
        }
        try:
            for future in distributed.as_completed(futures, loop=client.loop):
                other, result = future.result()
                if other:
                    raise InputError(f"A Dask worker has {other}. Install bayeslgp {__version__} on every worker.")
                yield futures[future], result
        except distributed.KilledWorker:
            raise _lost_worker() from None
        finally:
            client.cancel(list(futures))
