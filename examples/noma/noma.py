import numpy as np
from scipy.integrate import quad
from scipy.special import gammainc

from secpipe import Model, Parameter, Variable, below


class Noma(Model):
    """Two users share one signal by power, and Eve listens for the nearer one's message."""

    name = "noma"
    parameters = (
        Parameter("snr_db", "Transmit SNR", unit="dB"),
        Parameter("share", "Near user's share of the power", low=0, high=0.5, exclude_low=True),
        Parameter("m", "Nakagami shape", symbol="m", low=0.5),
    )
    outputs = (Variable("near_outage", "Near user's secrecy outage"), Variable("far_rate", "Far user's rate"))

    def draw(self, blocks, m):
        users = blocks.powers("users", 2, channel="nakagami", m=m)
        return {"far": users.min(axis=1), "near": users.max(axis=1), "eve": 0.01 * blocks.powers("eve")[:, 0]}

    def per_block(self, far, near, eve, snr_db, share):
        snr = 10 ** (snr_db / 10)
        secrecy = np.log2((1 + share * snr * near) / (1 + share * snr * eve))
        return below(secrecy, 0.5), np.log2((1 + snr * far) / (1 + share * snr * far))

    def formula(self, snr_db, share, m):
        least, eve = (2**0.5 - 1) / (share * 10 ** (snr_db / 10)), 2**0.5 * 0.01
        outage = quad(lambda x: gammainc(m, m * (least + eve * x)) ** 2 / np.exp(x), 0, 60, epsabs=0)
        return {"near_outage": outage[0]}
