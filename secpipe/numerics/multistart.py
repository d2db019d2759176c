"""A local maximum over many variables, under limits and equalities: SLSQP from several starts."""

from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from secpipe.numerics.arrays import Floats

STARTS = 6
_ROUNDS, _STEPS = 4, 200
# Limits are approached to this excess, so that rounding cannot put the result outside them.
_INSIDE = 1e-10
_MET = 1e-8
# What stands in for a value that is missing. A line search backs away from it.
_WORST = 1e10


class Rows(NamedTuple):
    """Each has a column for each trial."""

    heights: Floats
    """The least of these is maximised."""
    excesses: Floats
    """These must be at most 0."""
    residuals: Floats
    """These must be 0."""


Measure = Callable[[Floats], Rows]
"""Takes trials as (variables, trials), in the unit box."""


class Found(NamedTuple):
    violation: float
    depth: float
    """The negated objective, so that the least of two is the better."""
    place: tuple[float, ...]


def _found(measure: Measure, place: Floats) -> Found:
    heights, excesses, residuals = measure(place[:, None])
    violation = np.max([0, *excesses.ravel(), *(np.abs(residuals.ravel()) - _MET)])
    is_defined = not np.isnan(violation + heights.min())
    return (
        Found(violation, -heights.min(), tuple(place)) if is_defined else Found(np.inf, np.inf, tuple(place))
    )


def _climbed(measure: Measure, start: Floats, step: float) -> Floats:
    """Maximises a level that every height must reach, which is smooth where their least has kinks."""
    from scipy.optimize import minimize

    first = measure(start[:, None])
    lowest = np.nan_to_num(first.heights.min(), posinf=0, neginf=0)
    scale, size = abs(lowest) or 1.0, start.size
    count, equalities = len(first.heights), slice(len(first.heights) + len(first.excesses), None)
    limits = slice(equalities.start)

    def slacks(places: Floats) -> Floats:
        heights, excesses, residuals = measure(places.clip(0, 1))
        return np.vstack([heights / scale, -excesses - _INSIDE, residuals])

    @lru_cache(1)
    def values(*point: float) -> Floats:
        rows = np.nan_to_num(slacks(np.array(point[:size])[:, None])[:, 0], nan=-_WORST).clip(-_WORST, _WORST)
        return np.asarray(rows - point[-1] * (np.arange(rows.size) < count))

    @lru_cache(1)
    def slopes(*point: float) -> Floats:
        place = np.array(point[:size]).clip(0, 1)[:, None]
        up, down = ((place + sign * step * np.eye(size)).clip(0, 1) for sign in (1, -1))
        here, above, below = np.split(slacks(np.hstack([place, up, down])), [1, size + 1], axis=1)
        # Next to a place without a value, the difference is taken to one side.
        has_above, has_below = np.isfinite(above), np.isfinite(below)
        rise = np.where(has_above, above, here) - np.where(has_below, below, here)
        run = has_above * np.diag(up - place) + has_below * np.diag(place - down)
        by_level = -1.0 * (np.arange(len(here)) < count)
        return np.column_stack([np.nan_to_num(rise / run, posinf=0, neginf=0), by_level])

    constraints = [
        {
            "type": kind,
            "fun": lambda x, rows=rows: values(*x)[rows],
            "jac": lambda x, rows=rows: slopes(*x)[rows],
        }
        for kind, rows in (("ineq", limits), ("eq", equalities))
        if kind == "ineq" or first.residuals.size
    ]
    point = minimize(
        lambda x: -x[-1],
        np.append(start, lowest / scale),
        jac=lambda x: -np.eye(size + 1)[-1],
        method="SLSQP",
        bounds=[*[(0, 1)] * size, (None, None)],
        constraints=constraints,
        options={"ftol": max(step**2, 1e-11), "maxiter": _STEPS},
    ).x
    place = np.nan_to_num(point[:size]).clip(0, 1)
    return np.asarray(np.where(np.minimum(place, 1 - place) < 1e-12, place.round(), place))


def best_from_starts(measure: Measure, size: int, step: float) -> tuple[Floats, bool]:
    """The best place, and whether a second start confirmed its height. `step` is that of the differences."""
    # Small random values suit shares that must add up, and large ones suit the rest.
    starts = np.random.default_rng(0).random((STARTS, size)) / np.resize([1, size / 2], (STARTS, 1))
    starts[0], starts[1] = 0.5, 1 / (size + 1)
    ends, same = [], max(10 * step**2, 1e-6)
    for start in starts.clip(0, 1):
        best = _found(measure, start)
        # An objective that falls by decades needs its scale renewed.
        for _ in range(_ROUNDS):
            before, best = best, min(best, _found(measure, _climbed(measure, np.array(best.place), step)))
            if 0.1 * abs(before.depth) <= abs(best.depth) <= 10 * abs(before.depth):
                break
        ends.append(best)
    best, second, *_ = sorted(ends)
    is_level = second.depth - best.depth <= same * abs(best.depth)
    is_confirmed = second.violation == 0 and (is_level or np.allclose(second.place, best.place, 0, 1e-3))
    return np.array(best.place), bool(is_confirmed or best.violation > 0)
