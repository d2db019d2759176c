"""Laws of sums of unit exponentials (Gamma of a whole `shape`), with both tails to full accuracy."""

from collections.abc import Callable

import numpy as np
from scipy import special

from secpipe.numerics.arrays import Array, Floats

# Arguments are capped here: the tail has underflowed to 0, and its finite sum would soon overflow.
_UNDERFLOWED = 2e3
_LONGEST_SUM = 16


def density(shape: Array, t: Floats) -> Floats:
    value: Floats = np.exp((shape - 1) * np.log(np.maximum(t, 1e-320)) - t - special.gammaln(shape))
    return value


def tail(shape: Array, t: Floats) -> Floats:
    """Q(shape, t). For a small shape, its finite sum is several times faster than SciPy."""
    t, large = np.minimum(t, _UNDERFLOWED), shape > _LONGEST_SUM
    fading = np.exp(-t / 2)
    upper = np.minimum(fading * _poisson_head(np.where(large, 1, shape), t) * fading, 1)
    return _replaced(upper, large, special.gammaincc, shape, t)


def _replaced(values: Floats, where: Array, compute: Callable[..., Floats], *arguments: Array) -> Floats:
    """`values`, with `compute(*arguments)` on the elements of `where`. All of them broadcast."""
    if where.any():
        where = np.broadcast_to(where, values.shape)
        values[where] = compute(*(np.broadcast_to(argument, where.shape)[where] for argument in arguments))
    return values


def largest_tail(count: Array, shape: Array, t: Floats) -> Floats:
    """P(the largest of `count` independent Gamma(`shape`) > t)."""
    largest: Floats = -np.expm1(count * np.log1p(-tail(shape, t)))
    return largest


def largest_density(count: Array, shape: Array, t: Floats) -> Floats:
    if count.max() == 1:
        return count * density(shape, t)
    below = 1 - tail(shape, t)
    below = _replaced(below, below < 0.01, special.gammainc, shape, t)
    others: Floats = np.exp((count - 1) * np.log(np.maximum(below, 1e-320)))
    return count * others * density(shape, t)


def largest_quantile(count: Array, shape: Array, probability: Floats) -> Floats:
    """The t at which `largest_tail` equals `probability`."""
    log_each_below = np.log1p(-probability) / count
    lower = special.gammaincinv(shape, np.exp(log_each_below))
    values: Floats = np.where(
        log_each_below < -1, lower, special.gammainccinv(shape, -np.expm1(log_each_below))
    )
    return values


def _poisson_head(n: Array, w: Floats) -> Floats:
    """The sum of w^j / j! over j < n, by Horner's rule."""
    total = np.ones(np.broadcast(n, w).shape)
    least = n.min()
    for j in range(int(n.max()) - 1, 0, -1):
        total *= w
        total *= 1 / j if j < least else (j < n) / j
        total += 1
    return total


def _kummer_series(n: Floats, w: Floats) -> Floats:
    """The sum of w^j n! / (n + j)! over all j, for |w| <= n, where no term exceeds the first."""
    total, term, rows = np.ones_like(w), np.ones_like(w), np.arange(w.size)
    while rows.size:
        more = np.zeros_like(w)
        for _ in range(8):
            n = n + 1
            term *= w / n
            more += term
        total[rows] += more
        going = np.abs(term) > 1e-17
        rows, term, w, n = rows[going], term[going], w[going], n[going]
    return total


def tail_with_exponential(shape: Array, scale: Floats, mean: Floats, t: Floats) -> Floats:
    """P(`scale` Gamma(`shape`) + an exponential of this `mean` > t), for t >= 0.

    With z = t / scale and w = z - t / mean, it is Q(shape, z) plus the chance that the Gamma ends before t
    and the exponential carries the sum past it: (z / w)^shape (exp(-t / mean) - exp(-z) head(w)).
    """
    z, ratio = np.fmin(t / scale, _UNDERFLOWED), scale / mean
    w, fading = np.maximum(z * (1 - ratio), -1e4), np.exp(-z / 2)
    alone, within, stretch = np.exp(-t / mean), tail(shape, z), (1 - ratio) ** shape
    carried = (alone - fading * _poisson_head(shape, w) * fading) / stretch
    cancels = (np.abs(w) <= shape) & ~(
        np.exp(np.abs(w) - z) < 200 * np.abs(stretch) * np.maximum(alone, within)
    )

    def near_equal_means(n: Floats, z: Floats, w: Floats) -> Floats:
        return density(n + 1, z) * _kummer_series(n, w)

    def far_smaller_mean(n: Floats, z: Floats, ratio: Floats) -> Floats:
        # The same sum from its last term back, which falls by n / |w| a term.
        w = z * (1 - ratio)
        total = np.ones_like(w)
        for j in range(1, int(n.max())):
            total = np.where(j < n, 1 + j * total / w, total)
        return density(n, z) * total / (ratio - 1)

    carried = _replaced(carried, cancels, near_equal_means, 1.0 * shape, z, w)
    return np.minimum(within + _replaced(carried, w <= -1e4, far_smaller_mean, shape, z, ratio), 1)
