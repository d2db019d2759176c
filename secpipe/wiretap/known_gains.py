"""Exact laws under any fading, with perfect estimates (alpha = inf), for plugins that declare `branches`."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from secpipe.channels.base import Tails
from secpipe.channels.fading import Fading
from secpipe.core.blocks import Blocks
from secpipe.core.plugin import TESTED_LAWS, Plugin, Trait, shown_name
from secpipe.core.setting import Setting
from secpipe.numerics.arrays import Floats
from secpipe.wiretap.links.base import Link
from secpipe.wiretap.links.connection import Connection
from secpipe.wiretap.links.thresholds import ThresholdSolver
from secpipe.wiretap.scenarios.base import Scenario


@dataclass(frozen=True)
class _Side:
    plugin: Any
    fading: Fading

    def __post_init__(self) -> None:
        vars(self).update(name=self.plugin.name, parameters=self.plugin.parameters)


class KnownLink(_Side, Link, ThresholdSolver):
    """Bob's estimate is his SNR."""

    traits = TESTED_LAWS | Trait.ONE_FAILURE_MODE
    thread_safe = True

    def draw(self, setting: Setting, blocks: Blocks) -> tuple[Floats, Floats]:
        drawn: tuple[Floats, Floats] = self.plugin.draw(setting, blocks)
        return drawn

    def _tails(self, setting: Setting, snr: Floats) -> Tails:
        tails: Tails = self.plugin.branches.tails(self.fading.bob, setting, snr / setting.bob.snr)
        return tails

    def estimate_tail(self, setting: Setting, estimate: Floats) -> Floats:
        return self._tails(setting, estimate)[1]

    def estimate_below(self, setting: Setting, estimate: Floats) -> Floats:
        return self._tails(setting, estimate)[0]

    def block_outage(self, setting: Setting, x: Floats, estimate: Floats) -> Floats:
        return (estimate < x).astype(np.float64)

    def block_threshold(self, setting: Setting, x: Floats, delta: Floats) -> Floats:
        return x

    def block_quantile(self, setting: Setting, delta: Floats, estimate: Floats) -> Floats:
        return estimate

    def connection_outage(self, setting: Setting, x: Floats, mu_b: Floats) -> Floats:
        return self.connection_at(setting, x, mu_b).outage

    def connection_at(self, setting: Setting, x: Floats, threshold: Floats) -> Connection:
        if (is_safe := threshold >= x).all():
            return Connection(threshold, np.zeros(is_safe.shape), np.ones(is_safe.shape))
        below, above = self._tails(setting, x)
        waits, sends = self._tails(setting, np.minimum(threshold, x)) if threshold.any() else (0.0, 1.0)
        # To avoid cancellation, the difference is taken in whichever tail is the smaller.
        between = np.maximum(np.where(below < 0.5, below - waits, sends - above), 0)
        outage, success = np.fmin(between / sends, 1), np.fmin(np.fmax(above / sends, 0), 1)
        return Connection(threshold, np.where(is_safe, 0, outage), np.where(is_safe, 1, success))

    def relative_cost(self, link: Plugin) -> float:
        return 100


@shown_name.register
def _name_with_fading(link: KnownLink) -> str:
    return f"link {link.name} under {link.fading.bob.name} fading"


class KnownEve(_Side, Scenario):
    """Eve knows her gains, and Alice knows only their law."""

    traits = TESTED_LAWS | Trait.ONE_FAILURE_MODE
    thread_safe = True

    def block_outage(self, setting: Setting, y: Floats, estimate: Floats) -> Floats:
        tails: Tails = self.plugin.branches.tails(*self.fading.of_side("eve", setting), y / setting.eve.snr)
        return tails[1]

    def draw_eve_snr(self, setting: Setting, blocks: Blocks) -> Floats:
        return np.asarray(self.plugin.draw_eve_snr(setting, blocks))
