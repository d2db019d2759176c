"""Vectors as values. An array of points holds each as one object, so it broadcasts as numbers do."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from secpipe.numerics.arrays import Array, Floats


@dataclass(frozen=True, order=True)
class Vector:
    entries: tuple[float, ...]

    @cached_property
    def array(self) -> Array:
        """What a model's methods get."""
        values = np.array(self.entries)
        values.flags.writeable = False
        return values

    def __format__(self, specification: str) -> str:
        shown = [format(entry, specification) for entry in self.entries]
        return f"[{', '.join(shown if len(shown) <= 8 else [*shown[:3], '...', shown[-1]])}]"


class Dimension(NamedTuple):
    """What the entries of vectors lie along, such as the users."""

    name: str
    size: int
    is_ragged: bool = False
    """Whether some points have fewer entries. The rest of their vectors is NaN."""


def dimensions_of(lengths: Iterable[tuple[str, int]]) -> dict[str, Dimension]:
    """The dimensions that hold vectors of these lengths, each given with the name of its dimension."""
    seen: dict[str, set[int]] = {}
    for name, length in lengths:
        seen.setdefault(name, set()).add(length)
    return {name: Dimension(name, max(sizes), len(sizes) > 1) for name, sizes in seen.items()}


def packed(rows: Array, is_whole: bool = False) -> Array:
    """The vectors that lie along the last axis, without their padding."""
    vectors = np.empty(rows.shape[:-1], dtype=object)
    for at in np.ndindex(vectors.shape):
        entries = rows[at][: max(lengths_before_padding(rows[at]), 1)]
        vectors[at] = Vector(tuple((entries.astype(np.int64) if is_whole else entries).tolist()))
    return vectors


def lengths_before_padding(rows: Array) -> Array:
    return np.asarray(rows.shape[-1] - np.isnan(rows[..., ::-1]).cumprod(axis=-1).sum(axis=-1))


def unpacked(values: Array, size: int) -> Floats:
    """Vectors along a last axis of this size, padded with NaN. They may lie along such an axis already."""
    if values.dtype != object:
        return np.asarray(values, dtype=np.float64)
    rows = np.full((*values.shape, size), np.nan)
    for at, vector in np.ndenumerate(values):
        rows[at][: len(vector.entries)] = vector.entries
    return rows


def all_numbers(values: Array) -> Array:
    """The numbers among `values`, which may be vectors."""
    return np.concatenate([vector.array for vector in values.flat]) if values.dtype == object else values
