"""The random numbers behind a batch of blocks: gains, pilot noise, and the estimates formed from them."""

import hashlib
from collections.abc import Callable, Hashable, Mapping
from enum import IntEnum
from math import prod
from typing import Any, Literal, NamedTuple, Self, TypeVar, cast

import numpy as np
from numpy.typing import ArrayLike

from secpipe.channels.base import Channel, complex_normal
from secpipe.channels.fading import Fading
from secpipe.channels.paths import fading_of_path
from secpipe.core.blocks import Antennas, Estimation, Gains, Side, frozen, power
from secpipe.core.parameters import SEARCH_SEED
from secpipe.core.receiver import PILOT_SNR_RANGE
from secpipe.core.setting import Setting
from secpipe.core.vectors import Vector
from secpipe.numerics.arrays import Array

BATCH = 2**15
"""Blocks per random stream. Changing it, or a stream's key, changes what a seed gives."""
SMALL_BATCH = 4
"""The same where each block is dear. Such a batch is always drawn whole, so more blocks only add to a run."""

_BOB_GAIN, _BOB_NOISE, _EVE_GAIN, _EVE_NOISE, _PLUGINS, _NAMED_GAIN, _NAMED_NOISE, _PIECE = range(8)
_PATH = 10  # The stream of a named `Path`; 8 and 9 are values of `Purpose`.
_KEPT_BYTES = 2**26

Kept = TypeVar("Kept")
Key = tuple[int, ...]
Kind = Literal["gains", "powers", "noise", "uniform", "normal"]


class Path(NamedTuple):
    """An array that a plugin asks for by name."""

    name: str
    kind: Kind
    shape: tuple[int, ...]
    side: Side = "bob"
    channel: str | None = None
    parameters: tuple[tuple[str, float | Vector], ...] = ()
    """Those of its channel. A Vector has a value for each path."""

    @property
    def is_of_its_side(self) -> bool:
        """Whether these are the gains that Bob's or Eve's own channel gives under this name."""
        return self.kind == "gains" and self.channel is None


class Law(NamedTuple):
    """What an array of independent numbers is drawn from. Only gains and powers depend on the fading."""

    kind: Kind
    antennas: Antennas
    fading: Fading
    setting: Setting


class Purpose(IntEnum):
    """Each purpose has its own random streams, so no design is tested on the blocks it was learned from."""

    SIMULATION = 0
    DESIGN = 8
    SEARCH = 9
    """Choosing a parameter, at which the design is then learned afresh."""
    # These come first in a stream's key, and exceed any batch number, so streams never collide.
    PILOT = 2**31
    """Tuning an importance sampler."""
    TILTED = 2**31 + 1
    FIXED = 2**31 + 2
    SOLVER = 2**31 + 3


