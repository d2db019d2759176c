"""The stage `evaluate`."""

from collections.abc import Mapping
from typing import cast

import numpy as np

from secpipe.errors import InputError
from secpipe.grid.stage import LINK_INPUTS, Case, Chosen, Results, Stage, design_results
from secpipe.model.connection import connection_at
from secpipe.model.parameters import PERFORMANCE
from secpipe.model.receiver import snr_for
from secpipe.numerics.arrays import Array, Floats
from secpipe.scenarios.base import NO_THRESHOLD, Scenario
from secpipe.schemes.base import on_off_design


def has_feedback(chosen: Chosen) -> bool:
    return any(cast(Scenario, scenario).clue == "eve_estimate" for scenario in chosen["scenario"])


class AtThresholds(Stage):
    """What the stages that are given thresholds share."""

    def _check(self, values: Mapping[str, Array], chosen: Chosen) -> None:
        if np.isfinite(values["mu_e"]).any() and not has_feedback(chosen):
            raise InputError(
                "Alice has no estimate of Eve's in this scenario. Leave it out, or give inf.", "mu_e"
            )

    @staticmethod
    def _secrecy_outage(case: Case, y: Floats) -> tuple[Floats, Floats]:
        """The threshold on Eve that applies in this scenario, and p_so."""
        setting = case.setting
        mu_e = setting["mu_e"] if case.scenario.clue == "eve_estimate" else NO_THRESHOLD
        mu_b = np.where(np.isfinite(setting["mu_b"]), setting["mu_b"], 0)
        return mu_e, case.scenario.secrecy_outage(setting, y, mu_b, mu_e)


class Evaluate(AtThresholds):
    """Throughput and outage probabilities at any thresholds and rates."""

    name = "evaluate"
    takes = ("scenario", *LINK_INPUTS, "mu_b", "mu_e", "rate_b", "rate_s", "overhead")
    outputs = PERFORMANCE

    def compute(self, case: Case) -> Results:
        setting = case.setting
        rate_b, rate_s = setting["rate_b"], setting["rate_s"]
        mu_e, p_so = self._secrecy_outage(case, snr_for(np.maximum(rate_b - rate_s, 0)))
        connection = connection_at(setting.bob, snr_for(rate_b), setting["mu_b"])
        return design_results(on_off_design(setting, connection, mu_e, p_so, rate_b, rate_s), setting)
