"""Propositions 1 to 3."""

import numpy as np

from secpipe.model.connection import best_connection
from secpipe.model.parameters import RATE_B, RATE_S
from secpipe.model.receiver import snr_for
from secpipe.model.setting import Setting
from secpipe.scenarios.base import NO_THRESHOLD, Scenario
from secpipe.schemes.base import Design, Scheme, answered, on_off_design


class Fixed(Scheme):
    """Both rates are given, and only the thresholds are chosen (Propositions 1 to 3)."""

    name = "fixed"
    parameters = (RATE_B, RATE_S)

    def design(self, scenario: Scenario, setting: Setting) -> Design:
        rate_b, rate_s, epsilon = setting["rate_b"], setting["rate_s"], setting["epsilon"]
        y = snr_for(np.maximum(rate_b - rate_s, 0))
        connection = best_connection(setting.bob, snr_for(rate_b), setting["delta"])
        if scenario.clue == "eve_estimate":
            mu_e, p_so = scenario.eve_threshold(setting, y, epsilon)
        else:
            # Raising mu_b never lowers p_so, so the lowest threshold decides whether epsilon is met.
            mu_b = connection.threshold
            if scenario.clue == "bob_estimate":
                mu_b = np.where(np.isfinite(mu_b), mu_b, 0)
            p_so = scenario.secrecy_outage(setting, y, mu_b, NO_THRESHOLD)
            secure = answered(p_so, scenario, setting) <= epsilon
            if not epsilon.all():
                # An outage that only underflows to zero does not meet a limit of zero.
                secure = secure & ((epsilon > 0) | (y >= scenario.redundancy(setting, np.zeros(1), mu_b)))
            mu_e = np.where(secure, np.inf, 0)
        return on_off_design(setting, connection, answered(mu_e, scenario, setting), p_so, rate_b, rate_s)

    def seconds_per_point(self, scenario: Scenario) -> float:
        return 2e-7 * scenario._effort()

    def _separates_sides(self, scenario: Scenario) -> bool:
        return scenario.clue != "bob_estimate"
