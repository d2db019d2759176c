"""Scenario 3: an Eve who feeds nothing back."""

import numpy as np

from secpipe.channels.branches import Branches
from secpipe.core.blocks import Blocks, power, shared
from secpipe.core.plugin import TESTED_LAWS, Trait
from secpipe.core.receiver import log_inverse
from secpipe.core.setting import Setting
from secpipe.numerics.arrays import Floats
from secpipe.wiretap.scenarios.base import Scenario


class SilentEve(Scenario):
    """Scenario 3: Eve knows her channel, and Alice knows only its mean SNR."""

    name = "silent_eve"
    traits = TESTED_LAWS | Trait.ONE_FAILURE_MODE | Trait.ANY_FADING
    thread_safe = True
    branches = Branches()
    aliases = ("3",)

    def block_outage(self, setting: Setting, y: Floats, estimate: Floats) -> Floats:
        return np.exp(-y / setting.eve.snr)

    def draw_eve_snr(self, setting: Setting, blocks: Blocks) -> Floats:
        gain = blocks.eve_gain()
        return setting.eve.snr * shared(blocks, "Eve's power", lambda: power(gain))

    def block_redundancy(self, setting: Setting, epsilon: Floats, estimate: Floats) -> Floats:
        return setting.eve.snr * log_inverse(epsilon)
