"""The channel contract."""

from abc import ABC, abstractmethod

import numpy as np

from secpipe.model.blocks import Gains
from secpipe.model.setting import Setting
from secpipe.plugins import Plugin


class Channel(Plugin, ABC):
    """A fading law for the simulator. Designs and estimators stay those for Rayleigh fading."""

    kind = "channel"

    @abstractmethod
    def draw(self, setting: Setting, rng: np.random.Generator, size: int) -> Gains:
        """`size` independent complex gains of unit mean power and uniform phase.

        The setting holds one value of each of the channel's own parameters.
        """

    def _gains(self, setting: Setting, rng: np.random.Generator, blocks: range, antenna: int | None) -> Gains:
        """The gains of `blocks` at one of Eve's antennas, or at Bob if `antenna` is None."""
        return self.draw(setting, rng, len(blocks))

    def _correlate(self, bob: Gains, eve: Gains, correlation: float) -> Gains:
        mixed: Gains = correlation * bob + np.sqrt(1 - correlation**2) * eve
        return mixed


def complex_normal(rng: np.random.Generator, size: int) -> Gains:
    """Draws of CN(0, 1)."""
    parts = rng.standard_normal(2 * size)
    parts *= np.sqrt(0.5)
    return parts.view(np.complex128)
