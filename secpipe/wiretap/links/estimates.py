"""Expectations over Bob's estimate, for any link with laws.

Settings here are flattened to one axis of points. `at` holds the index of the point that each row belongs to.
"""

from collections.abc import Callable

import numpy as np

from secpipe.core.plugin import overrides, shown_name
from secpipe.core.setting import Setting
from secpipe.numerics.arrays import EPS, Floats, Indices
from secpipe.numerics.inverses import LARGEST
from secpipe.numerics.quadrature import integrate, slopes_at_nodes
from secpipe.numerics.roots import crossing
from secpipe.support.errors import SolverError

OfEstimate = Callable[[Floats, Indices], Floats]
"""A function of estimates, and of the index of the row that each estimate belongs to."""

FAINT = 1e-290
"""Below this a tail is about to underflow, and is extrapolated as an exponential."""
FARTHEST = 1e5
"""The mean excess over a threshold is raised to at least threshold / FARTHEST, or rounding would hide it."""

# An integral is summed over successive ranges ("stretches") of two panels each. The first panel ends where
# the integrand's bound has fallen by about exp(-6). The second is seven times as long, which is enough to
# cover an exponential tail.
_FIRST_FALL, _STRETCH = 6.0, 8.0
_MOST_STRETCHES = 200


class Estimates:
    """The distribution of Bob's estimate at each point of a flattened setting."""

    def __init__(self, points: Setting) -> None:
        self.points, self.link = points, points.link
        self.has_density = overrides(self.link, "estimate_density")
        self._far_out: dict[int, tuple[float, float]] = {}

    def tail(self, estimate: Floats, at: Indices) -> Floats:
        finite = np.isfinite(estimate)
        if finite.all():
            return np.broadcast_to(self.link.estimate_tail(self.points.take(at), estimate), estimate.shape)
        return np.where(finite, self.tail(np.where(finite, estimate, 0), at), 0)

    def _continuation(self, at: Indices) -> Floats:
        """The estimate whose tail is `FAINT`, and the mean excess above it (0 for a bounded estimate)."""
        points, place = np.unique(at, return_inverse=True)
        if new := [point for point in points.tolist() if point not in self._far_out]:
            found = self.link.estimate_quantile(
                self.points.take(np.array(new)), np.array([[1e20], [1]]) * FAINT
            )
            inner, start = np.broadcast_to(found, (2, len(new)))
            mean = (start - inner) / np.log(1e20)
            self._far_out |= zip(
                new, zip(start, np.where(mean > 1e-9 * start, mean, 0), strict=True), strict=True
            )
        continuation: Floats = np.array([self._far_out[point] for point in points.tolist()]).T[:, place]
        return continuation

    def log_tail(self, estimate: Floats, at: Indices) -> Floats:
        tail = self.tail(estimate, at)
        logs = np.log(tail)
        if (far := np.flatnonzero((tail < FAINT) & np.isfinite(estimate))).size:
            start, mean = self._continuation(at[far])
            logs[far] = np.where(mean > 0, np.log(FAINT) - (estimate[far] - start) / mean, -np.inf)
        return logs

    def at_log_tail(self, log_tail: Floats, at: Indices) -> Floats:
        """The inverse of `log_tail`."""
        found = self.link.estimate_quantile(self.points.take(at), np.maximum(np.exp(log_tail), FAINT))
        estimate = np.broadcast_to(found, log_tail.shape).copy()
        if (far := np.flatnonzero((log_tail < np.log(FAINT)) & np.isfinite(log_tail))).size:
            start, mean = self._continuation(at[far])
            estimate[far] = start + mean * (np.log(FAINT) - log_tail[far])
        return np.where(log_tail > -np.inf, estimate, np.inf)

    def given_above(self, lower: Floats, at: Indices) -> tuple[OfEstimate, OfEstimate]:
        """The tail and the density of the estimate, given that it exceeds `lower`."""
        mass, mean = self.tail(lower, at), np.ones_like(lower)
        far = mass < FAINT
        if any_far := far.any():
            mean[far] = np.maximum(self._continuation(at[far])[1], lower[far] / FARTHEST + 1e-300)

        def tail(estimate: Floats, row: Indices) -> Floats:
            near = self.tail(estimate, at[row]) / mass[row]
            return np.where(far[row], np.exp((lower[row] - estimate) / mean[row]), near) if any_far else near

        def density(estimate: Floats, row: Indices) -> Floats:
            near: Floats = self.link.estimate_density(self.points.take(at[row]), estimate) / mass[row]
            if not any_far:
                return near
            return np.where(far[row], np.exp((lower[row] - estimate) / mean[row]) / mean[row], near)

        return tail, density

    def mean_above(
        self,
        values: OfEstimate,
        lower: Floats,
        at: Indices,
        tolerance: Floats,
        *,
        upper: Floats | None = None,
        bound: OfEstimate | None = None,
        kink: OfEstimate | None = None,
        floor: Floats | float = 0.0,
        exhaustive: bool = False,
    ) -> Floats:
        """E[values * 1(estimate <= upper) | estimate > lower], with shape (components, rows).

        `bound` is a non-increasing upper bound on the values. Without one, they must grow far more slowly
        than the tail falls, or be at most 1 with `exhaustive` set, which integrates until the remaining tail
        is negligible beside the sum. `kink` changes sign where the values have a kink. `floor` is an absolute
        tolerance.
        """
        tail, density = self.given_above(lower, at)
        upper = np.minimum(np.inf if upper is None else upper, np.full_like(lower, LARGEST))
        typical = np.broadcast_to(self.points.take(at).bob.estimate_snr, lower.shape)
        sums = np.zeros((len(tolerance), lower.size))
        floor = np.broadcast_to(floor, sums.shape)
        tolerance = np.broadcast_to(tolerance.reshape(len(tolerance), -1), sums.shape)

        def remainder(estimate: Floats, row: Indices) -> Floats:
            return tail(estimate, row) * bound(estimate, row) if bound else tail(estimate, row)

        def stretch(rows: Indices, start: Floats, left: Floats) -> Floats:
            """Integrates one stretch from `start`, and returns its end. `left` bounds all that remains."""
            room = np.minimum(upper[rows] - start, 1e4 * np.maximum(typical[rows], start))
            least = np.minimum(np.maximum(4 * EPS * start, 1e-20 * typical[rows]), room)

            def fall(reach: Floats, i: Indices) -> Floats:
                return np.fmax(np.log(left[i] / np.maximum(remainder(start[i] + reach, rows[i]), 0)), 0)

            reach = _reach(fall, least, np.where(upper[rows] < LARGEST, room, room / 1e4), room)
            end = np.minimum(start + _STRETCH * reach, upper[rows])
            # Rates grow as ln(1 + estimate), so the nodes are spaced logarithmically beyond this distance.
            gap = reach if bound else np.minimum(reach, 1 + start)
            offsets = np.minimum(np.outer(reach, [0, 1, _STRETCH]), (end - start)[:, None])
            if kink:
                whole = np.log1p(offsets[:, -1] / gap)
                bent = gap * np.expm1(
                    _sign_change(lambda w, i: kink(start[i] + gap[i] * np.expm1(w), rows[i]), whole)
                )
                # A kink near the start marks a boundary layer that decays as 1 / distance: refine there.
                gap, offsets = (
                    np.where(bent > 0, np.minimum(gap, bent), gap),
                    np.sort(np.column_stack([offsets, bent])),
                )
            edges = np.log1p(offsets / gap[:, None])

            def integrand(w: Floats, i: Indices) -> Floats:
                past = gap[i] * np.expm1(w)
                estimate = start[i] + past
                if self.has_density:
                    # A density may be infinite at zero.
                    estimate = np.maximum(estimate, 1e-30 * gap[i])
                    return values(estimate, rows[i]) * (density(estimate, rows[i]) * (past + gap[i]))
                return values(estimate, rows[i]) * -slopes_at_nodes(tail(estimate, rows[i]), w)

            # Subdividing cannot reduce the rounding error of the estimates, or of a differentiated tail.
            rounding = 256 * EPS * start / reach
            noise = floor[:, rows] + (0 if self.has_density else 1e-14 * left)
            sums[:, rows] = integrate(integrand, edges, tolerance[:, rows] + rounding, sums[:, rows], noise)
            return end

        rows, start = np.arange(lower.size), lower
        for _ in range(_MOST_STRETCHES):
            left = np.broadcast_to(remainder(start, rows), start.shape)
            matters = tolerance[0, rows] * sums[0, rows] / 10 if bound or exhaustive else 1e-14
            going = np.flatnonzero(
                (left > np.maximum(matters, floor[0, rows]) + 1e-305) & (start < upper[rows])
            )
            if not going.size:
                return np.maximum(sums, 0)
            rows = rows[going]
            start = stretch(rows, start[going], left[going])
        raise SolverError(f"the estimate's tail of the {shown_name(self.link)} does not fall to zero")


