"""Bob's side of a constant-rate design. `needed_snr` is x = 2^R_b - 1, and all SNRs are linear."""

from typing import NamedTuple

import numpy as np

from secpipe.model.receiver import Link, log_inverse
from secpipe.numerics.arrays import EPS, Floats, fill, flatten
from secpipe.numerics.roots import crossing


class Connection(NamedTuple):
    threshold: Floats
    """mu_b, which is inf where no threshold meets the limit."""
    outage: Floats
    """p_co."""
    success: Floats
    """1 - p_co, formed on its own because p_co may be close to 1."""


def _outage_without_margin(bob: Link, needed_snr: Floats) -> tuple[Floats, Floats]:
    """p_co and 1 - p_co at mu_b = x."""
    error_weight = bob.error_snr * needed_snr
    total = bob.estimate_snr + error_weight
    return error_weight / total, bob.estimate_snr / total


def connection_at(bob: Link, needed_snr: Floats, threshold: Floats) -> Connection:
    """Bob's outage, given that his estimate exceeds `threshold`."""
    outage, success = _outage_without_margin(bob, needed_snr)
    excess = threshold - needed_snr
    # Above x, Bob fails when the error's SNR exceeds the margin. Below x, he fails for certain.
    margin = np.where(excess > 0, excess / needed_snr / bob.error_snr, 0)
    shortfall = np.maximum(-excess, 0) / bob.estimate_snr
    return Connection(
        threshold,
        outage * np.exp(-margin) - success * np.expm1(-shortfall),
        success * np.exp(-shortfall) - outage * np.expm1(-margin),
    )


def best_connection(bob: Link, needed_snr: Floats, delta: Floats) -> Connection:
    """The lowest threshold, not below x, at which p_co <= delta (Proposition 1)."""
    outage, success = _outage_without_margin(bob, needed_snr)
    margin = np.fmax(log_inverse(delta) - np.log1p(success / outage), 0)
    # Rounded up, because a margin near the precision of x would otherwise be lost.
    threshold = needed_snr * (1 + bob.error_snr * margin + 4 * EPS * (margin > 0))
    if not delta.all():
        # An outage that only underflows to zero does not meet a limit of zero.
        threshold = np.where((delta == 0) & (bob.error_snr > 0), np.inf, threshold)
    return Connection(threshold, np.minimum(outage, delta), np.maximum(success, 1 - delta))


def headroom(bob: Link, delta: Floats) -> Floats:
    """1 + b ln(1/delta): a single block meets delta when its estimate is this many times x."""
    return 1 + np.where(bob.error_snr > 0, bob.error_snr * log_inverse(delta), 0)


def highest_needed_snr(bob: Link, threshold: Floats, delta: Floats) -> Floats:
    """The largest x <= mu_b at which p_co <= delta: the paper's min(mu_b, F_4)."""

    def excess(log_share: Floats, a: Floats, b: Floats, mu: Floats, limit: Floats) -> Floats:
        return np.log(best_connection(Link(a + b, a, b), mu * np.exp(log_share), limit).threshold / mu)

    def solve(a: Floats, b: Floats, mu: Floats, limit: Floats, room: Floats) -> Floats:
        return mu * np.exp(crossing(excess, -np.log(2 * room), np.zeros_like(mu), (a, b, mu, limit))[0])

    shape, (a, b, mu, limit, room) = flatten(
        bob.estimate_snr, bob.error_snr, threshold, delta, headroom(bob, delta)
    )
    needed_snr = np.where(np.isfinite(room), mu, 0)
    fill(needed_snr, (needed_snr > 0) & np.isfinite(mu) & (a > 0), solve, a, b, mu, limit, room)
    return needed_snr.reshape(shape)
