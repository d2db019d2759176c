"""The distributions of Bob's and Eve's SNRs: over the blocks that Alice sends, or given Bob's estimate.

Settings here are flattened to one axis of points.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from secpipe.core.setting import Setting
from secpipe.numerics.arrays import Floats, Indices
from secpipe.numerics.inverses import SMALLEST
from secpipe.wiretap.exact.distribution import Distribution, Function
from secpipe.wiretap.links.single_antenna import link_of, thresholds_of
from secpipe.wiretap.scenarios.base import Scenario, clue_of
from secpipe.wiretap.scenarios.clues import NO_ESTIMATE

_EITHER_SIDE = np.array([[1e-12], [1 - 1e-12]])


class Pair(NamedTuple):
    """Two SNRs that are independent of each other."""

    bob: Distribution
    eve: Distribution


def _tails_from(
    above: Callable[[Floats, Indices], Floats],
) -> Callable[[Floats, Indices], tuple[Floats, Floats]]:
    def tails(value: Floats, at: Indices) -> tuple[Floats, Floats]:
        tail = np.broadcast_to(above(value, at), value.shape)
        return 1 - tail, tail

    return tails


def _by_row(points: Setting, values: Floats, like: Floats) -> Floats:
    return np.broadcast_to(values, np.broadcast_shapes(points.shape, like.shape))


def over_sent_blocks(scenario: Scenario, points: Setting, mu_b: Floats, mu_e: Floats, noise: float) -> Pair:
    """Both SNRs over the sent blocks. A `mu_b` of 0 sends every block, even one whose estimate is 0."""
    link = link_of(points)
    unreported = (mu_b == 0) * link.estimate_below(points, np.zeros_like(mu_b))

    def bob_tails(x: Floats, at: Indices) -> tuple[Floats, Floats]:
        here, x, share = points.take(at), np.maximum(x, SMALLEST), unreported[at]
        # If Bob's estimate is always 0, no block exceeds the threshold, so nothing is conditioned on it.
        _, below, above = thresholds_of(here).connection_at(here, x, np.where(share < 1, mu_b[at], np.inf))
        if not unreported.any():
            return below, above
        fails = link.block_outage(here, x, np.zeros_like(x))
        return share * fails + (1 - share) * below, share * (1 - fails) + (1 - share) * above

    eve_tails = _tails_from(lambda y, at: scenario.secrecy_outage(points.take(at), y, mu_b[at], mu_e[at]))
    return Pair(
        Distribution(bob_tails, _by_row(points, points.bob.snr, mu_b), noise=noise),
        Distribution(eve_tails, _by_row(points, points.eve.snr, mu_b), has_lower_tail=False, noise=noise),
    )


def given_estimate(scenario: Scenario, points: Setting, estimate: Floats, noise: float) -> Pair:
    link, clue = link_of(points), clue_of(scenario).pick(estimate, NO_ESTIMATE)
    clue = np.broadcast_to(clue, estimate.shape)
    least, most = np.broadcast_to(link.block_quantile(points, _EITHER_SIDE, estimate), (2, estimate.size))
    is_certain = bool((most <= least * (1 + 1e-11)).all())

    def bob_tails(x: Floats, at: Indices) -> tuple[Floats, Floats]:
        outage = link.block_outage(points.take(at), np.maximum(x, SMALLEST), estimate[at])
        return np.broadcast_to(outage, x.shape), np.broadcast_to(1 - outage, x.shape)

    eve_tails = _tails_from(lambda y, at: scenario.block_outage(points.take(at), y, clue[at]))
    return Pair(
        Distribution(bob_tails, np.minimum(most, 1e100), is_certain=is_certain, noise=max(noise, 1e-19)),
        Distribution(
            eve_tails,
            _by_row(points, points.eve.snr, estimate),
            has_lower_tail=False,
            noise=max(noise, 1e-19),
        ),
    )


def mean_over_estimates(points: Setting, lowest: Floats, function: Function, noise: Floats) -> Floats:
    """E[function(Bob's estimate) | estimate > `lowest`], with shape (components, points).

    `noise` is the rounding error of each component.
    """
    link = link_of(points)
    passing = np.where(lowest > 0, link.estimate_tail(points, lowest), 1)

    def tails(estimate: Floats, at: Indices) -> tuple[Floats, Floats]:
        above = np.broadcast_to(link.estimate_tail(points.take(at), estimate) / passing[at], estimate.shape)
        return np.where(lowest[at] > 0, 1 - above, link.estimate_below(points.take(at), estimate)), above

    typical = _by_row(points, points.bob.estimate_snr, lowest)
    return Distribution(tails, typical, lowest, noise=noise[:, None]).mean(function)
