"""Alice shares her power among users on their own bands, each under Rayleigh fading."""

import numpy as np
from scipy.special import hyperu

from secpipe import Model, Parameter, Variable


class PowerSplit(Model):
    name = "power_split"
    parameters = (
        Parameter("snr_db", "SNR at 10 m", unit="dB"),
        Parameter("distance", "Distance", unit="m", low=1, along="user"),
        Parameter("share", "Share of the power", low=0, high=1, along="user"),
    )
    outputs = (Variable("rate", "Ergodic rate", unit="bit/channel use", along="user"),)

    def mean_snr(self, snr_db, distance, share):
        return 10 ** (snr_db / 10) * share * (10 / distance) ** 2

    def draw(self, blocks, distance):
        return {"power": blocks.powers("users", distance.size)}

    def per_block(self, power, snr_db, distance, share):
        return np.log2(1 + power * self.mean_snr(snr_db, distance, share))

    def formula(self, snr_db, distance, share):
        snr = np.maximum(self.mean_snr(snr_db, distance, share), 1e-12)
        return {"rate": hyperu(1, 1, 1 / snr) / np.log(2)}  # U(1, 1, x) is exp(x) E1(x)
