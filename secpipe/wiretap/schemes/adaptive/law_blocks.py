"""The best rates for one block, and their means over Bob's estimate, for any link with laws."""

from functools import partial

import numpy as np

from secpipe.core.plugin import Trait, declares
from secpipe.core.setting import Setting
from secpipe.numerics.arrays import Floats, Indices, fill, flatten
from secpipe.numerics.inverses import SMALLEST
from secpipe.wiretap.links.connection import Reception
from secpipe.wiretap.links.estimates import OfEstimate
from secpipe.wiretap.schemes.adaptive.paper_blocks import PaperBlocks
from secpipe.wiretap.schemes.adaptive.rician_blocks import best_rician
from secpipe.wiretap.schemes.adaptive.solver import BlockMeans, BlockSolver
from secpipe.wiretap.schemes.best_rate import (
    LOOSEST_DELTA,
    Outage,
    best_below,
    gain_from_slowing,
    secret_nats,
)

# Relative tolerances of: delivered nats, secret nats, and p_co.
_TOLERANCE = np.array([1e-9, 1e-7, 1e-6])
_WORST_ROUNDING = 1e-3


def _delta(setting: Setting) -> Floats:
    return np.minimum(setting["delta"], LOOSEST_DELTA)


def _blocks(
    bob: Reception, estimate: Floats, y: Floats, at: Indices
) -> tuple[tuple[int, ...], Outage, Floats, Floats]:
    """Flattens the blocks. Returns their shape, their outage function, the highest x within delta, and y."""
    top = bob.block_quantile(_delta(bob.points.take(at)), estimate, at)
    shape, (top, estimate, y) = flatten(top, estimate, y)
    owner = np.broadcast_to(at, shape).ravel()
    return shape, lambda x, row: bob.block_outage(x, estimate[row], owner[row]), top, y


def _best(bob: Reception, estimate: Floats, y: Floats, at: Indices) -> Floats:
    shape, outage_at, top, y = _blocks(bob, estimate, y, at)
    x, outage = best_below(outage_at, top, y)
    if (tiny := x < SMALLEST).any():
        # The law was evaluated at SMALLEST instead of x. The true outage meets delta, since x <= `top`.
        delta = np.broadcast_to(_delta(bob.points.take(at)), shape).ravel()
        outage = np.where(tiny, np.minimum(outage, delta), outage)
    return _figures(x, outage, y).reshape(3, *shape)


def _figures(x: Floats, outage: Floats, y: Floats) -> Floats:
    nats = np.maximum(secret_nats(x, y), 0)
    return np.stack([nats * (1 - outage), nats, outage])


def _best_by_traits(bob: Reception, estimate: Floats, y: Floats, at: Indices) -> Floats:
    """The same result as `_best`, but without a search if the link's traits give the form of its law."""
    here = bob.points.take(at)
    if declares(bob.link, Trait.ERROR_AS_NOISE):
        return np.stack(PaperBlocks().best_block(here, estimate, y))
    if not declares(bob.link, Trait.RICIAN_BLOCKS):
        return _best(bob, estimate, y, at)
    known, spread = bob.link.rician_parts(here, estimate)
    shape, (known, spread, estimate, y, delta) = flatten(known, spread, estimate, y, _delta(here))
    x, outage = best_rician(known, spread, y, delta)
    found = _figures(x, outage, y)
    fill(found, np.isnan(x), partial(_best, bob), estimate, y, np.broadcast_to(at, shape).ravel())
    return found.reshape(3, *shape)


def _rounding(bob: Reception, log_tail: Floats, y: Floats, at: Indices) -> Floats:
    """The relative rounding errors of the means. They grow where a typical x is near y, or p_co near 1."""
    _, nats, outage = _best_by_traits(bob, bob.at_log_tail(log_tail - 1, at), y, at)
    delivered = 3e-13 * y / ((1 + y) * nats) + 1e-12 / (1 - outage)
    # With an outage near 1 the optimum is flat, so the best rate is less accurate than its throughput.
    others = delivered + np.where(outage > 0.99, 1e-8 / (1 - outage), 0)
    values: Floats = np.fmin(np.stack([delivered, others]), _WORST_ROUNDING)
    return values


class LawBlocks(BlockSolver):
    outage_rounding = 1e-11

    def threshold(self, setting: Setting, y: Floats) -> Floats:
        finite = np.isfinite(y)
        return np.where(
            finite, setting.link.block_threshold(setting, np.where(finite, y, 1), _delta(setting)), np.inf
        )

    def best_block(self, setting: Setting, estimate: Floats, y: Floats) -> BlockMeans:
        shape, flat, (estimate, y, alpha) = setting.flatten(estimate, y, setting["alpha"])
        found = np.zeros((3, y.size))
        if (at := np.flatnonzero(np.isfinite(y) & (alpha > 0))).size:
            found[:, at] = _best(Reception(flat), estimate[at], y[at], at)
        return BlockMeans(*found.reshape(3, *shape))

    def rounding(self, setting: Setting, y: Floats) -> Floats:
        shape, flat, (y, first) = setting.flatten(y, self.threshold(setting, y))
        bob, error = Reception(flat), np.full((2, y.size), _WORST_ROUNDING)
        log_tail = bob.log_tail(first, np.arange(y.size))
        if (at := np.flatnonzero(log_tail > -np.inf)).size:
            error[:, at] = _rounding(bob, log_tail[at], y[at], at)
        return error.reshape(2, *shape)

    def mean_over_blocks(self, setting: Setting, y: Floats) -> BlockMeans:
        shape, flat, (y, first) = setting.flatten(y, self.threshold(setting, y))
        bob, means = Reception(flat), np.zeros((3, y.size))
        log_tail = bob.log_tail(first, np.arange(y.size))
        at = np.flatnonzero(log_tail > -np.inf)

        def best(estimate: Floats, row: Indices) -> Floats:
            return _best_by_traits(bob, estimate, y[at[row]], at[row])

        def delta_lets_go(estimate: Floats, row: Indices) -> Floats:
            return gain_from_slowing(*_blocks(bob, estimate, y[at[row]], at[row])[1:])

        if at.size:
            tolerance = _TOLERANCE[:, None] + _rounding(bob, log_tail[at], y[at], at)[[0, 1, 1]]
            floor = np.array([[0], [0], [self.outage_rounding]])
            means[:, at] = bob.mean_above(best, first[at], at, tolerance, kink=delta_lets_go, floor=floor)
        return BlockMeans(*means.reshape(3, *shape))

    def log_passing(self, setting: Setting, estimate: Floats, given: Floats) -> Floats:
        shape, flat, (estimate, given) = setting.flatten(estimate, given)
        every = np.arange(given.size)
        tail, _ = Reception(flat).given_above(given, every)
        return np.log(np.minimum(tail(estimate, every), 1)).reshape(shape)

    def sum_between(
        self, points: Setting, values: OfEstimate, first: Floats, last: Floats, tolerance: Floats
    ) -> Floats:
        floor = self.outage_rounding * (np.arange(len(tolerance)) == 2)[:, None]
        return Reception(points).mean_above(
            values, first, np.arange(first.size), tolerance, upper=last, floor=floor
        )

    def typical_snr(self, setting: Setting) -> Floats:
        link = setting.link
        rare = link.estimate_quantile(setting, np.full(1, 0.1))
        typical: Floats = np.maximum(link.block_quantile(setting, _delta(setting), rare), 1e-100)
        return typical
