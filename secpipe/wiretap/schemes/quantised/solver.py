"""What the scheme `quantised` asks of Bob's side.

An edge is -ln P(estimate > edge), which for the paper's link is the edge in means of the estimate. Arrays
hold a row of edges for each point, and `at` is a column that names the points.
"""

from abc import ABC, abstractmethod
from typing import ClassVar, NamedTuple

from secpipe.numerics.arrays import Bools, Floats, Indices


class Interval(NamedTuple):
    """`value` and its slopes are per unit of the density at the lower edge."""

    secret_nats: Floats
    outage: Floats
    value: Floats
    lower_slope: Floats
    upper_slope: Floats
    hint: Floats
    """A warm start for solving a similar interval."""


class IntervalSolver(ABC):
    nudge: ClassVar[float]
    """The best relative step for finite differences of its slopes."""
    is_smooth: ClassVar[bool]
    """Whether a search that stalls is a fault, and not a peak on a kink of the law."""
    grid: ClassVar[Floats]
    """The candidate edges for the global search by dynamic programming."""

    floor: Floats
    """For each point, the edge below which no secret rate can be decoded."""
    first: Floats
    """The edge from which a single block carries a secret rate within delta."""
    grid_start: Floats
    """Where `grid` is counted from."""
    has_steps: Bools
    """Where a block's outage jumps to something less than certain, which puts kinks in the value."""
    may_pool: Bools
    """Where one wide interval may beat several narrow ones, so that there may be many local optima."""

    @abstractmethod
    def best(self, lower: Floats, upper: Floats, at: Indices, hint: Floats | float = 0.0) -> Interval:
        """The secret rate that delivers most from `lower` to `upper`, with a mean p_co within delta."""

    @abstractmethod
    def estimates(self, edges: Floats, at: Indices) -> Floats:
        """The edges as estimates."""

    @abstractmethod
    def spread_edges(self, shares: Floats, at: Indices) -> Floats:
        """The quantiles of the high-resolution density of edges, for a row of points."""
