"""A batch of simulated fading blocks, as a model, a link or a scenario sees it."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal, NamedTuple, Protocol, cast

import numpy as np
from numpy.typing import ArrayLike, NDArray

from secpipe.numerics.arrays import Array, Floats

Gains = NDArray[np.complex128]
Side = Literal["bob", "eve"]
Count = int | tuple[int, ...]


class Antennas(NamedTuple):
    """Some antennas of the gains called `name`, which come from the channel of `side`."""

    name: str
    side: Side
    numbers: range


@dataclass(frozen=True)
class Estimation:
    """What a receiver's pilot gives in each block, as linear SNRs."""

    estimate: Floats
    error: Floats

    @cached_property
    def snr(self) -> Floats:
        """The SNR of a receiver who decodes with the estimate: the error adds to the noise."""
        return frozen(self.estimate / (self.error + 1))


class Blocks(Protocol):
    """Gains have unit mean power. Asking twice gives the same, read-only, arrays."""

    @property
    def bob(self) -> Estimation:
        """Bob's MMSE estimation of `gains("bob")`."""

    @property
    def eve(self) -> Estimation:
        """Eve's MMSE estimation of `eve_gain()`. Its estimate is what she feeds back, if she does."""

    @property
    def size(self) -> int:
        """How many blocks there are."""

    @property
    def rng(self) -> np.random.Generator:
        """A stream for any further randomness."""

    def fixed(self, name: str) -> np.random.Generator:
        """A generator that depends on the seed and `name` alone: for one layout that all blocks share."""

    def eve_gain(self, antenna: int = 0, correlation: float = 0.0) -> Gains:
        """Eve's gain at one of her antennas, with E[h_b h_e*] = `correlation`."""

    def gains(
        self, name: str, count: Count = 1, side: Side = "bob", channel: str | None = None, **own: ArrayLike
    ) -> Gains:
        """Independent gains as (blocks, *count), from `channel` with its `own` parameters, or the side's.

        One name gives one array, to link and scenario alike.
        """

    def powers(
        self, name: str, count: Count = 1, side: Side = "bob", channel: str | None = None, **own: ArrayLike
    ) -> Floats:
        """The squared magnitudes of such gains, which are quicker to draw. A name is for one or the other."""

    def uniform(self, name: str, count: Count = 1) -> Floats:
        """Numbers from 0 to 1, whatever the fading."""

    def normal(self, name: str, count: Count = 1) -> Floats:
        """Real numbers of mean 0 and variance 1, whatever the fading."""

    def estimate(self, gains: Gains, snr: ArrayLike) -> Gains:
        """The MMSE estimates of `gains`, each from its own pilot, at the linear mean SNR `snr`."""


def shared(blocks: Blocks, key: Hashable, derive: Callable[[], Floats]) -> Floats:
    """What a built-in plugin derives from the gains alone, and so only once for all points."""
    return cast(Floats, cast(Any, blocks).draws.remember(key, derive))


def frozen(values: Array) -> Array:
    """Draws are shared by the points of a sweep, so none may change them."""
    values.flags.writeable = False
    return values


def power(gains: Gains) -> Floats:
    return gains.real**2 + gains.imag**2
