"""The distribution of one SNR, with one row for each point, and expectations over it."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from secpipe.numerics.arrays import Floats, Indices
from secpipe.numerics.quadrature import integrate

Tails = Callable[[Floats, Indices], tuple[Floats, Floats]]
"""Maps values and their rows to the probabilities below and above each value."""
Function = Callable[[Floats, Indices], Floats]
"""Maps values and their rows to an array of shape (components, *values.shape)."""

TOLERANCE = 1e-10
# Panel edges on either side of a typical value, as logarithms.
_STEPS = np.array([2.0, 4, 7, 12, 20, 32, 50, 75, 110, 160])


@dataclass(frozen=True)
class Distribution:
    tails: Tails
    typical: Floats
    lowest: Floats | float = 0.0
    """No value lies below this."""
    is_certain: bool = False
    """Whether every value is `typical`."""
    has_lower_tail: bool = True
    """Whether the lower tail is accurate. If not, it is 1 - upper tail, with an absolute rounding error."""
    noise: Floats | float = 0.0
    """The absolute tolerance of a mean, to allow for rounding error in the laws."""
    negligible: float = 1e-32
    """A tail below this is not integrated over."""

    @cached_property
    def log_edges(self) -> Floats:
        """ln of the panel edges. They stop where a tail is negligible, so laws get no extreme arguments."""
        centre = np.log(np.maximum(self.typical, 1e-100))
        least = np.log(np.maximum(self.lowest, np.full_like(centre, 1e-200)))
        if self.is_certain:
            values: Floats = centre[:, None] - np.append(_STEPS[:0:-2], 0)
            return values
        edges = np.repeat(np.maximum(centre, least)[:, None], 2 * _STEPS.size + 1, axis=1)
        for tail, sign in enumerate((-1, 1)):
            rows, outward = np.arange(centre.size), edges[:, _STEPS.size :: sign]
            for column, step in enumerate(_STEPS, start=1):
                outward[rows, column:] = np.maximum(outward[rows, 0] + sign * step, least[rows])[:, None]
                if not (
                    rows := rows[self.tails(np.exp(outward[rows, column]), rows)[tail] > self.negligible]
                ).size:
                    break
        return edges

    def at(self, rows: Indices) -> "Distribution":
        """The distribution at `rows`, which may repeat."""
        taken = replace(
            self, tails=lambda value, at: self.tails(value, rows[at]), typical=self.typical[rows], lowest=0.0
        )
        if not self.is_certain:
            vars(taken)["log_edges"] = self.log_edges[rows]
        return taken

    def landmarks(self) -> tuple[Floats, Floats]:
        """Values across the whole range, with shape (rows, values), and the smaller tail at each value."""
        if self.is_certain:
            return self.typical[:, None], np.ones((1, 1))
        values = np.exp(self.log_edges)
        return values, np.minimum(*self.tails(values, np.arange(self.typical.size)[:, None]))

    def mean(self, function: Function, floor: Floats | float = 0.0) -> Floats:
        """The mean of `function`, with shape (components, rows). `floor` is the absolute tolerance."""
        rows = np.arange(self.typical.size)[:, None]
        if self.is_certain:
            return function(self.typical[:, None], rows)[..., 0]
        values = np.exp(self.log_edges)
        (below, above), at_edges = self.tails(values, rows), function(values, rows)
        ends = at_edges[..., 0] * below[:, 0] + at_edges[..., -1] * above[:, -1]
        # Terms of both signs can cancel to 0, so their size sets an absolute tolerance too.
        size = (np.abs(np.minimum(at_edges[..., 1:], 0)) * np.abs(np.diff(above))).sum(axis=-1)

        def integrand(log_value: Floats, at: Indices) -> Floats:
            below, above = self.tails(value := np.exp(log_value), at)
            # Integrate against whichever tail is the smaller, since only that one is accurate.
            return np.vstack(
                [
                    function(value, at),
                    np.where((below[:, :1] < 0.5) & self.has_lower_tail, below, -above)[None],
                ]
            )

        tolerance, floor = np.full(len(ends), TOLERANCE), floor + self.noise + 1e-14 * size
        return integrate(integrand, self.log_edges, tolerance, ends, floor, stieltjes=True)
