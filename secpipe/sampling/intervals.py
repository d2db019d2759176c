"""Confidence intervals for simulated probabilities and throughput."""

from typing import NamedTuple

import numpy as np
from scipy import special

from secpipe.numerics.arrays import Array, Floats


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
def widened(estimate: Estimate, stored: Floats, confidence: Floats | float) -> Estimate:
    """An interval at a higher confidence, where the counts behind it are not known."""
    tails = (1 - confidence) / 2, (1 - stored) / 2
    # An end scales with the normal quantile when events are many, and with log(tail risk) when few.
    many, few = special.ndtri(tails[0]) / special.ndtri(tails[1]), np.log(tails[0]) / np.log(tails[1])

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
