"""All the random numbers of a block as functions of independent standard normals.

A power is the quantile of one normal, and a phase that of another. A deep fade is then a half-space, in which
a Markov chain moves easily, whatever the fading law.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import NoReturn

import numpy as np
from scipy import special

from secpipe.channels.base import Channel
from secpipe.channels.fading import Fading
from secpipe.core.blocks import Gains
from secpipe.core.plugin import Trait, declares, has_laws, shown_name
from secpipe.core.setting import Setting
from secpipe.numerics.arrays import Array, Bools, Floats
from secpipe.numerics.inverses import LARGEST, SMALLEST, greatest_within, least_within
from secpipe.sampling.blocks import PointBlocks
from secpipe.sampling.draws import Draws, Key, Law, Run
from secpipe.support.errors import InputError

Convert = Callable[[Floats], Array]

# Quantiles are tabulated out to a probability of 1e-44, and interpolated to about 3e-5.
_REACH, _STEPS_A_UNIT = 14, 64
_SURVEYED_BLOCKS = 5
_NO_FADING: dict[str, Convert] = {"uniform": special.ndtr, "normal": np.array}


def rayleigh_powers(normals: Floats) -> Floats:
    return np.asarray(-special.log_ndtr(-normals))


def _powers_of(channel: Channel, setting: Setting) -> Convert:
    if declares(channel, Trait.RAYLEIGH):
        return rayleigh_powers
    if not has_laws(channel):
        problem = f"importance sampling needs a law, and the {shown_name(channel)} only draws."
        raise InputError(f"{problem} Use sampling=plain.", "sampling")
    chances = special.ndtr(np.arange(-_REACH * _STEPS_A_UNIT, 1) / _STEPS_A_UNIT)
    ones = np.ones(chances.size)
    lower = greatest_within(lambda t, _: channel.power_below(setting, t), chances, ones)
    upper = least_within(lambda t, _: channel.power_tail(setting, t), chances, ones)
    logs = np.log(np.clip(np.append(lower, upper[-2::-1]), SMALLEST, LARGEST))
    slopes = np.diff(logs, append=logs[-1])

    def powers(normals: Floats) -> Floats:
        place = np.clip((normals + _REACH) * _STEPS_A_UNIT, 0, logs.size - 1)
        node = place.astype(np.intp)
        return np.asarray(np.exp(logs[node] + slopes[node] * (place - node)))

    return powers


def gains_from(powers: Convert, normals: Floats) -> Gains:
    """The first half of the rows gives the powers, and the second the phases."""
    sizes, phases = np.split(normals, 2)
    return np.asarray(np.sqrt(powers(sizes)) * np.exp(2j * np.pi * special.ndtr(phases)))


def _conversion(law: Law) -> tuple[int, Convert]:
    """How many normals one number takes, and what makes numbers of them."""
    if law.kind in _NO_FADING:
        return 1, _NO_FADING[law.kind]
    side = law.fading.of_side(law.antennas.side, law.setting)
    powers = rayleigh_powers if law.kind == "noise" else _powers_of(*side)
    return (1, powers) if law.kind == "powers" else (2, partial(gains_from, powers))


class _Converted(Draws):
    def __init__(self, space: "Space", size: int, supply: Callable[[Key, Law], Array]) -> None:
        super().__init__(space.fading, space.point, Run(size, space.seed), 0)
        self.blocks, self._supply = range(size), supply

    def fresh(self, key: Key, law: Law) -> Array:
        return self._supply((*key, len(law.antennas.numbers)), law).T

    def plugin_stream(self) -> NoReturn:
        raise InputError(
            "importance sampling cannot steer what is drawn from `blocks.rng`. Draw through `blocks.gains`, "
            "`powers`, `uniform` or `normal`, or use sampling=plain.",
            "sampling",
        )


@dataclass
class Space:
    """The normals behind one point's blocks. They come as (dimensions, blocks)."""

    fading: Fading
    point: Setting
    seed: int = 0
    dimensions: int = 0
    _arrays: dict[Key, tuple[slice, Convert]] = field(default_factory=dict)

    @property
    def parts(self) -> list[Bools]:
        """The normals that belong together: those of each array, and all that are no fading."""
        numbers, found = np.arange(self.dimensions), []
        places = np.zeros(self.dimensions, dtype=bool)
        for rows, convert in self._arrays.values():
            found.append((rows.start <= numbers) & (numbers < rows.stop))
            places |= found[-1] & (convert in _NO_FADING.values())
        return [*found, places] if places.any() else found

    def survey(self, run: Callable[[PointBlocks], object]) -> "Space":
        """Finds what `run` draws."""
        rng = np.random.default_rng(0)

        def supply(key: Key, law: Law) -> Array:
            if key not in self._arrays:
                each, convert = _conversion(law)
                first, self.dimensions = self.dimensions, self.dimensions + each * key[-1]
                self._arrays[key] = slice(first, self.dimensions), convert
            rows, convert = self._arrays[key]
            return convert(rng.standard_normal((rows.stop - rows.start, _SURVEYED_BLOCKS)))

        run(PointBlocks(_Converted(self, _SURVEYED_BLOCKS, supply), self.point, may_be_cut=False))
        return self

    def blocks(self, normals: Floats) -> PointBlocks:
        def supply(key: Key, _: Law) -> Array:
            if key not in self._arrays:
                raise InputError(
                    "the model draws other arrays from batch to batch. Use sampling=plain.", "sampling"
                )
            rows, convert = self._arrays[key]
            return convert(normals[rows])

        return PointBlocks(_Converted(self, normals.shape[1], supply), self.point, may_be_cut=False)
