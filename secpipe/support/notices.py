"""Warnings with fields, so that those of many tiles and shards add up to the warning of one call."""

import sys
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, NamedTuple

from secpipe.support.errors import SecpipeWarning


class Notice(NamedTuple):
    template: str
    """The message, in which {points}, {amount} and {example} stand for the other fields."""
    points: Any = 0
    """Where it applies: a mask while a case is solved, and from then on a count."""
    amount: float = 0.0
    """A recommended number, such as a sample size. Merging keeps the largest, which serves all points."""
    example: str = ""
    """One of the points. The first in alphabetical order is kept, which no order of the work can change."""

    @property
    def text(self) -> str:
        points = f"{self.points:,} point{'s' * (self.points > 1)}"
        text = self.template.replace("{points}", points).replace("{amount}", f"{self.amount:,.0f}")
        return text.replace("{example}", self.example)


_PASSING_THROUGH = ("secpipe", "contextlib", "functools", "numpy")
_gathered: ContextVar[list[Notice] | None] = ContextVar("gathered", default=None)


def _users_level() -> int:
    """Python shows a warning once for each line, so it must be given the caller's line, and not ours."""
    frame, level = sys._getframe(1), 1
    while frame.f_back and frame.f_globals.get("__name__", "").partition(".")[0] in _PASSING_THROUGH:
        frame, level = frame.f_back, level + 1
    return level


def warn(template: str, where: Any = 0, amount: float = 0.0, example: str = "") -> None:
    """Gives a SecpipeWarning, unless notices are being gathered. `where` is a mask of points, or a count."""
    if (gathered := _gathered.get()) is not None:
        gathered.append(Notice(template, where, amount, example))
    else:
        count = where if isinstance(where, int) else int(where.sum())
        warnings.warn(Notice(template, count, amount, example).text, SecpipeWarning, _users_level())


@contextmanager
def gathering() -> Iterator[list[Notice]]:
    """Holds back the notices of the work inside. Unlike `catch_warnings`, it is safe between threads."""
    token = _gathered.set(gathered := list[Notice]())
    try:
        yield gathered
    finally:
        _gathered.reset(token)


def merged(notices: Iterable[Notice]) -> list[Notice]:
    """One notice for each template, from notices that count different points."""
    whole: dict[str, Notice] = {}
    for template, points, amount, example in notices:
        before = whole.get(template, Notice(template, example=example))
        whole[template] = Notice(
            template, before.points + points, max(before.amount, amount), min(before.example, example)
        )
    return list(whole.values())


@contextmanager
def warning_once() -> Iterator[None]:
    """Gives the notices of the work inside when it ends, each kind once."""
    try:
        with gathering() as gathered:
            yield
    finally:
        for notice in merged(gathered):
            warn(*notice)
