"""A recording as the simulator and the learner use it: its gains, and their effective sample size."""

import zlib
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from secpipe.core.blocks import Antennas, Gains, Side, power
from secpipe.numerics.arrays import Floats
from secpipe.support.errors import InputError
from secpipe.traces.dependence import blocks_per_draw
from secpipe.traces.diagnostics import halves_differ
from secpipe.traces.recording import Measured, Recording

# More antennas would cost time, and hardly change the estimate of a side's correlation time.
_ANTENNAS_EXAMINED = 8


def examined_powers(measured: Measured) -> list[Floats]:
    return [power(column) for column in measured.gains.T[:_ANTENNAS_EXAMINED]]


@dataclass(frozen=True, eq=False)
class Replay:
    recording: Recording
    whole: "Replay | None" = None
    """The full trace, if this is one of its `halves`."""

    @property
    def size(self) -> int:
        """The number of blocks. If two files differ in length, it is Bob's, and Eve's is cut or repeated."""
        return next(iter(self.recording.sides.values())).size

    @property
    def bytes(self) -> int:
        return sum(side.gains.nbytes + side.rows.nbytes for side in self.recording.sides.values())

    @property
    def dropped(self) -> int:
        return max(side.blocks_read - side.size for side in self.recording.sides.values())

    @cached_property
    def _draws_by_side(self) -> list[tuple[int, float]]:
        return [
            (side.size, max(blocks_per_draw(powers, side.subcarriers) for powers in examined_powers(side)))
            for side in self.recording.sides.values()
        ]

    def independent_draws(self, blocks: int) -> float:
        """The effective sample size of the first `blocks` replayed blocks."""

        def distinct(size: int) -> float:
            # Kish's effective size, since the last pass may weigh some blocks more than others.
            passes, extra = divmod(blocks, size)
            return blocks**2 / (extra * (passes + 1) ** 2 + (size - extra) * passes**2)

        return float(max(min(distinct(size) / each for size, each in self._draws_by_side), 1))

    @cached_property
    def unsteady_sides(self) -> list[Side]:
        """The sides whose first and second halves differ significantly."""
        sides = self.recording.sides.items()
        return [name for name, side in sides if halves_differ(power(side.gains).sum(axis=1))]

    @property
    def is_steady(self) -> bool:
        """Whether the trace looks stationary and sound, so that later rows should follow its distribution."""
        is_doubtful = self.recording.flawed or self.unsteady_sides
        return not is_doubtful and (self.whole is None or self.whole.is_steady)

    @cached_property
    def halves(self) -> tuple["Replay", "Replay"]:
        """The training and test halves, both scaled by the first's mean powers so that no test data leaks."""
        pairs = {name: _halves(name, side) for name, side in self.recording.sides.items()}
        first, second = (
            Replay(replace(self.recording, sides={name: pair[half] for name, pair in pairs.items()}), self)
            for half in (0, 1)
        )
        return first, second

    def gains(self, blocks: range, antennas: Antennas) -> Gains:
        side, whose = self.recording.sides[antennas.side], antennas.side.title()
        held = side.gains.shape[1]
        if antennas.name != antennas.side:
            problem = (
                f"this model draws the gains \"{antennas.name}\", and a trace holds only Bob's and Eve's."
            )
            raise InputError(problem, "trace")
        if antennas.numbers.stop > held:
            raise InputError(
                f"the trace holds {'one antenna' if held == 1 else f'{held} antennas'} of {whose}'s, "
                "and this model draws more. "
                f'Name a column or variable for each, as in trace_{antennas.side}="a,b".',
                "trace",
            )
        places = np.arange(blocks.start, blocks.stop) % side.size
        gains = side.gains[places, antennas.numbers.start : antennas.numbers.stop]
        if side.has_phase or antennas.numbers.stop == 1:
            return gains
        # The file has no phases, and equal ones would aim every beam at Eve, so draw them at random.
        # The first antenna needs none, since the pilot's noise is circularly symmetric.
        key = zlib.crc32(antennas.side.encode()), blocks.start
        turns = [
            np.random.default_rng([*key, antenna]).random(len(blocks)) * (antenna > 0)
            for antenna in antennas.numbers
        ]
        phased: Gains = gains * np.exp(2j * np.pi * np.transpose(turns))
        return phased


def _halves(name: Side, side: Measured) -> tuple[Measured, Measured]:
    # Split between packets, so that no packet is in both the training and the test half.
    middle = int(np.searchsorted(side.rows, side.rows[side.size // 2])) or side.size // 2
    scale = np.sqrt(power(side.gains[: max(middle, 1)]).mean(axis=0))
    if not (middle and scale.all()):
        raise InputError(f"the first half holds no gain of {name.title()}'s to learn from.", "trace")
    first, second = (
        replace(
            side,
            gains=side.gains[part] / scale,
            rows=side.rows[part],
            subcarriers=None if side.subcarriers is None else side.subcarriers[part],
        )
        for part in (slice(middle), slice(middle, None))
    )
    return first, second
