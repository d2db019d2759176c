"""A computed curve between its samples, and the range in which the true curve lies there."""

from typing import NamedTuple

import numpy as np

from secpipe.numerics.arrays import Floats, Indices
from secpipe.results.selection import positions_of

FEWEST_STEPS = 15
"""A step wider than 1/FEWEST_STEPS of the axis could hide a peak, so nothing is interpolated within it."""
# Extrapolate by up to this fraction of a step, as a digitised point often lies just past the axis's end.
_OVERHANG = 0.1


class Between(NamedTuple):
    value: Floats
    low: Floats
    high: Floats


def _chord(x: Floats, y: Floats, at: Floats, left: Indices) -> tuple[Floats, Floats]:
    """Linear interpolation at `at`, and a bound on its error, which is NaN if the samples give none.

    The bound is the distance from this chord to the two neighbouring chords, extended. It holds where
    the curve is convex or concave, and at a kink or a step.
    """
    slopes = np.diff(y) / np.diff(x)
    bends = np.pad(np.diff(slopes), 2, constant_values=np.nan)
    earlier, before, after, later = (bends[left + shift] for shift in range(4))
    past, short = abs(at - x[left]), abs(x[left + 1] - at)
    inner = np.maximum(abs(before) * past, abs(after) * short)
    # A level stretch stays level up to its last sample, whatever follows.
    inner = np.where((slopes[left] == 0) & (before * after == 0), 0, inner)
    # At an end, only one side tells how the curve bends.
    one_sided = np.fmax(np.maximum(abs(after), abs(later)), np.maximum(abs(before), abs(earlier)))
    outer = one_sided * (past + short)
    return y[left] + slopes[left] * (at - x[left]), np.where(np.isnan(inner), outer, inner)


def _in_steps(x: Floats, y: Floats, at: Floats) -> Between:
    left = np.clip(np.searchsorted(x, at) - 1, 0, x.size - 2)
    value, error = _chord(x, y, at, left)
    error = np.where(np.isnan(error), np.inf, error)
    found = np.array([value, value - error, value + error])
    # An outage is nearly straight on a log scale. Each point uses the scale with the tighter bound.
    value, error = _chord(x, np.log(np.where(y > 0, y, np.nan)), at, left)
    by_ratio = np.exp([value, value - error, value + error])
    found = np.where(by_ratio[2] - by_ratio[1] < found[2] - found[1], by_ratio, found)

    step = x[left + 1] - x[left]
    is_covered = (step * FEWEST_STEPS <= np.ptp(x) * (1 + 1e-9)) & (
        abs(at - np.clip(at, x[0], x[-1])) <= _OVERHANG * step
    )
    is_known = is_covered & np.isfinite(found[0])
    found = np.where(is_known, found, np.array([[np.nan], [-np.inf], [np.inf]]))
    # Between two NaN samples the curve is undefined. Next to just one, it is unknown, so stays unbounded.
    return Between(*np.where(is_covered & np.isnan(y[left]) & np.isnan(y[left + 1]), np.nan, found))


@np.errstate(all="ignore")
def between(x: Floats, y: Floats, at: Floats, is_log: bool = False) -> Between:
    """The curve at each of `at`, with bounds. Where unknown it is NaN, from -inf to inf. `x` ascends.

    A feature narrower than a step can be missed.
    """
    grid, places = (np.log(x), np.log(at)) if is_log else (x, at)
    found = np.tile([[np.nan], [-np.inf], [np.inf]], at.size)
    if (finite := np.isfinite(grid)).sum() > 1:
        found = np.array(_in_steps(grid[finite], y[finite], places))
    for place in np.unique(at):
        if (sample := positions_of(x, place)).size:
            found[:, at == place] = y[sample[0]]
    return Between(*found)
