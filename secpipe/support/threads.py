"""How many cores a computation may use, and work spread over them."""

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar, copy_context
from typing import TypeVar

Outcome = TypeVar("Outcome")

_limit: ContextVar[int | None] = ContextVar("limit", default=None)


def available_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def allowed_cores() -> int:
    return _limit.get() or available_cores()


@contextmanager
def using_cores(cores: int | None) -> Iterator[None]:
    token = _limit.set(cores or _limit.get())
    try:
        yield
    finally:
        _limit.reset(token)


def in_order(tasks: Iterable[Callable[[], Outcome]], threads: int) -> Iterator[Outcome]:
    """The outcomes of `tasks`. Only a few are started ahead, so that memory stays flat."""
    if threads == 1:
        yield from (task() for task in tasks)
        return
    pool, started = ThreadPoolExecutor(threads), deque[Future[Outcome]]()
    try:
        for task in tasks:
            # The context carries the gathering of warnings, and NumPy's handling of errors.
            started.append(pool.submit(copy_context().run, task))
            if len(started) > 2 * threads:
                yield started.popleft().result()
        yield from (future.result() for future in started)
    finally:
        pool.shutdown(cancel_futures=True)
