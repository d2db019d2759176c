"""A batch as one point's link and scenario see it, cut into pieces if they draw many gains."""

from collections.abc import Callable, Iterator
from functools import cached_property
from typing import TypeVar

import numpy as np
from numpy.typing import ArrayLike

from secpipe.model.blocks import Estimation, Gains, Side, frozen
from secpipe.model.channels.fading import Fading
from secpipe.model.setting import Setting
from secpipe.solvers.sampling.draws import BATCH, Draws, Run
from secpipe.support.errors import InputError

_MOST_GAINS = 2**20
"""Gains that a point may hold at once. Changing it changes what a seed gives."""

Outcome = TypeVar("Outcome")


class _TooManyGains(BaseException):
    """Starts a batch again in smaller pieces. Not an Exception, so that no plugin catches it."""


class PointBlocks:
    """This is the `Blocks` that plugins are given."""

    def __init__(self, draws: Draws, setting: Setting) -> None:
        self.draws, self._setting = draws, setting
        self._named: dict[str, tuple[Side, Gains]] = {}
        self._others_estimated: list[Gains] = []
        self._asked_for_eve = False

    @cached_property
    def _pilot_energy(self) -> float:
        return float(self._setting["alpha"].item() * self._setting["pilot_length"].item())

    def _estimation(self, side: Side) -> Estimation:
        snr = 10 ** (self._setting[f"snr_{side}_db"].item() / 10)
        return self.draws.estimation(side, snr, self._pilot_energy)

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

    def eve_gain(self, antenna: int = 0, correlation: float = 0.0) -> Gains:
        self._asked_for_eve = True
        if correlation:
            return self.draws.correlated_gain(antenna, correlation)
        return self.draws.antenna("eve", antenna)

    def gains(self, name: str, count: int = 1, side: Side = "bob") -> Gains:
        if side not in ("bob", "eve"):
            raise InputError(f'side is "bob" or "eve", and not {side!r}.', "blocks.gains")
        if np.size(count) != 1 or not (np.min(count) >= 1 and np.min(count) % 1 == 0):
            raise InputError(f"count must be one whole number from 1 up, and is {count}.", "blocks.gains")
        count = int(np.min(count))
        if name not in self._named:
            held = count + sum(gains.shape[1] for _, gains in self._named.values())
            if held * self.draws.size > _MOST_GAINS and self.draws.size > 1:
                raise _TooManyGains
            self._named[name] = side, self.draws.gains(name, count, side)
        known_side, gains = self._named[name]
        if (known_side, gains.shape[1]) != (side, count):
            raise InputError(
                f'"{name}" is {gains.shape[1]} of {known_side.title()}\'s gains, and was asked for again as '
                f"{count} of {side.title()}'s. Give each array its own name.",
                "blocks.gains",
            )
        return gains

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

        for name, (side, known) in self._named.items():
            if same(known):
                return name if name == side else f"{side}: {name}"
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
) -> list[list[Outcome]]:
    """For each of some points that share their draws, `work(number, blocks)` on each piece of a batch.

    A point's pieces are the largest in which its gains fit, so they do not depend on the other points.
    """
    outcomes: dict[int, list[Outcome]] = {}
    waiting, pieces = list(range(len(settings))), 1
    while waiting:
        fitting: dict[int, list[Outcome]] = {number: [] for number in waiting}
        for piece in range(pieces):
            draws = Draws(fading, settings[0], run, batch, piece, pieces)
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
