"""The classical fading laws."""

import numpy as np
from scipy import special

from secpipe.model.blocks import Gains, power
from secpipe.model.channels.base import Channel, complex_normal
from secpipe.model.parameters import Parameter
from secpipe.model.plugin import Trait
from secpipe.model.setting import Setting
from secpipe.numerics.arrays import Floats
from secpipe.numerics.marcum import log_tails


def _random_phase(rng: np.random.Generator, size: int) -> Gains:
    phases: Gains = np.exp(2j * np.pi * rng.random(size))
    return phases


class Rayleigh(Channel):
    """Complex normal gains, as the paper assumes."""

    name = "rayleigh"
    traits = Trait.VERIFIED | Trait.RAYLEIGH

    def draw(self, setting: Setting, rng: np.random.Generator, size: int) -> Gains:
        return complex_normal(rng, size)

    def draw_powers(self, setting: Setting, rng: np.random.Generator, size: int) -> Floats:
        return rng.standard_exponential(size)

    def power_tail(self, setting: Setting, t: Floats) -> Floats:
        return np.exp(-t)

    def power_below(self, setting: Setting, t: Floats) -> Floats:
        return -np.expm1(-t)


class Rician(Channel):
    """A line-of-sight path of unknown phase, K times as strong as the scattered ones."""

    name = "rician"
    traits = Trait.VERIFIED | Trait.RICIAN
    parameters = (Parameter("k_factor", "Rician factor (linear)", symbol="K", low=0),)

    def draw(self, setting: Setting, rng: np.random.Generator, size: int) -> Gains:
        k = setting["k_factor"].item()
        scattered = complex_normal(rng, size)
        gains: Gains = np.sqrt(1 / (1 + k)) * scattered + np.sqrt(k / (1 + k)) * _random_phase(rng, size)
        return gains

    def draw_powers(self, setting: Setting, rng: np.random.Generator, size: int) -> Floats:
        k = setting["k_factor"].item()
        return np.asarray(power(complex_normal(rng, size) + np.sqrt(k)) / (1 + k))

    def power_tail(self, setting: Setting, t: Floats) -> Floats:
        return np.exp(log_tails(setting["k_factor"], (1 + setting["k_factor"]) * t)[0])

    def power_below(self, setting: Setting, t: Floats) -> Floats:
        return np.exp(log_tails(setting["k_factor"], (1 + setting["k_factor"]) * t)[1])


class Nakagami(Channel):
    """Gamma-distributed power of shape m, with a uniform phase."""

    name = "nakagami"
    traits = Trait.VERIFIED
    parameters = (Parameter("m", "Nakagami shape", symbol="m", low=0.5),)

    def draw(self, setting: Setting, rng: np.random.Generator, size: int) -> Gains:
        gains: Gains = np.sqrt(self.draw_powers(setting, rng, size)) * _random_phase(rng, size)
        return gains

    def draw_powers(self, setting: Setting, rng: np.random.Generator, size: int) -> Floats:
        return np.asarray(rng.standard_gamma(m := setting["m"].item(), size) / m)

    def power_tail(self, setting: Setting, t: Floats) -> Floats:
        values: Floats = special.gammaincc(setting["m"], setting["m"] * t)
        return values

    def power_below(self, setting: Setting, t: Floats) -> Floats:
        values: Floats = special.gammainc(setting["m"], setting["m"] * t)
        return values
