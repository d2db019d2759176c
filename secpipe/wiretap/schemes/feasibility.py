"""Where a positive secret rate exists, when the redundancy depends on an estimate."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from secpipe.core.setting import Setting
from secpipe.numerics.arrays import Floats, Indices
from secpipe.numerics.maxima import maximise
from secpipe.numerics.roots import crossing
from secpipe.wiretap.links.single_antenna import link_of
from secpipe.wiretap.scenarios.base import Scenario
from secpipe.wiretap.schemes.base import answered

Redundancy = Callable[[Floats, Indices], Floats]

_ROUNDING = 1e-14
# A window or a gap narrower than this share of x may be missed.
_RESOLUTION = 1e-4
_MOST_UNDECIDED = 16


def solvable_points(scenario: Scenario, setting: Setting) -> tuple[tuple[int, ...], Indices, Setting, Floats]:
    """Finds the points where epsilon and delta can each be met, though perhaps not both at once.

    Returns the setting's shape, the points' flat indices, their setting, and their y at an estimate of zero.
    """
    least_y = answered(scenario.block_redundancy(setting, setting["epsilon"], np.zeros(1)), scenario, setting)
    shape, flat, (least_y, alpha) = setting.flatten(least_y, setting["alpha"])
    index = np.flatnonzero(np.isfinite(least_y) & (alpha > 0))
    if index.size:
        points = flat.take(index)
        threshold = link_of(setting).block_threshold(points, least_y[index], points["delta"])
        index = index[np.isfinite(threshold + least_y[index])]
    return shape, index, flat.take(index), least_y[index]


class Windows(NamedTuple):
    """Ranges of x, sorted by point (`owner`) and then by x. A point may have none, or several."""

    owner: Indices
    first: Floats
    last: Floats
    """The range's upper end, or inf if it has none."""


def windows_above(redundancy: Redundancy, least_y: Floats, scale: Floats) -> Windows:
    """Every range of x on which x > `redundancy(x)`.

    `redundancy` starts at `least_y` and never falls, and `scale` is the size of a typical x.
    """
    samples: list[tuple[Indices, Floats, Floats]] = []

    def log_ratio(log_x: Floats, at: Indices) -> Floats:
        x = np.exp(log_x)
        # Capped, so that a redundancy of zero is a plateau and not an infinite peak.
        return np.minimum(np.log(x / redundancy(x, at)), 700)

    def sampled(log_x: Floats, at: Indices) -> Floats:
        samples.append((at, log_x, log_ratio(log_x, at)))
        return samples[-1][2]

    def in_order() -> tuple[Indices, Floats, Floats]:
        at, log_x, ratio = (np.concatenate(rows) for rows in zip(*samples, strict=True))
        order = np.lexsort((log_x, at))
        return at[order], log_x[order], ratio[order]

    low = np.log(np.where(least_y > 0, least_y / 2, 1e-30 * scale))
    high = np.log(np.maximum(1e8 * least_y, 1e4 * scale))
    # Maximising x / redundancy records samples at its peaks, which reveals even a very narrow window.
    maximise(sampled, low, high, 16, tolerance=1e-6)
    _split_undecided(sampled, *in_order())
    at, log_x, ratio = in_order()

    inside, same_point = ratio > _ROUNDING, at[1:] == at[:-1]
    opens = np.flatnonzero(inside & ~np.append(False, inside[:-1] & same_point))
    closes = np.flatnonzero(inside & ~np.append(inside[1:] & same_point, False))
    first, last = np.zeros(opens.size), np.full(closes.size, np.inf)
    for ends, edges, side in ((first, opens, -1), (last, closes, 1)):
        if (bounded := np.flatnonzero(np.pad(same_point, 1)[edges + (side > 0)])).size:
            inner = edges[bounded]
            # The search runs from outside the window to inside, so that the end that it finds lies inside.
            bracket = -side * log_x[inner + side], -side * log_x[inner]
            _, found = crossing(
                lambda z, at, sign: log_ratio(sign * z, at), *bracket, (at[inner], np.full(inner.size, -side))
            )
            ends[bounded] = np.exp(-side * found)
    return Windows(at[opens], first, last)


def _split_undecided(sampled: Redundancy, at: Indices, log_x: Floats, ratio: Floats) -> None:
    """Bisects each interval between samples until it is known to be all inside a window, or all outside.

    The redundancy never falls, so ln(x / redundancy) can rise no faster than ln(x).
    """
    left = np.flatnonzero(at[1:] == at[:-1])
    at, cells = at[left], np.stack([log_x[left], log_x[left + 1], ratio[left], ratio[left + 1]])
    while True:
        start, stop, at_start, at_stop = cells
        width = stop - start
        undecided = np.flatnonzero((at_stop <= width) & (at_start > -width) & (width > _RESOLUTION))
        # x may stay near its redundancy over a long range. To cap the work, keep only the nearest intervals.
        order = undecided[np.lexsort((np.abs(at_start + at_stop)[undecided], at[undecided]))]
        order = order[np.arange(order.size) - np.searchsorted(at[order], at[order]) < _MOST_UNDECIDED]
        if not order.size:
            return
        at, (start, stop, at_start, at_stop) = at[order], cells[:, order]
        middle = (start + stop) / 2
        at_middle = sampled(middle, at)
        at, cells = (
            np.tile(at, 2),
            np.hstack([[start, middle, at_start, at_middle], [middle, stop, at_middle, at_stop]]),
        )
