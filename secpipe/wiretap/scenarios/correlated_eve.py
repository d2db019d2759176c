"""An Eve whose channel is correlated with Bob's: the paper's first open question.

Divided by their means, Eve's SNR and Bob's estimate are the U and V of `numerics.bivariate`, with
r = correlation^2 (1 - beta_b).
"""

import numpy as np
from scipy import special

from secpipe.core.blocks import Blocks, power
from secpipe.core.parameters import Parameter
from secpipe.core.plugin import TESTED_LAWS, Trait
from secpipe.core.receiver import log_inverse
from secpipe.core.setting import Setting
from secpipe.numerics.arrays import EPS, Floats, fill, flatten
from secpipe.numerics.bivariate import log_above_given_above
from secpipe.numerics.roots import newton
from secpipe.wiretap.scenarios.base import Scenario
from secpipe.wiretap.scenarios.known_channel import rician_outage, rician_redundancy


class CorrelatedEve(Scenario):
    """A silent Eve who knows her channel, which is correlated with Bob's."""

    name = "correlated_eve"
    traits = TESTED_LAWS | Trait.ONE_FAILURE_MODE
    thread_safe = True
    clue = "bob_estimate"
    parameters = (Parameter("correlation", "Channel correlation", symbol=r"\rho", low=0, high=1),)

    def block_outage(self, setting: Setting, y: Floats, estimate: Floats) -> Floats:
        return rician_outage(y, *_known_and_spread(setting, estimate))

    def draw_eve_snr(self, setting: Setting, blocks: Blocks) -> Floats:
        return setting.eve.snr * power(blocks.eve_gain(correlation=setting["correlation"].item()))

    def secrecy_outage(self, setting: Setting, y: Floats, mu_b: Floats, mu_e: Floats) -> Floats:
        shape, (u, v, r, beta) = flatten(
            y / setting.eve.snr, np.minimum(mu_b / setting.bob.estimate_snr, 1e150), *_shares(setting)
        )
        log_outage = np.where(r > 0, np.fmin(v - u, 0), -u)
        partly = (r > 0) & (beta > 0) & (u < 1e151)
        fill(log_outage, partly, lambda *rows: log_above_given_above(*rows, density=False)[0], u, v, r, beta)
        return np.exp(log_outage).reshape(shape)

    def block_redundancy(self, setting: Setting, epsilon: Floats, estimate: Floats) -> Floats:
        return rician_redundancy(epsilon, *_known_and_spread(setting, estimate))

    def redundancy(self, setting: Setting, epsilon: Floats, mu_b: Floats) -> Floats:
        shape, (v, r, beta, level) = flatten(
            mu_b / setting.bob.estimate_snr, *_shares(setting), log_inverse(epsilon)
        )
        u = np.where((r > 0) & (level > 0), v + level, level)
        fill(u, (r > 0) & (beta > 0) & (u > 0) & np.isfinite(u), _solve_redundancy, v, r, beta, level)
        return setting.eve.snr * u.reshape(shape) * (1 + 8 * EPS)


def _shares(setting: Setting) -> tuple[Floats, Floats]:
    """r and 1 - r: the shares of Eve's gain that Bob's estimate does and does not explain."""
    rho, bob = setting["correlation"], setting.bob
    return rho**2 * (bob.estimate_snr / bob.snr), (1 - rho) * (1 + rho) + rho**2 * (bob.error_snr / bob.snr)


def _known_and_spread(setting: Setting, estimate: Floats) -> tuple[Floats, Floats]:
    eve_snr = setting.eve.snr
    return setting["correlation"] ** 2 * (eve_snr / setting.bob.snr) * estimate, eve_snr * _shares(setting)[1]


def _residual(radius: Floats, v: Floats, r: Floats, beta: Floats, level: Floats) -> tuple[Floats, Floats]:
    log_outage, log_density = log_above_given_above(radius**2, v, r, beta)
    return -log_outage - level, 2 * radius * np.exp(log_density - log_outage)


def _solve_redundancy(v: Floats, r: Floats, beta: Floats, level: Floats) -> Floats:
    # The root lies between the root for no correlation and the root for full correlation.
    low, high = np.sqrt(level), np.sqrt(v + level)
    centre = np.sqrt(r * (v + 1))
    guess = np.maximum(centre - np.sqrt(beta / 2) * special.ndtri(np.exp(-level)), np.sqrt(r * v + level * r))
    return newton(_residual, low, high, guess, (v, r, beta, level)) ** 2
