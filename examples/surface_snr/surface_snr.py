"""The distribution of the SNR through a surface with ideal phases, against a gamma approximation."""

import numpy as np
from scipy.special import gammainc

from secpipe import Model, Parameter, Variable, below


class SurfaceSnr(Model):
    name = "surface_snr"
    parameters = (
        Parameter("elements", "Elements", symbol="N", low=1, integer=True),
        Parameter("level_db", "SNR", unit="dB", along="level_db"),
    )
    outputs = (
        Variable("cdf", "Distribution function", along="level_db"),
        Variable("gamma", "Gamma approximation", along="level_db", approximates="cdf"),
    )

    def draw(self, blocks, elements):
        products = blocks.powers("in", elements) * blocks.powers("out", elements)
        return {"snr": np.sqrt(products).sum(axis=1) ** 2}

    def per_block(self, snr, level_db):
        return below(snr[:, None], 10 ** (level_db / 10))

    def formula(self, elements, level_db):
        mean, variance = np.pi / 4, 1 - np.pi**2 / 16  # of one product of amplitudes
        return {"gamma": gammainc(elements * mean**2 / variance, 10 ** (level_db / 20) * mean / variance)}
