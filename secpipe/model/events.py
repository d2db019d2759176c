"""Events that know how near each block came to them."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from secpipe.numerics.arrays import Bools, Floats


class Event(np.ndarray[Any, np.dtype[np.bool_]]):
    """True or false in each block. Only `&`, `|` and `~` keep its margin."""

    margin: Callable[[], Floats] | None = None
    """Positive where it happened, and nearer to 0 the nearer it came. NaN where a NaN decided it."""
    compared_nan = False

    def __and__(self, other: Any) -> Any:
        return _joined(self, other, np.bitwise_and, np.fmin, 1)

    def __or__(self, other: Any) -> Any:
        return _joined(self, other, np.bitwise_or, np.fmax, -1)

    __rand__ = __iand__ = __and__
    __ror__ = __ior__ = __or__

    def __invert__(self) -> Any:
        return _event(~np.asarray(self), lambda: -_margin(self), self.compared_nan)

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        return array[()] if return_scalar else array


def _event(happened: ArrayLike, margin: Callable[[], Floats], compared_nan: bool) -> Event:
    event = np.asarray(happened).view(Event)
    event.margin, event.compared_nan = margin, compared_nan
    return event


def _margin(values: Any) -> Floats:
    if isinstance(values, Event) and values.margin:
        return values.margin()
    return np.where(values, np.inf, -np.inf)


def _joined(first: Event, second: Any, logic: np.ufunc, extreme: np.ufunc, sign: int) -> Any:
    def margin() -> Floats:
        one, other = _margin(first), _margin(second)
        whole = extreme(one, other)
        # False and anything is false, and true or anything is true. Otherwise a NaN leaves it open.
        return np.where((sign * whole > 0) & (np.isnan(one) | np.isnan(other)), np.nan, whole)

    happened = logic(np.asarray(first), np.asarray(second))
    return _event(happened, margin, first.compared_nan or getattr(second, "compared_nan", False))


def below(a: ArrayLike, b: ArrayLike, /) -> Bools:
    """`a < b` in each block, together with how near the block came, which importance sampling needs.

    Combine such events with `&`, `|` and `~`. For `a > b`, write `below(b, a)`.
    """
    if np.iscomplexobj(a) or np.iscomplexobj(b):
        raise TypeError("below compares real numbers. Take abs(gain) ** 2 first")

    def margin() -> Floats:
        return np.where(np.equal(a, b), 0.0, np.subtract(b, a, dtype=np.float64))

    return _event(np.less(a, b), margin, bool(np.isnan(a).any() or np.isnan(b).any()))
