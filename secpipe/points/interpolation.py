"""A computed curve between its samples, and how far from that the true curve may lie."""

import numpy as np

from secpipe.numerics.arrays import Floats
from secpipe.results.selection import positions_of


@np.errstate(all="ignore")
def between(x: Floats, y: Floats, at: Floats) -> tuple[Floats, Floats]:
    """The chord's value at each of `at`, and a bound on its error. `x` ascends.

    Where the samples bend one way, the curve lies between the chord and the nearer of the two neighbouring
    chords, continued. Where they bend both ways, as at a step, it may be as far as the other one. A
    feature narrower than a step can be missed. Outside `x` the bound is inf.
    """
    value, error = np.full(at.shape, np.nan), np.full(at.shape, np.inf)
    grid, heights = x[np.isfinite(x)], y[np.isfinite(x)]
    if grid.size > 1:
        inside = (at > grid[0]) & (at < grid[-1])
        left = np.searchsorted(grid, at[inside]) - 1
        slopes = np.pad(np.diff(heights) / np.diff(grid), 1, constant_values=np.nan)
        past, short = at[inside] - grid[left], grid[left + 1] - at[inside]
        before, after = (
            (slopes[left + 1] - slopes[left]) * past,
            (slopes[left + 2] - slopes[left + 1]) * short,
        )
        nearer, farther = np.minimum(abs(before), abs(after)), np.fmax(abs(before), abs(after))
        # Beside a turning point one bend vanishes, so twice the error of the other's parabola is allowed too.
        parabola = np.fmax(abs(before) * short, abs(after) * past) / (past + short)
        bound = np.where(before * after >= 0, np.maximum(nearer, parabola), farther)
        # With no neighbouring chord, only the ends are known.
        bound = np.where(np.isnan(bound), abs(slopes[left + 1]) * np.maximum(past, short), bound)
        value[inside] = heights[left] + slopes[left + 1] * past
        # Between two samples that have no value there is none; beside only one, there may be any.
        has_none = np.isnan(heights[left]) & np.isnan(heights[left + 1])
        error[inside] = np.where(has_none, 0, np.where(np.isfinite(value[inside]), bound, np.inf))
    for place in np.unique(at):
        if (found := positions_of(x, place)).size:
            value[at == place], error[at == place] = y[found[0]], 0
    return value, error
