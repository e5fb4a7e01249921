"""Sharing one process's array arithmetic between cores. Results come in order, so no digit depends on their number."""

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar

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
