"""A batch as one point's link and scenario see it, cut into pieces if they draw many gains."""

from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from functools import cached_property
from math import prod
from typing import TypeVar

import numpy as np
from numpy.typing import ArrayLike

from secpipe.channels.fading import Fading
from secpipe.core.blocks import Count, Estimation, Gains, Side, frozen
from secpipe.core.setting import Setting
from secpipe.core.vectors import Vector
from secpipe.numerics.arrays import Array, Floats
from secpipe.sampling.draws import BATCH, Draws, Kind, Path, Run
from secpipe.support.errors import InputError

_MOST_GAINS = 2**20
"""Gains that a point may hold at once. Changing it changes what a seed gives."""

Outcome = TypeVar("Outcome")


class _TooManyGains(BaseException):
    """Starts a batch again in smaller pieces. Not an Exception, so that no plugin catches it."""


def _described(path: Path) -> str:
    own = "".join(f", {name} = {value:g}" for name, value in path.parameters)
    fading = f" ({path.channel}{own})" if path.channel else ""
    whose = (
        f"of {path.side.title()}'s {path.kind}{fading}"
        if path.kind in ("gains", "powers")
        else f"{path.kind} draws"
    )
    return f"{' x '.join(map(str, path.shape))} {whose}"


def _path(
    name: str, kind: Kind, count: Count, side: Side, channel: str | None, own: Mapping[str, ArrayLike]
) -> Path:
    if not isinstance(name, str):
        raise InputError('its first argument is a name, as in ("bob", 2).')
    if side not in ("bob", "eve"):
        raise InputError(
            f'side is "bob" or "eve", and not {side!r}. Write a shape as a tuple, and a law as channel=.'
        )
    sizes = count if isinstance(count, tuple) and count else (count,)
    if not all(np.size(size) == 1 and np.min(size) >= 1 and np.min(size) % 1 == 0 for size in sizes):
        raise InputError(f"count must be one whole number from 1 up, or a tuple of them, and is {count}.")
    for key in own:
        if channel is None:
            raise InputError(f'"{key}" would be a parameter of the path\'s own fading. Give `channel` too.')
    shape = tuple(int(np.min(size)) for size in sizes)
    parameters = tuple((key, _of_each_path(key, np.asarray(own[key]), shape)) for key in sorted(own))
    return Path(name, kind, shape, side, channel and str(channel), parameters)


def _of_each_path(key: str, values: Array, shape: tuple[int, ...]) -> float | Vector:
    if values.dtype.kind in "biuf":
        with suppress(ValueError):
            return values.item() if values.size == 1 else Vector(tuple(np.broadcast_to(values, shape).flat))
    problem = f'"{key}" must be one number for all blocks, or one for each path, in the shape {shape}'
    raise InputError(f"{problem}. It has the shape {values.shape}.")


