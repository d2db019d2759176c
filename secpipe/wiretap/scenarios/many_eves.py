"""Several eavesdroppers, each with several antennas."""

from secpipe.channels.branches import Branches
from secpipe.core.blocks import Blocks, power, shared
from secpipe.core.parameters import Parameter
from secpipe.core.plugin import TESTED_LAWS, Trait
from secpipe.core.setting import Setting
from secpipe.numerics import gamma
from secpipe.numerics.arrays import Floats
from secpipe.wiretap.scenarios.base import Scenario


class ManyEves(Scenario):
    """Silent Eves who know their channels, combine their own antennas, and do not collude."""

    name = "many_eves"
    traits = TESTED_LAWS | Trait.ONE_FAILURE_MODE | Trait.ANY_FADING
    thread_safe = True
    branches = Branches(selected="eves", combined="eve_antennas")
    parameters = (
        Parameter("eves", "Eavesdroppers", symbol="K", low=1, high=1000, integer=True, default=1),
        Parameter(
            "eve_antennas", "Each Eve's antennas", symbol="N_e", low=1, high=64, integer=True, default=1
        ),
    )

    def block_outage(self, setting: Setting, y: Floats, estimate: Floats) -> Floats:
        return gamma.largest_tail(setting["eves"], setting["eve_antennas"], y / setting.eve.snr)

    def draw_eve_snr(self, setting: Setting, blocks: Blocks) -> Floats:
        eves, antennas = setting["eves"].item(), setting["eve_antennas"].item()
        gains = blocks.gains("eve", eves * antennas, side="eve").reshape(-1, eves, antennas)
        strongest = shared(
            blocks, ("strongest", eves, antennas), lambda: power(gains).sum(axis=2).max(axis=1)
        )
        return setting.eve.snr * strongest

    def block_redundancy(self, setting: Setting, epsilon: Floats, estimate: Floats) -> Floats:
        return setting.eve.snr * gamma.largest_quantile(setting["eves"], setting["eve_antennas"], epsilon)
