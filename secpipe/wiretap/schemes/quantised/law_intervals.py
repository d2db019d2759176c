"""An interval's best constant rate, and the slopes of its value at both edges, for any link with laws.

The unknown is d = ln(x / safe), where `safe` is the x at which a block on the lower edge meets delta.
"""

from typing import NamedTuple

import numpy as np

from secpipe.core.setting import Setting
from secpipe.numerics.arrays import Bools, Floats, Indices, flatten
from secpipe.support.errors import SolverError
from secpipe.wiretap.links.connection import Reception
from secpipe.wiretap.schemes.best_rate import LOOSEST_DELTA, Outage, secret_nats
from secpipe.wiretap.schemes.quantised.solver import Interval, IntervalSolver

_ONE = np.ones(1)
_MAX_STEPS, _TRUSTED_STEPS = 200, 20
_STENCIL = np.arange(3)[:, None]
# A Newton step below _LAST_STEP is taken without a new evaluation. Aiming _AIM below delta covers its error.
_LAST_STEP, _AIM = 1e-4, 1e-10
# An outage that changes within this share of x counts as a jump. A delta below _LEAST_DELTA is imposed on
# every block, not on their mean.
_STEEPEST, _LEAST_DELTA = 3e-10, 1e-250
_ACROSS_A_STEP = np.array([-1e-6, -1e-7, 1e-7, 1e-6])[:, None]
_LADDER = np.geomspace(1e-9, 20, 36)
_FREE, _AT_DELTA, _AT_CAP = range(3)


class _Rate(NamedTuple):
    log_ratio: Floats
    """The unknown d = ln(x / safe)."""
    outage: Floats
    rise: Floats
    """d ln(outage) / dd."""
    held_by: Floats
    """The active constraint on x: none (its own optimum), delta, or certain failure on the lower edge."""


