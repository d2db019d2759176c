"""Transmit antenna selection at Alice, and maximal-ratio combining at Bob."""

import numpy as np
from scipy import special

from secpipe.channels.branches import Branches
from secpipe.core.blocks import Blocks, power, shared
from secpipe.core.parameters import Parameter
from secpipe.core.plugin import TESTED_LAWS, Trait
from secpipe.core.setting import Setting
from secpipe.numerics import gamma
from secpipe.numerics.arrays import Floats
from secpipe.wiretap.links.single_antenna import ErrorAsNoise


class TasMrc(ErrorAsNoise):
    """Alice uses her antenna of greatest estimate, and Bob combines his by their estimates."""

    name = "tas_mrc"
    title = "TAS/MRC"
    traits = TESTED_LAWS | Trait.ONE_FAILURE_MODE | Trait.ERROR_AS_NOISE | Trait.ANY_FADING
    thread_safe = True
    branches = Branches(selected="alice_antennas", combined="bob_antennas")
    parameters = (
        Parameter("alice_antennas", "Alice's antennas", symbol="M", low=1, high=64, integer=True, default=1),
        Parameter("bob_antennas", "Bob's antennas", symbol="N", low=1, high=64, integer=True, default=1),
    )

    def draw(self, setting: Setting, blocks: Blocks) -> tuple[Floats, Floats]:
        m, n, snr = setting["alice_antennas"].item(), setting["bob_antennas"].item(), setting.bob.snr
        gains = blocks.gains("bob", m * n).reshape(-1, m, n)
        if np.isinf(setting["alpha"].item()):
            best = snr * shared(blocks, ("selected", m, n), lambda: power(gains).sum(axis=2).max(axis=1))
            return best, best
        estimates = blocks.estimate(gains, snr)
        strengths = power(estimates).sum(axis=2)
        chosen = np.arange(blocks.size), strengths.argmax(axis=1)
        strength, estimate = strengths[chosen], estimates[chosen]
        # The estimation error's power after the combiner, which is a unit vector along the estimate.
        error = power((estimate.conj() * (gains[chosen] - estimate)).sum(axis=1)) / np.fmax(strength, 1e-300)
        return snr * strength, snr * strength / (1 + snr * error)

    def estimate_tail(self, setting: Setting, estimate: Floats) -> Floats:
        return gamma.largest_tail(*_antennas(setting), estimate / setting.bob.estimate_snr)

    def estimate_below(self, setting: Setting, estimate: Floats) -> Floats:
        alice, bob = _antennas(setting)
        below: Floats = special.gammainc(bob, estimate / setting.bob.estimate_snr) ** alice
        return below

    def estimate_density(self, setting: Setting, estimate: Floats) -> Floats:
        a = setting.bob.estimate_snr
        return gamma.largest_density(*_antennas(setting), estimate / a) / a

    def estimate_quantile(self, setting: Setting, probability: Floats) -> Floats:
        return setting.bob.estimate_snr * gamma.largest_quantile(*_antennas(setting), probability)


def _antennas(setting: Setting) -> tuple[Floats, Floats]:
    return setting["alice_antennas"], setting["bob_antennas"]
