"""A reflecting surface, with no direct path. It is steered at Bob, and Eve overhears it."""

import numpy as np

import secpipe


def paths(setting, blocks, side):
    """Each element's gain from Alice to one receiver. Both share the hop from Alice."""
    count = setting["elements"].item()
    return blocks.gains("to surface", count) * blocks.gains(f"surface to {side}", count, side)


class Steered(secpipe.Link):
    parameters = (secpipe.Parameter("elements", "Elements", symbol="L", low=1, high=1024, integer=True),)

    def draw(self, setting, blocks):
        gain = abs(paths(setting, blocks, "bob")).sum(axis=1)  # the surface aligns their phases
        estimate = blocks.estimate(gain, snr := setting.bob.snr)
        return snr * abs(estimate) ** 2, snr * abs(estimate) ** 2 / (1 + snr * abs(gain - estimate) ** 2)


class Surface(secpipe.Scenario):
    """A silent Eve who hears a surface that is steered at Bob."""

    name, link = "surface", Steered

    def draw_eve_snr(self, setting, blocks):
        steering = np.exp(-1j * np.angle(paths(setting, blocks, "bob")))
        return setting.eve.snr * abs((steering * paths(setting, blocks, "eve")).sum(axis=1)) ** 2
