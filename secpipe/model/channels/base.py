"""The channel contract."""

from abc import ABC, abstractmethod

import numpy as np

from secpipe.model.blocks import Gains, power
from secpipe.model.plugin import Plugin, Trait, declares, law
from secpipe.model.setting import Setting
from secpipe.numerics.arrays import Floats
from secpipe.support.errors import InputError


class Channel(Plugin, ABC):
    """A fading law. Estimators stay those for Rayleigh fading."""

    kind = "channel"

    @abstractmethod
    def draw(self, setting: Setting, rng: np.random.Generator, size: int) -> Gains:
        """`size` independent complex gains of unit mean power and uniform phase.

        The setting holds one value of each of the channel's own parameters.
        """

    @law(required=True)
    def power_tail(self, setting: Setting, t: Floats) -> Floats:
        """An optional law: P(|gain|^2 > t)."""
        raise InputError("it has no law `power_tail`.", self.shown_name())

    @law()
    def power_below(self, setting: Setting, t: Floats) -> Floats:
        """P(|gain|^2 <= t). Override it for outages below 1e-9, where 1 - tail loses precision."""
        return 1 - self.power_tail(setting, t)


def drawn_powers(channel: Channel, setting: Setting, rng: np.random.Generator, size: int) -> Floats:
    """Without the cost of a phase, where the channel is ours and has `draw_powers`."""
    if declares(channel, Trait.VERIFIED) and hasattr(channel, "draw_powers"):
        return np.asarray(channel.draw_powers(setting, rng, size))
    return power(np.asarray(channel.draw(setting, rng, size)))


def complex_normal(rng: np.random.Generator, size: int) -> Gains:
    """Draws of CN(0, 1)."""
    parts = rng.standard_normal(2 * size)
    parts *= np.sqrt(0.5)
    return parts.view(np.complex128)
