"""A batch of simulated fading blocks, as a scenario sees it."""

from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from secpipe.numerics.arrays import Array, Floats

Gains = NDArray[np.complex128]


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
    def eve(self) -> Estimation:
        """Eve's MMSE estimation of `eve_gain()`. Its estimate is what she feeds back, if she does."""

    @property
    def size(self) -> int:
        """How many blocks there are."""

    @property
    def rng(self) -> np.random.Generator:
        """A stream for any further randomness."""

    def eve_gain(self, antenna: int = 0, correlation: float = 0.0) -> Gains:
        """Eve's gain at one of her antennas, with E[h_b h_e*] = `correlation`."""


def frozen(values: Array) -> Array:
    """Draws are shared by the points of a sweep, so none may change them."""
    values.flags.writeable = False
    return values


def power(gains: Gains) -> Floats:
    return gains.real**2 + gains.imag**2
