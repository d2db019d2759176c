"""Where a positive secret rate exists, when the redundancy depends on an estimate."""

from collections.abc import Callable

import numpy as np

from secpipe.links.single_antenna import link_of
from secpipe.model.setting import Setting
from secpipe.numerics.arrays import Floats, Indices
from secpipe.numerics.maxima import maximise
from secpipe.numerics.roots import crossing
from secpipe.scenarios.base import Scenario
from secpipe.schemes.base import answered


def solvable_points(scenario: Scenario, setting: Setting) -> tuple[tuple[int, ...], Indices, Setting, Floats]:
    """The setting's shape, then the points where each limit alone can be met.

    These come as flat indices, as a flattened setting, and with their redundancy at an estimate of zero.
    """
    least_y = answered(scenario.block_redundancy(setting, setting["epsilon"], np.zeros(1)), scenario, setting)
    shape, flat, (least_y, alpha) = setting.flatten(least_y, setting["alpha"])
    index = np.flatnonzero(np.isfinite(least_y) & (alpha > 0))
    if index.size:
        points = flat.take(index)
        threshold = link_of(setting).block_threshold(points, least_y[index], points["delta"])
        index = index[np.isfinite(threshold + least_y[index])]
    return shape, index, flat.take(index), least_y[index]


def window_above(
    redundancy: Callable[[Floats, Indices], Floats], least_y: Floats, scale: Floats
) -> tuple[Floats, Floats]:
    """The ends of the range of x on which x > `redundancy(x)`; both are inf where there is none.

    `redundancy` starts at `least_y` and never falls, and `scale` is the size of a typical x.
    """

    def log_ratio(log_x: Floats, at: Indices) -> Floats:
        x = np.exp(log_x)
        # Capped, so that a redundancy of zero is a plateau and not an infinite peak.
        return np.minimum(np.log(x / redundancy(x, at)), 700)

    low = np.log(np.where(least_y > 0, least_y / 2, 1e-30 * scale))
    high = np.log(np.maximum(1e8 * least_y, 1e4 * scale))
    peak, height = maximise(log_ratio, low, high, 16, tolerance=1e-6)
    every = (np.arange(least_y.size),)
    _, first = crossing(log_ratio, low, peak, every)
    last, _ = crossing(lambda log_x, at: -log_ratio(log_x, at), peak, high, every)
    exists = height > 1e-14
    return (
        np.where(exists, np.where(first > low, np.exp(first), 0), np.inf),
        np.where(exists & (last < high), np.exp(last), np.inf),
    )
