"""How far a long computation has come, for whoever cares to listen."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from datetime import timedelta

# An estimate of the time left needs this share of the work, or this many seconds of it.
_TELLING_SHARE = 0.05
_TELLING_SECONDS = 10.0

Update = Callable[[float, str], None]
"""Takes the fraction done, and a remark."""

_listener: ContextVar[Callable[[float], None] | None] = ContextVar("listener", default=None)


@contextmanager
def listening(listener: Callable[[float], None] | None) -> Iterator[None]:
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)


def report(fraction: float) -> None:
    if listener := _listener.get():
        listener(fraction)


@contextmanager
def portion(done: float, size: float, total: float) -> Iterator[None]:
    """Work inside reports its own fraction of a piece of `size` that comes after `done`."""
    outer = _listener.get()
    with listening(outer and (lambda fraction: outer((done + fraction * size) / total))):
        yield
    report((done + size) / total)


class TimeLeft:
    """The time left, in words, for work that starts now."""

    def __init__(self) -> None:
        self._started = time.monotonic()
        self._shown: float | None = None

    def at(self, fraction: float) -> str:
        elapsed = time.monotonic() - self._started
        if fraction < _TELLING_SHARE and (fraction <= 0 or elapsed < _TELLING_SECONDS):
            return "estimating the time left"
        seconds = elapsed * (1 - fraction) / fraction
        if self._shown is not None:
            # Jobs end in bursts, so the estimate swings. It is held, unless it proves far too low.
            seconds = seconds if seconds > 2 * self._shown + 30 else min(seconds, self._shown)
        self._shown = seconds
        return f"{timedelta(seconds=round(seconds))} left"
