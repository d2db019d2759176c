"""The Marcum Q function of order one, with both tails to full relative accuracy.

It is written in powers: Q(x, y) = Q1(sqrt(2x), sqrt(2y)) = P(|sqrt(x) + N|^2 > y), where N is a unit
complex normal. docs/reference/numerics.md derives the two expansions.
"""

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from secpipe.numerics.arrays import EPS, Bools, Floats, fill, flatten
from secpipe.numerics.roots import newton

SERIES_LIMIT = 100.0
"""Below this product x y the power series is short; above it the Gauss-Hermite rule is exact."""

_nodes, _weights = np.polynomial.hermite.hermgauss(12)
HERMITE_RULE = tuple(zip(_nodes[6:] ** 2, _weights[6:] / np.pi, strict=True))
"""Squared nodes and weights for (1 / 2 pi) times the integral of exp(-s^2) f(s^2) over the real line."""


def skellam_sums(x: Floats, product: Floats, r: Floats, one_minus_r: Floats) -> Floats:
    """Two sums over j >= n of x^j y^n / (j! n!), weighted by 1 - r^(j-n) and by r^(j-n).

    `product` is x y. Every term is positive, so nothing cancels.
    """
    peak = np.maximum(x, np.sqrt(product))
    terms = np.fmin(peak + 8.5 * np.sqrt(peak) + 10, 255).astype(np.uint8)
    # Sorted by length, the unfinished sums are a prefix, so one loop gives each its own number of terms.
    order = np.argsort(~terms, kind="stable")
    still_summing = terms.size - np.cumsum(np.bincount(terms))
    state = np.ones((9, terms.size))
    state[:4] = x[order], product[order], r[order], one_minus_r[order]
    state[4:6] = 0
    size = -1
    for j, remaining in enumerate(still_summing[:-1].tolist(), start=1):
        if remaining != size:
            size = remaining
            x, product, r, one_minus_r, lost, lost_sum, kept, kept_sum, diagonal = state[:, :size]
        ratio = x * (1 / j)
        diagonal *= product
        diagonal *= 1 / (j * j)
        lost += one_minus_r * kept
        lost *= ratio
        lost_sum += lost
        ratio *= r
        kept *= ratio
        kept += diagonal
        kept_sum += kept
    sums = np.empty((2, terms.size))
    sums[0, order], sums[1, order] = state[5], state[7]
    return sums


def _series_tail(x: Floats, y: Floats, upper: Bools) -> Floats:
    r = upper.astype(np.float64)
    strict, inclusive = skellam_sums(np.where(upper, x, y), x * y, r, 1 - r)
    tail: Floats = np.where(upper, inclusive, strict) * np.exp(-2 * np.sqrt(x * y))
    return tail


def _hermite_tail(x: Floats, y: Floats, upper: Bools) -> Floats:
    root_sum = np.sqrt(x) + np.sqrt(y)
    distance, span = (y - x) / root_sum, 4 * np.sqrt(x) * np.sqrt(y)
    correction = np.zeros_like(x)
    for node, weight in HERMITE_RULE:
        chord = np.sqrt(span - node)
        correction += weight * (1 + distance / (chord + root_sum)) / chord
    tail: Floats = special.erfcx(np.abs(distance)) / 2 + np.where(upper, correction, -correction)
    return np.maximum(tail, 0)


def scaled_tail(x: Floats, y: Floats) -> tuple[Bools, Floats]:
    """For rows of finite x and y: whether the upper tail is the smaller, and that tail over exp(-gap).

    `gap` is `squared_gap(x, y)`.
    """
    upper = y >= np.maximum(x, 1)
    tail = np.empty_like(x)
    short = x * y < SERIES_LIMIT
    fill(tail, short, _series_tail, x, y, upper)
    fill(tail, ~short, _hermite_tail, x, y, upper)
    return upper, tail


def squared_gap(x: Floats, y: Floats) -> Floats:
    """(sqrt(y) - sqrt(x))^2, without cancellation."""
    gap: Floats = ((y - x) / np.maximum(np.sqrt(x) + np.sqrt(y), 1e-300)) ** 2
    return gap


@np.errstate(all="ignore")
def log_tails(x: ArrayLike, y: ArrayLike) -> tuple[Floats, Floats]:
    """ln Q(x, y) and ln(1 - Q(x, y))."""
    shape, (x, y) = flatten(x, y)
    x, y = np.minimum(x, 1e299), np.minimum(y, 1e300)
    upper, tail = scaled_tail(x, y)
    smaller = np.log(tail) - squared_gap(x, y)
    larger = np.log1p(-np.exp(smaller))
    return np.where(upper, smaller, larger).reshape(shape), np.where(upper, larger, smaller).reshape(shape)


