"""The interface to Bob's side for the scheme `quantised`.

An edge at the estimate g is stored as -ln P(estimate > g), which is g / a for the paper's link. Arrays hold
a row of edges for each point, and `at` is a column of the points' indices.
"""

from abc import ABC, abstractmethod
from typing import ClassVar, NamedTuple

from secpipe.numerics.arrays import Bools, Floats, Indices


class Interval(NamedTuple):
    """An interval at its best rate. Its throughput `value` and the slopes are divided by exp(-lower)."""

    secret_nats: Floats
    outage: Floats
    value: Floats
    lower_slope: Floats
    upper_slope: Floats
    hint: Floats
    """A warm start for solving a similar interval."""


class IntervalSolver(ABC):
    nudge: ClassVar[float]
    """The best relative step for finite differences of an interval's slopes."""
    is_smooth: ClassVar[bool]
    """Whether the value has no kinks. If so, a search that stalls has failed, and is not at a peak."""
    grid: ClassVar[Floats]
    """The candidate edges for the global search by dynamic programming."""

    floor: Floats
    """For each point, the edge below which no secret rate can be decoded."""
    first: Floats
    """The edge from which a single block carries a secret rate within delta."""
    grid_start: Floats
    """For each point, the offset that is added to `grid`."""
    has_steps: Bools
    """Whether a block's outage has a jump other than from 0 to 1, which puts kinks in the value."""
    may_pool: Bools
    """Whether one wide interval may beat several narrow ones, so that there may be many local optima."""

    @abstractmethod
    def best(self, lower: Floats, upper: Floats, at: Indices, hint: Floats | float = 0.0) -> Interval:
        """The best secret rate for the interval from `lower` to `upper`, with a mean p_co within delta."""

    @abstractmethod
    def estimates(self, edges: Floats, at: Indices) -> Floats:
        """Converts edges to values of Bob's estimate."""

    @abstractmethod
    def spread_edges(self, shares: Floats, at: Indices) -> Floats:
        """Each point's quantiles at `shares` of the density of edges that is best for many intervals."""
