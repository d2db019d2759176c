"""A case's fading: Bob's channel and Eve's."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Self, cast

import numpy as np

from secpipe.channels.base import Channel, drawn_powers
from secpipe.channels.classical import Rayleigh
from secpipe.channels.trace import replay_of
from secpipe.core.blocks import Antennas, Gains, Side, power
from secpipe.core.parameters import EVE_PREFIX, Input
from secpipe.core.plugin import Plugin, Trait, declares, shown_name
from secpipe.core.setting import Setting
from secpipe.numerics.arrays import Array
from secpipe.support.notices import warn
from secpipe.traces.replay import Replay


def for_eve(declared: Input) -> Input:
    """Eve's own version of a channel's parameter, unless the parameter serves both sides."""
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


class _Watched(Setting):
    """A setting that adds the name of each parameter that is read from it to the set `read`."""

    def __init__(self, setting: Setting, read: set[str]) -> None:
        super().__init__({name: setting[name] for name in setting.names()}, setting.options)
        self._read = read

    def __getitem__(self, name: str) -> Array:
        self._read.add(name)
        return super().__getitem__(name)


def warn_of_mixing(channel: Channel, cause: str, whose: str) -> None:
    if not (declares(channel, Trait.RAYLEIGH) or declares(channel, Trait.MEASURED)):
        warn(
            f"{cause} makes {whose}'s gain a weighted sum of two draws, which keeps their law only under "
            f"Rayleigh fading. So it does not follow the {shown_name(channel)}, but lies closer to Rayleigh"
        )


@dataclass(frozen=True)
class Fading:
    bob: Channel
    eve: Channel
    eves_own: frozenset[str] = frozenset()
    """The channel parameters that were given separately for Eve."""
    half: int | None = None
    """The index of the half of a trace to replay, or None for the whole trace."""

    @classmethod
    def among(cls, plugins: Mapping[str, Plugin], eves_own: frozenset[str] = frozenset()) -> Self:
        bob = cast(Channel, plugins.get("channel", RAYLEIGH.bob))
        return cls(bob, cast(Channel, plugins.get("eve_channel", bob)), eves_own)

    @property
    def is_rayleigh(self) -> bool:
        return declares(self.bob, Trait.RAYLEIGH) and declares(self.eve, Trait.RAYLEIGH)

    @property
    def channels(self) -> dict[Side, Channel]:
        return {"bob": self.bob, "eve": self.eve}

    @cached_property
    def measured_sides(self) -> list[Side]:
        return [side for side, channel in self.channels.items() if declares(channel, Trait.MEASURED)]

    def replay(self, setting: Setting) -> Replay | None:
        """The measured trace, if a side has one. Both sides are read together, so they drop the same rows."""
        if not self.measured_sides:
            return None
        whole = replay_of(setting.options, self.measured_sides)
        return whole if self.half is None else whole.halves[self.half]

    def of_side(self, side: Side, setting: Setting) -> tuple[Channel, Setting]:
        """One side's channel, and `setting` as that channel reads it."""
        if side == "bob":
            return self.bob, setting
        hers = {name: setting[EVE_PREFIX + name] for name in self.eves_own if EVE_PREFIX + name in setting}
        return self.eve, setting.replace(**hers) if hers else setting

    def inputs(self) -> tuple[Input, ...]:
        return (
            *self.bob.parameters,
            *(for_eve(item) if item.name in self.eves_own else item for item in self.eve.parameters),
        )

    def draw_key(self, point: Setting) -> Hashable:
        """A key that is equal for points with the same gains. A trial draw finds undeclared parameters."""
        key = []
        for side in ("bob", "eve"):
            channel, setting = self.of_side(side, point)
            read = {item.name for item in channel.parameters}
            if not declares(channel, Trait.READS_OWN_PARAMETERS):
                channel.draw(_Watched(setting, read), np.random.default_rng(0), 2)
            key.append(tuple((name, setting[name].item()) for name in sorted(read) if name in setting))
        return tuple(key)

    def drawn(
        self, setting: Setting, rng: np.random.Generator, blocks: range, antennas: Antennas, as_powers: bool
    ) -> Array:
        """The gains of `antennas` in these blocks, or their powers, with shape (blocks, antennas)."""
        if antennas.side in self.measured_sides and (replay := self.replay(setting)):
            gains = replay.gains(blocks, antennas)
            return power(gains) if as_powers else gains
        (channel, own), count = self.of_side(antennas.side, setting), len(antennas.numbers)
        draw = partial(drawn_powers, channel) if as_powers else channel.draw
        return np.reshape(draw(own, rng, count * len(blocks)), (count, len(blocks))).T

    def correlated(self, bob: Gains, eve: Gains, correlation: float) -> Gains:
        """Mixes independent gains of Bob and Eve into gains for Eve that have this correlation with Bob's."""
        if "eve" in self.measured_sides:
            # Measured gains bring their own correlation; the parameter is only what the design assumes.
            return eve
        if abs(correlation) < 1:
            warn_of_mixing(
                self.eve if declares(self.bob, Trait.RAYLEIGH) else self.bob, "a correlation", "Eve"
            )
        mixed: Gains = correlation * bob + np.sqrt(1 - correlation**2) * eve
        return mixed


RAYLEIGH = Fading(Rayleigh(), Rayleigh())