class LawIntervals(IntervalSolver):
    nudge = 1e-4
    is_smooth = False
    grid = np.concatenate([np.geomspace(1e-3, 0.2, 9, endpoint=False), np.geomspace(0.2, 12, 23)])

    def __init__(self, points: Setting, y: Floats, one_bit_threshold: Floats) -> None:
        self._bob, self._y, every = Reception(points), y, np.arange(y.size)
        self._delta = np.minimum(np.broadcast_to(points["delta"], y.shape), LOOSEST_DELTA)
        self.floor = self._edges(self._bob.block_threshold(y, _ONE, every), every)
        self.first = self._edges(self._bob.block_threshold(y, self._delta, every), every)
        self._one_bit_beyond_first = self._edges(one_bit_threshold, every) - self.first
        self.grid_start = np.maximum(self.floor, self.first + np.minimum(self._one_bit_beyond_first, 0) - 1)
        # Merging intervals pays where a block's outage is concave in its estimate, so only if it is large.
        self.has_steps = self._steps_part_way(self.estimates(np.minimum(self.first, 1e3) + 1, every), every)
        self.may_pool = (self._delta > 0.2) | self.has_steps

    def _steps_part_way(self, estimate: Floats, at: Indices) -> Bools:
        x = self._bob.block_quantile(self._delta, estimate, at)
        far_below, below, above, far_above = self._bob.block_outage(x * (1 + _ACROSS_A_STEP), estimate, at)
        # A jump is flat on both sides, while a law that is only steep keeps changing there.
        jumps = (above > 2 * below) & (far_below > 0.99 * below) & (far_above < 1.01 * above)
        partly: Bools = jumps & ((below > 0) | (above < 1)) & (self._delta > _LEAST_DELTA)
        return partly

    def spread_edges(self, shares: Floats, at: Indices) -> Floats:
        owners, ladder = at[:, None], self.first[at, None] + _LADDER
        x = self._bob.block_quantile(self._delta[owners], self.estimates(ladder, owners), owners)
        # The small constant spreads the edges even where the estimate does not move the rate.
        rises = np.maximum(np.diff(np.log1p(x)), 0) + 1e-14 * np.diff(_LADDER)
        mass = np.cumsum(np.sqrt(np.exp(-_LADDER[1:]) * np.diff(_LADDER) * rises), axis=1)
        edges = np.exp([np.interp(shares * row[-1], np.append(0, row), np.log(_LADDER)) for row in mass])
        # With many antennas, the lowest edge is far out in the lower tail, where Newton's method is slow.
        # So start it from the one-bit threshold, scaled from the whole range down to the first interval.
        depth = self._one_bit_beyond_first[at]
        opened = np.maximum(depth, 1e-6) * (edges[:, 1] - edges[:, 0]) / np.minimum(2 * edges[:, -1], 1)
        edges[:, 0] = np.where(depth > 0, np.minimum(edges[:, 0], opened), edges[:, 0])
        spread: Floats = self.first[at, None] + edges
        return spread

    def estimates(self, edges: Floats, at: Indices) -> Floats:
        owner = np.broadcast_to(at, edges.shape).ravel()
        return self._bob.at_log_tail(-edges.ravel(), owner).reshape(edges.shape)

    def _edges(self, estimates: Floats, at: Indices) -> Floats:
        return np.abs(self._bob.log_tail(estimates, at))

    def best(self, lower: Floats, upper: Floats, at: Indices, hint: Floats | float = 0.0) -> Interval:
        shape, (lower, upper, hint) = flatten(lower, upper, hint)
        bob, at = self._bob, np.broadcast_to(at, shape).ravel()
        y, delta = self._y[at], self._delta[at]
        low, high = self.estimates(lower, at), self.estimates(upper, at)
        beyond, mass = np.exp(lower - upper), -np.expm1(lower - upper)
        safe, stricter = (
            np.maximum(bob.block_quantile(limit, low, at), 1e-100)
            for limit in (delta, np.minimum(delta, 0.5) / 2)
        )
        # Past the cap, a block on the lower edge is certain to fail.
        cap = np.maximum(bob.block_quantile(_ONE, low, at), safe)
        headroom, unit = np.log(cap / safe), np.minimum(np.log(safe / stricter), 1)
        # A law with a jump gives no length scale. If it jumps straight to 1, x is placed at the jump.
        unit = np.where(unit > _STEEPEST, unit, 0.01 * np.minimum(headroom, 1))
        on_step = (unit <= _STEEPEST) | (delta <= _LEAST_DELTA)
        cap, headroom = np.where(on_step, safe, cap), np.where(on_step, 0, headroom)
        unit = np.where(on_step, 0.01, unit)

        def outages(d: Floats, row: Indices) -> Floats:
            x = np.minimum(safe[row] * np.exp(d - _STENCIL * _difference_step(unit[row])), cap[row])
            return np.minimum(bob.failure(x, low[row], high[row], at[row]) / mass[row], 1)

        # Newton's local model is wrong across a kink, so there the last step must be negligibly short.
        last_step = np.where(self.has_steps[at], _AIM / 10, _LAST_STEP)
        rate = _solve(outages, np.minimum(hint * unit, headroom), headroom, unit, safe, y, delta, last_step)
        x, outage = np.minimum(safe * np.exp(rate.log_ratio), cap), rate.outage
        s = secret_nats(x, y)
        at_lower = bob.block_outage(x * (1 - 100 * _STEEPEST * on_step), low, at)
        at_upper = bob.block_outage(x, np.where(np.isfinite(high), high, low), at)
        # By the envelope theorem, the slope at an edge is the throughput of a block there, plus that block's
        # effect on the active constraint times its Lagrange multiplier, `price`.
        unspent = x / (1 + x) * (1 - outage) - s * outage * rate.rise
        price = np.where(rate.held_by == _AT_DELTA, unspent / (outage * rate.rise), 0)
        lower_slope = -s * (1 - at_lower) - price * (outage - at_lower)
        upper_slope = beyond * (s * (1 - at_upper) + price * (outage - at_upper))
        if (capped := np.flatnonzero(rate.held_by == _AT_CAP)).size:
            limit = np.where(on_step, delta, 1)[capped]
            lower_slope[capped] += (mass * unspent)[capped] * self._cap_growth(
                lower[capped], limit, at[capped]
            )
        rows = s, outage, mass * (1 - outage) * s, lower_slope, upper_slope, rate.log_ratio / unit
        return Interval(*(row.reshape(shape) for row in rows))

    def _cap_growth(self, edge: Floats, limit: Floats, at: Indices) -> Floats:
        step = 1e-4 * np.minimum(edge, 1)
        below, above = (
            self._bob.block_quantile(limit, self.estimates(edge + move, at), at) for move in (-step, step)
        )
        return np.nan_to_num(np.log(above / below) / (2 * step), posinf=0)


