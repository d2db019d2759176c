"""Means over some of the blocks, which may be weighted: their sums, and the intervals from these."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from secpipe.numerics.arrays import Array, Bools, Floats
from secpipe.sampling.intervals import Estimate, proportion

# Weights are poor if the events' effective sample size is below the first, or if the variance estimate's own
# relative variance is above the second, as when one block dominates it.
_FEWEST_EVENTS = 30
_LARGEST_SHARE = 0.1
# Under splitting, the effective sample size counts whole repeats, and this is its limit.
_FEWEST_EFFECTIVE_REPEATS = 7
# One repeat is worth at least this many independent blocks.
_DRAWS_A_REPEAT = 10


Target = tuple[Bools, Callable[[], Floats]]
"""An event that may be rare: where it happened, and a rising score for each way to reach it."""


class Observed(NamedTuple):
    """What some blocks gave."""

    means: Sequence[tuple[Array, Bools | None]]
    """For each mean: the blocks' values, and which blocks it is taken over, if not all."""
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
        found += _counted(values, among) if weights is None else _weighted(values, among, weights)
    return np.array(found, dtype=np.float64)


def _counted(values: Array, among: Bools | None) -> list[float]:
    count = values.size if among is None else int(np.count_nonzero(among))
    is_all = among is None or count == values.size
    if values.dtype == bool:
        hits = int(np.count_nonzero(values if is_all else values & among))
        return [hits, count, hits, hits, count, 0, hits, 0, 0]
    a = np.asarray(values if is_all else values * among, dtype=np.float64)
    total = a.sum()
    # Unlike a dot product, einsum gives the same digits however many threads the BLAS has.
    return [
        total,
        count,
        np.einsum("i,i", a, a),
        total,
        count,
        0,
        total if a.min() >= 0 else np.abs(a).sum(),
        a.size,
        0,
    ]


def _weighted(values: Array, among: Bools | None, weights: Floats) -> list[float]:
    b = weights if among is None else weights * among
    a = b * values
    squares, total, is_event = a * a, a.sum(), values.dtype == bool
    products = (np.einsum("i,i", *pair) for pair in ((a, b), (b, b), (squares, squares)))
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
    return [a.sum(), b.sum(), *products, 0, np.abs(a).sum(), is_graded, a.size]


def has_poor_weights(sums: Sums) -> Bools:
    fewest = np.where(sums.repeats > 0, _FEWEST_EFFECTIVE_REPEATS, _FEWEST_EVENTS)
    return (sums.size > 0) & ~(
        (sums.size**2 >= fewest * sums.aa) & (sums.aaaa <= _LARGEST_SHARE * sums.aa**2)
    )


def _from_repeats(sums: Sums, variance: Floats, tail: Floats) -> tuple[Floats, Floats]:
    """Student's interval, on a log scale unless the values are signed: a product of shares is skewed."""
    value, count = sums.a / sums.b, np.maximum(sums.b**2 / sums.bb, 2)
    # Repeats that all agree, as when an event always follows from its condition, do not make it certain.
    unseen = -np.log(tail) / (_DRAWS_A_REPEAT * count)
    # Their heavy tails make the variance less certain than as many normal values would.
    freedom = np.minimum(count - 1, count / 4 + 4)
    spread = -special.stdtrit(freedom, tail) * np.sqrt(variance * count / (count - 1))
    spread = np.maximum(spread, unseen * np.abs(value))
    low, high = (
        np.where(sums.size > sums.a, value + sign * spread, value * np.exp(sign * spread / value))
        for sign in (-1, 1)
    )
    is_event = sums.graded == 0
    high = np.where(sums.size > 0, high, np.where(is_event, unseen, np.inf))
    return np.where(sums.size > 0, low, 0), np.where(is_event, np.minimum(high, np.maximum(value, 1)), high)


@np.errstate(all="ignore")
def mean_of(sums: Sums, confidence: Floats, worth: Floats | float = 1.0, untilted: float = 1.0) -> Estimate:
    """`worth` is the effective sample size per block; `untilted` the share drawn from the true law."""
    value, tail = sums.a / sums.b, (1 - confidence) / 2
    variance = np.maximum(sums.aa - 2 * value * sums.ab + value**2 * sums.bb, 0) / sums.b**2 / worth
    # A rare event gets the Clopper-Pearson interval of a binomial with the same variance. No tilt targets a
    # common event's misses, so it, like an event never seen, counts only the untilted blocks as trials.
    trials = sums.b * untilted * worth
    if untilted < 1:
        trials = np.where((value > 0) & (value < 0.5), value * (1 - value) / variance, trials)
    chance = proportion(np.minimum(value, 1) * trials, trials, confidence)
    # Non-negative values are skewed, most of all when few are nonzero, so they get a gamma interval. A few
    # events estimate their own size poorly, so the upper end allows for some more.
    events = np.minimum(value**2 / variance, 1e30)
    ends = (
        special.gammaincinv(events, tail) / events,
        special.gammainccinv(events + 2 + 4 / events, tail) / events,
    )
    skewed = [
        np.where(value > 0, value * end, otherwise) for end, otherwise in zip(ends, (0, np.inf), strict=True)
    ]
    spread = -special.stdtrit(np.maximum(sums.b * worth - 1, 1), tail) * np.sqrt(variance)
    is_event, is_signed = sums.graded == 0, sums.size > sums.a
    low, high = (
        np.where(is_event, chance[end], np.where(is_signed, value + sign * spread, skewed[end - 1]))
        for end, sign in ((1, -1), (2, 1))
    )
    # Values that are nearly always the same, such as a cap, have too small a sample variance. So allow for
    # as many unseen exceptions, each the size of the mean, as a count of zero would, and as many again.
    unseen = np.where(is_event, 0, -2 * np.log(tail) * np.abs(value) / (sums.b * untilted * worth))
    low = np.where(is_signed, np.minimum(low, value - unseen), np.clip(value - unseen, 0, low))
    high = np.maximum(high, value + unseen)
    if sums.repeats.any():
        low, high = np.where(sums.repeats > 0, _from_repeats(sums, variance, tail), (low, high))
    unknown = has_poor_weights(sums) if untilted < 1 else ~is_event & (sums.b < 2)
    low = np.where(unknown, np.where(is_signed, -np.inf, 0), low)
    high = np.where(unknown, np.where(is_event, 1, np.inf), high)
    return Estimate(*(np.where(sums.b > 0, row, np.nan) for row in (value, low, high)))