@np.errstate(all="ignore")
def marcum_q(x: ArrayLike, y: ArrayLike) -> Floats:
    """Q(x, y)."""
    return np.exp(log_tails(x, y)[0])


def _quantile_residual(radius: Floats, x: Floats, sign: Floats, log_tail: Floats) -> tuple[Floats, Floats]:
    y = radius**2
    log_upper, log_lower = log_tails(x, y)
    reached = np.where(sign > 0, log_lower, log_upper)
    density = 2 * radius * special.i0e(2 * radius * np.sqrt(x)) * np.exp(-squared_gap(x, y) - reached)
    return sign * (reached - log_tail), density


def _solve_quantile(x: Floats, probability: Floats) -> Floats:
    return _solve_tails(x, np.log(probability), np.log1p(-probability), -special.ndtri(probability))


def _solve_lower_quantile(x: Floats, probability: Floats) -> Floats:
    return _solve_tails(x, np.log1p(-probability), np.log(probability), special.ndtri(probability))


def _solve_tails(x: Floats, log_upper: Floats, log_lower: Floats, normal_quantile: Floats) -> Floats:
    centre = np.sqrt(x)
    # The bracket follows from sqrt(x) + Re N <= |sqrt(x) + N| <= sqrt(x) + |N|.
    central = np.sqrt(-log_upper)
    along = centre + normal_quantile / np.sqrt(2)
    low, high = np.maximum(central, along) * (1 - 8 * EPS), (centre + central) * (1 + 8 * EPS)
    guess = np.maximum(along + 1 / (2 * centre + 2 * low), central * np.sqrt(1 + np.minimum(x, 0.3)))
    use_lower = log_lower < log_upper
    rows = (x, np.where(use_lower, 1.0, -1.0), np.where(use_lower, log_lower, log_upper))
    return newton(_quantile_residual, low, high, guess, rows) ** 2


@np.errstate(all="ignore")
def marcum_quantile(x: ArrayLike, probability: ArrayLike) -> Floats:
    """The y at which Q(x, y) equals `probability`."""
    shape, (x, probability) = flatten(x, probability)
    y = np.where(probability > 0, 0.0, np.inf)
    fill(y, (probability > 0) & (probability < 1), _solve_quantile, x, probability)
    return y.reshape(shape)


@np.errstate(all="ignore")
def marcum_lower_quantile(x: ArrayLike, probability: ArrayLike) -> Floats:
    """The y at which 1 - Q(x, y) equals `probability`."""
    shape, (x, probability) = flatten(x, probability)
    y = np.where(probability < 1, 0.0, np.inf)
    fill(y, (probability > 0) & (probability < 1), _solve_lower_quantile, x, probability)
    return y.reshape(shape)


def _centre_residual(centre: Floats, y: Floats, log_lower: Floats) -> tuple[Floats, Floats]:
    x, reached = centre**2, log_tails(centre**2, y)[1]
    slope = 2 * np.sqrt(y) * special.i1e(2 * centre * np.sqrt(y)) * np.exp(-squared_gap(x, y) - reached)
    return log_lower - reached, slope


def _solve_centre(y: Floats, probability: Floats) -> Floats:
    radius, log_lower = np.sqrt(y), np.log(probability)
    high = (radius + np.sqrt(-log_lower)) * (1 + 8 * EPS)
    # The first guess is right for a large y, and the second for a small one.
    along = np.maximum(radius - special.ndtri(probability) / np.sqrt(2) - 1 / (4 * radius), 0)
    guess = np.maximum(along, np.sqrt(np.log(-np.expm1(-y)) - log_lower))
    return newton(_centre_residual, np.zeros_like(y), high, guess, (y, log_lower), noise=32 * EPS) ** 2


@np.errstate(all="ignore")
def marcum_centre(y: ArrayLike, probability: ArrayLike) -> Floats:
    """The least x at which 1 - Q(x, y) is within `probability`."""
    shape, (y, probability) = flatten(y, probability)
    x = np.where(probability > 0, 0.0, np.inf)
    fill(x, (probability > 0) & (-np.expm1(-y) > probability), _solve_centre, y, probability)
    return x.reshape(shape)
