"""Bob's side of the scenario `artificial_noise`.

Bob's SNR is phi g / (1 + b I). The interference I = phi E + k Gamma(M - 1) is the signal and the artificial
noise that leak through the estimation error. E is a unit exponential, and k = (1 - phi) / (M - 1).
"""

import numpy as np
from scipy import special

from secpipe.core.blocks import Blocks, Gains, power
from secpipe.core.parameters import Parameter
from secpipe.core.plugin import TESTED_LAWS, Trait
from secpipe.core.receiver import log_inverse
from secpipe.core.setting import Setting
from secpipe.numerics import gamma
from secpipe.numerics.arrays import EPS, Floats, Indices, fill, flatten
from secpipe.numerics.roots import crossing
from secpipe.wiretap.links.base import Link

# The floor on `signal_share`. A smaller share carries under 1e-40 bit, and phi g would underflow.
_LEAST_SHARE = 1e-60


def shares(setting: Setting) -> tuple[Floats, Floats]:
    """phi and k: the shares of Alice's power in her beam, and in each direction of its null space."""
    phi = np.maximum(setting["signal_share"], _LEAST_SHARE)
    return phi, (1 - phi) / (setting["alice_antennas"] - 1)


def estimated_gains(setting: Setting, blocks: Blocks) -> tuple[Gains, Gains]:
    """Bob's gains from Alice's antennas, and their estimates."""
    gains = blocks.gains("bob", setting["alice_antennas"].item())
    return gains, blocks.estimate(gains, setting.bob.snr)


def along_and_across(gains: Gains, estimates: Gains) -> tuple[Floats, Floats]:
    """The power of `gains` in the beam that follows `estimates`, and in its null space."""
    along = power((gains * estimates.conj()).sum(axis=1)) / np.fmax(power(estimates).sum(axis=1), 1e-300)
    return along, np.maximum(power(gains).sum(axis=1) - along, 0)


class NoisyBeam(Link):
    """Alice beams along Bob's estimate, and spreads the rest of her power over its null space."""

    name = "artificial_noise"
    traits = TESTED_LAWS | Trait.ONE_FAILURE_MODE
    thread_safe = True
    parameters = (
        Parameter("alice_antennas", "Alice's antennas", symbol="M", low=2, high=64, integer=True),
        Parameter("signal_share", "Signal's share of power", symbol=r"\phi", low=0, high=1, exclude_low=True),
    )

    def draw(self, setting: Setting, blocks: Blocks) -> tuple[Floats, Floats]:
        (phi, k), snr = shares(setting), setting.bob.snr
        gains, estimates = estimated_gains(setting, blocks)
        along, across = along_and_across(gains - estimates, estimates)
        estimate = snr * power(estimates).sum(axis=1)
        return estimate, phi * estimate / (1 + snr * (phi * along + k * across))

    def estimate_tail(self, setting: Setting, estimate: Floats) -> Floats:
        return gamma.tail(setting["alice_antennas"], estimate / setting.bob.estimate_snr)

    def estimate_below(self, setting: Setting, estimate: Floats) -> Floats:
        below: Floats = special.gammainc(setting["alice_antennas"], estimate / setting.bob.estimate_snr)
        return below

    def estimate_density(self, setting: Setting, estimate: Floats) -> Floats:
        a = setting.bob.estimate_snr
        return gamma.density(setting["alice_antennas"], estimate / a) / a

    def estimate_quantile(self, setting: Setting, probability: Floats) -> Floats:
        quantile: Floats = special.gammainccinv(setting["alice_antennas"], probability)
        return setting.bob.estimate_snr * quantile

    def block_outage(self, setting: Setting, x: Floats, estimate: Floats) -> Floats:
        (phi, k), b = shares(setting), setting.bob.error_snr
        margin = np.fmin(np.fmax((phi * estimate - x) / x / b, 0), 1e4)
        outage = gamma.tail_with_exponential(setting["alice_antennas"] - 1, k, phi, margin)
        return np.where(b > 0, outage, phi * estimate < x)

    def block_threshold(self, setting: Setting, x: Floats, delta: Floats) -> Floats:
        room = _headroom(setting, delta)
        return np.where(np.isfinite(room), x * room, np.inf)

    def block_quantile(self, setting: Setting, delta: Floats, estimate: Floats) -> Floats:
        return estimate / _headroom(setting, delta)


def _headroom(setting: Setting, delta: Floats) -> Floats:
    """The least ratio of the estimate to x at which a single block meets delta."""
    (phi, k), b = shares(setting), setting.bob.error_snr
    shape, (n, k, mean, level) = flatten(setting["alice_antennas"] - 1, k, phi, log_inverse(delta))
    interference = level.copy()
    fill(interference, (level > 0) & (level < np.inf), _interference_quantile, n, k, mean, level)
    # Rounded up, or a margin of a few ulps above x would be lost, and delta exceeded.
    values: Floats = (1 + np.where(b > 0, b * interference.reshape(shape), 0)) / phi * (1 + 8 * EPS)
    return values


def _interference_quantile(n: Floats, k: Floats, phi: Floats, level: Floats) -> Floats:
    # Searches repeat each point many times in a row, so consecutive duplicates are solved once.
    rows = np.stack([n, k, phi, level])
    fresh = np.append(True, (rows[:, 1:] != rows[:, :-1]).any(axis=0))
    n, k, phi, level = rows[:, fresh]

    def excess(log_t: Floats, at: Indices) -> Floats:
        values: Floats = (
            -np.log(gamma.tail_with_exponential(n[at], k[at], phi[at], np.exp(log_t))) - level[at]
        )
        return values

    # Bracket: the sum's quantile exceeds each term's quantile. By the union bound, it is below the sum of
    # the two terms' quantiles at delta / e.
    low = np.maximum(phi * level, k * special.gammainccinv(n, np.exp(-level)))
    high = phi * (level + 1) + k * special.gammainccinv(n, np.exp(-level - 1))
    found = crossing(excess, np.log(low), np.log(high), (np.arange(n.size),))[1]
    quantile: Floats = np.exp(found)[np.cumsum(fresh) - 1]
    return quantile
