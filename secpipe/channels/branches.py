"""The power that a receiver gets from several antennas, whose gains it knows exactly."""

from typing import Any, NamedTuple, cast

import numpy as np

from secpipe.channels.base import Channel, Tails, power_tails
from secpipe.core.plugin import Trait, declares, shown_name
from secpipe.core.setting import Setting
from secpipe.numerics.arrays import Floats
from secpipe.support.errors import InputError


class Branches(NamedTuple):
    """The largest of `selected` sums of `combined` independent powers. Each names a parameter, or is 1."""

    selected: str = ""
    combined: str = ""

    def counts(self, setting: Setting) -> list[Floats]:
        return [setting[name] if name else np.ones(1) for name in self]

    def refusal(self, channel: Channel) -> str:
        """The reason why `combined` must be 1 under this channel, or "" if it need not be."""
        if not self.combined or declares(channel, Trait.KNOWN_SUMS):
            return ""
        return f"no formula combines antennas under the {shown_name(channel)}"

    def tails(self, channel: Channel, setting: Setting, t: Floats) -> Tails:
        selected, combined = self.counts(setting)
        if declares(channel, Trait.KNOWN_SUMS):
            below, above = cast(Any, channel).sum_tails(setting, combined, t)
        elif (combined == 1).all():
            below, above = power_tails(channel, setting, t)
        else:
            raise InputError(f"{self.refusal(channel)}.", self.combined)
        if (selected == 1).all():
            return below, above
        return below**selected, -np.expm1(selected * np.log1p(-above))
