"""The scheme `fixed`: the best thresholds for given rates (Propositions 1 to 3)."""

import numpy as np

from secpipe.core.plugin import Trait
from secpipe.core.receiver import snr_for
from secpipe.core.setting import Setting
from secpipe.wiretap.links.single_antenna import thresholds_of
from secpipe.wiretap.quantities import RATE_B, RATE_S
from secpipe.wiretap.scenarios.base import Scenario, clue_of, relative_cost
from secpipe.wiretap.schemes.base import Design, Scheme, answered, eve_gate, finite_threshold, on_off_design


class Fixed(Scheme):
    """Both rates are given, and only the thresholds are chosen (Propositions 1 to 3)."""

    name = "fixed"
    traits = Trait.TESTED | Trait.GIVEN_RATES
    thread_safe = True
    any_link = True
    parameters = (RATE_B, RATE_S)

    def design(self, scenario: Scenario, setting: Setting) -> Design:
        rate_b, rate_s, epsilon = setting["rate_b"], setting["rate_s"], setting["epsilon"]
        y = snr_for(np.maximum(rate_b - rate_s, 0))
        connection = thresholds_of(setting).best_connection(setting, snr_for(rate_b), setting["delta"])
        mu_e, p_so = eve_gate(scenario, setting, y, connection.threshold)
        if not clue_of(scenario).from_eve:
            # Raising mu_b never lowers p_so, so the lowest threshold decides whether epsilon is met.
            secure = answered(p_so, scenario, setting) <= epsilon
            if not epsilon.all():
                # An outage that only underflows to zero does not meet a limit of zero.
                mu_b = finite_threshold(scenario, connection.threshold)
                secure = secure & ((epsilon > 0) | (y >= scenario.redundancy(setting, np.zeros(1), mu_b)))
            mu_e = np.where(secure, np.inf, 0)
        return on_off_design(setting, connection, answered(mu_e, scenario, setting), p_so, rate_b, rate_s)

    def seconds_per_point(self, scenario: Scenario) -> float:
        return 2e-7 * relative_cost(scenario)