def _difference_step(unit: Floats) -> Floats:
    """The finite-difference step: a small share of the outage's scale `unit`, or more to beat rounding."""
    return np.clip(1e-5 * np.sqrt(unit), 1e-4 * unit, 0.3 * unit)


def _solve(
    outages: Outage,
    start: Floats,
    headroom: Floats,
    unit: Floats,
    safe: Floats,
    y: Floats,
    delta: Floats,
    last_step: Floats,
) -> _Rate:
    """Finds d by bracketed Newton steps. It is the least of delta's limit, the cap, and the free optimum."""
    found = np.zeros((len(_Rate._fields), start.size))
    rows, d, stride = np.arange(start.size), start, 4 * unit
    below, above = np.full_like(d, -np.inf), np.full_like(d, np.inf)
    for count in range(_MAX_STEPS):
        stencil, h = outages(d, rows), _difference_step(unit[rows])
        logs, outage, x = np.log(stencil), stencil[0], safe[rows] * np.exp(d)
        smooth = (stencil[2] > 1e-300) & (logs[0] > logs[1])
        bend = np.where(smooth, (logs[0] - 2 * logs[1] + logs[2]) / h**2, 0)
        rise = np.where(smooth, np.maximum((logs[0] - logs[1]) / h + bend * h / 2, 1e-300), 0)
        s, rate_rise = secret_nats(x, y[rows]), x / (1 + x)
        over_delta = np.where(outage > 0, logs[0] - np.log(delta[rows]) + _AIM * smooth, -np.inf)
        # ln(marginal cost / marginal gain) of a higher rate, and then its slope.
        over_best = np.where(
            smooth & (s > 0), np.log(s * outage * rise / (rate_rise * (1 - outage))), -np.inf
        )
        best_rise = np.fmax(rate_rise / s + rise / (1 - outage) + bend / rise - 1 / (1 + x), 0.1 * rise)
        to_delta = -over_delta / rise
        to_delta /= 1 + np.clip(np.nan_to_num(bend * to_delta / (2 * rise)), -0.1, 0.1)
        steps = np.stack([-over_best / best_rise, to_delta, headroom[rows] - d])
        steps = np.where(np.isnan(steps), np.inf, steps)
        step, past = steps.min(axis=0), np.maximum(over_best, over_delta) > 0
        below, above = np.where(past, below, d), np.where(past, d, above)
        near = (np.abs(step) * np.maximum(rise, 1 / unit[rows]) < last_step[rows]) & (smooth | (step == 0))
        taken = np.where(near, step, 0)
        # Record only values on the safe side, in case the bracket closes on a jump.
        keep = near | ~past | (below == -np.inf)
        outage = outage * np.exp(rise * taken + bend * taken**2 / 2)
        held_by = np.where(near, steps.argmin(axis=0), _FREE)
        found[:, rows[keep]] = np.stack([d + taken, outage, rise + bend * taken, held_by])[:, keep]
        going = ~near & (above - below > 1e-13 * (1 + np.abs(d))) & (d > -100) & (past | (d < headroom[rows]))
        if not going.any():
            return _Rate(*found)
        trial = np.minimum(d + np.clip(step, -stride, stride), headroom[rows])
        # Rounding can keep Newton's method from converging, so bisection takes over.
        trusted = (trial > below) & (trial < above) & (count < _TRUSTED_STEPS)
        widened = np.minimum(np.where(past, d - stride, d + stride), headroom[rows])
        trial = np.where(trusted, trial, np.where(np.isfinite(above - below), (below + above) / 2, widened))
        stride = np.where(~trusted | (np.abs(step) > stride), 4 * stride, stride)
        rows, d, stride, below, above = (row[going] for row in (rows, trial, stride, below, above))
    raise SolverError("the search for an interval's rate did not converge")
