import numpy as np
from scipy.special import ndtr, ndtri

from secpipe import Model, Parameter, Variable, below


def redundancy(snr, n):  # in nats: what Bob decodes with an error of 1e-3, less the 100 secret bits
    return np.log1p(snr) + np.sqrt((1 - (1 + snr) ** -2) / n) * ndtri(1e-3) - 100 * np.log(2) / n


class ShortPackets(Model):
    """Four antennas put the share alpha of their power on Bob's beam, and the rest on noise."""

    name = "short_packets"
    parameters = (
        Parameter("rho_db", "Transmit SNR", unit="dB"),
        Parameter("alpha", "Beam's share", symbol=r"\alpha", low=0, high=1, exclude_low=True),
        Parameter("n", "Blocklength", symbol="N", low=1),
    )
    outputs = (Variable("leakage", "Mean leakage"), Variable("mostly_leaks", "Chance that over half leaks"))

    def draw(self, blocks):
        return {"beam": blocks.powers("beam")[:, 0], "noise": blocks.powers("noise", 3).mean(axis=1)}

    def per_block(self, beam, noise, rho_db, alpha, n):
        rho = 10 ** (rho_db / 10)
        eve = alpha * rho * beam / (1 + (1 - alpha) * rho * noise)
        excess = np.log1p(eve) - redundancy(12 * alpha * rho, n)
        return ndtr(excess * np.sqrt(n / (1 - (1 + eve) ** -2))), below(0, excess)

    def formula(self, rho_db, alpha, n):
        mean = alpha * 10 ** (rho_db / 10)
        x = max(np.expm1(redundancy(12 * mean, n)), 0)
        return {"mostly_leaks": np.exp(-x / mean) / (1 + x * (1 - alpha) / (3 * alpha)) ** 3}
