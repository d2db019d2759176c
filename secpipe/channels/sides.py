"""Bob's and Eve's channels as one."""

from dataclasses import dataclass, replace

import numpy as np

from secpipe.channels.base import Channel
from secpipe.model.blocks import Gains, Source
from secpipe.model.parameters import EVE_PREFIX, Input
from secpipe.model.setting import Setting


def for_eve(declared: Input) -> Input:
    """A channel's parameter as Eve's alone."""
    symbol = declared.symbol and f"{{{declared.symbol}}}_e"
    return replace(
        declared,
        name=EVE_PREFIX + declared.name,
        description=f"{declared.description} at Eve",
        symbol=symbol,
        only_if_given=True,
    )


@dataclass(frozen=True)
class BothSides(Channel):
    bob: Channel
    eve: Channel
    eves_own: frozenset[str] = frozenset()
    """The parameters of her channel that she has her own values of."""

    name = "both_sides"

    def eve_setting(self, setting: Setting) -> Setting:
        """`setting` as Eve's channel reads it."""
        if not (own := [item.name for item in self.eve.parameters if item.name in self.eves_own]):
            return setting
        hers = setting.replace(
            **{name: setting[EVE_PREFIX + name] for name in own if EVE_PREFIX + name in setting}
        )
        hers.files |= {name: hers.files[EVE_PREFIX + name] for name in own if EVE_PREFIX + name in hers.files}
        return hers

    def own_inputs(self) -> tuple[Input, ...]:
        return (
            *self.bob.parameters,
            *(for_eve(item) if item.name in self.eves_own else item for item in self.eve.parameters),
        )

    def draw(self, setting: Setting, rng: np.random.Generator, size: int) -> Gains:
        return self.bob.draw(setting, rng, size)

    def gains_for_blocks(
        self, setting: Setting, rng: np.random.Generator, blocks: range, source: Source
    ) -> Gains:
        if source.side == "bob":
            return self.bob.gains_for_blocks(setting, rng, blocks, source)
        return self.eve.gains_for_blocks(self.eve_setting(setting), rng, blocks, source)

    def correlate_gains(self, bob: Gains, eve: Gains, correlation: float) -> Gains:
        return self.eve.correlate_gains(bob, eve, correlation)
