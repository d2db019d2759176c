"""How far a long computation has come, for whoever cares to listen."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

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
