"""Scenario 2. Divided by their means, Eve's SNR and her estimate are the U and V of `numerics.bivariate`."""

import numpy as np

from secpipe.core.blocks import Blocks, power
from secpipe.core.plugin import TESTED_LAWS, Trait
from secpipe.core.receiver import Receiver, log_inverse
from secpipe.core.setting import Setting
from secpipe.numerics.arrays import EPS, Floats, fill, flatten
from secpipe.numerics.bivariate import log_above_and_below
from secpipe.numerics.marcum import log_tails
from secpipe.numerics.roots import newton
from secpipe.wiretap.scenarios.base import Scenario
from secpipe.wiretap.scenarios.known_channel import rician_outage, rician_redundancy

_NEARLY_ONE = 1e-5
"""Where ln(1/epsilon) is below this, the threshold is solved from 1 - p_so, for accuracy."""


class InformedEve(Scenario):
    """Scenario 2: Eve feeds back her estimate, but knows her channel."""

    name = "informed_eve"
    traits = TESTED_LAWS | Trait.ONE_FAILURE_MODE
    thread_safe = True
    aliases = ("2",)
    clue = "eve_estimate"

    def block_outage(self, setting: Setting, y: Floats, estimate: Floats) -> Floats:
        return rician_outage(y, estimate, setting.eve.error_snr)

    def draw_eve_snr(self, setting: Setting, blocks: Blocks) -> Floats:
        return setting.eve.snr * power(blocks.eve_gain())

    def secrecy_outage(self, setting: Setting, y: Floats, mu_b: Floats, mu_e: Floats) -> Floats:
        def gated(u: Floats, v: Floats, r: Floats, beta: Floats) -> Floats:
            return np.exp(log_above_and_below(u, v, r, beta)[0] - np.log(-np.expm1(-v)))

        eve = setting.eve
        shape, (u, v, r, beta) = flatten(y / eve.snr, mu_e / eve.estimate_snr, *_shares(eve))
        # This formula is exact with perfect estimation, or with a threshold that no estimate reaches.
        outage = np.exp(-u) * np.expm1(np.fmin(u - v, 0)) / np.expm1(-v)
        fill(outage, (beta > 0) & (v > 0) & (v < 1e3 + u) & np.isfinite(u), gated, u, v, r, beta)
        p_so: Floats = np.fmin(np.abs(outage), 1).reshape(shape)
        return p_so

    def block_redundancy(self, setting: Setting, epsilon: Floats, estimate: Floats) -> Floats:
        return rician_redundancy(epsilon, estimate, setting.eve.error_snr)

    def redundancy(self, setting: Setting, epsilon: Floats, mu_b: Floats) -> Floats:
        return setting.eve.snr * log_inverse(epsilon)

    def eve_threshold(self, setting: Setting, y: Floats, epsilon: Floats) -> tuple[Floats, Floats]:
        eve = setting.eve
        shape, (y, u, a, r, beta, epsilon) = flatten(y, y / eve.snr, eve.estimate_snr, *_shares(eve), epsilon)
        level = log_inverse(epsilon)
        gated = u < level
        mu_e = np.where(gated, 0, np.inf)
        fill(mu_e, gated & (beta == 0), _perfect_threshold, y, u, a, epsilon)
        # Even an estimate of zero leaks with probability exp(-u / beta).
        fill(
            mu_e, gated & (beta > 0) & (r > 0) & (u > beta * level), _solve_threshold, u, a, r, beta, epsilon
        )
        return mu_e.reshape(shape), np.minimum(np.exp(-u), epsilon).reshape(shape)


def _shares(eve: Receiver) -> tuple[Floats, Floats]:
    return eve.estimate_snr / eve.snr, eve.error_snr / eve.snr


def _perfect_excess(u: Floats, epsilon: Floats) -> Floats:
    """(mu_e - y) / a under perfect estimation."""
    share = np.fmin(epsilon * np.expm1(np.minimum(u, 709)) / (1 - epsilon), 1 - EPS)
    # A share near underflow is inaccurate, so it is taken as 0, which errs on the safe side.
    return np.where(share > 1e-302, -np.log1p(-share), 0)


def _perfect_threshold(y: Floats, u: Floats, a: Floats, epsilon: Floats) -> Floats:
    return np.maximum((y + a * _perfect_excess(u, epsilon)) * (1 - 4 * EPS), y)


def _residual_of_secure(v: Floats, u: Floats, r: Floats, beta: Floats, level: Floats) -> Floats:
    """`_residual` in terms of 1 - p_so, from P(U < u, V < v) = P(U < u) - P(V > v, U < u)."""
    secure = np.maximum(-np.expm1(-u) - np.exp(log_above_and_below(v, u, r, beta)[0]), 1e-300) / -np.expm1(-v)
    edge_secure = np.exp(log_tails(r * v / beta, u / beta)[1])
    return np.stack([np.log(-np.expm1(-level) / secure), (1 - edge_secure / secure) / np.expm1(v)])


def _residual(v: Floats, u: Floats, r: Floats, beta: Floats, level: Floats) -> tuple[Floats, Floats]:
    log_joint, log_edge_outage = log_above_and_below(u, v, r, beta)
    log_outage = log_joint - np.log(-np.expm1(-v))
    found = log_outage + level, np.expm1(log_edge_outage - log_outage) / np.expm1(v)
    # With epsilon near 1, solve for 1 - p_so, unless so few estimates pass that its formula cancels.
    if (loose := np.flatnonzero(level < _NEARLY_ONE)).size:
        loose = loose[v[loose] > level[loose] * beta[loose]]
        found[0][loose], found[1][loose] = _residual_of_secure(
            *(row[loose] for row in (v, u, r, beta, level))
        )
    return found


def _solve_threshold(u: Floats, a: Floats, r: Floats, beta: Floats, epsilon: Floats) -> Floats:
    level = log_inverse(epsilon)
    # Perfect estimation allows the highest threshold, so it gives the bracket's upper end.
    high = (u + _perfect_excess(u, epsilon)) * (1 + 4 * EPS)
    # p_so is at most the outage at the threshold, and that is at most exp(-(sqrt(u) - sqrt(r v))^2 / beta).
    reach = np.sqrt(u) - np.sqrt(beta * level)
    low = np.minimum(reach**2 / r * (1 - 16 * EPS), high)
    tangent = 2 * beta * (u - beta * level) / (r * u)
    guess = tangent + low + 0.6 * reach * np.sqrt(beta) / r
    v = newton(_residual, low, high, guess, (u, r, beta, level), noise=32 * EPS)
    # Rounded down, so that the stored threshold keeps the limit however steep p_so is.
    return a * v * (1 - 8 * EPS)
