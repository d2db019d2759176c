"""An amplify-and-forward relay is chosen from several. Its exact outage needs Bessel's function."""

import numpy as np
from scipy.special import k1

from secpipe import Model, Parameter, Variable, below


class Selection(Model):
    name = "selection"
    parameters = (Parameter("snr_db", "SNR", unit="dB"), Parameter("relays", "Relays", low=1, integer=True))
    outputs = (
        Variable("outage", "Outage probability"),
        Variable("weaker_hop", "Lower bound", lower_bound_of="outage"),
        Variable("harmonic", "Approximation", approximates="outage"),
        Variable("slope", "Asymptote", asymptote_of="outage"),
    )

    def draw(self, blocks, relays):
        return {"first": blocks.powers("first", relays), "second": blocks.powers("second", relays)}

    def per_block(self, first, second, snr_db):
        snr = 10 ** (snr_db / 10)
        return below((snr**2 * first * second / (snr * (first + second) + 1)).max(axis=1), 1)

    def formula(self, snr_db, relays):
        x = 2 / 10 ** (snr_db / 10)
        return {
            "outage": (1 - np.sqrt(2) * x * k1(np.sqrt(2) * x) * np.exp(-x)) ** relays,
            "weaker_hop": (-np.expm1(-x)) ** relays,  # the relay's SNR is below that of either hop
            "harmonic": (1 - x * k1(x) * np.exp(-x)) ** relays,  # without the 1 in the denominator
            "slope": x**relays,
        }
