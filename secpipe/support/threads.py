"""How many cores a computation may use, and work spread over them."""

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar, copy_context
from functools import partial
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


def a_few_ahead(starts: Iterable[Callable[[], Future[Outcome]]], workers: int) -> Iterator[Outcome]:
    """The outcomes of some jobs, in order. Only a few are started ahead, so that memory stays flat."""
    started = deque[Future[Outcome]]()
    for start in starts:
        started.append(start())
        if len(started) > 2 * workers:
            yield started.popleft().result()
    yield from (future.result() for future in started)


def in_order(tasks: Iterable[Callable[[], Outcome]], threads: int) -> Iterator[Outcome]:
    if threads == 1:
        yield from (task() for task in tasks)
        return
    pool = ThreadPoolExecutor(threads)
    try:
        # The context carries the gathering of warnings, and NumPy's handling of errors.
        yield from a_few_ahead((partial(pool.submit, copy_context().run, task) for task in tasks), threads)
    finally:
        pool.shutdown(cancel_futures=True)
