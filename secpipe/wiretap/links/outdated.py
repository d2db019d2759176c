"""Outdated channel estimates: the channel changes between the pilot and the data.

Divided by their means, Bob's estimate and SNR are the U and V of `numerics.bivariate`, with r = rho^2 a / P.
"""

import numpy as np

from secpipe.core.blocks import Blocks, power
from secpipe.core.parameters import Parameter
from secpipe.core.plugin import TESTED_LAWS, Plugin, Trait
from secpipe.core.setting import Setting
from secpipe.numerics.arrays import EPS, Floats, fill, flatten
from secpipe.numerics.bivariate import log_below_given_above
from secpipe.numerics.marcum import log_tails, marcum_centre, marcum_lower_quantile
from secpipe.wiretap.links.single_antenna import ExponentialEstimate
from secpipe.wiretap.links.thresholds import ThresholdSolver


class Outdated(ExponentialEstimate, ThresholdSolver):
    """The channel changes between the pilot and the data. Bob knows the data's gain, and Alice does not."""

    name = "outdated"
    traits = TESTED_LAWS | Trait.ONE_FAILURE_MODE | Trait.MIXES_GAINS | Trait.RICIAN_BLOCKS
    thread_safe = True
    parameters = (Parameter("time_correlation", "Correlation in time", symbol=r"\rho_t", low=0, high=1),)

    def draw(self, setting: Setting, blocks: Blocks) -> tuple[Floats, Floats]:
        rho = setting["time_correlation"]
        later = rho * blocks.gains("bob") + np.sqrt(1 - rho**2) * blocks.gains("bob, later")
        return blocks.bob.estimate, setting.bob.snr * power(later[:, 0])

    def rician_parts(self, setting: Setting, estimate: Floats) -> tuple[Floats, Floats]:
        """The SNR of the part of the gain that the estimate explains, and the mean SNR of the rest."""
        return setting["time_correlation"] ** 2 * estimate, _spread(setting)

    def block_outage(self, setting: Setting, x: Floats, estimate: Floats) -> Floats:
        known, spread = setting["time_correlation"] ** 2 * estimate, _spread(setting)
        scale = np.where(spread > 0, spread, 1)
        return np.where(spread > 0, np.exp(log_tails(known / scale, x / scale)[1]), known < x)

    def block_threshold(self, setting: Setting, x: Floats, delta: Floats) -> Floats:
        rho, spread = setting["time_correlation"], _spread(setting)
        # Past this ratio the spread is negligible beside x, in double precision.
        ratio = np.minimum(x / np.where(spread > 0, spread, np.inf), 1e60)
        known = np.maximum(spread, x / 1e60) * marcum_centre(ratio, delta) * (1 + 64 * EPS)
        return np.where(spread > 0, np.where(known > 0, known / rho**2, 0), x)

    def block_quantile(self, setting: Setting, delta: Floats, estimate: Floats) -> Floats:
        known, spread = setting["time_correlation"] ** 2 * estimate, _spread(setting)
        # Past this ratio the spread is negligible beside the known part, in double precision.
        ratio = np.minimum(known / np.where(spread > 0, spread, np.inf), 1e60)
        rounded_down = np.maximum(spread, known / 1e60) * marcum_lower_quantile(ratio, delta) * (1 - 16 * EPS)
        values: Floats = np.where(spread > 0, rounded_down, known)
        return values

    def connection_outage(self, setting: Setting, x: Floats, mu_b: Floats) -> Floats:
        bob = setting.bob
        shape, (u, v, r, beta) = flatten(
            np.minimum(mu_b / bob.estimate_snr, 1e150),
            np.minimum(x / bob.snr, 1e150),
            setting["time_correlation"] ** 2 * (bob.estimate_snr / bob.snr),
            _spread(setting) / bob.snr,
        )
        # This formula is exact if there is no threshold, or no correlation, or the estimate equals the SNR.
        outage = -np.expm1(np.where(r > 0, np.fmin(u - v, 0), -v))
        fill(outage, (r > 0) & (beta > 0) & (u > 0), _outage_above, u, v, r, beta)
        return outage.reshape(shape)

    def relative_cost(self, link: Plugin) -> float:
        return 300


def _spread(setting: Setting) -> Floats:
    """v = P - rho^2 a, the mean SNR that the estimate does not explain. This form avoids cancellation."""
    rho, bob = setting["time_correlation"], setting.bob
    values: Floats = (1 - rho) * (1 + rho) * bob.snr + rho**2 * bob.error_snr
    return values


def _outage_above(u: Floats, v: Floats, r: Floats, beta: Floats) -> Floats:
    return np.fmin(np.exp(log_below_given_above(u, v, r, beta)[0]), 1)
