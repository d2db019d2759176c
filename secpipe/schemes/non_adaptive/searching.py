"""What the searches for constant rates share. Each gives the redundancy y and the secret rate in nats."""

from collections.abc import Callable
from functools import wraps

import numpy as np

from secpipe.model.setting import Setting
from secpipe.numerics.arrays import Floats, Indices
from secpipe.numerics.maxima import maximise
from secpipe.scenarios.base import Scenario
from secpipe.scenarios.clues import NO_ESTIMATE
from secpipe.schemes.best_rate import secret_nats
from secpipe.schemes.solvable import solvable_points, window_above

Search = Callable[[Scenario, Setting], tuple[Floats, Floats]]
BobsShare = Callable[[Floats, Indices], tuple[Floats, Floats]]
"""For values of x and their points: mu_b, and the log of the chance that Alice sends and Bob decodes."""

_SAMPLES = 48


def where_solvable(search: Callable[[Scenario, Setting, Floats], tuple[Floats, Floats]]) -> Search:
    """Runs a search on the flat points where each limit alone can be met, given their least redundancy."""

    @wraps(search)
    def everywhere(scenario: Scenario, setting: Setting) -> tuple[Floats, Floats]:
        shape, index, points, least_y = solvable_points(scenario, setting)
        found = np.zeros((2, int(np.prod(shape))))
        if index.size:
            found[:, index] = search(scenario, points, least_y)
        return found[0].reshape(shape), found[1].reshape(shape)

    return everywhere


def most_useful_redundancy(scenario: Scenario, points: Setting) -> Floats:
    """With Eve's feedback: the y that needs no threshold on her, or else lets all but exp(-45) pass."""
    most_y = scenario.redundancy(points, points["epsilon"], NO_ESTIMATE)
    if np.isfinite(most_y).all():
        return most_y
    passes_all = scenario.block_redundancy(points, points["epsilon"], 45 * points.eve.estimate_snr)
    return np.where(np.isfinite(most_y), most_y, passes_all)


def log_eve_passes(scenario: Scenario, points: Setting, y: Floats) -> Floats:
    mu_e, _ = scenario.eve_threshold(points, y, points["epsilon"])
    return np.log(-np.expm1(-mu_e / points.eve.estimate_snr))


def with_correlation(
    scenario: Scenario, points: Setting, least_y: Floats, bobs_share: BobsShare, scale: Floats, reach: Floats
) -> tuple[Floats, Floats]:
    """R_b fixes mu_b, which fixes the redundancy: a search over x, from the first x that exceeds its y.

    Bob's share changes when x does by `scale`, and is negligible beyond `reach`.
    """

    def redundancy_and_share(x: Floats, at: Indices) -> tuple[Floats, Floats]:
        here, (mu_b, log_share) = points.take(at), bobs_share(x, at)
        reliable = np.isfinite(mu_b)
        y = scenario.redundancy(here, here["epsilon"], np.where(reliable, mu_b, 0))
        return np.where(reliable, y, np.inf), log_share

    first_x, _ = window_above(lambda x, at: redundancy_and_share(x, at)[0], least_y, reach / 800)
    exists = np.isfinite(first_x)
    first_x = np.where(exists, first_x, least_y)

    def rates(log_extra: Floats, at: Indices) -> tuple[Floats, Floats, Floats]:
        x = first_x[at] + np.exp(log_extra)
        y, log_share = redundancy_and_share(x, at)
        s = secret_nats(x, y)
        return y, s, np.where(s > 0, np.log(s) + log_share, -np.inf)

    smallest = np.maximum(1e-5 * np.minimum(scale, np.where(first_x > 0, first_x, scale)), 1e-13 * first_x)
    low, high = np.log(smallest), np.log(np.maximum(reach, 1e-6 * first_x))
    log_extra, value = maximise(lambda z, at: rates(z, at)[2], low, high, _SAMPLES)
    y, s, _ = rates(log_extra, np.arange(first_x.size))
    return y, np.where(exists & (value > -np.inf), s, 0)
