"""A surface's phases and Alice's beam, by alternating optimisation on each channel."""

import numpy as np

from secpipe import Model, Parameter, Variable

SCHEMES = {"alternating": "Alternating", "random": "Random phases", "direct": "No surface"}


class Phases(Model):
    name = "phases"
    parameters = (
        Parameter("elements", "Elements", symbol="N", low=1, integer=True),
        Parameter("scheme", "Scheme", choices=SCHEMES),
    )
    outputs = (
        Variable("rate", "Rate", unit="bit/channel use"),
        Variable("progress", "Rate", unit="bit/channel use", along="iteration"),
    )

    def draw(self, blocks, elements):
        cascade = 0.1 * blocks.gains("to bob", (elements, 1)) * blocks.gains("to surface", (elements, 4))
        return {"direct": blocks.gains("direct", 4), "cascade": cascade}

    def one_block(self, direct, cascade, scheme, rng):
        phases, rates = np.exp(2j * np.pi * rng.random(len(cascade))) * (scheme != "direct"), []
        for _ in range(8):
            channel = direct + phases @ cascade
            rates.append(np.log2(1 + np.linalg.norm(channel) ** 2))
            if scheme == "alternating":  # the best beam for these phases, then the best phases for it
                beam = channel.conj()
                phases = np.exp(1j * (np.angle(direct @ beam) - np.angle(cascade @ beam)))
        return rates[-1], rates
