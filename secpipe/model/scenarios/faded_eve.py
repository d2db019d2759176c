"""The silent Eve under any fading that has a law."""

from dataclasses import dataclass

from secpipe.model.blocks import Blocks
from secpipe.model.channels.fading import BothSides
from secpipe.model.scenarios.base import Scenario
from secpipe.model.scenarios.silent_eve import SilentEve
from secpipe.model.setting import Setting
from secpipe.numerics.arrays import Floats


@dataclass(frozen=True)
class FadedEve(Scenario):
    """Stands in for `silent_eve`."""

    fading: BothSides

    name = SilentEve.name

    def block_outage(self, setting: Setting, y: Floats, estimate: Floats) -> Floats:
        return self.fading.eve.power_tail(self.fading.eve_setting(setting), y / setting.eve.snr)

    def draw_eve_snr(self, setting: Setting, blocks: Blocks) -> Floats:
        return SilentEve().draw_eve_snr(setting, blocks)
