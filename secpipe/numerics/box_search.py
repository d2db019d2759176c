"""The global maximum of each point's objective over a box of up to three variables, within constraints.

The search is nested: each variable is scanned and then refined, with all later ones optimised. That costs
more than a local search, but needs no smoothness, and follows a ridge or the edge of a feasible region.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from secpipe.numerics.arrays import Bools, Floats, Indices
from secpipe.numerics.maxima import COARSE, RIPPLE, SCAN_BATCH, brent, polished, refuse_nan, scanned_shares
from secpipe.numerics.roots import crossing

Measure = Callable[[Floats, Indices], Floats]
"""Takes trial values and their points. Gives two rows: the log of the objective, and the violation.

The violation is at most 0 where the constraints are met, and inf where nothing can be measured.
"""
BoxMeasure = Callable[[list[Floats], Indices], Floats]
"""The same, with trial values for each variable."""

# A gain below these is numerical error, or sampling noise, and does not count as a peak.
REAL_GAIN = 2e-9
_SAMPLED_GAIN = 3e-3
_WHOLE_NUMBERS_TRIED = 65
# A boundary is approached to this violation, so that rounding cannot put the result outside it.
_INSIDE = -1e-10
# The accuracy of a place, as a share of its range.
_FINE, _ROUGH = 1e-11, 3e-4
_BELOW_ANY_HEIGHT = -1e4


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


def unconstrained(heights: Floats) -> Floats:
    """The measure of an objective that is -inf where it is infeasible."""
    return np.array([heights, np.where(heights == -np.inf, np.inf, -1.0)])


def _merit(measured: Floats) -> Floats:
    """One number that prefers any feasible trial to all others, and those by how near they come."""
    return np.asarray(np.where(measured[1] <= 0, measured[0], _BELOW_ANY_HEIGHT - measured[1]))


def _heights(measured: Floats) -> Floats:
    """The objective where the constraints are met, and -inf elsewhere."""
    return np.where(measured[1] <= 0, measured[0], -np.inf)


class _Trials(NamedTuple):
    """Sorted by their point, and then by their place."""

    owner: Indices
    place: Floats
    measured: Floats

    @property
    def heights(self) -> Floats:
        return _heights(self.measured)

    def added(self, measure: Measure, place: Floats, owner: Indices) -> "_Trials":
        if not place.size:
            return self
        batches = (slice(start, start + SCAN_BATCH) for start in range(0, place.size, SCAN_BATCH))
        measured = np.hstack([self.measured, *(measure(place[some], owner[some]) for some in batches)])
        refuse_nan(measured)
        owner, place = np.append(self.owner, owner), np.append(self.place, place)
        order = np.lexsort((place, owner))
        order = order[np.append(True, (np.diff(owner[order]) != 0) | (np.diff(place[order]) != 0))]
        return _Trials(owner[order], place[order], measured[:, order])

    def peaks(self, values: Floats, among: Bools) -> Indices:
        """Each local maximum of `values` between its neighbours, as three rows of indices."""
        left, middle, right = values[:-2], values[1:-1], values[2:]
        is_peak = (middle > left) & (middle >= right) & (middle - np.minimum(left, right) > RIPPLE)
        is_peak &= among[1:-1] & (self.owner[:-2] == self.owner[2:])
        return np.flatnonzero(is_peak) + np.arange(3)[:, None]

    def best(self) -> Indices:
        """For each point, the first trial of the highest merit."""
        order = np.lexsort((np.minimum(-_merit(self.measured), np.finfo(float).max), self.owner))
        return np.asarray(order[np.append(True, np.diff(self.owner[order]) != 0)])


def _on_grid(measure: Measure, grid: Floats) -> _Trials:
    empty = _Trials(np.empty(0, np.intp), np.empty(0), np.empty((2, 0)))
    return empty.added(measure, grid.ravel(), np.repeat(np.arange(len(grid)), grid.shape[1]))


def _with_valleys(measure: Measure, trials: _Trials, tolerance: float) -> _Trials:
    """A thin feasible set lies at the bottom of a valley of the violation."""
    depths = -trials.measured[1]
    triple = trials.peaks(depths, depths < 0)
    owner = trials.owner[triple[1]]
    place, _ = brent(
        lambda z, at: -measure(z, at)[1], owner, trials.place[triple], depths[triple], tolerance, slack=0.01
    )
    return trials.added(measure, place, owner)


def _with_boundaries(measure: Measure, trials: _Trials, tolerance: float) -> _Trials:
    """Where the objective rises towards an infeasible trial: the boundary, and a probe just inside it."""
    heights, is_joined = trials.heights, np.diff(trials.owner) == 0
    before = np.append(-np.inf, np.where(is_joined, heights[:-1], -np.inf))
    after = np.append(np.where(is_joined, heights[1:], -np.inf), -np.inf)
    is_top = (heights > -np.inf) & (heights >= np.maximum(before, after))
    forward = np.flatnonzero(is_top[:-1] & is_joined & (heights[1:] == -np.inf))
    backward = np.flatnonzero(is_top[1:] & is_joined & (heights[:-1] == -np.inf))
    inside, outside = np.append(forward, backward + 1), np.append(forward + 1, backward)
    if not inside.size:
        return trials
    start, sign, owner = trials.place[inside], np.sign(outside - inside), trials.owner[inside]
    reach, _ = crossing(
        lambda step, start, sign, owner: measure(start + sign * step, owner)[1] - _INSIDE,
        np.zeros(inside.size),
        np.abs(trials.place[outside] - start),
        (start, sign, owner),
        tolerance=tolerance,
        ends=(trials.measured[1, inside] - _INSIDE, trials.measured[1, outside] - _INSIDE),
    )
    probe = reach - np.minimum(max(1e-6, 10 * tolerance), reach / 8)
    return trials.added(measure, np.append(start + sign * reach, start + sign * probe), np.tile(owner, 2))


def _best_share(measure: Measure, count: int, samples: int, is_rough: bool) -> tuple[Floats, Floats]:
    """On [0, 1]. Where it is feasible, the violation that it gives is the least that it met."""

    def height(share: Floats, at: Indices) -> Floats:
        return _heights(measure(share, at))

    tolerance = _ROUGH if is_rough else _FINE
    trials = _on_grid(measure, np.tile(scanned_shares(samples, 0.01 if is_rough else 1e-6), (count, 1)))
    trials = _with_boundaries(measure, _with_valleys(measure, trials, tolerance), tolerance)
    heights = trials.heights
    is_inner = (np.roll(heights, 1) > -np.inf) & (np.roll(heights, -1) > -np.inf)
    triple = trials.peaks(heights, is_inner)
    owner = trials.owner[triple[1]]
    place, top = brent(
        height, owner, trials.place[triple], heights[triple], 10 * _ROUGH if is_rough else COARSE
    )

    best = trials.best()
    share, measured = trials.place[best], trials.measured[:, best]
    np.minimum.at(measured[1], trials.owner, trials.measured[1])
    np.maximum.at(measured[0], owner, top)
    wins = top == measured[0, owner]
    share[at := owner[wins]] = place[wins]
    if not is_rough:
        ends = np.zeros(at.size), np.ones(at.size)
        share[at], measured[0, at] = polished(lambda z, row: height(z, at[row]), share[at], top[wins], *ends)
    return share, measured


def _zoomed(
    measure: Measure, low: Floats, high: Floats, next_grid: Callable[[Floats, Floats], Floats | None]
) -> tuple[Floats, Floats]:
    """Grid search. Each further grid lies between the neighbours of the best value, until there is none."""
    points, best = np.arange(low.size), (low, np.empty((2, 0)))
    while (grid := next_grid(low, high)) is not None:
        trials = _on_grid(measure, grid)
        at = trials.best()
        best = trials.place[at], trials.measured[:, at]
        beside = (np.clip(at + step, 0, trials.owner.size - 1) for step in (-1, 1))
        low, high = (
            np.where(trials.owner[other] == points, trials.place[other], best[0]) for other in beside
        )
    return best


def _best_whole(measure: Measure, low: Floats, high: Floats) -> tuple[Floats, Floats]:
    """The best integer: by exhaustive search of a short range, or by refining a grid on a long one."""
    spans = []

    def next_grid(low: Floats, high: Floats) -> Floats | None:
        spans.append(int((high - low).max()))
        if len(spans) > 1 and spans[-2] < _WHOLE_NUMBERS_TRIED:
            return None
        return np.linspace(low, high, min(spans[-1] + 1, _WHOLE_NUMBERS_TRIED), axis=1).round()

    return _zoomed(measure, low, high, next_grid)


def _best_along(
    measure: Measure, axis: Axis, at: Indices, is_rough: bool, is_alone: bool
) -> tuple[Floats, Floats]:
    if axis.is_whole:
        return _best_whole(measure, axis.low[at], axis.high[at])

    def by_share(share: Floats, row: Indices) -> Floats:
        return measure(axis.place(share, at[row]), row)

    if is_rough and is_alone:
        # For one noisy variable without constraints, finer grids take fewer rounds than Brent's method.
        sizes = iter((axis.samples, 7, 7))

        def next_grid(low: Floats, high: Floats) -> Floats | None:
            return np.linspace(low, high, size, axis=1) if (size := next(sizes, 0)) else None

        share, measured = _zoomed(by_share, np.zeros(at.size), np.ones(at.size), next_grid)
    else:
        share, measured = _best_share(by_share, at.size, axis.samples, is_rough)
    # Rounding must not move an optimum just off the bound that it lies on.
    near = np.flatnonzero(
        (share > 0) & (share < 1) & (np.minimum(share, 1 - share) < 1e-4) & (measured[1] <= 0)
    )
    if near.size:
        at_bound = _merit(by_share(share[near].round(), near))
        snaps = at_bound >= measured[0, near] - REAL_GAIN
        share[near[snaps]], measured[0, near[snaps]] = share[near[snaps]].round(), at_bound[snaps]
    return axis.place(share, at), measured


def best_in_box(
    measure: BoxMeasure, axes: Sequence[Axis], is_rough: bool = False, has_constraints: bool = False
) -> tuple[list[Floats], Floats]:
    """Each variable's value at each point's maximum, or else its least violation; and the measure there."""
    # Whole numbers go outermost. Inside a continuous variable, they would make its objective a sawtooth.
    order = sorted(range(len(axes)), key=lambda number: is_rough or not axes[number].is_whole)

    def as_given(places: list[Floats]) -> list[Floats]:
        return [places[order.index(number)] for number in range(len(axes))]

    def best_of_rest(fixed: list[Floats], at: Indices) -> tuple[Floats, Floats]:
        def along(values: Floats, row: Indices) -> Floats:
            trial = [*(earlier[row] for earlier in fixed), values]
            is_whole_trial = len(trial) == len(axes)
            return measure(as_given(trial), at[row]) if is_whole_trial else best_of_rest(trial, at[row])[1]

        return _best_along(
            along, axes[order[len(fixed)]], at, is_rough, len(axes) == 1 and not has_constraints
        )

    places: list[Floats] = []
    for _ in axes:
        place, measured = best_of_rest(places, np.arange(axes[0].low.size))
        places.append(place)
    return as_given(places), measured


def least_gain(is_rough: bool) -> float:
    return _SAMPLED_GAIN if is_rough else REAL_GAIN
