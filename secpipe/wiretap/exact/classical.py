"""The classical secrecy metrics of C = log2(1 + Bob's SNR) - log2(1 + Eve's SNR). Each is one integral."""

from dataclasses import replace

import numpy as np

from secpipe.core.receiver import LN2, snr_for
from secpipe.numerics.arrays import Floats, Indices
from secpipe.numerics.quadrature import integrate
from secpipe.wiretap.exact.distribution import TOLERANCE
from secpipe.wiretap.exact.receivers import Pair

# Relative tolerance for a tie between two deterministic SNRs, so that rounding does not decide it.
_TIE = 1e-12


def outage(pair: Pair, rate: Floats) -> Floats:
    """P(C < rate)."""
    least, (bob, eve) = snr_for(rate), pair
    if bob.is_certain:
        spare = (bob.typical - least) / (1 + least)
        return np.where(spare > 0, eve.tails(np.maximum(spare, 0) * (1 + _TIE), np.arange(spare.size))[1], 1)
    # A rare outage may come wholly from far out in Eve's tail.
    eve = eve if np.any(eve.noise) else replace(eve, negligible=1e-300)
    mean: Floats = eve.mean(lambda y, at: bob.tails(least[at] + (1 + least[at]) * y, at)[0][None])[0]
    return np.clip(mean, 0, 1)


def positive_chance(pair: Pair) -> Floats:
    """P(C > 0)."""
    bob, eve = pair
    if bob.is_certain:
        return eve.tails(bob.typical * (1 - _TIE), np.arange(bob.typical.size))[0]
    mean: Floats = eve.mean(lambda y, at: bob.tails(y, at)[1][None])[0]
    return np.clip(mean, 0, 1)


def ergodic_capacity(pair: Pair) -> Floats:
    """E[max(C, 0)], which is the integral of P(Eve's SNR < x < Bob's) over log2(1 + x)."""
    bob, eve = pair

    def integrand(log_x: Floats, at: Indices) -> Floats:
        x = np.exp(log_x)
        between: Floats = eve.tails(x, at)[0] * (1 if bob.is_certain else bob.tails(x, at)[1])
        values: Floats = (between * x / (1 + x))[None]
        return values

    edges = bob.log_edges
    if not bob.is_certain:
        # Below Bob's range, the integrand depends only on Eve's law, which may extend many decades lower.
        edges = np.hstack([np.minimum(eve.log_edges, edges[:, :1]), edges])
    floor = 1e-16 * np.log1p(bob.typical)
    capacity: Floats = integrate(integrand, edges, np.array([TOLERANCE]), floor=floor)[0] / LN2
    return capacity
