"""Confidence intervals for simulated probabilities and means."""

from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import special

from secpipe.numerics.arrays import Array, Bools, Floats
from secpipe.sampling.sums import Sums

# Weights are poor if the events' effective sample size is below the first, or if the variance estimate's own
# relative variance is above the second, as when one block dominates it.
_FEWEST_EVENTS = 30
_LARGEST_SHARE = 0.1
# Under splitting, the effective sample size counts whole repeats, and this is its limit.
_FEWEST_EFFECTIVE_REPEATS = 7
# Each batch is one repeat, because small repeats have heavy tails. Batches are divided only to get this many.
FEWEST_REPEATS = 20
# One repeat is worth at least this many independent blocks.
_DRAWS_A_REPEAT = 10
# A few blocks dominate if the largest is this share of the sum, and the variance rests on them too.
_DOMINANT_SHARE = 0.01
# The sample kurtosis that light tails stay below, however few the blocks are.
_LIGHT_KURTOSIS = 12
# Between these, the kurtosis of this many blocks turns from a normal law's to that of a cap with exceptions.
_CAPS_KURTOSIS, _TELLING_BLOCKS = (5, 8), 20
# Below this, the fourth powers of the values have underflowed.
_SMALLEST_POWER = 1e-290


class Estimate(NamedTuple):
    value: Floats
    low: Floats
    high: Floats


def upper_end(hits: Floats | float, misses: Floats | float, risk: Floats | float) -> Floats:
    """The one-sided Clopper-Pearson upper bound on a probability, at confidence 1 - `risk`."""
    return np.where(misses > 0, special.betainccinv(hits + 1, misses, risk), 1)


@np.errstate(all="ignore")
def proportion(
    hits: Array, trials: Array, confidence: Floats | float, worth: Floats | float = 1.0
) -> Estimate:
    """The exact (Clopper-Pearson) interval; NaN without trials.

    Dependent trials are scaled by `worth`, the effective sample size per trial (Korn and Graubard, 1998).
    """
    tail, seen, unseen = (1 - confidence) / 2, worth * hits, worth * (trials - hits)
    low = np.where(hits > 0, special.betaincinv(seen, unseen + 1, tail), 0)
    high = upper_end(seen, unseen, tail)
    return Estimate(*(np.where(trials > 0, row, np.nan) for row in (hits / trials, low, high)))


@np.errstate(all="ignore")
def widened(
    estimate: Estimate, stored: Floats, confidence: Floats | float, freedom: Floats | None = None
) -> Estimate:
    """An interval at a higher confidence, where the counts behind it are not known.

    `freedom` gives the degrees of freedom of its variance, if they may be few.
    """
    tails = (1 - confidence) / 2, (1 - stored) / 2
    # An end scales with the normal quantile when events are many, and with log(tail risk) when few.
    quantile = special.ndtri if freedom is None else partial(special.stdtrit, freedom)
    many = quantile(tails[0]) / quantile(tails[1])
    few = np.log(tails[0]) / np.log(tails[1]) * many * special.ndtri(tails[1]) / special.ndtri(tails[0])

    def from_zero(value: Floats, low: Floats, high: Floats) -> tuple[Floats, Floats]:
        lower = np.where(value > 0, value * (low / value) ** (few + (many - few) * low / value), 0)
        upper = np.where(value > 0, value + (high - value) * (few + (many - few) * value / high), high * few)
        is_signed = (low < 0) | (value < 0)
        return np.where(is_signed, value + many * (low - value), lower), np.where(
            is_signed, value + many * (high - value), upper
        )

    value, low, high = estimate
    own, of_misses = from_zero(value, low, high), from_zero(1 - value, 1 - high, 1 - low)
    # It may be a probability whose misses are few, or a mean that only happens to be near 1.
    near_one = (value > 0.5) & (high <= 1)
    return Estimate(value, np.where(near_one, np.minimum(own[0], 1 - of_misses[1]), own[0]), own[1])


