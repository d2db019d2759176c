"""Events that know how near each block came to them."""

from collections.abc import Callable
from functools import partial, reduce
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from secpipe.numerics.arrays import Bools, Floats

Ways = Callable[[bool], list[Floats]]
"""For an outcome, the margin of each way to it: at least 0 in the blocks that got there by that way.

Ways are kept apart because their margins may have different units, and the larger would hide the others.
"""

_MOST_WAYS = 8


class Event(np.ndarray[Any, np.dtype[np.bool_]]):
    """True or false in each block. Only `&`, `|`, `~`, `any`, `all` and indexing keep its margins."""

    ways: Ways | None = None
    compared_nan = False

    def __and__(self, other: Any) -> Any:
        return _joined(self, other, False)

    def __or__(self, other: Any) -> Any:
        return _joined(self, other, True)

    __rand__ = __iand__ = __and__
    __ror__ = __ior__ = __or__

    def __invert__(self) -> Any:
        return _event(~np.asarray(self), lambda outcome: ways_to(self, not outcome), self.compared_nan)

    def __getitem__(self, index: Any) -> Any:
        return self._mapped(np.asarray(self)[index], lambda _, margin: margin[index])

    def any(self, axis: Any = None, out: None = None, **others: Any) -> Any:  # type: ignore[override]
        return self._reduced(True, axis, others)

    def all(self, axis: Any = None, out: None = None, **others: Any) -> Any:  # type: ignore[override]
        return self._reduced(False, axis, others)

    def _reduced(self, is_any: bool, axis: Any, others: dict[str, Any]) -> Any:
        def reduced(outcome: bool, margin: Floats) -> Any:
            return (np.fmax if outcome == is_any else np.minimum).reduce(margin, axis, **others)

        return self._mapped(
            (np.any if is_any else np.all)(np.asarray(self), axis, **others), reduced, not is_any
        )

    def _mapped(
        self, happened: Any, change: Callable[[bool, Floats], Floats], joins: bool | None = None
    ) -> Any:
        """`change` acts on each way alone. For the outcome `joins`, it needs the ways as one."""

        def ways(outcome: bool) -> list[Floats]:
            own = [np.broadcast_to(margin, self.shape) for margin in ways_to(self, outcome)]
            if outcome == joins and np.size(happened) < self.size and own:
                own = [reduce(np.fmax, own)]
            return [change(outcome, margin) for margin in own]

        return _event(happened, ways, self.compared_nan) if np.ndim(happened) else happened

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        return array[()] if return_scalar else array


def _event(happened: ArrayLike, ways: Ways, compared_nan: bool) -> Event:
    event = np.asarray(happened).view(Event)
    event.ways, event.compared_nan = ways, compared_nan
    return event


def ways_to(values: Any, outcome: bool = True) -> list[Floats]:
    """An array that is no Event has one way, whose margin says nothing of how near it came."""
    if isinstance(values, Event) and values.ways:
        return values.ways(outcome)
    is_reached = (np.asarray(values) != 0) == outcome
    return [np.where(is_reached, np.inf, -np.inf)] if is_reached.ndim or is_reached else []


def _joined(first: Event, second: Any, is_or: bool) -> Event:
    def ways(outcome: bool) -> list[Floats]:
        sides = ways_to(first, outcome), ways_to(second, outcome)
        if outcome == is_or:
            return [*sides[0], *sides[1]]
        if len(sides[0]) * len(sides[1]) > _MOST_WAYS:
            return [np.minimum(*map(partial(reduce, np.fmax), sides))]
        return [np.minimum(one, other) for one in sides[0] for other in sides[1]]

    happened = (np.bitwise_or if is_or else np.bitwise_and)(np.asarray(first), np.asarray(second))
    return _event(happened, ways, first.compared_nan or getattr(second, "compared_nan", False))


def is_decided(event: Event) -> bool:
    """False if a NaN left the outcome of some block open."""
    if not event.compared_nan:
        return True
    ways = [*ways_to(event, True), *ways_to(event, False)]
    return bool(np.all(reduce(np.fmax, ways, np.full(event.shape, -np.inf)) >= 0))


def below(a: ArrayLike, b: ArrayLike, /) -> Bools:
    """`a < b` in each block, together with how near the block came, which importance sampling needs.

    Combine such events with `&`, `|`, `~`, `.any(axis)` and `.all(axis)`. For `a > b`, write `below(b, a)`.
    """
    if np.iscomplexobj(a) or np.iscomplexobj(b):
        raise TypeError("below compares real numbers. Take abs(gain) ** 2 first")

    def ways(outcome: bool) -> list[Floats]:
        margin = np.where(np.equal(a, b), 0.0, np.subtract(b, a, dtype=np.float64))
        return [margin if outcome else -margin]

    return _event(np.less(a, b), ways, bool(np.isnan(a).any() or np.isnan(b).any()))
