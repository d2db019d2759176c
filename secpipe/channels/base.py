"""The channel contract."""

from abc import ABC, abstractmethod

import numpy as np

from secpipe.model.blocks import Gains, Source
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

    # What follows lets a channel replay recorded gains, and is not public.

    def recorded_blocks(self, setting: Setting) -> int | None:
        """How many blocks it holds; None if it can draw any number."""
        return None

    def gains_for_blocks(
        self, setting: Setting, rng: np.random.Generator, blocks: range, source: Source
    ) -> Gains:
        """The gains of `source` in these blocks, as (blocks, antennas)."""
        count = len(source.antennas)
        return np.reshape(self.draw(setting, rng, count * len(blocks)), (count, len(blocks))).T

    def correlate_gains(self, bob: Gains, eve: Gains, correlation: float) -> Gains:
        """Eve's gains with this correlation to Bob's, from independent ones."""
        mixed: Gains = correlation * bob + np.sqrt(1 - correlation**2) * eve
        return mixed


def complex_normal(rng: np.random.Generator, size: int) -> Gains:
    """Draws of CN(0, 1)."""
    parts = rng.standard_normal(2 * size)
    parts *= np.sqrt(0.5)
    return parts.view(np.complex128)
