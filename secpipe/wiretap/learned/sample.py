"""Columns of draws, split into blocks that choose a design and blocks that certify it."""

from collections.abc import Hashable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from secpipe.core.receiver import LN2
from secpipe.numerics.arrays import Floats, Indices
from secpipe.wiretap.protocol import Drawn
from secpipe.wiretap.quantities import LEARNING_SHARE

# Quantile levels at steps of their log odds: they are fine near the median, and reach far into both tails.
_HALF = np.concatenate([np.arange(0, 3, 0.03), np.arange(3, 16, 0.1)])
_SHARES = special.expit(np.concatenate([-_HALF[:0:-1], _HALF]))


def quantile_grid(values: Floats) -> Floats:
    """The cell edges for a column of draws: its distinct quantiles at `_SHARES`."""
    ordered = np.sort(values)
    return np.unique(ordered[(_SHARES * ordered.size).astype(np.intp)]) if ordered.size else ordered


def cells_of(edges: Floats, values: Floats) -> Indices:
    """Each value's cell. Cell i holds the values with edges[i - 1] < value <= edges[i]."""
    return np.searchsorted(edges, values)


@dataclass(frozen=True)
class Part:
    """The learning or the testing blocks: their estimates, and Bob's and Eve's capacities in bits."""

    estimate_bob: Floats
    estimate_eve: Floats
    """Eve's estimates, or a single zero if she feeds nothing back."""
    bits_bob: Floats
    bits_eve: Floats
    bob_edges: Floats
    eve_edges: Floats

    @property
    def size(self) -> int:
        return self.bits_bob.size

    @cached_property
    def bob_cells(self) -> Indices:
        return cells_of(self.bob_edges, self.estimate_bob)

    @cached_property
    def eve_cells(self) -> Indices:
        return np.broadcast_to(cells_of(self.eve_edges, self.estimate_eve), self.size)

    @cached_property
    def cells(self) -> Indices:
        """Each block's flat index in a table of Bob's cells (rows) by Eve's cells (columns)."""
        cells = cells_of(self.bob_edges, self.estimate_bob)
        if self.eve_edges.size:
            cells *= self.eve_edges.size + 1
            cells += cells_of(self.eve_edges, self.estimate_eve)
        return cells

    @cached_property
    def cell_counts(self) -> Indices:
        return np.bincount(self.cells, minlength=(self.bob_edges.size + 1) * (self.eve_edges.size + 1))


@dataclass(frozen=True)
class Sample:
    learning: Part
    testing: Part
    memo: dict[Hashable, Any] = field(default_factory=dict)
    """A cache of what a learner derived from these draws, which the next point of a sweep reuses."""

    @property
    def size(self) -> int:
        return self.learning.size + self.testing.size

    @property
    def tests_per_lesson(self) -> float:
        return self.testing.size / self.learning.size

    @property
    def bob_stride(self) -> int:
        """The number of cells between trial thresholds. A coarse grid will do, as the optimum is flat."""
        return self.learning.bob_edges.size // 120 + 1

    @property
    def eve_stride(self) -> int:
        return self.learning.eve_edges.size // 45 + 1

    @property
    def has_feedback(self) -> bool:
        return bool(self.learning.eve_edges.size)


def split(drawn: Drawn, is_plain_fit: bool = False) -> Sample:
    """Splits the draws into learning and testing blocks. To save memory, the SNRs become capacities in place.

    A plain fit has no guarantee to keep, so all blocks are used both to learn and to test.
    """
    for snr in (drawn.snr_bob, drawn.snr_eve):
        np.log1p(np.minimum(snr, 1e300, out=snr), out=snr)
        snr /= LN2
    count = round((1 if is_plain_fit else LEARNING_SHARE) * drawn.snr_bob.size)
    bob_edges, eve_edges = (
        quantile_grid(row[:count])[:-1] for row in (drawn.estimate_bob, drawn.estimate_eve)
    )

    def part(rows: slice) -> Part:
        bob, eve, bits_bob, bits_eve = (column[rows] if column.size > 1 else column for column in drawn)
        return Part(bob, eve, bits_bob, bits_eve, bob_edges, eve_edges)

    return Sample(part(slice(count)), part(slice(0 if is_plain_fit else count, None)))
