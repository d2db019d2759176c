"""One antenna whose gain is known exactly, under any fading that has a law."""

from dataclasses import dataclass

import numpy as np

from secpipe.model.blocks import Blocks
from secpipe.model.channels.base import Channel
from secpipe.model.links.base import Link
from secpipe.model.links.connection import Connection
from secpipe.model.plugin import Trait
from secpipe.model.setting import Setting
from secpipe.numerics.arrays import Floats


@dataclass(frozen=True)
class KnownFading(Link):
    """The link `single_antenna` at alpha = inf."""

    channel: Channel

    traits = Trait.VERIFIED | Trait.ONE_FAILURE_MODE

    def shown_name(self) -> str:
        return f"link single_antenna under {self.channel.name} fading"

    def draw(self, setting: Setting, blocks: Blocks) -> tuple[Floats, Floats]:
        return blocks.bob.estimate, blocks.bob.snr

    def estimate_tail(self, setting: Setting, estimate: Floats) -> Floats:
        return self.channel.power_tail(setting, estimate / setting.bob.snr)

    def estimate_below(self, setting: Setting, estimate: Floats) -> Floats:
        return self.channel.power_below(setting, estimate / setting.bob.snr)

    def block_outage(self, setting: Setting, x: Floats, estimate: Floats) -> Floats:
        return (estimate < x).astype(np.float64)

    def block_threshold(self, setting: Setting, x: Floats, delta: Floats) -> Floats:
        return x

    def block_quantile(self, setting: Setting, delta: Floats, estimate: Floats) -> Floats:
        return estimate

    def connection_outage(self, setting: Setting, x: Floats, mu_b: Floats) -> Floats:
        if (mu_b >= x).all():
            return np.zeros(np.broadcast(x, mu_b).shape)
        low, high = mu_b / setting.bob.snr, np.maximum(x, mu_b) / setting.bob.snr
        above, below = self.channel.power_tail(setting, low), self.channel.power_below(setting, high)
        # To avoid cancellation, the difference is taken in whichever tail is the smaller.
        between = np.where(
            below < 0.5,
            below - self.channel.power_below(setting, low),
            above - self.channel.power_tail(setting, high),
        )
        return np.where(mu_b >= x, 0, np.fmin(between / above, 1))

    def connection_at(self, setting: Setting, x: Floats, threshold: Floats) -> Connection:
        outage = self.connection_outage(setting, x, np.where(np.isfinite(threshold), threshold, x))
        return Connection(threshold, outage, Link.connection_at(self, setting, x, threshold).success)

    def relative_cost(self) -> float:
        return 100
