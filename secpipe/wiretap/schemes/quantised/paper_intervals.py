"""An interval's best constant rate, and the slopes of its value at both edges, for the paper's link.

Edges are in units of the estimate's mean. As in `adaptive.paper_blocks`, m is the margin, here taken at the
interval's lower edge.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from secpipe.core.setting import Setting
from secpipe.numerics.arrays import Floats, Indices, flatten
from secpipe.numerics.roots import crossing
from secpipe.wiretap.schemes.adaptive.paper_blocks import margin_level
from secpipe.wiretap.schemes.quantised.solver import Interval, IntervalSolver

# A relative floor on the error's SNR. It changes no digit, and lets perfect estimation use the same formulas.
_LEAST_ERROR = 1e-40


class _AtMargin(NamedTuple):
    secret_nats: Floats
    log_outage: Floats
    rate_loss: Floats
    """-ds/dm."""
    outage_fall: Floats
    """-d ln(p_co) / dm."""
    decay: Floats
    """How fast the margin grows across the interval."""


def _at_margin(m: Floats, lower: Floats, width: Floats, y: Floats, a: Floats, b: Floats) -> _AtMargin:
    room = 1 + b * m
    x, decay = a * lower / room, room / (b * lower)
    spread = np.minimum((1 + decay) * width, 1e3)
    log_outage = np.minimum(np.log1p(-np.expm1(-decay * width) / np.expm1(width)) - np.log1p(decay), 0) - m
    outage_fall = 1 + (1 - spread / np.expm1(spread)) / ((1 + decay) * lower)
    return _AtMargin(np.log1p((x - y) / (1 + y)), log_outage, b * x / ((1 + x) * room), outage_fall, decay)


def _past_best(m: Floats, level: Floats, *interval: Floats) -> Floats:
    """Positive where the margin m meets delta, and a larger one would lose more throughput than it gains."""
    at = _at_margin(m, *interval)
    cost = at.rate_loss * -np.expm1(at.log_outage)
    saving = at.secret_nats * np.exp(at.log_outage) * at.outage_fall
    return np.minimum(-at.log_outage - level, np.where(saving > 0, np.log(cost / saving), np.inf))


def best_interval(lower: Floats, upper: Floats, y: Floats, a: Floats, b: Floats, level: Floats) -> Interval:
    """The best secret rate for the interval from `lower` to `upper`, with a mean p_co <= exp(-level)."""
    shape, (level, *interval) = flatten(level, lower, upper - lower, y, a, b)
    lower, width, _, _, b = interval
    ample = level + 2 * np.log1p(100 * (1 + 1 / b)) + 1
    _, m = crossing(_past_best, np.zeros_like(ample), ample, (level, *interval), tolerance=1e-25)
    at = _at_margin(m, *interval)
    s, outage, mass = at.secret_nats, np.exp(at.log_outage), -np.expm1(-width)
    success = -np.expm1(at.log_outage)
    # By the envelope theorem, the slope at an edge is the throughput of a block there, plus that block's
    # effect on the active constraint times its Lagrange multiplier, `price`.
    unspent = at.rate_loss * success - s * outage * at.outage_fall
    price = np.where(m > 0, unspent / at.outage_fall, 0)

    def block_value(margin: Floats) -> Floats:
        value: Floats = -s * np.expm1(-margin) - price * np.expm1(-margin - at.log_outage)
        return value

    lower_slope = np.where(m > 0, -block_value(m), mass * unspent / (b * lower))
    upper_slope = np.exp(-width) * block_value(m + at.decay * width)
    return Interval(
        *(row.reshape(shape) for row in (s, outage, mass * success * s, lower_slope, upper_slope, m))
    )


class PaperIntervals(IntervalSolver):
    nudge = 1e-5
    is_smooth = True
    grid = np.concatenate([np.geomspace(1e-4, 0.2, 24, endpoint=False), np.geomspace(0.2, 20, 72)])

    def __init__(self, points: Setting, y: Floats, one_bit_threshold: Floats) -> None:
        bob = points.bob
        error_snr = np.maximum(bob.error_snr, _LEAST_ERROR * np.minimum(bob.estimate_snr, 1))
        _, self._link = flatten(y, bob.estimate_snr, error_snr, margin_level(bob, points["delta"]))
        y, a, b, level = self._link
        room = 1 + b * level
        self.floor, self.first, self._knee = y / a, y * room / a, (1 + y) * (room + b) / a
        self.grid_start = np.maximum(self.floor, self.first - 1)
        self.has_steps = np.zeros(y.size, dtype=bool)
        # Merging narrow intervals pays only if b x / (1 + x) > 1 + b ln(1/delta); 1.5 is a safety factor.
        self.may_pool = 1.5 * b > room

    def best(self, lower: Floats, upper: Floats, at: Indices, hint: Floats | float = 0.0) -> Interval:
        return best_interval(lower, upper, *(row[at] for row in self._link))

    def estimates(self, edges: Floats, at: Indices) -> Floats:
        return edges * self._link[1][at]

    def spread_edges(self, shares: Floats, at: Indices) -> Floats:
        # At a distance t beyond `first` the rate grows as ln(t + z), so sqrt(t + z) is a truncated normal.
        z = np.minimum(self._knee[at, None], 100)
        root = special.ndtri_exp(special.log_ndtr(-np.sqrt(z)) + np.log1p(-shares))
        edges: Floats = self.first[at, None] + root**2 - z
        return edges