class Run(NamedTuple):
    """Which blocks are drawn."""

    blocks: int
    seed: int = 0
    purpose: Purpose = Purpose.SIMULATION
    batch: int = BATCH

    @classmethod
    def of(cls, point: Setting) -> Self:
        """The simulation at one point."""
        return cls(point["blocks"].item(), point["seed"].item(), batch=batch_size(point))

    def batches(self, part: int = 0, parts: int = 1) -> range:
        total = -(-self.blocks // self.batch)
        return range(total * part // parts, total * (part + 1) // parts)


def batch_size(setting: Setting) -> int:
    return SMALL_BATCH if setting.options.has_small_batches else BATCH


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
        self.size = run.batch // pieces
        """How many blocks it would hold if the run did not end within it."""
        first = batch * run.batch + piece * self.size
        is_whole = run.batch == SMALL_BATCH and first < run.blocks
        self.blocks = range(first, first + self.size if is_whole else min(first + self.size, run.blocks))
        self._kept: dict[Hashable, tuple[object, int]] = {}
        self._kept_bytes = 0
        self._latest: dict[Hashable, object] = {}
        self.channels_read: list[Channel] = []
        self.sides_read: set[Side] = set()
        self.streams_read: set[Key] = set()

    def _stream(self, *key: int) -> np.random.Generator:
        self.streams_read.add(key)
        return stream(self._seed, *self._key, *key)

    def plugin_stream(self) -> np.random.Generator:
        return self._stream(_PLUGINS)

    def fixed_stream(self, name: str) -> np.random.Generator:
        # A search draws other blocks than the result does, but for the same layout.
        return stream(self._seed % SEARCH_SEED, Purpose.FIXED, *_name_key(name))

    def fresh(self, key: Key, law: Law) -> Array:
        """New numbers, as (blocks, count). All but those of `plugin_stream` come from here."""
        rng, shape = self._stream(*key), (len(law.antennas.numbers), len(self.blocks))
        if law.kind in ("gains", "powers"):
            self.channels_read.append(law.fading.bob if law.antennas.side == "bob" else law.fading.eve)
            return law.fading.drawn(law.setting, rng, self.blocks, law.antennas, law.kind == "powers")
        if law.kind == "noise":
            return complex_normal(rng, prod(shape)).reshape(shape).T
        return (rng.random if law.kind == "uniform" else rng.standard_normal)(shape).T

    def _from_channel(self, antennas: Antennas, *key: int) -> Gains:
        self.sides_read.add(antennas.side)
        law = Law("gains", antennas, self._fading, self._setting)
        return self.remember((*key, len(antennas.numbers)), lambda: frozen(self.fresh(key, law)))

    def path(self, path: Path) -> Array:
        """The numbers of a named path, as (blocks, *shape)."""
        count = prod(path.shape)
        if path.is_of_its_side:
            values = self.gains(path.name, count, path.side)
        else:
            values = self.remember(path, lambda: frozen(self._own_path(path, count)))
        if len(path.shape) == 1:
            return values
        # Linear algebra wants each block's matrix in one piece.
        return self.remember(
            (path, "C"), lambda: frozen(np.ascontiguousarray(values).reshape(-1, *path.shape))
        )

    def _own_path(self, path: Path, count: int) -> Array:
        key = (_PATH, *_name_key(path.name))
        if not any(isinstance(value, Vector) for _, value in path.parameters):
            return self._under_one_law(path, key, range(count), dict(path.parameters))
        laws = (
            {
                name: value.entries[at] if isinstance(value, Vector) else value
                for name, value in path.parameters
            }
            for at in range(count)
        )
        return np.hstack(
            [self._under_one_law(path, (*key, at), range(1), law) for at, law in enumerate(laws)]
        )

    def _under_one_law(self, path: Path, key: Key, numbers: range, parameters: Mapping[str, Any]) -> Array:
        fading, setting = self._fading, self._setting
        if path.channel is not None:
            fading, setting = fading_of_path(path.channel, parameters)
        elif path.kind == "powers":
            self.sides_read.add(path.side)
        return self.fresh(key, Law(path.kind, Antennas(path.name, path.side, numbers), fading, setting))

    def antenna(self, side: Side, number: int = 0) -> Gains:
        """The gain of one of a receiver's own antennas."""
        key = (_BOB_GAIN,) if side == "bob" else (_EVE_GAIN, int(number))
        return self._from_channel(Antennas(side, side, range(number, number + 1)), *key)[:, 0]

    def correlated_gain(self, antenna: int, correlation: float) -> Gains:
        return self.remember(
            ("correlated", antenna, correlation),
            lambda: frozen(
                self._fading.correlated(self.antenna("bob"), self.antenna("eve", antenna), correlation)
            ),
        )

    def gains(self, name: str, count: int, side: Side) -> Gains:
        """Gains named after their side begin with that receiver's first antenna, as in the paper's model."""
        key = (_NAMED_GAIN, *_name_key(name))
        if name != side:
            return self._from_channel(Antennas(name, side, range(count)), *key, side == "eve")
        first = self.antenna(side)[:, None]
        if count == 1:
            return first

        def joined() -> Gains:
            others = self.fresh(
                key, Law("gains", Antennas(name, side, range(1, count)), self._fading, self._setting)
            )
            return frozen(np.vstack([first.T, others.T]).T)

        return self.remember((name, count), joined)

    def noise(self, name: str, count: int) -> Gains:
        """The noise on the pilots of the gains called `name`, as (blocks, count)."""

        def draw() -> Gains:
            key = {"bob": (_BOB_NOISE,), "eve": (_EVE_NOISE,)}.get(name, (_NAMED_NOISE, *_name_key(name)))
            return self.fresh(
                key, Law("noise", Antennas(name, "bob", range(count)), self._fading, self._setting)
            )

        return self.remember(("noise", name, count), draw)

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

        return self.remember((side, snr, pilot_energy), estimated)

    def latest(self, key: Hashable, derive: Callable[[], Kept]) -> Kept:
        """Like `remember`, for a value of any size that only consecutive points share."""
        if key not in self._latest:
            self._latest = {key: derive()}
        return cast(Kept, self._latest[key])

    def remember(self, key: Hashable, derive: Callable[[], Kept]) -> Kept:
        """An array or an Estimation that is derived once for all points, as far as memory allows."""
        if key not in self._kept:
            value = derive()
            size = 3 * value.estimate.nbytes if isinstance(value, Estimation) else cast(Array, value).nbytes
            # Evict the newest first: the oldest, such as the gains themselves, are needed by every point.
            while self._kept and self._kept_bytes + size > _KEPT_BYTES:
                self._kept_bytes -= self._kept.popitem()[1][1]
            self._kept[key] = value, size
            self._kept_bytes += size
        return cast(Kept, self._kept[key][0])
