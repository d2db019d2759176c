"""Tests for what fading cannot explain in a receiver's powers: glitches, nulls, mixtures and drift.

On Rayleigh gains, independent or not, each test gives a false alarm about once in a thousand traces.
"""

import numpy as np
from scipy import special

from secpipe.numerics.arrays import Floats, Indices
from secpipe.traces.dependence import correlation_time, period, ranks

_CHANCE = 3e-4
_NONE: Indices = np.empty(0, dtype=np.intp)
# A gap in the sorted powers this wide (12 dB) separates two populations, unless chance explains it.
_GAP = 16.0
_BAND_DB, _STEP_DB = 10.0, 2.5
_SHORTEST_HALF = 8
# Dependence is measured over at least this many batches. Anything slower counts as drift.
_LOCAL_BATCHES = 100


def dominant(powers: Floats) -> Indices:
    """The few blocks that hold most of the power, strongest first."""
    ordered, size = np.sort(powers)[::-1], powers.size
    count = np.arange(1, size // 2 + 1)
    if not count.size:
        return _NONE
    rest = np.cumsum(ordered[::-1])[::-1][count]
    # Union bound on the probability that `count` Rayleigh powers are all this large relative to the rest.
    choices = special.gammaln(size + 1) - special.gammaln(count + 1) - special.gammaln(size - count + 1)
    with np.errstate(all="ignore"):
        log_chance = choices - (size - count) * np.log1p(count * ordered[count - 1] / rest)
    is_few = (count <= max(size // 200, 2)) | (ordered[count - 1] > _GAP * ordered[count])
    found = count[is_few & (rest > 0) & (2 * rest < powers.sum()) & (log_chance < np.log(_CHANCE))]
    if not found.size:
        return _NONE
    gaps = ordered[found - 1] / ordered[found]
    last = found[gaps > _GAP][-1] if gaps.max() > _GAP else found[gaps.argmax()]
    strong = np.flatnonzero(powers >= ordered[last - 1])
    return strong[np.argsort(-powers[strong], kind="stable")]


def _below_a_gap(powers: Floats) -> float:
    """A power within an improbably wide gap among the lower sorted powers; 0 if there is none."""
    ordered = np.sort(powers)[: powers.size * 3 // 4 + 1]
    count = np.arange(1, ordered.size)
    with np.errstate(all="ignore"):
        ratio = ordered[:-1] / ordered[1:]
        # Deep fades are uniform in power, so a gap above the lowest `count` has probability ratio**count.
        apart = (ratio < 1 / _GAP) & ((2 * ratio) ** count < _CHANCE)
    if not apart.any():
        return 0.0
    return float(np.sqrt(max(ratio[apart][-1], 1e-3)) * ordered[1:][apart][-1])


def _below_a_dip(powers: Floats) -> float:
    """The power at a dip in the histogram of levels in dB; 0 if there is none.

    Fades grow rarer with depth, so a band that holds more blocks than the one above it is not fading.
    """
    typical, best = float(np.quantile(powers, 0.75)), (-special.ndtri(_CHANCE), 0.0)
    deep = np.flatnonzero(powers < typical / 10**0.5)
    with np.errstate(all="ignore"):
        depth = 10 * np.log10(typical / powers[deep])
    for edge in np.arange(15, 80, _STEP_DB):
        if not (under := deep[depth >= edge]).size:
            break
        lower, upper = (
            np.count_nonzero((depth >= top) & (depth < top + _BAND_DB)) for top in (edge, edge - _BAND_DB)
        )
        # One slow fade is many blocks, and counts once.
        run = under.size / (1 + np.count_nonzero(np.diff(under) > 1))
        best = max(best, ((lower - upper) / np.sqrt((lower + upper + 1) * run), typical / 10 ** (edge / 10)))
    return best[1]


def null_floor(powers: Floats) -> float:
    """The power under which blocks lie far below the rest; 0 if none do."""
    return _below_a_gap(powers) or _below_a_dip(powers)


def packet_length(powers: Floats) -> int:
    """The period at which deep fades recur, as null subcarriers do when a file lists them as rows."""
    return period((powers < np.quantile(powers, 0.75) / 100).astype(np.float64))


def null_subcarriers(powers: Floats, subcarriers: Indices) -> Indices:
    """Subcarriers whose mean power is 20 dB below the typical one's, over too many packets for a fade."""
    counts = np.bincount(subcarriers)
    present = np.flatnonzero(counts)
    means = np.bincount(subcarriers, powers)[present] / counts[present]
    # In a static channel a fade lasts too, but seldom this deep in several subcarriers at once.
    weak = (means < np.quantile(means, 0.75) / 100) & (counts[present] >= _SHORTEST_HALF)
    is_chance = special.bdtrc(weak.sum() - 1, means.size, 0.015) > _CHANCE if weak.any() else True
    has_averaged_out = means[~weak].std() < 0.4 * means[~weak].mean()
    return present[weak] if has_averaged_out or not is_chance else _NONE


def two_peaks(levels: Floats) -> tuple[float, float] | None:
    """Two levels in dB with a significant dip in the histogram between them. Fading has one peak."""
    values, counts = np.unique(levels, return_counts=True)
    if values.size < _SHORTEST_HALF:
        return None
    grid = np.arange(*np.quantile(levels, [0.02, 0.98]) + np.array([-1, 1]))
    # Interpolating the distribution function spreads each quantised level over its cell.
    low, high = (np.interp(grid + edge, values, counts.cumsum() - counts / 2) for edge in (-2, 2))
    held = high - low
    peak = np.minimum(np.maximum.accumulate(held), np.maximum.accumulate(held[::-1])[::-1])
    scores = (held < 0.8 * peak) * (peak - held) / np.sqrt(peak + held + 1)
    # A static channel's subcarriers, listed as rows, have peaks of their own.
    if scores[dip := scores.argmax()] < 3.5 or 8 < period(ranked := ranks(levels)) <= levels.size / 8:
        return None
    # Senders that take long turns would pass for dependence, so in fast fading only lag 1 is counted.
    step = max(np.corrcoef(ranked[1:], ranked[:-1])[0, 1], 0)
    blocks = (1 + step) / (1 - step) if step < 0.8 else correlation_time(ranked).blocks
    is_clear = scores[dip] > 3.5 * np.sqrt(blocks)
    return (grid[held[:dip].argmax()], grid[dip + held[dip:].argmax()]) if is_clear else None


def _detrended(series: Floats) -> Floats:
    time = np.linspace(-1, 1, series.size)
    level: Floats = series - series.mean() - time * (time @ series) / (time @ time)
    return level


def _differs(series: Floats) -> bool:
    """A t-test of the means of the two halves, with the variance widened for autocorrelation."""
    halves = np.array_split(series, 2)
    within = np.concatenate([half - half.mean() for half in halves])
    gap, variance = abs(halves[0].mean() - halves[1].mean()), float(within.var())
    if variance < 1e-20:
        return bool(gap > 1e-9)
    # Detrend each half first. Otherwise a drift would pass for dependence, and widen its own error bar.
    level = np.concatenate([_detrended(half) for half in halves])
    time = correlation_time(level, _LOCAL_BATCHES, even_if_chance=True)
    # A short series understates its lag-1 correlation, so add its bias and a standard error, as for AR(1).
    step = float(within[1:] @ within[:-1]) / (variance * within.size)
    step += (2 + 8 * step) / within.size + np.sqrt(max(1 - step**2, 0) / within.size)
    blocks = max(time.blocks, (1 + step) / (1 - step) if step < 1 else np.inf)
    error = np.sqrt(4 * variance * blocks / series.size)
    return bool(gap > -special.stdtrit(max(time.freedom - 1, 2), _CHANCE) * error)


def halves_differ(powers: Floats) -> bool:
    """Whether the halves differ significantly in level or spread, allowing for dependence between blocks."""
    if powers.size < 2 * _SHORTEST_HALF:
        return False
    ranked = ranks(powers)
    return _differs(ranked) or _differs(np.abs(ranked))
