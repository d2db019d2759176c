"""Array types, and the two helpers that every elementwise solver needs."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array = NDArray[Any]
Floats = NDArray[np.float64]
Bools = NDArray[np.bool_]
Indices = NDArray[np.intp]

EPS = float(np.finfo(np.float64).eps)


def flatten(*arrays: ArrayLike) -> tuple[tuple[int, ...], list[Floats]]:
    """The common shape of `arrays`, and each of them spread over it as one row of floats."""
    spread = np.broadcast_arrays(*(np.asarray(array, dtype=np.float64) for array in arrays))
    return spread[0].shape, [array.ravel() for array in spread]


def fill(target: Floats, where: Bools, compute: Callable[..., Array], *rows: Array) -> None:
    """Set `target` to `compute(*rows)` on the points of `where`, computing those points only.

    The points run along the last axis of `target`.
    """
    index = np.flatnonzero(where)
    if index.size == where.size > 0:
        target[...] = compute(*rows)
    elif index.size:
        target[..., index] = compute(*(row[index] for row in rows))
