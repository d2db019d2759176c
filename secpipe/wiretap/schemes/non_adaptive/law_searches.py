"""The best constant rates for any link with laws, for each kind of clue.

Each x costs one or more integrals on Bob's side, so there is only one search over x, and it is outermost.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from secpipe.core.setting import Setting
from secpipe.numerics.arrays import Floats, Indices
from secpipe.numerics.maxima import maximise_finely
from secpipe.wiretap.links.connection import Reception
from secpipe.wiretap.scenarios.base import Scenario
from secpipe.wiretap.schemes.best_rate import LOOSEST_DELTA, secret_nats
from secpipe.wiretap.schemes.non_adaptive.rate_search import (
    Search,
    log_eve_passes,
    most_useful_redundancy,
    where_solvable,
    with_correlation,
)

_SAMPLES = 12
_REDUNDANCY_SAMPLES = 10
# The best x may be the highest that delta allows. Back off, so that rounding the rates cannot exceed it.
_BACK_OFF = 1 - 1e-11


class _Bob:
    """Bob's side of the search."""

    def __init__(self, points: Setting, least_y: Floats) -> None:
        self._reception, self.least_y = Reception(points), least_y
        self._delta = np.broadcast_to(points["delta"], least_y.shape)
        # The search's scales are x - y at an estimate whose tail probability is e^12 (`reach`) or e (`scale`)
        # times smaller than the threshold's.
        self.reach = self._extra_snr(np.minimum(self._delta, LOOSEST_DELTA), 12)
        self.scale = np.minimum(self._extra_snr(np.minimum(self._delta, 0.5), 1), self.reach)

    def _extra_snr(self, delta: Floats, rarer: float) -> Floats:
        bob, every = self._reception, np.arange(delta.size)
        first = bob.log_tail(bob.block_threshold(self.least_y, delta, every), every)
        estimate = bob.at_log_tail(np.where(first > -np.inf, first, 0) - rarer, every)
        extra = bob.block_quantile(delta, estimate, every) - self.least_y
        return np.clip(extra, 1e-9 * self.least_y + 1e-120, 1e100)

    def share(self, x: Floats, at: Indices) -> tuple[Floats, Floats]:
        connection = self._reception.best_connection(x, self._delta[at], at, strict=False)
        # A chance of success that rounds to 0 must still leave the design feasible.
        success = np.maximum(connection.success, 1e-300)
        return connection.threshold, self._reception.log_tail(connection.threshold, at) + np.log(success)

    def best_x(self, log_worth: Callable[[Floats, Indices], Floats]) -> Floats:
        """The x of greatest throughput, or y if none has any. `log_worth` is ln(a decoded block's value)."""

        def objective(log_extra: Floats, at: Indices) -> Floats:
            x = self.least_y[at] + np.exp(log_extra)
            return log_worth(x, at) + self.share(x, at)[1]

        low, high = np.log(1e-4 * self.scale), np.log(2 * self.reach)
        place, height = maximise_finely(objective, low, high, _SAMPLES)
        extra = np.exp(place) * _BACK_OFF
        return self.least_y + np.where(height > -np.inf, extra, 0)


@where_solvable
def _with_no_clue(scenario: Scenario, points: Setting, y: Floats) -> tuple[Floats, Floats]:
    x = _Bob(points, y).best_x(lambda x, at: np.log(secret_nats(x, y[at])))
    return y, secret_nats(x, y)


@where_solvable
def _with_feedback(scenario: Scenario, points: Setting, least_y: Floats) -> tuple[Floats, Floats]:
    """Finds each x's best y. A larger y lets more of Eve's estimates pass, but lowers the secret rate."""
    most_y = np.broadcast_to(most_useful_redundancy(scenario, points), least_y.shape)

    def best_y(x: Floats, at: Indices) -> tuple[Floats, Floats]:
        span = np.maximum(np.minimum(x, most_y[at]) - least_y[at], 0)

        def redundancy(log_share: Floats, row: Indices) -> Floats:
            values: Floats = least_y[at[row]] + span[row] * np.exp(log_share)
            return values

        def log_worth(log_share: Floats, row: Indices) -> Floats:
            y = redundancy(log_share, row)
            log_nats = np.log(np.maximum(secret_nats(x[row], y), 0))
            return log_nats + log_eve_passes(scenario, points.take(at[row]), y)

        low, high = np.full_like(x, np.log(1e-8)), np.zeros_like(x)
        place, height = maximise_finely(log_worth, low, high, _REDUNDANCY_SAMPLES)
        return redundancy(place, np.arange(x.size)), height

    x = _Bob(points, least_y).best_x(lambda x, at: best_y(x, at)[1])
    y, _ = best_y(x, np.arange(x.size))
    return y, secret_nats(x, y)


@where_solvable
def _with_correlation(scenario: Scenario, points: Setting, least_y: Floats) -> tuple[Floats, Floats]:
    bob = _Bob(points, least_y)
    y, nats = with_correlation(
        scenario,
        points,
        least_y,
        bob.share,
        bob.scale,
        10 * bob.reach,
        partial(maximise_finely, samples=2 * _SAMPLES),
    )
    return y, nats * _BACK_OFF


BY_CLUE: dict[str, Search] = {
    "none": _with_no_clue,
    "eve_estimate": _with_feedback,
    "bob_estimate": _with_correlation,
}
