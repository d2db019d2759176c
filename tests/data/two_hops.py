"""A model with a formula, a conditional mean, and a name that is also a pilot's."""

import numpy as np

from secpipe import Model, Parameter, Variable, below


class TwoHops(Model):
    name = "two_hops"
    parameters = (Parameter("snr_db", "SNR", unit="dB"), Parameter("alpha", "Second hop's shape", low=0.5))
    outputs = (
        Variable("outage", "Outage"),
        Variable("decodes", "The relay decodes"),
        Variable("strength", "First hop's SNR", given="decodes"),
        Variable("asymptote", "Asymptote"),
    )

    def draw(self, blocks, alpha):
        second = blocks.powers("second", channel="nakagami", m=alpha)
        return {"first": blocks.powers("first")[:, 0], "second": second[:, 0]}

    def per_block(self, first, second, snr_db):
        snr = 10 ** (snr_db / 10)
        strength = np.where(snr * first > 1, snr * first, np.nan)
        return below(snr * first, 1) | below(snr * second, 1), below(1, snr * first), strength

    def formula(self, snr_db, alpha):
        from scipy.special import gammaincc

        x = 10 ** (-snr_db / 10)
        outage = 1 - np.exp(-x) * gammaincc(alpha, alpha * x)
        return {"outage": outage, "decodes": np.exp(-x), "strength": 1 + 1 / x, "asymptote": x}
