"""What the scheme `adaptive` asks of Bob's side. Secret rates are in nats, and settings broadcast."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from secpipe.core.setting import Setting
from secpipe.numerics.arrays import Floats
from secpipe.wiretap.links.estimates import OfEstimate


class BlockMeans(NamedTuple):
    delivered: Floats
    """(1 - p_co) s."""
    secret_nats: Floats
    outage: Floats


class BlockSolver(ABC):
    outage_rounding = 0.0
    """The absolute rounding error of its p_co, and so the absolute tolerance of integrals of p_co."""

    @abstractmethod
    def threshold(self, setting: Setting, y: Floats) -> Floats:
        """The estimate above which a block can carry a secret rate within delta."""

    @abstractmethod
    def best_block(self, setting: Setting, estimate: Floats, y: Floats) -> BlockMeans:
        """The best design of one block; at or below the threshold, its limit there."""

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
        """E[values; estimate < last | estimate > first], at flat points. `values` begin as `BlockMeans`."""

    @abstractmethod
    def typical_snr(self, setting: Setting) -> Floats:
        """The size of a typical x."""

    def far_shrinkage(self, points: Setting, first: Floats) -> Floats | float:
        """The factor that corrects `sum_between`'s secret rate where it raised the mean (see `FARTHEST`)."""
        return 1.0

    def rounding(self, setting: Setting, y: Floats) -> Floats:
        """The relative errors that rounding leaves in what is delivered, and in the other means."""
        return np.zeros((2, *y.shape))
