"""Bob's and Eve's channels as one."""

from dataclasses import dataclass, replace

import numpy as np

from secpipe.model.blocks import Gains, Side, Source
from secpipe.model.channels.base import Channel
from secpipe.model.channels.trace import Trace, replay_of
from secpipe.model.parameters import EVE_PREFIX, Input
from secpipe.model.setting import Setting
from secpipe.model.traces.replay import Replay


def for_eve(declared: Input) -> Input:
    """A channel's parameter as Eve's alone, if she can have her own."""
    if declared.serves_both_sides:
        return declared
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
    half: int | None = None
    """Which half of a trace it replays, if not all of it."""

    name = "both_sides"

    @property
    def measured_sides(self) -> list[Side]:
        channels: dict[Side, Channel] = {"bob": self.bob, "eve": self.eve}
        return [side for side, channel in channels.items() if isinstance(channel, Trace)]

    def replay(self, setting: Setting) -> Replay | None:
        """The trace behind either side. Both are read together, so that they drop the same rows."""
        if not self.measured_sides:
            return None
        whole = replay_of(setting.files, self.measured_sides)
        return whole if self.half is None else whole.halves[self.half]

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
        if source.side in self.measured_sides and (replay := self.replay(setting)):
            return replay.gains(blocks, source)
        if source.side == "bob":
            return self.bob.gains_for_blocks(setting, rng, blocks, source)
        return self.eve.gains_for_blocks(self.eve_setting(setting), rng, blocks, source)

    def correlate_gains(self, bob: Gains, eve: Gains, correlation: float) -> Gains:
        return self.eve.correlate_gains(bob, eve, correlation)
