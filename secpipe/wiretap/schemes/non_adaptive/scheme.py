"""Proposition 4, and its extension to every kind of link and scenario."""

from dataclasses import replace

import numpy as np

from secpipe.core.plugin import Trait
from secpipe.core.receiver import snr_for
from secpipe.core.setting import Setting
from secpipe.wiretap.links.single_antenna import has_paper_link, thresholds_of
from secpipe.wiretap.scenarios.base import Scenario, clue_of, relative_cost
from secpipe.wiretap.schemes.base import Design, Scheme, constant_rates, eve_gate, on_off_design, within_limit
from secpipe.wiretap.schemes.non_adaptive import law_searches, paper_searches


class NonAdaptive(Scheme):
    """Both rates are the same in every block, and Alice sends above one threshold (Proposition 4)."""

    name = "non_adaptive"
    title = "Non-adaptive"
    traits = Trait.TESTED | Trait.CONSTANT_RATES
    thread_safe = True
    any_link = True

    def design(self, scenario: Scenario, setting: Setting) -> Design:
        searches = paper_searches if has_paper_link(setting) else law_searches
        y, secret_nats = searches.BY_CLUE[clue_of(scenario).name](scenario, setting)
        feasible = secret_nats > 0
        rate_b, rate_s = constant_rates(np.where(feasible, y, 1), secret_nats)
        connection = thresholds_of(setting).best_connection(setting, snr_for(rate_b), setting["delta"])
        mu_e, p_so = eve_gate(scenario, setting, snr_for(rate_b - rate_s), connection.threshold)
        if not feasible.all():
            mu_e = np.where(feasible, mu_e, 0)
        design = on_off_design(setting, connection, mu_e, p_so, rate_b, rate_s)
        return replace(design, p_so=within_limit(p_so, setting, "epsilon", design.feasible))

    def seconds_per_point(self, scenario: Scenario) -> float:
        return (2e-7 if clue_of(scenario).tells_nothing else 1e-4) * relative_cost(scenario)
