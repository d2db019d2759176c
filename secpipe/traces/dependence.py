"""The effective sample size of a series of correlated blocks.

The measure is the integrated autocorrelation time: the variance of the series' mean, divided by what it
would be for independent blocks. Series are converted to ranks first, so that outliers cannot dominate it.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from secpipe.numerics.arrays import Floats, Indices

# The false-alarm probability of each test for dependence, at one batch length.
_CHANCE = 5e-4
_FEWEST_BATCHES = 8
_LONGEST_LAG = 32
_RANK_CELLS = 255
_RANKED_EXACTLY = 2**16
_SEARCHED_BLOCKS = 2**19


class CorrelationTime(NamedTuple):
    blocks: float
    freedom: float
    """The degrees of freedom of this estimate."""


def ranks(values: Floats) -> Floats:
    """Mid-ranks, scaled to lie between -0.5 and 0.5. A long series is binned by quantiles, for speed."""
    if values.size <= _RANKED_EXACTLY:
        edges = np.unique(values)
    else:
        picked = np.random.default_rng(0).choice(values, _RANKED_EXACTLY)
        edges = np.unique(np.quantile(picked, np.linspace(0, 1, _RANK_CELLS), method="lower"))
    cells = np.searchsorted(edges, values)
    counts = np.bincount(cells)
    shares: Floats = (counts.cumsum() - counts / 2) / values.size - 0.5
    return shares[cells]


def _autocorrelation(series: Floats) -> Floats:
    centred = series - series.mean()
    lags = range(min(_LONGEST_LAG, series.size // 2))
    products = np.array([centred[lag:] @ centred[: series.size - lag] for lag in lags])
    return np.asarray(products / (products[0] or 1))


def _summed(correlations: Floats, size: int) -> CorrelationTime:
    """Geyer's (1992) sum, which stops where pairs of autocorrelations are no longer positive."""
    pairs = correlations[: correlations.size // 2 * 2].reshape(-1, 2).sum(axis=1)
    count = max(int(np.append(pairs <= 0, True).argmax()), 1)
    width = 4 * count - 1
    # Subtracting the sample mean biases the sum low, by about this factor.
    kept = max(1 - width / size, 0.3)
    return CorrelationTime((2 * np.minimum.accumulate(pairs[:count]).sum() - 1) / kept, max(size / width, 1))


def correlation_time(
    series: Floats, fewest_batches: int = _FEWEST_BATCHES, even_if_chance: bool = False
) -> CorrelationTime:
    """The integrated autocorrelation time, or 1 if the dependence is not statistically significant.

    It uses the means of ever longer batches, since fast fading or subcarriers can hide a slow drift.
    """
    found, variance = CorrelationTime(1, max(series.size - 1, 1)), float(series.var())
    if not variance:
        return found
    means, length = series, 1
    while means.size >= (_FEWEST_BATCHES if length == 1 else fewest_batches):
        correlations, within = _autocorrelation(means), length * float(means.var(ddof=1)) / variance
        between = _summed(correlations, means.size)
        in_step = (correlations[1] + 1 / means.size) * np.sqrt(means.size) > -special.ndtri(_CHANCE)
        spread = within > found.blocks * special.chdtri(means.size - 1, _CHANCE) / (means.size - 1)
        if in_step or spread or (even_if_chance and length == 1):
            found = max(found, between._replace(blocks=within * max(between.blocks, 1)))
        means, length = means[: means.size // 4 * 4].reshape(-1, 4).mean(axis=1), 4 * length
    return found._replace(blocks=min(found.blocks, series.size))


def period(series: Floats) -> int:
    """The lag at which the autocorrelation peaks again, such as the subcarriers in a packet; 1 if none."""
    head = series[:_SEARCHED_BLOCKS] - series[:_SEARCHED_BLOCKS].mean()
    products = np.fft.irfft(np.abs(np.fft.rfft(head, 2 * head.size)) ** 2)[: head.size * 2 // 3 + 1]
    # Measured from the lowest correlation so far, so that the peak at lag 0 does not count.
    rise = (products - np.minimum.accumulate(np.maximum(products, 0))) / (products[0] or 1)
    if rise.max() < max(0.15, 5 / np.sqrt(head.size)):
        return 1
    return int(((rise >= 0.85 * rise.max()) & (np.diff(rise, append=-np.inf) <= 0)).argmax())


def orders(series: Floats, subcarriers: Indices | None) -> list[Floats]:
    """The series in each order in which its blocks may depend on their neighbours."""
    if subcarriers is None and (length := period(series)) > 1:
        subcarriers = np.arange(series.size) % length
    # A slow channel is correlated from packet to packet, which shows only along each subcarrier.
    return [series] if subcarriers is None else [series, series[np.argsort(subcarriers, kind="stable")]]


def blocks_per_draw(powers: Floats, subcarriers: Indices | None = None) -> float:
    """The number of blocks that are worth one independent sample.

    For Gaussian gains no function of the power, and so no outage, decorrelates more slowly than the power.
    """
    return max(correlation_time(series).blocks for series in orders(ranks(powers), subcarriers))
