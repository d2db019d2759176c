"""The best window of Bob's estimates, when Eve's SNR depends on them.

A window fixes the least redundancy, and with it the best rate, so the search is over its two ends. Its
variables are sqrt(u), where u = -ln P(estimate > lower), and the log of the window's width in u.
"""

from typing import NamedTuple

import numpy as np

from secpipe.core.plugin import overrides
from secpipe.core.receiver import snr_for
from secpipe.core.setting import Setting
from secpipe.numerics.arrays import Floats, Indices
from secpipe.numerics.inverses import LARGEST, SMALLEST, Probability, last_within
from secpipe.numerics.local_search import climb
from secpipe.numerics.maxima import scan
from secpipe.wiretap.links.connection import Reception
from secpipe.wiretap.links.single_antenna import link_of
from secpipe.wiretap.scenarios.base import Scenario
from secpipe.wiretap.scenarios.clues import NO_ESTIMATE, NO_THRESHOLD
from secpipe.wiretap.schemes.base import Design, constant_rates, within_limit
from secpipe.wiretap.schemes.best_rate import LOOSEST_DELTA, best_below, secret_nats
from secpipe.wiretap.schemes.feasibility import windows_above

_WIDTHS = np.log(np.geomspace(2e-3, 8, 5))
_NARROWEST, _WIDEST = np.log(1e-6), np.log(45)
# Past this u, every window's throughput underflows.
_FARTHEST = 800


class _Windows(NamedTuple):
    lower: Floats
    upper: Floats
    log_share: Floats
    """ln P(estimate > lower)."""
    mass: Floats
    """P(estimate <= upper | estimate > lower)."""
    at: Indices

    def take(self, row: Indices) -> "_Windows":
        return _Windows._make(part[row] for part in self)


def _last_safe(rising: Probability, limit: Floats, safe: Floats, unsafe: Floats) -> Floats:
    """The greatest z from `safe` to `unsafe` at which a rising probability is within its limit."""
    found, rows = safe.copy(), np.flatnonzero((limit > 0) & (unsafe > safe))
    if rows.size:
        ends = safe[rows], unsafe[rows]
        found[rows] = np.clip(
            last_within(lambda z, i: rising(z, rows[i]), limit[rows], ends[0], *ends, 1e-12), *ends
        )
    return found


def _logs(*values: Floats) -> list[Floats]:
    return [np.log(np.clip(value, SMALLEST, LARGEST)) for value in values]


