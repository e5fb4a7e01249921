"""Running work on several threads, in several processes or on Dask. No result depends on which."""

import gc
import os
import pickle
import signal
import sys
import warnings
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import AbstractContextManager, closing, contextmanager, nullcontext
from contextvars import ContextVar
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

from threadpoolctl import ThreadpoolController
from tqdm import tqdm

from bayeslgp.arguments import SchedulerLike, require_count
from bayeslgp.errors import FitWarning, InputError
from bayeslgp.pickling import dumps_by_value
from bayeslgp.version import __version__

# Past this many, threads mostly wait for the interpreter.
MOST_THREADS = 4

# A thread does not inherit this, so tasks within tasks run one by one.
_THREADS = ContextVar("threads", default=1)


@contextmanager
def sharing_cores(most: int | None = None) -> Iterator[None]:
    """Let `in_threads` use up to `most` cores. Outside this it uses one, as befits a worker."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    token = _THREADS.set(min(cores, most or MOST_THREADS, MOST_THREADS))
    try:
        yield
    finally:
        _THREADS.reset(token)


def in_threads[Item, Result](function: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
    """Like `map`. Only a few results wait at a time, which bounds their memory and the delay of Ctrl-C."""
    if (threads := min(_THREADS.get(), len(items := list(items)))) <= 1:
        yield from map(function, items)
        return
    pool = ThreadPoolExecutor(threads)
    waiting = deque[Future[Result]]()
    try:
        for item in items:
            waiting.append(pool.submit(function, item))
            if len(waiting) > 2 * threads:
                yield waiting.popleft().result()
        while waiting:
            yield waiting.popleft().result()
    finally:
        pool.shutdown(cancel_futures=True)


def for_each[Item](action: Callable[[Item], None], items: Iterable[Item]) -> None:
    """For actions that each write their own part of a result."""
    deque(in_threads(action, items), maxlen=0)


# Starting a worker costs about this much, mostly to import PyMC and compile.
WORKER_START_SECONDS = 6.0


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
        """With the number of workers settled, for a job that takes this long in all."""
        import joblib

        if self.workers or self.scheduler:
            return self
        return replace(self, workers=joblib.cpu_count() if seconds > 4 * WORKER_START_SECONDS else 1)

    def map[Result](
        self, function: Callable[..., Result], tasks: Sequence[tuple], label: str, seconds: float
    ) -> list[Result]:
        """`function(*task)` for each task, in order. `seconds` is a guess at one task's duration."""
        results = dict(self.completed(function, tasks, label, seconds))
        return [results[number] for number in range(len(tasks))]

    def completed[Result](
        self, function: Callable[..., Result], tasks: Sequence[tuple], label: str, seconds: float
    ) -> Iterator[tuple[int, Result]]:
        """Yield (task number, result) as tasks finish."""
        workers = min(self.sized_for(len(tasks) * seconds).workers or 2, len(tasks))
        if workers > 1 or (tasks and self.scheduler):
            results = self._elsewhere(workers, function, dict(enumerate(tasks)))
        else:
            results = (_run(number, function, task) for number, task in enumerate(tasks))
        with closing(results):
            yield from self.bar(label, len(tasks), results)

    def bar(self, label: str, total: int, items: Iterable | None = None) -> tqdm:
        """It shows only once the work has proved long."""
        return tqdm(items, label, total, file=sys.stderr, disable=not self.progress, delay=2)

    def _elsewhere(self, workers: int, function: Callable, pending: dict[int, tuple]) -> Generator:
        """If a local worker is killed, the unfinished tasks get one more try."""
        from joblib import Parallel, delayed

        for is_last_try in (False, True):
            # Sent as bytes, so that a user's own modules travel as code.
            calls = [delayed(_run_packed)(dumps_by_value((n, function, task))) for n, task in pending.items()]
            try:
                with _back_end(workers, self.scheduler) as options:
                    for number, result in Parallel(return_as="generator_unordered", batch_size=1, **options)(calls):
                        del pending[number]
                        yield number, result
                return
            except BrokenProcessPool:
                if is_last_try:
                    raise InputError(
                        "A worker was lost again, most likely for lack of memory. Free some or give fewer workers, "
                        "and repeat the command: an evaluation resumes where it stopped."
                    ) from None
                workers = max(workers // 2, 2)
                warnings.warn(f"A worker was lost, so its tasks run again, {workers} at a time.", FitWarning, 2)


def one_thread() -> AbstractContextManager:
    """Limit BLAS to one thread: quicker on small matrices, and the same digits on any number of cores."""
    return _thread_pools().limit(limits=1)


@cache
def _thread_pools() -> ThreadpoolController:
    """Finding them takes a sixth as long as a forecast."""
    import scipy.linalg  # noqa: F401  (its BLAS must be loaded to be limited)

    return ThreadpoolController()


def collect_garbage_rarely() -> None:
    """Imports and symbolic graphs make many long-lived objects, which the default would keep re-examining."""
    gc.set_threshold(200_000, 20, 100)


def _run[Result](number: int, function: Callable[..., Result], task: tuple) -> tuple[int, Result]:
    with one_thread():
        return number, function(*task)


def _run_packed(packed: bytes) -> tuple[int, object]:
    # Never lifted: a Dask worker's threads share the limit, and one must not restore it under another.
    one_thread()
    return _run(*pickle.loads(packed))


def _prepare_worker() -> None:
    # Ctrl-C is the parent's to handle.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    collect_garbage_rarely()


@contextmanager
def _back_end(workers: int, scheduler: SchedulerLike | None) -> Iterator[dict]:
    """Yield the options by which joblib runs tasks in local processes, or on Dask."""
    from joblib import parallel_config

    if scheduler is None:
        with parallel_config("loky", inner_max_num_threads=1):
            yield {"n_jobs": workers, "initializer": _prepare_worker, "idle_worker_timeout": 60}
        return
    try:
        import distributed

        is_an_address = isinstance(scheduler, str)
        client: Any = distributed.Client(scheduler, timeout=10, set_as_default=False) if is_an_address else scheduler
    except ImportError:
        raise InputError("A scheduler needs Dask. Install bayeslgp[dask].") from None
    except (OSError, ValueError) as error:
        raise InputError(f"No Dask scheduler answers at {scheduler} ({error}). Check the address.") from None
    with client if is_an_address else nullcontext(), parallel_config("dask", client=client):
        for found in client.run(lambda: __import__("bayeslgp.version").version.__version__, on_error="return").values():
            if found != __version__:
                has = f"bayeslgp {found}" if isinstance(found, str) else "no bayeslgp"
                raise InputError(f"A Dask worker has {has}. Install bayeslgp {__version__} on every worker.")
        yield {"n_jobs": -1}
