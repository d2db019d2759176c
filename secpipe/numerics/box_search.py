"""The global maximum of each point's objective over a box of up to three variables.

The search is nested: each variable is scanned and then refined, with all later ones optimised. That costs
more than a local search, but needs no smoothness, and follows a ridge or the edge of a feasible region.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from secpipe.numerics.arrays import Floats, Indices
from secpipe.numerics.maxima import Objective, maximise_finely, scan

BoxObjective = Callable[[list[Floats], Indices], Floats]
"""Takes each variable's trial values and their points. Gives the log of the objective, -inf if infeasible."""

# A gain below these is numerical error, or sampling noise, and does not count as a peak.
REAL_GAIN = 2e-9
_SAMPLED_GAIN = 3e-3
_WHOLE_NUMBERS_TRIED = 65


@dataclass(frozen=True)
class Axis:
    low: Floats
    high: Floats
    """Each point's own bounds."""
    samples: int
    is_whole: bool = False
    is_log: bool = False

    def place(self, share: Floats, at: Indices) -> Floats:
        low, high = self.low[at], self.high[at]
        inside = low * (high / low) ** share if self.is_log else low + (high - low) * share
        return np.where(share >= 1, high, np.minimum(inside, high))


def _zoomed(objective: Objective, count: int, grids: Sequence[int]) -> tuple[Floats, Floats]:
    """Grid search on [0, 1], refined around the best value. Sampled designs are too noisy for Brent."""
    points, low, high = np.arange(count), np.zeros(count), np.ones(count)
    for samples in grids:
        grid = np.linspace(low, high, samples, axis=1)
        values = scan(objective, grid)
        best, step = grid[points, values.argmax(axis=1)], (high - low) / (samples - 1)
        low, high = np.maximum(best - step, low), np.minimum(best + step, high)
    return best, values.max(axis=1)


def _best_whole(objective: Objective, low: Floats, high: Floats) -> tuple[Floats, Floats]:
    """The best integer: by exhaustive search of a short range, or by refining a grid on a long one."""
    points = np.arange(low.size)
    while True:
        samples = int(min((high - low).max() + 1, _WHOLE_NUMBERS_TRIED))
        grid = np.linspace(low, high, samples, axis=1).round()
        values = scan(objective, grid)
        best = values.argmax(axis=1)
        if (high - low).max() < _WHOLE_NUMBERS_TRIED:
            return grid[points, best], values[points, best]
        low, high = grid[points, np.maximum(best - 1, 0)], grid[points, np.minimum(best + 1, samples - 1)]


def _best_along(objective: Objective, axis: Axis, at: Indices, is_rough: bool) -> tuple[Floats, Floats]:
    if axis.is_whole:
        return _best_whole(objective, axis.low[at], axis.high[at])

    def by_share(share: Floats, row: Indices) -> Floats:
        return objective(axis.place(share, at[row]), row)

    if is_rough:
        share, height = _zoomed(
            by_share, at.size, (axis.samples, 7, 7) if axis.samples > 9 else (axis.samples, 5)
        )
    else:
        share, height = maximise_finely(by_share, np.zeros(at.size), np.ones(at.size), axis.samples)
    # Rounding must not move an optimum just off the bound that it lies on.
    near = np.flatnonzero((share > 0) & (share < 1) & (np.minimum(share, 1 - share) < 1e-4))
    if near.size:
        at_bound = by_share(share[near].round(), near)
        snaps = at_bound >= height[near] - REAL_GAIN
        share[near[snaps]], height[near[snaps]] = share[near[snaps]].round(), at_bound[snaps]
    return axis.place(share, at), height


def best_in_box(
    objective: BoxObjective, axes: Sequence[Axis], is_rough: bool = False
) -> tuple[list[Floats], Floats]:
    """Each variable's value at each point's maximum, and the objective there."""

    def best_of_rest(fixed: list[Floats], at: Indices) -> tuple[Floats, Floats]:
        def along(values: Floats, row: Indices) -> Floats:
            trial = [*(earlier[row] for earlier in fixed), values]
            return objective(trial, at[row]) if len(trial) == len(axes) else best_of_rest(trial, at[row])[1]

        return _best_along(along, axes[len(fixed)], at, is_rough)

    places: list[Floats] = []
    for _ in axes:
        place, height = best_of_rest(places, np.arange(axes[0].low.size))
        places.append(place)
    return places, height


def least_gain(is_rough: bool) -> float:
    return _SAMPLED_GAIN if is_rough else REAL_GAIN
