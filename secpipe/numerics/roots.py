"""Roots of many increasing functions at once.

Each point stops by its own test, so its result does not depend on the other points.
"""

from collections.abc import Callable, Sequence

import numpy as np

from secpipe.numerics.arrays import EPS, Array, Floats
from secpipe.support.errors import SolverError

_MAX_STEPS = 400
_TRUSTED_STEPS = 16


def _midpoint(low: Floats, high: Floats) -> Floats:
    return np.where(low > 0, np.sqrt(low) * np.sqrt(high), high / 8)


def newton(
    residual: Callable[..., tuple[Floats, Floats]],
    low: Floats,
    high: Floats,
    guess: Floats,
    rows: Sequence[Array] = (),
    *,
    free_steps: int = 0,
    tolerance: float = 1e-7,
    noise: float = 4 * EPS,
) -> Floats:
    """The root in `0 <= low <= x <= high` of `residual(x, *rows)`, which returns a value and a slope.

    Newton's method, safeguarded by bisection. The value must be dimensionless. Once it and the relative step
    are within `tolerance`, one more step squares the error. A value within `noise` counts as zero. The first
    `free_steps` skip the convergence tests and bracket updates, which saves time when `guess` is good.
    """
    x = np.fmin(np.fmax(guess, low), high)
    for _ in range(free_steps):
        value, slope = residual(x, *rows)
        x = np.fmin(np.fmax(x - value / slope, low), high)
    root = np.empty_like(x)
    active = np.arange(x.size)
    for count in range(_MAX_STEPS):
        value, slope = residual(x, *rows)
        step = value / slope
        size, stride = np.abs(value), np.abs(step)
        converged = (size <= tolerance) & (stride <= tolerance * x)
        root[active] = x - step
        if converged.all():
            return root
        left = np.flatnonzero(~converged)
        x, value, step, active = x[left], value[left], step[left], active[left]
        if np.isnan(value).any():
            raise SolverError("Newton's method met a residual that is not a number")
        low, high = np.where(value < 0, x, low[left]), np.where(value > 0, x, high[left])
        exhausted = (size[left] <= noise) | (high - low <= 4 * EPS * high)
        root[active] = x
        # A step too small to change x is lengthened to a few ulps, which closes the bracket.
        trial = x - np.copysign(np.maximum(np.abs(step), 2 * EPS * x), step)
        trusted = (trial > low) & (trial < high) & (count < _TRUSTED_STEPS or count % 2 == 0)
        x = np.where(trusted, trial, _midpoint(low, high))
        if exhausted.any():
            going = np.flatnonzero(~exhausted)
            if not going.size:
                return root
            x, low, high, active, left = x[going], low[going], high[going], active[going], left[going]
        rows = [row[left] for row in rows]
    raise SolverError("Newton's method did not converge")


def crossing(
    function: Callable[..., Floats],
    low: Floats,
    high: Floats,
    rows: Sequence[Array] = (),
    *,
    tolerance: float = 1e-14,
    ends: tuple[Floats, Floats] | None = None,
) -> tuple[Floats, Floats]:
    """A bracket, `tolerance` wide, with `function(below, *rows) <= 0 < function(above, *rows)`.

    Chandrupatla's method: it needs no slope, and bisects through jumps and infinite values. Where
    the function is positive throughout both ends are `low`; where it never is, both are `high`. `ends` are
    its values at the two, if they are known.
    """
    f_low, f_high = ends or (function(low, *rows), function(high, *rows))
    if np.isnan(f_low).any() or np.isnan(f_high).any():
        raise SolverError("a root search met a value that is not a number")
    below = np.where(f_low > 0, low, high)
    above = below.copy()
    active = np.flatnonzero((f_low <= 0) & (f_high > 0))
    x1, f1, x2, f2 = low[active], f_low[active], high[active], f_high[active]
    share = np.full(active.size, 0.5)
    for _ in range(_MAX_STEPS):
        if not active.size:
            return below, above
        x = x1 + share * (x2 - x1)
        f = function(x, *(row[active] for row in rows))
        if np.isnan(f).any():
            raise SolverError("a root search met a value that is not a number")
        same_side = (f > 0) == (f1 > 0)
        x3, f3 = np.where(same_side, x1, x2), np.where(same_side, f1, f2)
        x1, f1, x2, f2 = x, f, np.where(same_side, x2, x1), np.where(same_side, f2, f1)
        below[active], above[active] = np.minimum(x1, x2), np.maximum(x1, x2)
        least = (tolerance / 2 + 2 * EPS * np.abs(x1)) / np.abs(x2 - x1)
        share = np.clip(_interpolated_share(x1, f1, x2, f2, x3, f3), least, 1 - least)
        going = np.flatnonzero(least < 0.5)
        active = active[going]
        share, x1, f1, x2, f2 = (row[going] for row in (share, x1, f1, x2, f2))
    raise SolverError("a root search did not converge")


def _interpolated_share(x1: Floats, f1: Floats, x2: Floats, f2: Floats, x3: Floats, f3: Floats) -> Floats:
    """Inverse quadratic interpolation, as a fraction of the way from x1 to x2; 0.5 where not monotone."""
    xi, phi = (x1 - x2) / (x3 - x2), (f1 - f2) / (f3 - f2)
    share = f1 / (f2 - f1) * f3 / (f2 - f3) + (x3 - x1) / (x2 - x1) * f1 / (f3 - f1) * f2 / (f3 - f2)
    return np.where((phi**2 < xi) & ((1 - phi) ** 2 < 1 - xi) & np.isfinite(share), share, 0.5)