def _reach(fall: OfEstimate, least: Floats, guess: Floats, most: Floats) -> Floats:
    """A distance from `least` to `most` at which `fall` is about `_FIRST_FALL`."""
    reach, short, long = np.maximum(guess, least), np.zeros_like(guess), np.full_like(guess, np.inf)
    rows = np.arange(reach.size)
    while rows.size:
        now = reach[rows]
        excess = fall(now, rows) / _FIRST_FALL
        short[rows], long[rows] = (
            np.where(excess < 1, now, short[rows]),
            np.where(excess < 1, long[rows], now),
        )
        low, high = short[rows], long[rows]
        trial = np.clip(now / np.clip(excess, 0.1, 1e3), least[rows], most[rows])
        bracketed = (low > 0) & np.isfinite(high)
        trial = np.where(bracketed & ((trial < 1.2 * low) | (1.2 * trial > high)), np.sqrt(low * high), trial)
        found, closed = ((excess > 0.6) & (excess < 3)) | (trial == now), high < 1.5 * low
        reach[rows] = np.where(found, now, np.where(closed, high, trial))
        rows = rows[~(found | closed)]
    return reach


def _sign_change(function: OfEstimate, end: Floats) -> Floats:
    """The point between 0 and `end` where `function` changes sign; one of the ends if there is none."""
    every = np.arange(end.size)
    sign = np.where(function(end, every) > 0, 1, -1)
    return crossing(lambda w, i: sign[i] * function(w, i), np.zeros_like(end), end, (every,), tolerance=1e-8)[
        0
    ]
