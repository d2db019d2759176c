"""Cutting a grid into boxes."""

import itertools
from collections.abc import Iterator, Sequence
from math import prod

Box = tuple[slice, ...]


def box_shape(box: Box) -> tuple[int, ...]:
    return tuple(part.stop - part.start for part in box)


def tiles(shape: Sequence[int], limits: Sequence[tuple[Sequence[int], int]]) -> Iterator[Box]:
    """Boxes that cover `shape`. Each limit gives some axes, and the most points that a box may span on them.

    A limit's axes are cut in the order given.
    """
    lengths = list(shape)
    for axes, most in limits:
        for axis in axes:
            rest = prod(lengths[other] for other in axes if other != axis)
            lengths[axis] = min(lengths[axis], max(most // rest, 1))
    cuts = []
    for size, length in zip(shape, lengths, strict=True):
        pieces = -(-size // length)
        cuts.append([slice(size * i // pieces, size * (i + 1) // pieces) for i in range(pieces)])
    return itertools.product(*cuts)


def runs(shape: Sequence[int], start: int, stop: int, most: int) -> Iterator[tuple[int, Box]]:
    """The points from `start` to `stop` in C order, as boxes of at most `most`, each with its first point."""
    strides = [prod(shape[axis + 1 :]) for axis in range(len(shape))]
    if not shape:
        yield 0, ()
        return
    while start < stop:
        room = min(stop - start, most)
        corner = [start // stride % size for stride, size in zip(strides, shape, strict=True)]
        axis = next(axis for axis, stride in enumerate(strides) if stride <= room and start % stride == 0)
        lengths = [*[1] * axis, min(room // strides[axis], shape[axis] - corner[axis]), *shape[axis + 1 :]]
        yield (
            start,
            tuple(slice(first, first + length) for first, length in zip(corner, lengths, strict=True)),
        )
        start += prod(lengths)
