"""Proposition 4, and its extension to every kind of scenario."""

import numpy as np

from secpipe.model.connection import best_connection, headroom
from secpipe.model.receiver import LN2, capacity, snr_for
from secpipe.model.setting import Setting
from secpipe.numerics.arrays import EPS, Floats, Indices
from secpipe.numerics.maxima import maximise
from secpipe.scenarios.base import NO_THRESHOLD, Scenario
from secpipe.schemes.base import Design, Scheme, answered, on_off_design
from secpipe.schemes.non_adaptive.paper_rates import best_secret_nats, log_throughput, needed_snr
from secpipe.schemes.solvable import solvable_points, window_above

_ZERO = np.zeros(1)
_SAMPLES = 24


class NonAdaptive(Scheme):
    """Both rates are chosen with the thresholds, and are the same in every block (Proposition 4)."""

    name = "non_adaptive"

    def design(self, scenario: Scenario, setting: Setting) -> Design:
        epsilon, delta = setting["epsilon"], setting["delta"]
        if scenario.clue == "none":
            y = answered(scenario.redundancy(setting, epsilon, _ZERO), scenario, setting)
            secret_nats = best_secret_nats(setting.bob, y, delta)
        else:
            shape, index, points, least_y = solvable_points(scenario, setting)
            search = _search_with_feedback if scenario.clue == "eve_estimate" else _search_with_correlation
            found = np.zeros((2, int(np.prod(shape))))
            if index.size:
                found[:, index] = search(scenario, points, least_y)
            y, secret_nats = found.reshape(2, *shape)

        feasible = secret_nats > 0
        rate_s = secret_nats / LN2
        # Rounded up, so that R_b - R_s keeps the whole redundancy.
        rate_b = (capacity(np.where(feasible, y, 1)) + rate_s) * (1 + 4 * EPS * (y > 0))
        y = snr_for(rate_b - rate_s)
        connection = best_connection(setting.bob, snr_for(rate_b), delta)
        if scenario.clue == "eve_estimate":
            mu_e, p_so = scenario.eve_threshold(setting, y, epsilon)
        else:
            mu_b = (
                connection.threshold
                if scenario.clue == "none"
                else np.where(feasible, connection.threshold, 0)
            )
            mu_e, p_so = (
                NO_THRESHOLD,
                np.minimum(scenario.secrecy_outage(setting, y, mu_b, NO_THRESHOLD), epsilon),
            )
        if not feasible.all():
            mu_e = np.where(feasible, mu_e, 0)
        return on_off_design(setting, connection, mu_e, p_so, rate_b, rate_s)

    def seconds_per_point(self, scenario: Scenario) -> float:
        return (2e-7 if scenario.clue == "none" else 1e-4) * scenario._effort()


def _search_with_feedback(scenario: Scenario, points: Setting, least_y: Floats) -> tuple[Floats, Floats]:
    """More redundancy lets more of Eve's estimates pass, and leaves Bob less: a search over y."""
    bob, epsilon = points.bob, points["epsilon"]
    most_y = scenario.redundancy(points, epsilon, _ZERO)
    if not np.isfinite(most_y).all():
        passes_all = scenario.block_redundancy(points, epsilon, 45 * points.eve.estimate_snr)
        most_y = np.where(np.isfinite(most_y), most_y, passes_all)
    span = np.maximum(most_y * (1 + 1e-13) - least_y, 1e-300)
    # Far below the scale on which Bob's throughput changes, more redundancy is free.
    bob_scale = np.minimum(bob.estimate_snr / (headroom(bob, points["delta"]) + bob.error_snr), 1 + least_y)
    smallest = np.minimum(np.maximum(1e-3 * np.minimum(bob_scale, span), 1e-11 * least_y), span)

    def objective(log_extra: Floats, at: Indices) -> Floats:
        here, y = points.take(at), least_y[at] + np.exp(log_extra)
        mu_e, _ = scenario.eve_threshold(here, y, here["epsilon"])
        s = best_secret_nats(here.bob, y, here["delta"])
        eve_passes = -np.expm1(-mu_e / here.eve.estimate_snr)
        return np.log(eve_passes) + log_throughput(here.bob, needed_snr(y, s), s, here["delta"])

    log_extra, _ = maximise(objective, np.log(smallest), np.log(span), _SAMPLES)
    y = np.where(most_y > 0, least_y + np.exp(log_extra), 0)
    return y, best_secret_nats(bob, y, points["delta"])


def _search_with_correlation(scenario: Scenario, points: Setting, least_y: Floats) -> tuple[Floats, Floats]:
    """R_b fixes mu_b, which fixes the redundancy: a search over x, from the first x that exceeds its y."""

    def redundancy(x: Floats, at: Indices) -> Floats:
        here = points.take(at)
        return scenario.redundancy(
            here, here["epsilon"], best_connection(here.bob, x, here["delta"]).threshold
        )

    bob = points.bob
    first_x, _ = window_above(redundancy, least_y, bob.estimate_snr)
    exists = np.isfinite(first_x)
    first_x = np.where(exists, first_x, least_y)

    def rates(log_extra: Floats, at: Indices) -> tuple[Floats, Floats, Floats]:
        x = first_x[at] + np.exp(log_extra)
        y = redundancy(x, at)
        return x, y, np.log1p((x - y) / (1 + y))

    def objective(log_extra: Floats, at: Indices) -> Floats:
        here, (x, _, s) = points.take(at), rates(log_extra, at)
        return log_throughput(here.bob, x, s, here["delta"])

    scale = bob.estimate_snr / (headroom(bob, points["delta"]) + bob.error_snr)
    smallest = np.maximum(1e-5 * np.minimum(scale, np.where(first_x > 0, first_x, scale)), 1e-13 * first_x)
    largest = np.maximum(800 * bob.estimate_snr, 1e-6 * first_x)
    log_extra, value = maximise(objective, np.log(smallest), np.log(largest), 2 * _SAMPLES)
    _, y, s = rates(log_extra, np.arange(first_x.size))
    return y, np.where(exists & (value > -np.inf), s, 0)