class PointBlocks:
    """This is the `Blocks` that plugins are given."""

    def __init__(self, draws: Draws, setting: Setting, may_be_cut: bool = True) -> None:
        self.draws, self._setting, self._may_be_cut = draws, setting, may_be_cut
        self._named: dict[str, tuple[Path, Array]] = {}
        self._sides_used: set[Side] = set()
        self.held = 0
        """How many named random numbers each block has so far."""
        self.requests = Counter[str]()
        """How often each name was asked for."""
        self._others_estimated: list[Gains] = []
        self._asked_for_eve = False

    @cached_property
    def _pilot_energy(self) -> float:
        if "pilot_length" not in self._setting:
            raise InputError(
                "a model has no pilot, so no `blocks.bob`, `eve` or `estimate`. Draw its errors as gains."
            )
        return float(self._setting["alpha"].item() * self._setting["pilot_length"].item())

    def _estimation(self, side: Side) -> Estimation:
        energy, snr = self._pilot_energy, 10 ** (self._setting[f"snr_{side}_db"].item() / 10)
        self._use_side(side)
        return self.draws.estimation(side, snr, energy)

    def _use_side(self, side: Side) -> None:
        self._sides_used.add(side)
        if side in self._named and not self._named[side][0].is_of_its_side:
            raise InputError(
                f'"{side}" names the gains behind blocks.{side}, so `powers`, `uniform`, `normal` and a path '
                "with its own `channel` need another name."
            )

    @property
    def bob(self) -> Estimation:
        return self._estimation("bob")

    @property
    def eve(self) -> Estimation:
        return self._estimation("eve")

    @property
    def size(self) -> int:
        return len(self.draws.blocks)

    @cached_property
    def rng(self) -> np.random.Generator:
        return self.draws.plugin_stream()

    def fixed(self, name: str) -> np.random.Generator:
        if not isinstance(name, str):
            raise InputError('its argument is a name, as in ("layout").', "blocks.fixed")
        return self.draws.fixed_stream(name)

    def eve_gain(self, antenna: int = 0, correlation: float = 0.0) -> Gains:
        self._asked_for_eve = True
        self._use_side("eve")
        if correlation:
            return self.draws.correlated_gain(antenna, correlation)
        return self.draws.antenna("eve", antenna)

    def gains(
        self, name: str, count: Count = 1, side: Side = "bob", channel: str | None = None, **own: ArrayLike
    ) -> Gains:
        return self._array(name, "gains", count, side, channel, own)

    def powers(
        self, name: str, count: Count = 1, side: Side = "bob", channel: str | None = None, **own: ArrayLike
    ) -> Floats:
        return self._array(name, "powers", count, side, channel, own)

    def uniform(self, name: str, count: Count = 1) -> Floats:
        return self._array(name, "uniform", count, "bob", None, {})

    def normal(self, name: str, count: Count = 1) -> Floats:
        return self._array(name, "normal", count, "bob", None, {})

    def _array(
        self,
        name: str,
        kind: Kind,
        count: Count,
        side: Side,
        channel: str | None,
        own: Mapping[str, ArrayLike],
    ) -> Array:
        try:
            path = _path(name, kind, count, side, channel, own)
            self.requests[name] += 1
            if name not in self._named:
                self.held += prod(path.shape)
                if self._may_be_cut and self.held * self.draws.size > _MOST_GAINS and self.draws.size > 1:
                    raise _TooManyGains
                self._named[name] = path, self.draws.path(path)
                for used in self._sides_used & {name}:
                    self._use_side(used)
        except InputError as error:
            raise (
                error if error.key == "sampling" else InputError(f'"{name}": {error}', f"blocks.{kind}")
            ) from None
        known, values = self._named[name]
        if known != path:
            raise InputError(
                f'"{name}" is {_described(known)}, and was asked for again as {_described(path)}. '
                "Give each array its own name.",
                f"blocks.{kind}",
            )
        return values

    def estimate(self, gains: Gains, snr: ArrayLike) -> Gains:
        gains = np.asarray(gains, dtype=np.complex128)
        if gains.shape[:1] != (self.size,):
            raise InputError(f"give gains with a row a block, not of shape {gains.shape}.", "blocks.estimate")
        pilot_snr = np.inf if self._pilot_energy == np.inf else self._pilot_energy * np.asarray(snr)
        return frozen(self.draws.estimate(gains, self._pilot_name(gains), pilot_snr).view())

    def _pilot_name(self, gains: Gains) -> str:
        """Names the pilot's noise. Equal gains share it, so a link and a scenario see the same estimates."""

        def same(other: Gains) -> bool:
            alike = other.size == gains.size and other.flat[0] == gains.flat[0]
            return alike and np.array_equal(other.reshape(gains.shape), gains)

        for name, (path, known) in self._named.items():
            if same(known):
                return name if name == path.side else f"{path.side}: {name}"
        if self._asked_for_eve and same(self.draws.antenna("eve")):
            return "eve"
        if not any(same(other) for other in self._others_estimated):
            self._others_estimated.append(gains.copy())
        return f"other {[same(other) for other in self._others_estimated].index(True)}"


def over_batch(
    fading: Fading,
    settings: list[Setting],
    run: Run,
    batch: int,
    work: Callable[[int, PointBlocks], Outcome],
    pieces: int = 1,
    draws_type: type[Draws] = Draws,
) -> list[list[Outcome]]:
    """For each of some points that share their draws, `work(number, blocks)` on each piece of a batch.

    A point's pieces are the largest in which its gains fit, so they do not depend on the other points.
    """
    outcomes: dict[int, list[Outcome]] = {}
    waiting = list(range(len(settings)))
    while waiting:
        fitting: dict[int, list[Outcome]] = {number: [] for number in waiting}
        for piece in range(pieces):
            draws = draws_type(fading, settings[0], run, batch, piece, pieces)
            if not (fitting and draws.blocks):
                break
            for number in list(fitting):
                try:
                    fitting[number].append(work(number, PointBlocks(draws, settings[number])))
                except _TooManyGains:
                    del fitting[number]
        outcomes |= fitting
        waiting, pieces = [number for number in waiting if number not in fitting], min(2 * pieces, BATCH)
    return [outcomes[number] for number in range(len(settings))]


def over_run(
    fading: Fading, point: Setting, run: Run, work: Callable[[PointBlocks], Outcome]
) -> Iterator[Outcome]:
    """`work` on all the blocks of one point, a piece at a time."""
    for batch in run.batches():
        yield from over_batch(fading, [point], run, batch, lambda _, blocks: work(blocks))[0]
