"""The distribution of one SNR at many rows, and means over it."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from secpipe.numerics.arrays import Floats, Indices
from secpipe.numerics.quadrature import integrate

Tails = Callable[[Floats, Indices], tuple[Floats, Floats]]
"""Takes values and their rows, and gives the chances below and above each."""
Function = Callable[[Floats, Indices], Floats]
"""Takes values and their rows, and gives (components, *values.shape)."""

TOLERANCE = 1e-10
# Panel edges on either side of a typical value, as logarithms.
_STEPS = np.array([2.0, 4, 7, 12, 20, 32, 50, 75, 110, 160])
_NEGLIGIBLE = 1e-32


@dataclass(frozen=True)
class Distribution:
    tails: Tails
    typical: Floats
    lowest: Floats | float = 0.0
    """No value lies below this."""
    is_certain: bool = False
    """Whether every value is `typical`."""
    has_lower_tail: bool = True
    """If not, the chance below is a difference from 1, and carries that one's rounding."""
    noise: Floats | float = 0.0
    """An error in a mean that the laws' own rounding may cause."""

    @cached_property
    def log_edges(self) -> Floats:
        """They widen from the typical value, so that a law meets extreme arguments only when it must."""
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
                    rows := rows[self.tails(np.exp(outward[rows, column]), rows)[tail] > _NEGLIGIBLE]
                ).size:
                    break
        return edges

    def at(self, rows: Indices) -> "Distribution":
        """The same with one row for each of `rows`."""
        taken = replace(
            self, tails=lambda value, at: self.tails(value, rows[at]), typical=self.typical[rows], lowest=0.0
        )
        if not self.is_certain:
            vars(taken)["log_edges"] = self.log_edges[rows]
        return taken

    def mean(self, function: Function) -> Floats:
        """As (components, rows)."""
        rows = np.arange(self.typical.size)[:, None]
        if self.is_certain:
            return function(self.typical[:, None], rows)[..., 0]
        values = np.exp(self.log_edges)
        (below, above), at_edges = self.tails(values, rows), function(values, rows)
        ends = at_edges[..., 0] * below[:, 0] + at_edges[..., -1] * above[:, -1]
        # A mean of both signs can be zero, so it is also judged against the size of its terms.
        size = (np.abs(np.minimum(at_edges[..., 1:], 0)) * np.abs(np.diff(above))).sum(axis=-1)

        def integrand(log_value: Floats, at: Indices) -> Floats:
            below, above = self.tails(value := np.exp(log_value), at)
            # Each tail has digits only where it is the smaller.
            return np.vstack(
                [
                    function(value, at),
                    np.where((below[:, :1] < 0.5) & self.has_lower_tail, below, -above)[None],
                ]
            )

        tolerance, floor = np.full(len(ends), TOLERANCE), self.noise + 1e-14 * size
        return integrate(integrand, self.log_edges, tolerance, ends, floor, stieltjes=True)
