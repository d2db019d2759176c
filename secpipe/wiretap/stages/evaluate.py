"""The stage `evaluate`."""

from typing import cast

import numpy as np

from secpipe.core.plugin import Trait
from secpipe.core.receiver import snr_for
from secpipe.engine.selection import Chosen
from secpipe.numerics.arrays import Arrays, Floats
from secpipe.wiretap.adapter import Ignored
from secpipe.wiretap.case import Case, design_results
from secpipe.wiretap.links.single_antenna import thresholds_of
from secpipe.wiretap.quantities import LINK_INPUTS, MU_E, PERFORMANCE
from secpipe.wiretap.scenarios.base import Scenario, clue_of
from secpipe.wiretap.scenarios.clues import NO_THRESHOLD
from secpipe.wiretap.schemes.base import on_off_design
from secpipe.wiretap.stage import BuiltInStage


def has_feedback(chosen: Chosen) -> bool:
    return any(clue_of(cast(Scenario, scenario)).from_eve for scenario in chosen["scenario"])


def threshold_without_feedback(chosen: Chosen) -> list[Ignored]:
    reason = "Alice has no estimate of Eve's in this scenario"
    return [] if has_feedback(chosen) else [Ignored(MU_E, reason, is_refused=True)]


class AtThresholds(BuiltInStage):
    """What the stages that are given thresholds share."""

    def needs_method(self, case: Case) -> bool:
        return True

    def ignored_inputs(self, chosen: Chosen) -> list[Ignored]:
        return threshold_without_feedback(chosen)

    @staticmethod
    def outage_at_thresholds(case: Case, y: Floats) -> tuple[Floats, Floats]:
        """The threshold on Eve that applies in this scenario, and p_so."""
        setting = case.setting
        mu_e = setting["mu_e"] if clue_of(case.scenario).from_eve else NO_THRESHOLD
        mu_b = np.where(np.isfinite(setting["mu_b"]), setting["mu_b"], 0)
        return mu_e, case.scenario.secrecy_outage(setting, y, mu_b, mu_e)


class Evaluate(AtThresholds):
    """Throughput and outage probabilities at any thresholds and rates."""

    name = "evaluate"
    traits = Trait.TESTED
    any_link = True
    takes = ("scenario", "link", *LINK_INPUTS, "mu_b", "mu_e", "rate_b", "rate_s", "overhead")
    outputs = PERFORMANCE

    def compute(self, case: Case) -> Arrays:
        setting = case.setting
        rate_b, rate_s = setting["rate_b"], setting["rate_s"]
        mu_e, p_so = self.outage_at_thresholds(case, snr_for(np.maximum(rate_b - rate_s, 0)))
        connection = thresholds_of(setting).connection_at(setting, snr_for(rate_b), setting["mu_b"])
        return design_results(on_off_design(setting, connection, mu_e, p_so, rate_b, rate_s), setting)
