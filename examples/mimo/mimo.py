import numpy as np
from scipy import integrate, special

from secpipe import Model, Parameter, Variable


def capacity(n, m, snr):  # Telatar's mean log det of an n x m Rayleigh channel
    k, d, x = np.arange(min(n, m))[:, None], abs(n - m), np.geomspace(1e-9, 200, 2001)
    density = (special.eval_genlaguerre(k, d, x) ** 2 / special.poch(k + 1, d)).sum(0) * x**d / np.exp(x)
    return integrate.trapezoid(np.log2(1 + snr * x) * density * x, np.log(x))


class Mimo(Model):
    """Alice has 6 antennas of equal power: 2 directions carry data to Bob, and 4 carry noise."""

    name = "mimo"
    parameters = (Parameter("snr_db", "Transmit SNR", unit="dB"), Parameter("n", "Eve's antennas", low=1))
    outputs = (Variable("gap", "Bob's rate less Eve's", unit="bit/channel use"),)

    def draw(self, blocks, n):
        bob, eve = blocks.gains("bob", (2, 6)), blocks.gains("eve", (n, 6))
        noise = eve @ np.linalg.svd(bob).Vh[:, 2:].conj().mT
        return {"bob": bob @ bob.conj().mT, "eve": eve @ eve.conj().mT, "noise": noise @ noise.conj().mT}

    def per_block(self, bob, eve, noise, snr_db):
        snr = 10 ** (snr_db / 10) / 6
        nats = [np.linalg.slogdet(np.eye(gram.shape[1]) + snr * gram)[1] for gram in (bob, eve, noise)]
        return (nats[0] - nats[1] + nats[2]) / np.log(2)

    def formula(self, snr_db, n):
        snr, n = 10 ** (snr_db / 10) / 6, int(n)
        return {"gap": capacity(2, 6, snr) - capacity(n, 6, snr) + capacity(n, 4, snr)}
