"""The interface to Bob's side for the scheme `adaptive`. Secret rates are in nats, and settings broadcast."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from secpipe.core.setting import Setting
from secpipe.numerics.arrays import Floats
from secpipe.wiretap.links.estimates import OfEstimate


class BlockMeans(NamedTuple):
    delivered: Floats
    """The secret rate that is decoded, (1 - p_co) times `secret_nats`."""
    secret_nats: Floats
    outage: Floats


class BlockSolver(ABC):
    outage_rounding = 0.0
    """The absolute rounding error of the solver's p_co. Integrals of p_co take it as their tolerance."""

    @abstractmethod
    def threshold(self, setting: Setting, y: Floats) -> Floats:
        """The estimate above which a block can carry a secret rate within delta."""

    @abstractmethod
    def best_block(self, setting: Setting, estimate: Floats, y: Floats) -> BlockMeans:
        """The best design of one block. At or below the threshold, it is the limit from above."""

    @abstractmethod
    def mean_over_blocks(self, setting: Setting, y: Floats) -> BlockMeans:
        """Performance over the blocks above the threshold. `y` must be finite."""

    @abstractmethod
    def log_passing(self, setting: Setting, estimate: Floats, given: Floats) -> Floats:
        """ln P(Bob's estimate > `estimate` | it exceeds `given`)."""

    @abstractmethod
    def sum_between(
        self, points: Setting, values: OfEstimate, first: Floats, last: Floats, tolerance: Floats
    ) -> Floats:
        """E[values * 1(estimate < last) | estimate > first]. The first three `values` are `BlockMeans`."""

    @abstractmethod
    def typical_snr(self, setting: Setting) -> Floats:
        """The size of a typical x."""

    def far_shrinkage(self, points: Setting, first: Floats) -> Floats | float:
        """A factor that corrects `sum_between`'s secret rate where `FARTHEST` raised the mean excess."""
        return 1.0

    def rounding(self, setting: Setting, y: Floats) -> Floats:
        """The relative rounding errors, as two rows: one for `delivered`, and one for the other means."""
        return np.zeros((2, *y.shape))
