"""The generalised fading laws. G(s) is a gamma variable of shape s, and each power is scaled to unit mean."""

from dataclasses import replace
from math import inf
from typing import Any

import numpy as np
import scipy

from secpipe.channels.base import Channel, Tails, random_phase
from secpipe.channels.classical import K_FACTOR, SHAPE
from secpipe.core.blocks import Gains
from secpipe.core.parameters import Parameter
from secpipe.core.plugin import TESTED_CHANNEL, Trait
from secpipe.core.setting import Setting
from secpipe.numerics.arrays import Floats
from secpipe.numerics.gamma_mixture import mixture_tails

_CLUSTERS = Parameter("clusters", "Multipath clusters", symbol=r"\mu", low=0.1, high=100)


class KappaMu(Channel):
    """Clusters of paths, whose dominant ones may be shadowed. With one cluster it is shadowed Rician."""

    name = "kappa_mu"
    title = "\u03ba-\u03bc"
    traits = TESTED_CHANNEL | Trait.KNOWN_SUMS | Trait.DRAWS_POWERS
    thread_safe = True
    parameters = (
        replace(K_FACTOR, high=1000),
        _CLUSTERS,
        Parameter("shadowing", "Shape of the shadowing", symbol="s", low=0.1, allow_inf=True, default=inf),
    )

    def draw(self, setting: Setting, rng: np.random.Generator, size: int) -> Gains:
        gains: Gains = np.sqrt(self.draw_powers(setting, rng, size)) * random_phase(rng, size)
        return gains

    def draw_powers(self, setting: Setting, rng: np.random.Generator, size: int) -> Floats:
        k, u, s = (setting[name].item() for name in ("k_factor", "clusters", "shadowing"))
        shadow = rng.standard_gamma(s, size) / s if s < inf else 1
        return np.asarray(rng.standard_gamma(u + rng.poisson(u * k * shadow, size)) / (u * (1 + k)))

    def sum_tails(self, setting: Setting, count: Floats, t: Floats) -> Tails:
        k, u = setting["k_factor"], setting["clusters"]
        return mixture_tails(count * u, count * u * k, count * setting["shadowing"], u * (1 + k) * t)

    def power_tail(self, setting: Setting, t: Floats) -> Floats:
        return self.sum_tails(setting, np.ones(1), t)[1]

    def power_below(self, setting: Setting, t: Floats) -> Floats:
        return self.sum_tails(setting, np.ones(1), t)[0]


class AlphaMu(Channel):
    """The power is G(clusters)^(2 / nonlinearity). With one cluster it is Weibull."""

    name = "alpha_mu"
    title = "\u03b1-\u03bc"
    traits = TESTED_CHANNEL
    thread_safe = True
    parameters = (Parameter("nonlinearity", "Nonlinearity", symbol="a", low=0.2, high=50), _CLUSTERS)

    def distribution(self, setting: Setting) -> Any:
        return scipy.stats.gengamma(setting["clusters"], setting["nonlinearity"] / 2)


class FisherF(Channel):
    """Nakagami fading under inverse-gamma shadowing: the power is G(m) / G(m_s)."""

    name = "fisher_f"
    title = "Fisher-Snedecor F"
    traits = TESTED_CHANNEL
    thread_safe = True
    parameters = (
        replace(SHAPE, high=1e4),
        Parameter("m_s", "Shape of the inverse shadowing", symbol="m_s", low=1, exclude_low=True, high=1e9),
    )

    def distribution(self, setting: Setting) -> Any:
        # SciPy's beta function loses digits where both shapes are whole numbers, and one is large.
        return scipy.stats.betaprime(np.nextafter(setting["m"], inf), setting["m_s"])


class Lognormal(Channel):
    """The power is normal in dB."""

    name = "lognormal"
    traits = TESTED_CHANNEL
    thread_safe = True
    parameters = (
        Parameter("spread_db", "Standard deviation", symbol=r"\sigma", unit="dB", low=0.01, high=30),
    )

    def distribution(self, setting: Setting) -> Any:
        return scipy.stats.lognorm(setting["spread_db"] * np.log(10) / 10)
