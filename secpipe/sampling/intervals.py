"""Confidence intervals for simulated probabilities and throughput."""

from typing import NamedTuple

import numpy as np
from scipy import special

from secpipe.numerics.arrays import Array, Floats


class Estimate(NamedTuple):
    value: Floats
    low: Floats
    high: Floats


@np.errstate(all="ignore")
def proportion(hits: Array, trials: Array, confidence: Floats | float) -> Estimate:
    """The exact (Clopper-Pearson) interval; NaN without trials."""
    tail = (1 - confidence) / 2
    low = np.where(hits > 0, special.betaincinv(hits, trials - hits + 1, tail), 0)
    high = np.where(hits < trials, special.betainccinv(hits + 1, trials - hits, tail), 1)
    return Estimate(*(np.where(trials > 0, row, np.nan) for row in (hits / trials, low, high)))


def mean_rate(count: Array, total: Floats, squares: Floats, top: Floats, confidence: Floats) -> Estimate:
    """Student's interval for the mean of `count` rates from 0 to about `top`.

    Each end is found as if one more block had come at that extreme, which keeps small samples honest.
    """
    quantile = special.stdtrit(np.maximum(count, 1), (1 + confidence) / 2)

    def end(extra: Floats | float, sign: int) -> Floats:
        mean = (total + extra) / (count + 1)
        variance = np.maximum(squares + extra**2 - (count + 1) * mean**2, 0) / np.maximum(count, 1)
        bound: Floats = mean + sign * quantile * np.sqrt(variance / (count + 1))
        return bound

    value = total / np.maximum(count, 1)
    return Estimate(value, np.maximum(end(0.0, -1), 0), np.minimum(end(top, 1), np.maximum(top, value)))


def product(first: Estimate, second: Estimate) -> Estimate:
    """The interval of a product of independent estimates: their relative errors add in squares."""
    value = first.value * second.value

    def spread(end: int) -> Floats:
        return np.exp(np.hypot(np.log(first[end] / first.value), np.log(second[end] / second.value)))

    seen = value > 0
    return Estimate(
        value,
        np.where(seen, value / spread(1), 0),
        np.where(seen, value * spread(2), first.high * second.high),
    )
