"""The assertions of the checks. Some failures are certain faults, and others only doubtful."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar

import numpy as np
from numpy.typing import ArrayLike

from secpipe.core.setting import Setting, each_point
from secpipe.numerics.arrays import Array

CONFIDENCE = 1 - 1e-8
"""The confidence level of each statistical test. A correct plugin fails a check about once in 1e5 seeds."""

_doubts: ContextVar[dict[str, str] | None] = ContextVar("doubts", default=None)


class ContractError(AssertionError):
    """A plugin does not keep its contract."""


def require(holds: ArrayLike, problem: str) -> None:
    """Asserts a condition without which the plugin's results are certainly wrong."""
    if not np.all(holds):
        raise ContractError(problem)


def expect(holds: ArrayLike, problem: str, details: str = "") -> None:
    """Asserts a condition that a correct plugin might break. Inside `collecting_doubts` it only records."""
    if (doubts := _doubts.get()) is None:
        require(holds, problem + details)
    elif not np.all(holds):
        # One fault shows at every point and level, so only its first details are kept.
        doubts.setdefault(problem, details)


@contextmanager
def collecting_doubts() -> Iterator[dict[str, str]]:
    """Collects each problem that `expect` finds, with its details, instead of raising it."""
    doubts: dict[str, str] = {}
    token = _doubts.set(doubts)
    try:
        yield doubts
    finally:
        _doubts.reset(token)


def spread(values: object, shape: tuple[int, ...], what: str) -> Array:
    try:
        return np.broadcast_to(np.asarray(values), shape)
    except ValueError:
        raise ContractError(
            f"{what} has shape {np.asarray(values).shape}, which does not broadcast to {shape}"
        ) from None


def require_pointwise(
    compute: Callable[[Setting], Mapping[str, Array]], setting: Setting
) -> dict[str, Array]:
    """The results on the whole setting, having checked that each point alone gives the same."""
    together = {name: spread(values, setting.shape, name) for name, values in compute(setting).items()}
    for index, point in each_point(setting).items():
        for name, values in compute(point).items():
            alone, swept = spread(values, (1,), name)[0], together[name].flat[index]
            problem = f"{name} at a point depends on the other points of the array"
            details = (
                f": it is {alone:.6g} alone, and {swept:.6g} in a sweep. "
                "Use each parameter's whole array, and not its first value"
            )
            require(np.isclose(alone, swept, rtol=1e-4, atol=1e-12, equal_nan=True), problem + details)
            expect(np.isclose(alone, swept, rtol=1e-9, atol=0, equal_nan=True), problem, details)
    return together
