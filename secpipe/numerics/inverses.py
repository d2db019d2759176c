"""Inverses of monotone probabilities, whose arguments may lie anywhere from 1e-130 to 1e130."""

from collections.abc import Callable

import numpy as np

from secpipe.numerics.arrays import Floats, Indices
from secpipe.numerics.roots import crossing

SMALLEST, LARGEST = 1e-130, 1e130

Probability = Callable[[Floats, Indices], Floats]
"""Takes arguments and, for each, the index of its point."""


def least_within(falling: Probability, limit: Floats, typical: Floats) -> Floats:
    """The least argument with `falling` <= `limit`: 0 if all qualify, inf if none does."""
    low, high = np.full_like(limit, -np.log(LARGEST)), np.full_like(limit, -np.log(SMALLEST))
    return np.exp(-last_within(lambda z, at: falling(np.exp(-z), at), limit, -np.log(typical), low, high))


def greatest_within(rising: Probability, limit: Floats, typical: Floats) -> Floats:
    """The greatest argument with `rising` <= `limit`: inf if all qualify, 0 if none does."""
    low, high = np.full_like(limit, np.log(SMALLEST)), np.full_like(limit, np.log(LARGEST))
    return np.exp(last_within(lambda z, at: rising(np.exp(z), at), limit, np.log(typical), low, high))


def last_within(
    outage: Probability, limit: Floats, typical: Floats, low: Floats, high: Floats, tolerance: float = 1e-14
) -> Floats:
    """The largest z with an increasing `outage(z)` <= `limit`: -inf if none qualifies, inf if all do."""

    def excess(z: Floats, at: Indices) -> Floats:
        reached = np.minimum(outage(z, at), 1)
        # On this log(-log p) scale an exponential tail is linear in z, so interpolation converges fast.
        distance = np.abs(np.log(np.abs(np.log(limit[at]) / np.log(reached))))
        return np.where(reached > limit[at], np.fmax(distance, 1e-300), -np.fmax(distance, 0))

    # The bracket widens from a typical value, so a law is evaluated at extreme arguments only if needed.
    below, above, open_points = np.empty_like(low), np.empty_like(low), np.arange(limit.size)
    for reach in (3, 10, np.inf):
        start, stop = (np.clip(typical + side * reach, low, high)[open_points] for side in (-1, 1))
        below[open_points], above[open_points] = crossing(
            excess, start, stop, (open_points,), tolerance=tolerance
        )
        if not (open_points := np.flatnonzero(below == above)).size:
            break
    found = np.where(below < above, below, np.where(below == low, -np.inf, np.inf))
    # Underflow must not pass for meeting a limit of 0. Just past a true zero, the outage is not tiny.
    doubtful = np.flatnonzero((limit == 0) & np.isfinite(found))
    if doubtful.size:
        underflows = outage(below[doubtful] + 1e-6, doubtful) < 1e-250
        found[doubtful[underflows]] = -np.inf
    return found
