"""The random numbers behind a batch of blocks: gains, pilot noise, and the estimates formed from them."""

import hashlib
from collections.abc import Callable, Hashable
from enum import IntEnum
from typing import NamedTuple, Self, TypeVar, cast

import numpy as np
from numpy.typing import ArrayLike

from secpipe.model.blocks import Estimation, Gains, Side, Source, frozen, power
from secpipe.model.channels.base import complex_normal
from secpipe.model.channels.fading import Fading
from secpipe.model.receiver import PILOT_SNR_RANGE
from secpipe.model.setting import Setting

BATCH = 2**15
"""Blocks per random stream. Changing it, or a stream's key, changes what a seed gives."""

_BOB_GAIN, _BOB_NOISE, _EVE_GAIN, _EVE_NOISE, _PLUGINS, _NAMED_GAIN, _NAMED_NOISE, _PIECE = range(8)
_KEPT_BYTES = 2**26

Kept = TypeVar("Kept", Gains, Estimation)
Key = tuple[int, ...]


class Purpose(IntEnum):
    """Each purpose has its own random streams, so no design is tested on the blocks it was learned from."""

    SIMULATION = 0
    DESIGN = 8
    SEARCH = 9
    """Choosing a parameter, at which the design is then learned afresh."""
    # These two come first in a stream's key, and exceed any batch number, so streams never collide.
    PILOT = 2**31
    """Tuning an importance sampler."""
    TILTED = 2**31 + 1


class Run(NamedTuple):
    """Which blocks are drawn."""

    blocks: int
    seed: int = 0
    purpose: Purpose = Purpose.SIMULATION

    @classmethod
    def of(cls, point: Setting) -> Self:
        """The simulation at one point."""
        return cls(point["blocks"].item(), point["seed"].item())

    def batches(self, part: int = 0, parts: int = 1) -> range:
        total = -(-self.blocks // BATCH)
        return range(total * part // parts, total * (part + 1) // parts)


def stream(seed: int, *key: int) -> np.random.Generator:
    return np.random.Generator(np.random.PCG64(np.random.SeedSequence(seed, spawn_key=key)))


def _name_key(name: str) -> Key:
    return tuple(np.frombuffer(hashlib.sha256(name.encode()).digest()[:8], "<u4").tolist())


class Draws:
    """One batch, or one of its `pieces`, drawn on demand and shared by every point of a sweep.

    Each stream is seeded by the batch's number, so no draw depends on who computes which batch.
    """

    def __init__(
        self, fading: Fading, setting: Setting, run: Run, batch: int, piece: int = 0, pieces: int = 1
    ) -> None:
        self._fading, self._setting, self._seed = fading, setting, run.seed
        self._key: Key = (batch,) if pieces == 1 else (batch, _PIECE, pieces, piece)
        self._key += (run.purpose.value,) if run.purpose else ()
        self.size = BATCH // pieces
        """How many blocks it would hold if the run did not end within it."""
        first = batch * BATCH + piece * self.size
        self.blocks = range(first, min(first + self.size, run.blocks))
        self._kept: dict[Hashable, tuple[object, int]] = {}
        self._kept_bytes = 0
        self.sides_read: set[Side] = set()
        self.streams_read: set[Key] = set()

    def _stream(self, *key: int) -> np.random.Generator:
        self.streams_read.add(key)
        return stream(self._seed, *self._key, *key)

    def plugin_stream(self) -> np.random.Generator:
        return self._stream(_PLUGINS)

    def _from_channel(self, source: Source, *key: int) -> Gains:
        self.sides_read.add(source.side)
        return self._remember(
            (*key, len(source.antennas)),
            lambda: frozen(self._fading.gains(self._setting, self._stream(*key), self.blocks, source)),
        )

    def antenna(self, side: Side, number: int = 0) -> Gains:
        """The gain of one of a receiver's own antennas."""
        key = (_BOB_GAIN,) if side == "bob" else (_EVE_GAIN, int(number))
        return self._from_channel(Source(side, side, range(number, number + 1)), *key)[:, 0]

    def correlated_gain(self, antenna: int, correlation: float) -> Gains:
        return self._remember(
            ("correlated", antenna, correlation),
            lambda: frozen(
                self._fading.correlated(self.antenna("bob"), self.antenna("eve", antenna), correlation)
            ),
        )

    def gains(self, name: str, count: int, side: Side) -> Gains:
        """Gains named after their side begin with that receiver's first antenna, as in the paper's model."""
        key = (_NAMED_GAIN, *_name_key(name))
        if name != side:
            return self._from_channel(Source(name, side, range(count)), *key, side == "eve")
        first = self.antenna(side)[:, None]
        if count == 1:
            return first

        def joined() -> Gains:
            source = Source(name, side, range(1, count))
            others = self._fading.gains(self._setting, self._stream(*key), self.blocks, source)
            return frozen(np.vstack([first.T, others.T]).T)

        return self._remember((name, count), joined)

    def noise(self, name: str, count: int) -> Gains:
        """The noise on the pilots of the gains called `name`, as (blocks, count)."""

        def draw() -> Gains:
            key = {"bob": (_BOB_NOISE,), "eve": (_EVE_NOISE,)}.get(name, (_NAMED_NOISE, *_name_key(name)))
            return complex_normal(self._stream(*key), count * len(self.blocks)).reshape(count, -1).T

        return self._remember(("noise", name, count), draw)

    def estimate(self, gains: Gains, name: str, pilot_snr: ArrayLike) -> Gains:
        """Sends a pilot through each gain and noise, and gives the MMSE estimate of the gain."""
        if np.all(np.isinf(pilot_snr)):
            return gains
        pilot_snr = np.clip(pilot_snr, PILOT_SNR_RANGE[0], np.finfo(float).max)
        received: Gains = np.sqrt(pilot_snr) * gains
        received += self.noise(name, gains.size // len(self.blocks)).reshape(gains.shape)
        received *= np.sqrt(pilot_snr) / (1 + pilot_snr)
        return received

    def estimation(self, side: Side, snr: float, pilot_energy: float) -> Estimation:
        def estimated() -> Estimation:
            gain = self.antenna(side)
            estimate = self.estimate(gain, side, pilot_energy * snr)
            return Estimation(frozen(snr * power(estimate)), frozen(snr * power(gain - estimate)))

        return self._remember((side, snr, pilot_energy), estimated)

    def _remember(self, key: Hashable, derive: Callable[[], Kept]) -> Kept:
        if key not in self._kept:
            value = derive()
            size = 3 * value.estimate.nbytes if isinstance(value, Estimation) else value.nbytes
            # Evict the newest first: the oldest, such as the gains themselves, are needed by every point.
            while self._kept and self._kept_bytes + size > _KEPT_BYTES:
                self._kept_bytes -= self._kept.popitem()[1][1]
            self._kept[key] = value, size
            self._kept_bytes += size
        return cast(Kept, self._kept[key][0])
