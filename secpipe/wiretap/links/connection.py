"""Bob's connection outage over the blocks that pass a threshold, for any link with laws.

`x` is 2^R_b - 1. As in `estimates`, `at` holds the index of the point that each row belongs to.
"""

from typing import NamedTuple

import numpy as np

from secpipe.core.plugin import overrides
from secpipe.numerics.arrays import EPS, Floats, Indices
from secpipe.numerics.inverses import SMALLEST, greatest_within
from secpipe.numerics.roots import crossing, newton
from secpipe.wiretap.links.estimates import Estimates

_TOLERANCE = 1e-10
_ONE = np.ones(1)


class Connection(NamedTuple):
    threshold: Floats
    """mu_b, which is inf where no threshold meets the limit."""
    outage: Floats
    """p_co."""
    success: Floats
    """1 - p_co, computed separately because the subtraction loses digits when p_co is close to 1."""


class Reception(Estimates):
    def block_outage(self, x: Floats, estimate: Floats, at: Indices) -> Floats:
        outage = self.link.block_outage(self.points.take(at), np.maximum(x, SMALLEST), estimate)
        return np.broadcast_to(np.asarray(outage, dtype=np.float64), np.broadcast(x, estimate).shape)

    def block_threshold(self, x: Floats, delta: Floats, at: Indices) -> Floats:
        return np.broadcast_to(self.link.block_threshold(self.points.take(at), x, delta), x.shape)

    def block_quantile(self, delta: Floats, estimate: Floats, at: Indices) -> Floats:
        return np.broadcast_to(
            self.link.block_quantile(self.points.take(at), delta, estimate), estimate.shape
        )

    def integrated_failure(
        self, x: Floats, lower: Floats, upper: Floats | None, at: Indices, floor: Floats | float = 0.0
    ) -> Floats:
        """The probability that `failure` returns, computed by quadrature of `block_outage`."""
        several = np.atleast_2d(x)

        def outages(estimate: Floats, row: Indices) -> Floats:
            return self.block_outage(several[:, row], estimate, at[row])

        def bound(estimate: Floats, row: Indices) -> Floats:
            return self.block_outage(several[0, row], estimate, at[row])

        tolerance = np.append(_TOLERANCE, np.full(len(several) - 1, np.inf))
        mean = self.mean_above(outages, lower, at, tolerance, upper=upper, bound=bound, floor=floor)
        return np.minimum(mean, 1).reshape(x.shape)

    def failure(
        self, x: Floats, lower: Floats, upper: Floats | None, at: Indices, floor: Floats | float = 0.0
    ) -> Floats:
        """P(SNR < x, estimate <= upper | estimate > lower). `floor` is the absolute tolerance.

        `x` may have a first axis of nearby values, the largest first. They share their quadrature nodes.
        """
        if not overrides(self.link, "connection_outage"):
            return self.integrated_failure(x, lower, upper, at, floor)
        here, x = self.points.take(at), np.maximum(x, SMALLEST)
        failed = np.broadcast_to(self.link.connection_outage(here, x, lower), x.shape)
        if upper is None:
            return failed
        beyond = self.given_above(lower, at)[0](upper, np.arange(lower.size))
        later = self.link.connection_outage(here, x, np.where(np.isfinite(upper), upper, lower))
        between: Floats = np.maximum(failed - beyond * later, 0)
        return between

    def _cautious_outage(self, x: Floats, threshold: Floats, delta: Floats, at: Indices) -> Floats:
        outage = self.failure(x, threshold, None, at, 1e-12 * delta)
        if self.has_density or overrides(self.link, "connection_outage"):
            return outage
        # A tail near 1 hides any probability below its rounding error, so add a bound on that probability.
        return outage + 2 * EPS * self.block_outage(x, threshold, at)

    def connection_at(self, x: Floats, threshold: Floats, at: Indices) -> Connection:
        # Below `hopeful` every block fails. Counting those separately keeps a tiny 1 - p_co accurate.
        hopeful = np.maximum(threshold, self.block_threshold(x, _ONE, at))
        share = np.minimum(self.given_above(threshold, at)[0](hopeful, np.arange(x.size)), 1)
        outage = self.failure(x, np.where(np.isfinite(hopeful), hopeful, threshold), None, at)
        return Connection(
            threshold,
            self._share_between(threshold, hopeful, share, at) + share * outage,
            share * (1 - outage),
        )

    def _share_between(self, lower: Floats, upper: Floats, beyond: Floats, at: Indices) -> Floats:
        """P(estimate <= `upper` | estimate > `lower`), which is 1 - `beyond` without the cancellation."""
        here = self.points.take(at)
        under, over = (
            self.link.estimate_below(here, np.where(np.isfinite(end), end, 0)) for end in (lower, upper)
        )
        return np.where(
            (over < 0.01) & np.isfinite(upper), np.maximum(over - under, 0) / (1 - under), 1 - beyond
        )

    def best_connection(self, x: Floats, delta: Floats, at: Indices, *, strict: bool = True) -> Connection:
        """The lowest threshold that meets delta and sends no block that is certain to fail.

        Without `strict`, p_co may exceed delta by rounding error, and the search needs half the integrals.
        """
        threshold, outage = self.block_threshold(x, _ONE, at).copy(), np.ones_like(x)
        if (rows := np.flatnonzero(np.isfinite(threshold))).size:
            outage[rows] = self._cautious_outage(x[rows], threshold[rows], delta[rows], at[rows])
        if (rows := rows[(outage[rows] > delta[rows]) | (delta[rows] == 0)]).size:
            # Above the single-block threshold every block meets delta, so it bounds the search from above.
            lowest = threshold[rows]
            threshold[rows], outage[rows] = (
                np.maximum(self.block_threshold(x[rows], delta[rows], at[rows]), lowest),
                0,
            )
            between = np.isfinite(threshold[rows]) & (delta[rows] > 0)
            if (rows := rows[between]).size:
                solve = self._bracketed if strict else self._by_newton
                threshold[rows], outage[rows] = solve(
                    x[rows], delta[rows], lowest[between], threshold[rows], at[rows]
                )
        threshold[self.log_tail(threshold, at) == -np.inf] = np.inf
        return Connection(threshold, outage, 1 - outage)

    def _bracketed(
        self, x: Floats, delta: Floats, lowest: Floats, safe: Floats, at: Indices
    ) -> tuple[Floats, Floats]:
        unit = np.minimum(safe - lowest, np.maximum(lowest, self.points.take(at).bob.estimate_snr)) + 1e-300

        def place(z: Floats, i: Indices) -> Floats:
            return np.minimum(lowest[i] + unit[i] * np.expm1(z), safe[i])

        def spare(z: Floats, i: Indices) -> Floats:
            return np.log(delta[i] / self._cautious_outage(x[i], place(z, i), delta[i], at[i]))

        every, end = np.arange(x.size), np.log1p((safe - lowest) / unit)
        z = crossing(spare, np.zeros_like(x), end, (every,), tolerance=1e-13)[1]
        threshold = np.where(z < end, place(z, every), safe)
        return threshold, np.minimum(self.failure(x, threshold, None, at, 1e-12 * delta), delta)

    def _by_newton(
        self, x: Floats, delta: Floats, lowest: Floats, safe: Floats, at: Indices
    ) -> tuple[Floats, Floats]:
        def spare(threshold: Floats, x: Floats, delta: Floats, at: Indices) -> tuple[Floats, Floats]:
            outage = self._cautious_outage(x, threshold, delta, at)
            hazard = self.given_above(threshold, at)[1](threshold, np.arange(x.size))
            return np.log(delta / outage), hazard * (self.block_outage(x, threshold, at) / outage - 1)

        return newton(spare, lowest, safe, safe, (x, delta, at)), delta

    def highest_needed_snr(self, threshold: Floats, delta: Floats, at: Indices) -> Floats:
        """The largest x that meets delta, and at which no block above `threshold` is certain to fail."""
        most = np.minimum(self.block_quantile(_ONE, threshold, at), 1e100)

        def outage(x: Floats, i: Indices) -> Floats:
            return self._cautious_outage(np.minimum(x, most[i]), threshold[i], delta[i], at[i])

        typical = np.minimum(most, threshold + self.points.take(at).bob.snr)
        found = np.minimum(greatest_within(outage, delta, typical), most)
        return np.where(delta > 0, found, self.block_quantile(delta, threshold, at))
