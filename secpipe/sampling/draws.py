"""The random part of the simulator: gains, pilot noise, and the estimates formed from them."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from functools import cached_property
from typing import TypeVar, cast

import numpy as np

from secpipe.channels.base import Channel, complex_normal
from secpipe.model.blocks import Estimation, Gains, frozen, power
from secpipe.model.receiver import PILOT_SNR_RANGE
from secpipe.model.setting import Setting

BATCH = 2**15
"""Blocks per random stream. Changing it changes what a seed gives."""

_BOB_GAIN, _BOB_NOISE, _EVE_GAIN, _EVE_NOISE, _SCENARIO = range(5)
_MOST_KEPT = 64

Kept = TypeVar("Kept")


class Draws:
    """One batch, drawn on demand and shared by every point of a sweep.

    Each stream is seeded by the batch's number, so no draw depends on who computes which batch.
    """

    def __init__(self, channel: Channel, setting: Setting, batch: int) -> None:
        self._channel, self._setting, self._batch = channel, setting, batch
        self.blocks = range(batch * BATCH, min((batch + 1) * BATCH, setting["blocks"].item()))
        self._drawn: dict[Hashable, Gains] = {}
        self._derived: dict[Hashable, object] = {}

    def stream(self, *key: int) -> np.random.Generator:
        seed = np.random.SeedSequence(self._setting["seed"].item(), spawn_key=(self._batch, *key))
        return np.random.Generator(np.random.PCG64(seed))

    def gain(self, antenna: int | None) -> Gains:
        key = (_BOB_GAIN,) if antenna is None else (_EVE_GAIN, int(antenna))
        if key not in self._drawn:
            self._drawn[key] = frozen(
                self._channel._gains(self._setting, self.stream(*key), self.blocks, antenna)
            )
        return self._drawn[key]

    def correlated_gain(self, antenna: int, correlation: float) -> Gains:
        return self._remember(
            ("correlated", antenna, correlation),
            lambda: frozen(self._channel._correlate(self.gain(None), self.gain(antenna), correlation)),
        )

    def estimation(self, antenna: int | None, snr: float, pilot_energy: float) -> Estimation:
        return self._remember(
            (antenna, snr, pilot_energy), lambda: self._estimate(antenna, snr, pilot_energy)
        )

    def _estimate(self, antenna: int | None, snr: float, pilot_energy: float) -> Estimation:
        gain, pilot_snr = self.gain(antenna), pilot_energy * snr
        if pilot_snr == np.inf:
            return Estimation(frozen(snr * power(gain)), frozen(np.zeros(gain.size)))
        pilot_snr = max(pilot_snr, PILOT_SNR_RANGE[0])
        noise_key = _BOB_NOISE if antenna is None else _EVE_NOISE
        if noise_key not in self._drawn:
            self._drawn[noise_key] = complex_normal(self.stream(noise_key), gain.size)
        received = np.sqrt(pilot_snr) * gain + self._drawn[noise_key]
        estimate = np.sqrt(pilot_snr) / (1 + pilot_snr) * received
        return Estimation(frozen(snr * power(estimate)), frozen(snr * power(gain - estimate)))

    def _remember(self, key: Hashable, derive: Callable[[], Kept]) -> Kept:
        if key not in self._derived:
            if len(self._derived) >= _MOST_KEPT:
                self._derived.popitem()
            self._derived[key] = derive()
        return cast(Kept, self._derived[key])


@dataclass(frozen=True)
class PointBlocks:
    """A batch as one point sees it; this is the `Blocks` that scenarios are given."""

    draws: Draws
    setting: Setting

    def _estimation(self, antenna: int | None, snr_key: str) -> Estimation:
        pilot_energy = self.setting["alpha"].item() * self.setting["pilot_length"].item()
        return self.draws.estimation(antenna, 10 ** (self.setting[snr_key].item() / 10), pilot_energy)

    @property
    def bob(self) -> Estimation:
        return self._estimation(None, "snr_bob_db")

    @property
    def eve(self) -> Estimation:
        return self._estimation(0, "snr_eve_db")

    @property
    def size(self) -> int:
        return len(self.draws.blocks)

    @cached_property
    def rng(self) -> np.random.Generator:
        return self.draws.stream(_SCENARIO)

    def eve_gain(self, antenna: int = 0, correlation: float = 0.0) -> Gains:
        return self.draws.correlated_gain(antenna, correlation) if correlation else self.draws.gain(antenna)
