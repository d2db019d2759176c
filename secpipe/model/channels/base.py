"""The channel contract."""

from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np

from secpipe.model.blocks import Gains, Source
from secpipe.model.registry import Plugin, overrides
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

    def power_tail(self, setting: Setting, t: Floats) -> Floats:
        """A law, if it has one: P(|gain|^2 > t)."""
        raise InputError("it has no law `power_tail`.", self.shown_name())

    def power_below(self, setting: Setting, t: Floats) -> Floats:
        """P(|gain|^2 <= t). Override it to keep the digits of outages below 1e-9."""
        return 1 - self.power_tail(setting, t)

    # What follows is not public.

    def has_laws(self) -> bool:
        return overrides(self, Channel.power_tail)

    def law_ranges(self) -> dict[Callable[..., object], float]:
        return {Channel.power_tail: 1, Channel.power_below: 1}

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
