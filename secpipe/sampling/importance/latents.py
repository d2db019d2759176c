"""The normal draws behind a model's gains and pilots, and the blocks that are built from such draws.

An estimated gain and its pilot's noise are rotated into two other independent normals: the estimate and its
error. Outages depend on those two, so they are the latent variables whose law a tilt changes.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import NoReturn

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from secpipe.channels.base import complex_normal
from secpipe.channels.fading import Fading
from secpipe.core.blocks import Gains, Side, frozen, power
from secpipe.core.plugin import Trait, declares
from secpipe.core.setting import Setting
from secpipe.numerics.arrays import Floats
from secpipe.sampling.blocks import PointBlocks
from secpipe.sampling.draws import Draws, Run
from secpipe.support.errors import InputError

Latents = dict[tuple[str, int], Gains]
"""Draws of shape (columns, blocks) by (name, part). Part 0 is the estimate or whole gain; 1 is the error."""

_SURVEYED_BLOCKS = 4


@dataclass
class GainArray:
    """Some gains that a model draws together."""

    side: Side
    columns: int = 1
    error_share: float | None = None
    """The variance of the estimation error, or None if these gains are not estimated."""
    k_factor: float = 0.0

    def split(self, gains: Gains, noise: Gains) -> tuple[Gains, Gains]:
        """Rotates gains and noise into estimate and error. The rotation is its own inverse."""
        known, unknown = np.sqrt(1 - (self.error_share or 0)), np.sqrt(self.error_share or 0)
        return known * gains + unknown * noise, unknown * gains - known * noise

    def log_density(self, gains: Gains) -> Floats | float:
        """Each block's log likelihood ratio of these gains, for their Rician channel against Rayleigh."""
        if not (k := self.k_factor):
            return 0.0
        peak = 2 * np.sqrt(k * (k + 1) * (powers := power(gains)))
        total: Floats = (np.log1p(k) - k - k * powers + peak + np.log(special.i0e(peak))).sum(axis=0)
        return total


class _Supplied(Draws):
    """Draws whose gains and noise come from `supply(name, side, columns, is_noise)`."""

    def __init__(
        self,
        fading: Fading,
        point: Setting,
        size: int,
        supply: Callable[[str, Side | None, int, bool], Gains],
    ) -> None:
        super().__init__(fading, point, Run(size, Run.of(point).seed), 0)
        # The caller has already chosen the number of blocks, so they are not split into smaller pieces.
        self.size, self.blocks, self._supply = 1, range(size), supply
        self.pilot_snrs: dict[str, float] = {}

    def _stream(self, *key: int) -> NoReturn:
        raise InputError("tilts serve only `blocks.gains`, without a `channel`.", "sampling")

    def antenna(self, side: Side, number: int = 0) -> Gains:
        return np.asarray(
            self._supply(f"{side}'s antennas" if number else side, side, number + 1, False)[number]
        )

    def gains(self, name: str, count: int, side: Side) -> Gains:
        return self._supply(name if name == side else f"{side}: {name}", side, count, False)[:count].T

    def noise(self, name: str, count: int) -> Gains:
        return self._supply(name, None, count, True)[:count].T

    def estimate(self, gains: Gains, name: str, pilot_snr: ArrayLike) -> Gains:
        self.pilot_snrs[name] = float(np.asarray(pilot_snr).mean())
        return super().estimate(gains, name, pilot_snr)


@dataclass
class GainArrays:
    """The arrays of gains that one point's link and scenario draw, as found by a trial run."""

    fading: Fading
    point: Setting
    arrays: dict[str, GainArray] = field(default_factory=dict)
    aliases: dict[str, str] = field(default_factory=dict)

    def survey(self, run: Callable[[PointBlocks], object]) -> None:
        rng, noisy = np.random.default_rng(0), set()
        drawn: dict[tuple[str, bool], Gains] = {}

        def supply(name: str, side: Side | None, columns: int, is_noise: bool) -> Gains:
            array = self.arrays.setdefault(name, GainArray(side or "bob", k_factor=self._k_factor(side)))
            array.columns = max(array.columns, columns)
            if is_noise:
                noisy.add(name)
            held = drawn.get((name, is_noise), np.empty((0, _SURVEYED_BLOCKS), np.complex128))
            more = complex_normal(rng, max(columns - len(held), 0) * _SURVEYED_BLOCKS)
            drawn[name, is_noise] = np.vstack([held, more.reshape(-1, _SURVEYED_BLOCKS)])
            return drawn[name, is_noise]

        draws = _Supplied(self.fading, self.point, _SURVEYED_BLOCKS, supply)
        run(PointBlocks(draws, self.point))
        for name in noisy:
            self.arrays[name].error_share = 1 / (1 + draws.pilot_snrs[name])
        for side in ("bob", "eve"):
            # Antennas drawn one by one join the first one's array, unless that already has several columns.
            if (
                (name := f"{side}'s antennas") in self.arrays
                and side in self.arrays
                and self.arrays[side].columns == 1
            ):
                self.arrays[side].columns, self.aliases[name] = self.arrays.pop(name).columns, side
        # Bob's gains come first, since other arrays may be tilted along his estimate.
        self.arrays = dict(sorted(self.arrays.items(), key=lambda item: item[0] != "bob"))

    def _k_factor(self, side: Side | None) -> float:
        channel, setting = self.fading.of_side(side or "bob", self.point)
        return setting["k_factor"].item() if side and declares(channel, Trait.RICIAN) else 0.0

    @property
    def columns(self) -> int:
        return sum(array.columns * (1 + (array.error_share is not None)) for array in self.arrays.values())

    def draw(self, rng: np.random.Generator, size: int, as_rayleigh: Mapping[str, list[slice]]) -> Latents:
        """Draws from the true law. The blocks in `as_rayleigh` will be tilted, so they are drawn Rayleigh."""
        latents: Latents = {}
        for name, array in self.arrays.items():
            parts = [
                complex_normal(rng, array.columns * size).reshape(-1, size)
                for _ in range(1 + (array.error_share is not None))
            ]
            if array.k_factor:
                channel, setting = self.fading.of_side(array.side, self.point)
                gains = channel.draw(setting, rng, array.columns * size).reshape(-1, size)
                for blocks in as_rayleigh.get(name, ()):
                    gains[:, blocks] = parts[0][:, blocks]
                parts = list(array.split(gains, parts[1])) if len(parts) > 1 else [gains]
            latents |= {(name, part): values for part, values in enumerate(parts)}
        return latents

    def gains_and_noise(self, latents: Latents, name: str) -> tuple[Gains, ...]:
        if (name, 1) in latents:
            return self.arrays[name].split(latents[name, 0], latents[name, 1])
        return (latents[name, 0],)

    def blocks(self, latents: Latents, size: int) -> PointBlocks:
        made = {
            name: tuple(frozen(row.view()) for row in self.gains_and_noise(latents, name))
            for name in self.arrays
        }

        def supply(name: str, side: Side | None, columns: int, is_noise: bool) -> Gains:
            found = made.get(self.aliases.get(name, name), ())
            if len(found) <= is_noise or len(found[is_noise]) < columns:
                raise InputError(
                    "the model draws other gains from batch to batch. Use sampling=plain.", "sampling"
                )
            return found[is_noise]

        return PointBlocks(_Supplied(self.fading, self.point, size, supply), self.point)
