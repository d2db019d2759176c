"""The secret rate of greatest throughput, for any outage probability that rises with x = 2^R_b - 1."""

from collections.abc import Callable

import numpy as np

from secpipe.numerics.arrays import Floats, Indices
from secpipe.numerics.maxima import maximise_finely

Outage = Callable[[Floats, Indices], Floats]

LOOSEST_DELTA = 1 - 1e-12
"""The cap on delta: a smaller chance of success, 1 - outage, is lost to rounding."""
_PROBE = 1e-6
_SAMPLES = 5


def secret_nats(x: Floats, y: Floats) -> Floats:
    """The secret rate in nats, ln((1 + x) / (1 + y)), in a form that stays accurate when it is tiny."""
    return np.log1p((x - y) / (1 + y))


def _slower(depth: Floats, top: Floats, y: Floats) -> Floats:
    """The x whose secret rate is exp(-depth) times that of `top`."""
    nats = secret_nats(top, y)
    given_up = -np.expm1(-depth) * nats
    near = np.maximum(top + (1 + top) * np.expm1(-given_up), y)
    return np.where(given_up < 0.5 * np.minimum(nats, 1), near, y + (1 + y) * np.expm1(np.exp(-depth) * nats))


def gain_from_slowing(outage: Outage, top: Floats, y: Floats) -> Floats:
    """A value that is positive where a rate just below the rate at `top` gives more throughput."""
    every = np.arange(top.size)
    at_top = outage(top, every)
    depth = _PROBE * at_top
    slower = outage(_slower(depth, top, y), every)
    return np.log(np.fmax((at_top - slower) / (depth * (1 - at_top)), 1e-9))


def best_below(outage: Outage, top: Floats, y: Floats) -> tuple[Floats, Floats]:
    """The x from y to `top` that maximises (1 - outage) times the secret rate, and its outage."""
    every = np.arange(top.size)
    x, reached = top.copy(), outage(top, every).copy()
    at = np.flatnonzero((top > y) & (reached > 1e-15) & (reached < 1))
    if not at.size:
        return x, reached

    def gain(depth: Floats) -> Floats:
        """The gain in ln(1 - outage) at this depth. It pays only if it exceeds `depth`, the ln(rate) lost."""
        slower = outage(_slower(depth, top[at], y[at]), at)
        return np.log1p(np.fmax((reached[at] - slower) / (1 - reached[at]), 0))

    # A better rate has depth < gain(depth), so iterating `gain` bounds its depth from above. If the bounds
    # shrink fast, there is no better rate.
    deepest = -np.log1p(-reached[at])
    wide = gain(deepest)
    narrow = gain(wide)
    probe = np.maximum(_PROBE * reached[at], 1e-15)
    at_probe = gain(probe)
    open_rows = ((narrow > wide / 2) | (at_probe > probe)) & (narrow > 1e-15)
    # The search scale is linear up to `knee`, the depth at which the outage's tangent reaches 0, and
    # logarithmic beyond. If the probe already gains half of the most possible, the knee may be as small as
    # rounding error.
    knee = np.where(at_probe > deepest / 2, 1e-16, np.fmin(probe * deepest / at_probe, np.minimum(narrow, 1)))
    at, knee, high = at[open_rows], knee[open_rows], np.log1p(narrow / knee)[open_rows]
    if not at.size:
        return x, reached

    def odds(place: Floats, row: Indices) -> Floats:
        """The log odds of delivered to lost throughput, which stays accurate whichever of them is tiny."""
        depth = knee[row] * np.expm1(place)
        failed, kept = outage(_slower(depth, top[at[row]], y[at[row]]), at[row]), np.exp(-depth)
        values: Floats = np.log(kept * (1 - failed) / (kept * failed - np.expm1(-depth)))
        return values

    place, height = maximise_finely(odds, np.zeros_like(high), high, _SAMPLES)
    better = height > np.log((1 - reached[at]) / reached[at])
    if (at := at[better]).size:
        x[at] = _slower((knee * np.expm1(place))[better], top[at], y[at])
        reached[at] = outage(x[at], at)
    return x, reached
