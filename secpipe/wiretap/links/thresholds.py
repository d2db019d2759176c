"""Bob's thresholds and outages for the schemes, solved numerically unless a link has closed forms."""

from collections.abc import Callable

import numpy as np

from secpipe.core.plugin import Plugin, overrides
from secpipe.core.setting import Setting
from secpipe.numerics.arrays import Floats, Indices
from secpipe.wiretap.links.connection import Connection, Reception

# Bob's side does not depend on these, so it is not solved again for each of their values.
_NOT_BOBS = ("epsilon", "overhead", "rate_s", "mu_e")


class ThresholdSolver:
    """Solves thresholds and outages for a setting's link. A link with closed forms subclasses it.

    Throughout, `x` is 2^R_b - 1, and a threshold is on Bob's estimate.
    """

    def relative_cost(self, link: Plugin) -> float:
        """Roughly how many times slower a design is with this link than with the paper's."""
        return 1000 if overrides(link, "block_quantile") else 4000

    def connection_at(self, setting: Setting, x: Floats, threshold: Floats) -> Connection:
        """Bob's outage, given that his estimate exceeds `threshold`."""
        found = where_estimated(setting, Reception.connection_at, x, threshold, (np.inf, 1, 0))
        return Connection(threshold, *found[1:])

    def best_connection(self, setting: Setting, x: Floats, delta: Floats) -> Connection:
        """The lowest threshold that meets delta and sends no block that is certain to fail."""

        def solve(bob: Reception, x: Floats, delta: Floats, at: Indices) -> Connection:
            found = bob.best_connection(x, delta, at)
            # The search's absolute tolerance scales with delta, so a much smaller outage is recomputed.
            slack = np.flatnonzero((found.outage < delta / 2) & np.isfinite(found.threshold))
            if slack.size:
                found.outage[slack] = bob.failure(x[slack], found.threshold[slack], None, at[slack])
            return found

        return Connection(*where_estimated(setting, solve, x, delta, (np.inf, 1, 0)))

    def highest_needed_snr(self, setting: Setting, threshold: Floats, delta: Floats) -> Floats:
        """The largest x that meets delta, and at which no block above `threshold` is certain to fail."""
        return where_estimated(setting, Reception.highest_needed_snr, threshold, delta, (0.0,))[0]


def where_estimated(
    setting: Setting,
    solve: Callable[[Reception, Floats, Floats, Indices], Floats | Connection],
    first: Floats,
    second: Floats,
    otherwise: tuple[float, ...],
) -> list[Floats]:
    """Calls `solve` on the points that have a pilot and finite arguments. The rest get `otherwise`."""
    own = setting.without(*_NOT_BOBS)
    shape, flat, (first, second, alpha) = own.flatten(first, second, setting["alpha"])
    found = np.repeat(np.array(otherwise, dtype=np.float64)[:, None], alpha.size, axis=1)
    if (at := np.flatnonzero((alpha > 0) & np.isfinite(first + second))).size:
        found[:, at] = solve(Reception(flat), first[at], second[at], at)
    return list(found.reshape(-1, *shape))