class WindowSearch:
    def __init__(self, scenario: Scenario, points: Setting, count: int) -> None:
        self._scenario = scenario
        self._points = points = points.with_link(link_of(points))
        self._bob = Reception(points)
        self._epsilon = np.broadcast_to(points["epsilon"], count)
        self._delta = np.broadcast_to(np.minimum(points["delta"], LOOSEST_DELTA), count)

    def _windows(self, place: Floats, at: Indices) -> _Windows:
        u = np.minimum(place[:, 0] ** 2, _FARTHEST)
        width = np.exp(np.clip(place[:, 1], _NARROWEST, _WIDEST))
        lower, upper = (self._bob.at_log_tail(-end, at) for end in (u, u + width))
        return _Windows(lower, upper, -u, -np.expm1(-width), at)

    def _block_redundancy(self, estimate: Floats, at: Indices) -> Floats:
        found = self._scenario.block_redundancy(self._points.take(at), self._epsilon[at], estimate)
        return np.broadcast_to(found, at.shape)

    def _secrecy_outage(self, windows: _Windows, y: Floats, row: Indices) -> Floats:
        lower, upper, _, mass, at = windows.take(row)
        scenario, leaked, direct = self._scenario, np.empty_like(y), np.arange(y.size)
        if overrides(scenario, "secrecy_outage"):
            both = scenario.secrecy_outage(self._points.take(at), y, np.stack([lower, upper]), NO_THRESHOLD)
            later = (1 - mass) * both[1]
            leaked = both[0] - later
            # Where far more leaks above the window than is allowed in it, the difference cancels: integrate.
            direct = np.flatnonzero(later > 1e4 * self._epsilon[at] * mass)
        if direct.size:

            def leaks(estimate: Floats, i: Indices) -> Floats:
                here = self._points.take(at[direct[i]])
                return np.broadcast_to(scenario.block_outage(here, y[direct[i]], estimate), estimate.shape)[
                    None
                ]

            floor = 1e-12 * (self._epsilon[at] * mass)[direct]
            leaked[direct] = self._bob.mean_above(
                leaks,
                lower[direct],
                at[direct],
                np.array([1e-10]),
                upper=upper[direct],
                floor=floor,
                exhaustive=True,
            )[0]
        outage: Floats = np.clip(leaked / mass, 0, 1)
        return outage

    def _connection_outage(self, windows: _Windows, x: Floats, row: Indices) -> Floats:
        lower, upper, _, mass, at = windows.take(row)
        outage: Floats = np.minimum(self._bob.failure(x, lower, upper, at) / mass, 1)
        return outage

    def _extremes(self, windows: _Windows) -> tuple[Floats, Floats]:
        """The least y and the greatest x that the limits allow. The window's two end blocks bracket them."""
        at, ends = windows.at, (windows.lower, windows.upper)
        least, most = (self._block_redundancy(end, at) for end in ends)
        log_least, log_most = _logs(least, most)
        z = _last_safe(
            lambda z, i: self._secrecy_outage(windows, np.exp(-z), i),
            self._epsilon[at],
            -log_most,
            -log_least,
        )
        slow, fast = (self._bob.block_quantile(self._delta[at], end, at) for end in ends)
        log_x = _last_safe(
            lambda z, i: self._connection_outage(windows, np.exp(z), i), self._delta[at], *_logs(slow, fast)
        )
        # The margins cover the rounding of the logarithms here, and of the rates later.
        return np.where(z > -log_most, np.exp(-z), most) * (1 + 1e-13), np.exp(log_x) * (1 - 3e-13)

    def _rates(self, windows: _Windows) -> tuple[Floats, Floats, Floats]:
        """Each window's y, secret rate in nats, and log throughput (-inf without a secret rate)."""
        y, top = self._extremes(windows)
        x, outage = best_below(lambda x, i: self._connection_outage(windows, x, i), top, y)
        nats = secret_nats(x, y)
        return (
            y,
            nats,
            np.where(nats > 0, np.log(nats * (1 - outage) * windows.mass) + windows.log_share, -np.inf),
        )

    def _log_throughput(self, place: Floats, at: Indices) -> Floats:
        return self._rates(self._windows(place, at))[2]

    def _log_margin(self, place: Floats, at: Indices) -> Floats:
        y, top = self._extremes(self._windows(place, at))
        return np.minimum(np.log(top / y), 700)

    def _first_useful(self, looser: float) -> Floats:
        """The u at which each range of usable blocks starts, with limits times `looser`. Padded with inf."""
        bob, every = self._bob, np.arange(self._delta.size)
        epsilon, delta = (np.minimum(looser * limit, LOOSEST_DELTA) for limit in (self._epsilon, self._delta))

        def redundancy(x: Floats, at: Indices) -> Floats:
            estimate = bob.block_threshold(x, delta[at], at)
            y = self._scenario.block_redundancy(
                self._points.take(at), epsilon[at], np.nan_to_num(estimate, posinf=0)
            )
            return np.where(np.isfinite(estimate), y, np.inf)

        typical = bob.block_quantile(delta, bob.at_log_tail(np.full(every.size, -2.0), every), every)
        least_y = np.broadcast_to(
            self._scenario.block_redundancy(self._points, epsilon, NO_ESTIMATE), every.shape
        )
        owner, first_x, _ = windows_above(redundancy, least_y, np.maximum(typical, 1e-100))
        rank = np.arange(owner.size) - np.searchsorted(owner, owner)
        firsts = np.full((every.size, rank.max(initial=0) + 1), np.inf)
        if owner.size:
            firsts[owner, rank] = np.abs(
                bob.log_tail(bob.block_threshold(first_x, delta[owner], owner), owner)
            )
        return firsts

    def _starts(self, threshold: Floats, firsts: Floats) -> tuple[Indices, Floats]:
        """The starting windows and their points: near u = 0, at the single threshold, and near `firsts`."""
        single = np.abs(self._bob.log_tail(threshold, np.arange(threshold.size)))
        bulk = np.full(threshold.size, 0.01)
        lower = np.column_stack(
            [bulk, single, firsts[:, 0] / 2, *(firsts + more for more in (0.02, 0.3, 1.2))]
        )
        owner, column = np.nonzero(lower < _FARTHEST)
        places = np.broadcast_arrays(np.sqrt(lower[owner, column, None]), _WIDTHS)
        return np.repeat(owner, _WIDTHS.size), np.stack(places, axis=-1).reshape(-1, 2)

    def best(self, threshold: Floats) -> Design:
        """The best window at each point, given the best single `threshold` (0 where there is none)."""
        # By Markov's inequality, a window that meets both limits holds a block that meets twice those limits.
        firsts, loosely = self._first_useful(1), self._first_useful(2)[:, 0]
        firsts[:, 0] = np.where(firsts[:, 0] < _FARTHEST, firsts[:, 0], loosely)
        (owner, starts), every = self._starts(threshold, firsts), np.arange(threshold.size)

        def best_start(objective: Probability, at: Indices) -> tuple[Floats, Floats]:
            tried = np.flatnonzero(np.isin(owner, at))
            values = scan(
                lambda _, i: objective(starts[tried[i]], owner[tried[i]]), np.zeros((tried.size, 1))
            )[:, 0]
            order = np.lexsort((-values, owner[tried]))
            best = order[np.searchsorted(owner[tried], at)]
            return starts[tried[best]], values[best]

        def scale(place: Floats) -> Floats:
            return np.column_stack([0.2 / (1 + np.abs(place[:, 0])), np.full(len(place), 0.5)])

        place, height = best_start(self._log_throughput, every)
        # If no starting window is feasible, maximise x / y to look for one that is.
        if (closed := np.flatnonzero((height == -np.inf) & (loosely < _FARTHEST))).size:
            nearest, _ = best_start(self._log_margin, closed)
            place[closed], _ = climb(
                lambda p, i: self._log_margin(p, closed[i]), nearest, scale(nearest), 1e-2, 0.0
            )
        place, _ = climb(self._log_throughput, place, scale(place))
        windows = self._windows(place, every)
        y, nats, _ = self._rates(windows)
        feasible = nats > 0
        rate_b, rate_s = constant_rates(np.where(feasible, y, 1), np.where(feasible, nats, 0))
        p_co = self._connection_outage(windows, snr_for(rate_b), every)
        p_so = self._secrecy_outage(windows, snr_for(rate_b - rate_s), every)
        p_tx = np.exp(windows.log_share) * windows.mass
        return Design(
            feasible=feasible,
            throughput=p_tx * (1 - p_co) * rate_s,
            mu_b=np.full(1, np.nan),
            mu_e=NO_THRESHOLD,
            p_tx=p_tx,
            p_co=within_limit(p_co, self._points, "delta", feasible),
            p_so=within_limit(p_so, self._points, "epsilon", feasible),
            codeword_rate=rate_b,
            secret_rate=rate_s,
            table={"edges": np.column_stack([windows.lower, windows.upper])},
        )
