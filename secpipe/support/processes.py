"""Work spread over forked processes, for Python code that threads cannot speed up.

A fork inherits the user's classes, wherever they were defined, and starts in milliseconds.
"""

import multiprocessing
import os
import signal
import sys
import threading
import warnings
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor
from functools import partial
from multiprocessing.process import BaseProcess
from pathlib import Path
from typing import Any, TypeVar

from secpipe.support.errors import RunError
from secpipe.support.threads import a_few_ahead

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")
Warned = list[tuple[str, type[Warning]]]

_work: list[Callable[[Any], Any]] = []
"""In a worker, the function that it inherited."""


def can_fork() -> bool:
    """Once GNU OpenMP has started its threads, a forked child hangs at its first parallel loop."""
    return sys.platform == "linux" and b"libgomp" not in Path("/proc/self/maps").read_bytes()


def _exit_with(parent: BaseProcess) -> None:
    parent.join()
    os._exit(1)


def _start(work: Callable[[Any], Any]) -> None:
    _work[:] = [work]
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_exit_with, args=[multiprocessing.parent_process()], daemon=True).start()


def _attempt(item: Any) -> tuple[Any, list[Any], Warned]:
    """The item, its outcome unless it failed, and its warnings."""
    with warnings.catch_warnings(record=True) as caught:
        try:
            outcomes = [_work[0](item)]
        except Exception:
            return item, [], []
    # A worker is killed in the end, and would lose what the user's code printed.
    sys.stdout.flush()
    kinds = (RuntimeWarning, DeprecationWarning, FutureWarning, Warning)
    # A user's own class of warning may not survive pickling.
    warned = [
        (str(each.message), each.category if each.category in kinds else UserWarning) for each in caught
    ]
    return item, outcomes, list(dict.fromkeys(warned))


def in_processes(work: Callable[[Item], Outcome], items: Iterable[Item], count: int) -> Iterator[Outcome]:
    """The outcomes in order. Only they and the items are pickled."""
    if count == 1 or not can_fork():
        yield from map(work, items)
        return
    others, workers = set(multiprocessing.active_children()), set[BaseProcess]()
    pool = ProcessPoolExecutor(count, multiprocessing.get_context("fork"), _start, (work,))
    try:
        with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
            # This forks all the workers, which Python 3.12 warns of wherever there are threads.
            pool.submit(int)
        workers = set(multiprocessing.active_children()) - others
        for item, outcomes, warned in a_few_ahead(
            (partial(pool.submit, _attempt, each) for each in items), count
        ):
            for text, category in warned:
                warnings.warn(text, category, 1)
            # An item that failed is tried again here, so that its error comes with its own traceback.
            yield outcomes[0] if outcomes else work(item)
    except BrokenExecutor:
        raise RunError(
            "a process crashed in one_block, or ran out of memory. Try cores=1 to see why."
        ) from None
    finally:
        for worker in workers:
            worker.kill()
        pool.shutdown(cancel_futures=True)
