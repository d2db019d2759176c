"""Parts shared by the searches for constant rates. A search returns y and the secret rate in nats."""

from collections.abc import Callable
from functools import wraps

import numpy as np

from secpipe.core.plugin import overrides
from secpipe.core.setting import Setting
from secpipe.numerics.arrays import EPS, Floats, Indices
from secpipe.numerics.maxima import Objective
from secpipe.wiretap.scenarios.base import Scenario
from secpipe.wiretap.scenarios.clues import NO_ESTIMATE
from secpipe.wiretap.schemes.best_rate import secret_nats
from secpipe.wiretap.schemes.feasibility import solvable_points, windows_above

Search = Callable[[Scenario, Setting], tuple[Floats, Floats]]
BobsShare = Callable[[Floats, Indices], tuple[Floats, Floats]]
"""Maps values of x and their points' indices to mu_b and ln P(Alice sends and Bob decodes)."""


def where_solvable(search: Callable[[Scenario, Setting, Floats], tuple[Floats, Floats]]) -> Search:
    """Decorates a search to run only on the `solvable_points`, with their least y. Other points get zeros."""

    @wraps(search)
    def everywhere(scenario: Scenario, setting: Setting) -> tuple[Floats, Floats]:
        shape, index, points, least_y = solvable_points(scenario, setting)
        found = np.zeros((2, int(np.prod(shape))))
        if index.size:
            found[:, index] = search(scenario, points, least_y)
        return found[0].reshape(shape), found[1].reshape(shape)

    return everywhere


def most_useful_redundancy(scenario: Scenario, points: Setting) -> Floats:
    """The least y that needs no threshold on Eve. If it is inf, the y that rejects exp(-45) of her blocks."""
    most_y = scenario.redundancy(points, points["epsilon"], NO_ESTIMATE)
    if not np.isfinite(most_y).all():
        passes_all = scenario.block_redundancy(points, points["epsilon"], 45 * points.eve.estimate_snr)
        most_y = np.where(np.isfinite(most_y), most_y, passes_all)
    # Rounded up so that the computed p_so is within epsilon. For epsilon near 1, the fallback's p_so is
    # insensitive to y, so it needs a larger margin.
    blur = 0 if overrides(scenario, "eve_threshold") else 16 * EPS / np.maximum(1 - points["epsilon"], EPS)
    return most_y * (1 + 1e-13 + blur)


def log_eve_passes(scenario: Scenario, points: Setting, y: Floats) -> Floats:
    mu_e, _ = scenario.eve_threshold(points, y, points["epsilon"])
    return np.log(-np.expm1(-mu_e / points.eve.estimate_snr))


def with_correlation(
    scenario: Scenario,
    points: Setting,
    least_y: Floats,
    bobs_share: BobsShare,
    scale: Floats,
    reach: Floats,
    search: Callable[[Objective, Floats, Floats], tuple[Floats, Floats]],
) -> tuple[Floats, Floats]:
    """Runs `search` on each range of x that exceeds its y. Each x fixes mu_b, which fixes that y.

    `scale` is a change of x that changes `bobs_share` noticeably. Beyond `reach`, the share is negligible.
    """

    def redundancy_and_share(x: Floats, at: Indices) -> tuple[Floats, Floats]:
        here, (mu_b, log_share) = points.take(at), bobs_share(x, at)
        reliable = np.isfinite(mu_b)
        y = scenario.redundancy(here, here["epsilon"], np.where(reliable, mu_b, 0))
        return np.where(reliable, y, np.inf), log_share

    owner, first_x, last_x = windows_above(lambda x, at: redundancy_and_share(x, at)[0], least_y, reach / 800)
    found = np.zeros((2, least_y.size))
    if not owner.size:
        return found[0], found[1]

    def rates(log_extra: Floats, window: Indices) -> tuple[Floats, Floats, Floats]:
        x = first_x[window] + np.exp(log_extra)
        y, log_share = redundancy_and_share(x, owner[window])
        s = secret_nats(x, y)
        return y, s, np.where(s > 0, np.log(s) + log_share, -np.inf)

    scale, reach = (np.broadcast_to(row, least_y.shape)[owner] for row in (scale, reach))
    scale = np.minimum(np.where(first_x > 0, np.minimum(scale, first_x), scale), 1e3 * (last_x - first_x))
    low, high = np.log(np.maximum(1e-5 * scale, 1e-13 * first_x)), np.log(np.maximum(reach, 1e-6 * first_x))
    log_extra, value = search(lambda z, window: rates(z, window)[2], low, high)
    y, s, _ = rates(log_extra, np.arange(owner.size))
    # Sorted by throughput, so that each point's best window is written last and overwrites the others.
    order = np.argsort(value, kind="stable")
    found[:, owner[order]] = y[order], np.where(value > -np.inf, s, 0)[order]
    return found[0], found[1]