def mean_rate(
    count: Array, total: Floats, squares: Floats, top: Floats, confidence: Floats, worth: Floats | float = 1.0
) -> Estimate:
    """Student's interval for the mean of `count` rates from 0 to about `top`.

    Each end is found as if one more block had come at that extreme, to keep coverage in small samples.
    """
    value = total / np.maximum(count, 1)
    count, total, squares = worth * count, worth * total, worth * squares
    quantile = special.stdtrit(np.maximum(count, 1), (1 + confidence) / 2)

    def end(extra: Floats | float, sign: int) -> Floats:
        mean = (total + extra) / (count + 1)
        variance = np.maximum(squares + extra**2 - (count + 1) * mean**2, 0) / np.maximum(count, 1)
        bound: Floats = mean + sign * quantile * np.sqrt(variance / (count + 1))
        return bound

    return Estimate(value, np.maximum(end(0.0, -1), 0), np.minimum(end(top, 1), np.maximum(top, value)))


def product(first: Estimate, second: Estimate) -> Estimate:
    """The interval of a product of independent estimates: their relative errors add in quadrature."""
    value = first.value * second.value

    def spread(end: int) -> Floats:
        return np.exp(np.hypot(np.log(first[end] / first.value), np.log(second[end] / second.value)))

    seen = value > 0
    return Estimate(
        value,
        np.where(seen, value / spread(1), 0),
        np.where(seen, value * spread(2), first.high * second.high),
    )


def has_poor_weights(sums: Sums) -> Bools:
    fewest = np.where(sums.repeats > 0, _FEWEST_EFFECTIVE_REPEATS, _FEWEST_EVENTS)
    is_even = (sums.size**2 >= fewest * sums.aa) & (sums.aaaa <= _LARGEST_SHARE * sums.aa**2)
    return (sums.size > 0) & ~(is_even & (sums.aa**2 > _SMALLEST_POWER))


def freedom_of_repeats(count: Floats) -> Floats:
    """The heavy tails of splitting's repeats make their variance less certain than normal values would."""
    return np.minimum(count - 1, count / 4 + 4)


def _from_repeats(sums: Sums, variance: Floats, tail: Floats) -> tuple[Floats, Floats]:
    """Student's interval, on a log scale unless the values are signed: a product of shares is skewed."""
    value, count = sums.a / sums.b, np.maximum(sums.b**2 / sums.bb, 2)
    # Repeats that all agree, as when an event always follows from its condition, do not make it certain.
    unseen = -np.log(tail) / (_DRAWS_A_REPEAT * count)
    spread = -special.stdtrit(freedom_of_repeats(count), tail) * np.sqrt(variance * count / (count - 1))
    spread = np.maximum(spread, unseen * np.abs(value))
    low, high = (
        np.where(sums.size > sums.a, value + sign * spread, value * np.exp(sign * spread / value))
        for sign in (-1, 1)
    )
    is_event = sums.graded == 0
    high = np.where(sums.size > 0, high, np.where(is_event, unseen, np.inf))
    return np.where(sums.size > 0, low, 0), np.where(is_event, np.minimum(high, np.maximum(value, 1)), high)


@np.errstate(all="ignore")
def is_dominated(sums: Sums) -> Bools:
    """Where a mean of numbers rests on a few blocks, so that blocks which were not seen may matter more."""
    is_even = sums.aaaa < (_LARGEST_SHARE + _LIGHT_KURTOSIS / sums.b) * sums.aa**2
    is_spread = (is_even | (sums.aaaa**0.25 < _DOMINANT_SHARE * sums.size)) & (sums.aaaa > _SMALLEST_POWER)
    return np.asarray((sums.graded > 0) & (sums.repeats == 0) & (sums.size > 0) & ~is_spread)


def _cap_likeness(sums: Sums) -> Floats:
    """0 for values that are about normal. 1 for those that sit at a cap, or are too few to tell."""
    mean, second, third, fourth = (total / sums.b for total in (sums.a, sums.aa, sums.aaa, sums.aaaa))
    variance = second - mean**2
    kurtosis = (fourth - 4 * mean * third + 6 * mean**2 * second - 3 * mean**4) / variance**2
    # With less variance than this, the kurtosis is lost in rounding.
    is_known = (sums.b >= _TELLING_BLOCKS) & (sums.bb == sums.b) & (variance > 1e-6 * second)
    least, most = _CAPS_KURTOSIS
    return np.where(is_known & (kurtosis > 0), np.clip((kurtosis - least) / (most - least), 0, 1), 1)


