"""Array types, and the helpers that elementwise solvers need."""

from collections.abc import Callable, Mapping
from math import prod
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array = NDArray[Any]
Arrays = Mapping[str, Array]
Floats = NDArray[np.float64]
Bools = NDArray[np.bool_]
Indices = NDArray[np.intp]

EPS = float(np.finfo(np.float64).eps)


def flatten(*arrays: ArrayLike) -> tuple[tuple[int, ...], list[Floats]]:
    """The broadcast shape of `arrays`, and each of them broadcast to it and flattened to 1-D floats."""
    spread = np.broadcast_arrays(*(np.asarray(array, dtype=np.float64) for array in arrays))
    return spread[0].shape, [array.ravel() for array in spread]


def fill(target: Array, where: Bools, compute: Callable[..., Array], *rows: Array) -> None:
    """Set `target` to `compute(*rows)` on the points of `where`, computing those points only.

    The points run along the last axis of `target`.
    """
    index = np.flatnonzero(where)
    if index.size == where.size > 0:
        target[...] = compute(*rows)
    elif index.size:
        target[..., index] = compute(*(row[index] for row in rows))


def combine(operation: np.ufunc, first: Array, second: Array, out: Array | None = None) -> Array:
    """`operation(first, second)`, several times faster when small arrays span a large grid.

    NumPy's overhead is per inner loop, so the operands are first expanded along the last axes.
    """
    shape = np.broadcast(first, second).shape if out is None else out.shape
    if len(shape) > 2 and prod(shape) > 2**16:
        inner = next((count for count in range(1, len(shape)) if prod(shape[-count:]) >= 256), 1)
        spread = [np.broadcast_to(x, np.broadcast_shapes(x.shape, shape[-inner:])) for x in (first, second)]
        first, second = (x.copy() if 4 * x.size <= prod(shape) else x for x in spread)
    result: Array = operation(first, second, out=out)
    return result


def empty_rows(count: int, shape: tuple[int, ...]) -> list[Floats]:
    """`count` new arrays. Small ones share a block, since NumPy asks for huge pages only from 4 MiB on.

    Without huge pages, the page faults take as long as solving a fixed-rate design.
    """
    if 8 * prod(shape) < 2**22:
        return list(np.empty((count, *shape)))
    return [np.empty(shape) for _ in range(count)]
