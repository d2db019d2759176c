"""The stage `secrecy_frontier`."""

import numpy as np

from secpipe.core.plugin import Trait
from secpipe.numerics.arrays import Arrays
from secpipe.wiretap.case import Case
from secpipe.wiretap.links.single_antenna import thresholds_of
from secpipe.wiretap.quantities import EPSILON_MIN, LINK_INPUTS
from secpipe.wiretap.stages.evaluate import AtThresholds


class SecrecyFrontier(AtThresholds):
    """The secrecy limit above which a positive secret rate exists, for a given mu_b and delta."""

    name = "secrecy_frontier"
    traits = Trait.TESTED
    any_link = True
    takes = ("scenario", "link", *LINK_INPUTS, "mu_b", "mu_e", "delta")
    outputs = (EPSILON_MIN,)
    minimises = EPSILON_MIN.name

    def compute(self, case: Case) -> Arrays:
        setting = case.setting
        # As R_s falls to zero, the whole of the highest reliable R_b becomes redundancy.
        x = thresholds_of(setting).highest_needed_snr(setting, setting["mu_b"], setting["delta"])
        mu_e, p_so = self.outage_at_thresholds(case, np.where(np.isfinite(x), x, 0))
        transmits = np.isfinite(setting["mu_b"]) & (mu_e > 0) & (setting["alpha"] > 0)
        return {"epsilon_min": p_so, "feasible": transmits}

    def implied_inputs(self) -> dict[str, object]:
        return {"scenario": "silent_eve"}