def _of_numbers(
    sums: Sums, variance: Floats, tail: Floats, draws: Floats, ceiling: Floats
) -> tuple[Floats, Floats]:
    """The interval of a mean of numbers, from the equivalent of this many independent `draws`."""
    value = sums.a / sums.b
    # Non-negative values are skewed, most of all when few are nonzero, so they get a gamma interval. A few
    # events estimate their own size poorly, so the upper end allows for some more.
    events = np.minimum(value**2 / variance, 1e30)
    below = value * (1 - special.gammaincinv(events, tail) / events)
    above = value * (special.gammainccinv(events + 2 + 4 / events, tail) / events - 1)
    spread = -special.stdtrit(np.maximum(draws - 1, 1), tail) * np.sqrt(variance)
    is_signed = sums.size > sums.a
    below, above = (np.where(is_signed, spread, np.nan_to_num(side)) for side in (below, above))

    # A count of zero would leave this share of the blocks unseen.
    unseen = -np.log(tail) / draws
    # Values that are nearly always the same, such as a cap, have too small a sample variance. So allow for
    # unseen exceptions, each the size of the mean, and for as many again.
    floor = 2 * unseen * np.abs(value) * _cap_likeness(sums)
    below, above = (np.maximum(side, floor) for side in (below, above))
    # The heavier the tail, the more unseen blocks may add. If a few dominate, only the ceiling limits that.
    heaviness = np.clip((sums.aaaa / sums.aa**2 - _LIGHT_KURTOSIS / sums.b) / _LARGEST_SHARE - 0.1, 0, 1)
    is_open = is_dominated(sums) | (sums.size == 0)
    beyond = unseen * np.where(is_open, ceiling, 2 * heaviness * sums.aaaa**0.25)
    low = np.where(is_signed, value - below - beyond, np.maximum(value - below, 0))
    return np.where(sums.aa > 0, low, np.minimum(low, 0)), value + above + beyond


@np.errstate(all="ignore")
def mean_of(
    sums: Sums,
    confidence: Floats,
    worth: Floats | float = 1.0,
    untilted: float = 1.0,
    ceiling: Floats | float = np.inf,
) -> Estimate:
    """A mean with its interval.

    `worth` is the effective sample size per block, and `untilted` the share of the blocks that came from the
    true law. `ceiling` is the largest value that a block can give.
    """
    value, tail, draws = sums.a / sums.b, (1 - confidence) / 2, sums.b * untilted * worth
    variance = np.maximum(sums.aa - 2 * value * sums.ab + value**2 * sums.bb, 0) / sums.b**2 / worth

    # A rare event gets the Clopper-Pearson interval of a binomial with the same variance. No tilt targets a
    # common event's misses, so it, like an event never seen, counts only the untilted blocks as trials.
    trials = draws
    if untilted < 1:
        trials = np.where((value > 0) & (value < 0.5), value * (1 - value) / variance, trials)
    chance = proportion(np.minimum(value, 1) * trials, trials, confidence)
    is_event, is_signed = sums.graded == 0, sums.size > sums.a
    low, high = np.where(is_event, chance[1:], _of_numbers(sums, variance, tail, draws, np.asarray(ceiling)))

    if sums.repeats.any():
        low, high = np.where(sums.repeats > 0, _from_repeats(sums, variance, tail), (low, high))
    unknown = has_poor_weights(sums) if untilted < 1 else ~is_event & (sums.b < 2)
    low = np.where(unknown, np.where(is_signed, -np.inf, 0), low)
    high = np.where(unknown, np.where(is_event, 1, np.inf), high)
    return Estimate(*(np.where(sums.b > 0, row, np.nan) for row in (value, low, high)))
