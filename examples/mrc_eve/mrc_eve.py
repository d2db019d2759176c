"""A secpipe scenario: a silent Eve who combines N antennas by maximal ratio."""

import numpy as np
from numpy.typing import NDArray
from scipy.special import gammaincc

import secpipe

Floats = NDArray[np.float64]


class MrcEve(secpipe.Scenario):
    """A silent Eve with N antennas, who knows her channels."""

    name = "mrc_eve"
    parameters = (secpipe.Parameter("antennas", "Eve's antennas", symbol="N", low=1, high=64, integer=True),)

    def block_outage(self, setting: secpipe.Setting, y: Floats, estimate: Floats) -> Floats:
        # The sum of N exponential SNRs has a gamma law.
        return gammaincc(setting["antennas"], y / setting.eve.snr)

    def draw_eve_snr(self, setting: secpipe.Setting, blocks: secpipe.Blocks) -> Floats:
        gains = [blocks.eve_gain(antenna) for antenna in range(setting["antennas"].item())]
        return setting.eve.snr * np.sum(np.abs(gains) ** 2, axis=0)
