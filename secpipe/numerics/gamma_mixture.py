"""The law of a gamma variable whose shape grows by a random count, with both tails to full accuracy.

The count N is negative binomial, or Poisson in the limit. With p_j = x^(u+j) exp(-x) / Gamma(u+j+1),
P(G(u + N) <= x) is the sum of p_j P(N <= j), and P(G(u + N) > x) is Q(u, x) plus that of p_j P(N > j).
"""

import numpy as np
from scipy import special

from secpipe.numerics.arrays import Array, Bools, Floats, Indices, fill, flatten
from secpipe.support.errors import SolverError

# Beyond this mean, SciPy's Poisson tails lose digits.
_LARGEST_MEAN = 2e5
_TERMS_AT_ONCE = 16


@np.errstate(all="ignore")
def mixture_tails(shape: Floats, mean: Floats, spread: Floats, x: Floats) -> tuple[Floats, Floats]:
    """The chances that G(`shape` + N) is below and above x. N is Poisson, of mean `mean` G(s) / s.

    s is `spread`, and may be inf.
    """
    if mean.max(initial=0) > _LARGEST_MEAN:
        raise SolverError(f"k_factor times all the antennas' clusters is above {_LARGEST_MEAN:g}")
    given = np.stack(np.broadcast_arrays(shape, mean, spread), axis=-1)
    laws = given.reshape(-1, 3)
    # A law is numbered by the first row of its run of equal rows.
    law = np.maximum.accumulate(np.arange(len(laws)) * np.append(True, (laws[1:] != laws[:-1]).any(axis=1)))
    law, x = np.broadcast_arrays(law.reshape(given.shape[:-1]), x)
    size, law, (u, mean, spread) = x.shape, law.ravel(), laws[law.ravel()].T
    scale = 1 + mean / spread
    # By Chernoff's bound, the upper tail has underflowed here.
    x = np.fmin(x.ravel(), (np.sqrt(u + mean) + 30 * np.sqrt(scale)) ** 2)
    upper, half = x > u + mean, (x * (1 - 1 / scale) - u) / 2
    # The smaller tail's terms peak at about u + j = centre^2. Arguments of one centre share coefficients.
    centre = np.ceil(np.sqrt(u + half + np.sqrt(half**2 + x * mean / scale)))
    key = (centre.astype(np.intp) * len(laws) + law) * 2 + upper
    _, first, window = np.unique(key, return_index=True, return_inverse=True)
    smaller = _sums(x, window, centre[first], u[first], mean[first], spread[first], upper[first])
    smaller[upper] += special.gammaincc(u[upper], x[upper])
    below, above = np.where(upper, 1 - smaller, smaller), np.where(upper, smaller, 1 - smaller)
    return below.reshape(size), above.reshape(size)


def _sums(
    x: Floats, window: Indices, centre: Floats, u: Floats, mean: Floats, spread: Floats, upper: Bools
) -> Floats:
    """The sum at each x. The arguments after `window` have a value for each window of terms."""
    low = np.floor(np.maximum(np.maximum(centre - 7, 0) ** 2 - u, 0))
    # Terms that die away on both sides are a smooth bell, which a few evenly spaced ones sum exactly.
    stride = np.where(low > 0, np.ceil(0.4 * np.sqrt(np.maximum((centre - 1) ** 2 - u, 1))), 1)
    terms = ((centre + 4.5) ** 2 - u - low) / stride
    anchor = centre[window] ** 2
    log_ratio = np.where(x > anchor / 2, np.log1p((x - anchor) / anchor), np.log(x / anchor))
    # Windows that start at 0 have the same counts, whose tails are the dearest part.
    counts, alike = np.unique([low, stride, mean, spread, upper], axis=1, return_inverse=True)
    total = np.zeros_like(x)
    for start in range(0, int(terms.max(initial=0)) + 1, _TERMS_AT_ONCE):
        going = terms >= start
        wanted, place = np.unique(alike.ravel()[going], return_inverse=True)
        lowest, step, *law = counts[:, wanted, None]
        j = lowest + step * np.arange(start, start + _TERMS_AT_ONCE)
        n, chances, at = u[going, None] + j[place], _count_tail(j, *law)[place], np.flatnonzero(going[window])
        logs = _log_poisson(n, centre[going, None] ** 2) + np.log(chances * stride[going, None])
        rows = (np.cumsum(going) - 1)[window[at]]
        total[at] += np.exp(logs[rows] + n[rows] * log_ratio[at, None] + (anchor - x)[at, None]).sum(axis=1)
    return total


def _log_poisson(n: Floats, x: Floats) -> Floats:
    """ln(x^n exp(-x) / n!). For a large n that form cancels, and Stirling's series takes over."""
    stirling = (
        n - x - n * np.log1p((n - x) / x) - np.log(2 * np.pi * n) / 2 - (1 - 1 / (30 * n**2)) / (12 * n)
    )
    return np.where(n > 200, stirling, n * np.log(x) - x - special.gammaln(n + 1))


def _count_tail(j: Floats, mean: Floats, spread: Floats, side: Array) -> Floats:
    """P(N > j) where `side` is true, and P(N <= j) elsewhere."""
    size, (j, mean, spread, side) = flatten(j, mean, spread, side)
    chance, is_poisson, upper = np.empty_like(j), spread > 1e20, side > 0
    fill(chance, is_poisson & upper, special.pdtrc, j, mean)
    fill(chance, is_poisson & ~upper, special.pdtr, j, mean)
    # SciPy's beta function loses digits at large whole numbers.
    spread = np.nextafter(spread, np.inf)
    a, b, p, q = np.where(upper, [j + 1, spread, mean, spread], [spread, j + 1, spread, mean])
    # The complement is several times slower, so it serves only where the argument would be rounded toward 1.
    fill(chance, ~is_poisson & (q > 1e-3 * p), special.betainc, a, b, p / (p + q))
    fill(chance, ~is_poisson & (q <= 1e-3 * p), special.betaincc, b, a, q / (p + q))
    return chance.reshape(size)
