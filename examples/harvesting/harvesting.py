import numpy as np
from scipy.integrate import quad

from secpipe import Model, Parameter, Variable, below


class Harvesting(Model):
    """A relay decodes with half of the power that it receives, and forwards with the rest.

    The secret rate is 0.5 over two slots. Eves lie at random on a disc of radius 5 around the relay.
    """

    name = "harvesting"
    parameters = (Parameter("snr_db", "SNR at the relay", unit="dB"), Parameter("eves", "Eves", low=1))
    outputs = (Variable("outage", "Secrecy outage", given="decodes"), Variable("decodes", "Relay decodes"))

    def draw(self, blocks, eves):
        distances = 5 * np.sqrt(blocks.uniform("places", eves))
        eve = (blocks.powers("eves", eves) / (1 + distances**2)).max(axis=1)
        return {"first": blocks.powers("first")[:, 0], "second": blocks.powers("second")[:, 0], "eve": eve}

    def per_block(self, first, second, eve, snr_db):
        half = 10 ** (snr_db / 10) * first / 2
        return below(1 + half * second, 2 * (1 + half * eve)), below(1, half)

    def formula(self, snr_db, eves):
        least = 2 / 10 ** (snr_db / 10)
        strong = quad(lambda h: np.exp(-h - least / (least + h)), 0, 50, points=[least])[0]
        unheard = quad(lambda x: (1 + np.expm1(-25 * x) / np.exp(x) / 25 / x) ** eves / np.exp(2 * x), 0, 30)
        return {"outage": 1 - 2 * strong * unheard[0], "decodes": np.exp(-least)}
