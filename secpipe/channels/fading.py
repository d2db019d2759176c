"""The classical fading laws."""

import numpy as np

from secpipe.channels.base import Channel, complex_normal
from secpipe.model.blocks import Gains
from secpipe.model.parameters import Parameter
from secpipe.model.setting import Setting


def _random_phase(rng: np.random.Generator, size: int) -> Gains:
    phases: Gains = np.exp(2j * np.pi * rng.random(size))
    return phases


class Rayleigh(Channel):
    """Complex normal gains, as the designs assume."""

    name = "rayleigh"

    def draw(self, setting: Setting, rng: np.random.Generator, size: int) -> Gains:
        return complex_normal(rng, size)


class Rician(Channel):
    """A line-of-sight path of unknown phase, K times as strong as the scattered ones."""

    name = "rician"
    parameters = (Parameter("k_factor", "Rician factor (linear)", symbol="K", low=0),)

    def draw(self, setting: Setting, rng: np.random.Generator, size: int) -> Gains:
        k = setting["k_factor"].item()
        scattered = complex_normal(rng, size)
        gains: Gains = np.sqrt(1 / (1 + k)) * scattered + np.sqrt(k / (1 + k)) * _random_phase(rng, size)
        return gains


class Nakagami(Channel):
    """Gamma-distributed power of shape m, with a uniform phase."""

    name = "nakagami"
    parameters = (Parameter("m", "Nakagami shape", symbol="m", low=0.5),)

    def draw(self, setting: Setting, rng: np.random.Generator, size: int) -> Gains:
        m = setting["m"].item()
        gains: Gains = np.sqrt(rng.standard_gamma(m, size) / m) * _random_phase(rng, size)
        return gains
