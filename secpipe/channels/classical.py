"""The classical fading laws."""

import numpy as np
from scipy import special

from secpipe.channels.base import Channel, Tails, complex_normal, random_phase
from secpipe.core.blocks import Gains, power
from secpipe.core.parameters import Parameter
from secpipe.core.plugin import TESTED_CHANNEL, Trait
from secpipe.core.setting import Setting
from secpipe.numerics.arrays import Floats, fill, flatten
from secpipe.numerics.gamma_mixture import mixture_tails
from secpipe.numerics.marcum import log_tails

K_FACTOR = Parameter("k_factor", "Rician factor (linear)", symbol="K", low=0)
SHAPE = Parameter("m", "Nakagami shape", symbol="m", low=0.5)


def _gamma_tails(shape: Floats, x: Floats) -> Tails:
    return special.gammainc(shape, x), special.gammaincc(shape, x)


class Rayleigh(Channel):
    """Complex normal gains, as the paper assumes."""

    name = "rayleigh"
    traits = TESTED_CHANNEL | Trait.RAYLEIGH | Trait.KNOWN_SUMS | Trait.DRAWS_POWERS
    thread_safe = True

    def draw(self, setting: Setting, rng: np.random.Generator, size: int) -> Gains:
        return complex_normal(rng, size)

    def draw_powers(self, setting: Setting, rng: np.random.Generator, size: int) -> Floats:
        return rng.standard_exponential(size)

    def power_tail(self, setting: Setting, t: Floats) -> Floats:
        return np.exp(-t)

    def power_below(self, setting: Setting, t: Floats) -> Floats:
        return -np.expm1(-t)

    def sum_tails(self, setting: Setting, count: Floats, t: Floats) -> Tails:
        return _gamma_tails(count, t)


class Rician(Channel):
    """A line-of-sight path of unknown phase, K times as strong as the scattered ones."""

    name = "rician"
    traits = TESTED_CHANNEL | Trait.RICIAN | Trait.KNOWN_SUMS | Trait.DRAWS_POWERS
    thread_safe = True
    parameters = (K_FACTOR,)

    def draw(self, setting: Setting, rng: np.random.Generator, size: int) -> Gains:
        k = setting["k_factor"].item()
        scattered = complex_normal(rng, size)
        gains: Gains = np.sqrt(1 / (1 + k)) * scattered + np.sqrt(k / (1 + k)) * random_phase(rng, size)
        return gains

    def draw_powers(self, setting: Setting, rng: np.random.Generator, size: int) -> Floats:
        k = setting["k_factor"].item()
        return np.asarray(power(complex_normal(rng, size) + np.sqrt(k)) / (1 + k))

    def power_tail(self, setting: Setting, t: Floats) -> Floats:
        return np.exp(log_tails(setting["k_factor"], (1 + setting["k_factor"]) * t)[0])

    def power_below(self, setting: Setting, t: Floats) -> Floats:
        return np.exp(log_tails(setting["k_factor"], (1 + setting["k_factor"]) * t)[1])

    def sum_tails(self, setting: Setting, count: Floats, t: Floats) -> Tails:
        size, (n, k, x) = flatten(count, setting["k_factor"], (1 + setting["k_factor"]) * t)
        tails = np.empty((2, x.size))
        fill(tails, n == 1, lambda k, x: np.exp(log_tails(k, x)[::-1]), k, x)
        fill(tails, n > 1, lambda n, k, x: np.array(mixture_tails(n, n * k, n * np.inf, x)), n, k, x)
        return tails[0].reshape(size), tails[1].reshape(size)


class Nakagami(Channel):
    """Gamma-distributed power of shape m, with a uniform phase."""

    name = "nakagami"
    traits = TESTED_CHANNEL | Trait.KNOWN_SUMS | Trait.DRAWS_POWERS
    thread_safe = True
    parameters = (SHAPE,)

    def draw(self, setting: Setting, rng: np.random.Generator, size: int) -> Gains:
        gains: Gains = np.sqrt(self.draw_powers(setting, rng, size)) * random_phase(rng, size)
        return gains

    def draw_powers(self, setting: Setting, rng: np.random.Generator, size: int) -> Floats:
        return np.asarray(rng.standard_gamma(m := setting["m"].item(), size) / m)

    def power_tail(self, setting: Setting, t: Floats) -> Floats:
        values: Floats = special.gammaincc(setting["m"], setting["m"] * t)
        return values

    def power_below(self, setting: Setting, t: Floats) -> Floats:
        values: Floats = special.gammainc(setting["m"], setting["m"] * t)
        return values

    def sum_tails(self, setting: Setting, count: Floats, t: Floats) -> Tails:
        return _gamma_tails(count * setting["m"], setting["m"] * t)
