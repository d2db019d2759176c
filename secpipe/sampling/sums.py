"""The sums behind a mean over some of the blocks, which may be weighted."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from secpipe.numerics.arrays import Array, Bools, Floats

Target = tuple[Array, Callable[[], Floats]]
"""An event or the size of a number, in each block; and a rising score for each way to make it large."""


class Observed(NamedTuple):
    """What some blocks gave."""

    means: Sequence[tuple[Array, Bools | None]]
    """For each mean: the blocks' values, and which blocks it is taken over, if not all.

    Under plain sampling, both may have a column for each entry of a vector.
    """
    targets: Sequence[Target]
    sources: Sequence[tuple[int, int | None]] = ()
    """For each mean, the target outside which its values are 0, and the one that it is taken over."""


class Sums(NamedTuple):
    """Sums of products of a = weight * value and b = weight, over the blocks that a mean is taken over."""

    a: Floats
    b: Floats
    aa: Floats
    ab: Floats
    bb: Floats
    aaa: Floats
    aaaa: Floats
    size: Floats
    """The sum of |a|."""
    graded: Floats
    """How many values were numbers, and not true or false."""
    repeats: Floats
    """Under splitting, the terms of these sums are whole repeats, and this is their number."""


def sums_of(observed: Observed, weights: Floats | None = None) -> Floats:
    """The `Sums` of each mean, one after another."""
    found: list[float] = []
    for values, among in observed.means:
        if values.ndim > 1:
            found += _of_columns(np.asarray(values), among)
        else:
            found += _counted(values, among) if weights is None else _weighted(values, among, weights)
    return np.array(found, dtype=np.float64)


def _of_events(hits: int, count: int) -> list[float]:
    return [hits, count, hits, hits, count, 0, 0, hits, 0, 0]


def _of_columns(values: Array, among: Bools | None) -> list[float]:
    if values.dtype == bool and among is None:
        # A distribution function has hundreds of columns. Short integers add fastest, and hold a batch.
        counts = values.view(np.uint8).sum(axis=0, dtype=np.uint16 if len(values) < 2**16 else np.int64)
        return [each for hits in counts.tolist() for each in _of_events(hits, len(values))]
    columns = np.ascontiguousarray(values.T)
    within = [None] * len(columns) if among is None else np.broadcast_to(among, values.shape).T
    return [each for pair in zip(columns, within, strict=True) for each in _counted(*pair)]


def _counted(values: Array, among: Bools | None) -> list[float]:
    count = values.size if among is None else int(np.count_nonzero(among))
    is_all = among is None or count == values.size
    if values.dtype == bool:
        return _of_events(int(np.count_nonzero(values if is_all else values & among)), count)
    a = np.asarray(values if is_all else values * among, dtype=np.float64)
    total, squares = a.sum(), a * a
    # Unlike a dot product, einsum gives the same digits however many threads the BLAS has.
    aa, aaa, aaaa = (np.einsum("i,i", *pair) for pair in ((a, a), (a, squares), (squares, squares)))
    size = total if a.min() >= 0 else np.abs(a).sum()
    return [total, count, aa, total, count, aaa, aaaa, size, a.size, 0]


def _weighted(values: Array, among: Bools | None, weights: Floats) -> list[float]:
    b = weights if among is None else weights * among
    a = b * values
    squares, total, is_event = a * a, a.sum(), values.dtype == bool
    products = (np.einsum("i,i", *pair) for pair in ((a, b), (b, b), (a, squares), (squares, squares)))
    return [
        total,
        b.sum(),
        squares.sum(),
        *products,
        total if is_event else np.abs(a).sum(),
        0 if is_event else a.size,
        0,
    ]


def sums_of_repeats(a: Floats, b: Floats, is_graded: bool) -> list[float]:
    products = (np.einsum("i,i", *pair) for pair in ((a, a), (a, b), (b, b)))
    return [a.sum(), b.sum(), *products, 0, 0, np.abs(a).sum(), is_graded, a.size]
