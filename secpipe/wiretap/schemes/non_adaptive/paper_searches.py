"""The best constant rates for the paper's link, for each kind of clue."""

from functools import partial

import numpy as np

from secpipe.core.setting import Setting
from secpipe.numerics.arrays import Floats, Indices
from secpipe.numerics.maxima import maximise
from secpipe.wiretap.links.single_antenna import best_connection, headroom
from secpipe.wiretap.scenarios.base import Scenario
from secpipe.wiretap.scenarios.clues import NO_ESTIMATE
from secpipe.wiretap.schemes.base import answered
from secpipe.wiretap.schemes.non_adaptive.paper_rates import best_secret_nats, log_throughput, needed_snr
from secpipe.wiretap.schemes.non_adaptive.rate_search import (
    Search,
    log_eve_passes,
    most_useful_redundancy,
    where_solvable,
    with_correlation,
)

_SAMPLES = 24


def _with_no_clue(scenario: Scenario, setting: Setting) -> tuple[Floats, Floats]:
    y = answered(scenario.redundancy(setting, setting["epsilon"], NO_ESTIMATE), scenario, setting)
    return y, best_secret_nats(setting.bob, y, setting["delta"])


@where_solvable
def _with_feedback(scenario: Scenario, points: Setting, least_y: Floats) -> tuple[Floats, Floats]:
    """Searches over y. A larger y lets more of Eve's estimates pass, but lowers the secret rate."""
    bob, most_y = points.bob, most_useful_redundancy(scenario, points)
    span = np.maximum(most_y - least_y, 1e-300)
    # Extra redundancy far below this scale costs Bob nothing, so the search need not go lower.
    bob_scale = np.minimum(bob.estimate_snr / (headroom(bob, points["delta"]) + bob.error_snr), 1 + least_y)
    smallest = np.minimum(np.maximum(1e-3 * np.minimum(bob_scale, span), 1e-11 * least_y), span)

    def objective(log_extra: Floats, at: Indices) -> Floats:
        here, y = points.take(at), least_y[at] + np.exp(log_extra)
        s = best_secret_nats(here.bob, y, here["delta"])
        return log_eve_passes(scenario, here, y) + log_throughput(
            here.bob, needed_snr(y, s), s, here["delta"]
        )

    log_extra, _ = maximise(objective, np.log(smallest), np.log(span), _SAMPLES)
    y = np.where(most_y > 0, least_y + np.exp(log_extra), 0)
    return y, best_secret_nats(bob, y, points["delta"])


@where_solvable
def _with_correlation(scenario: Scenario, points: Setting, least_y: Floats) -> tuple[Floats, Floats]:
    def bobs_share(x: Floats, at: Indices) -> tuple[Floats, Floats]:
        here = points.take(at)
        connection = best_connection(here.bob, x, here["delta"])
        return connection.threshold, np.log(connection.success) - connection.threshold / here.bob.estimate_snr

    bob = points.bob
    scale = bob.estimate_snr / (headroom(bob, points["delta"]) + bob.error_snr)
    return with_correlation(
        scenario,
        points,
        least_y,
        bobs_share,
        scale,
        800 * bob.estimate_snr,
        partial(maximise, samples=2 * _SAMPLES),
    )


BY_CLUE: dict[str, Search] = {
    "none": _with_no_clue,
    "eve_estimate": _with_feedback,
    "bob_estimate": _with_correlation,
}
