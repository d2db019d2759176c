"""The stage `design`."""

from secpipe.core.plugin import Trait, declares
from secpipe.numerics.arrays import Arrays
from secpipe.wiretap.case import Case, design_results
from secpipe.wiretap.links.single_antenna import has_paper_link
from secpipe.wiretap.quantities import DESIGN
from secpipe.wiretap.scenarios.base import clue_of, relative_cost
from secpipe.wiretap.stage import BuiltInStage

_BOB_SIDE = {"snr_bob_db", "alpha", "pilot_length", "delta", "rate_b"}


class DesignStage(BuiltInStage):
    """The design of greatest throughput within both outage limits."""

    name = "design"
    traits = Trait.TESTED
    any_link = True
    gives_design = True
    outputs = DESIGN

    def compute(self, case: Case) -> Arrays:
        return design_results(case.scheme.design(case.scenario, case.setting), case.setting)

    def independent_sides(self, case: Case) -> list[set[str]]:
        # Only given rates keep Bob's side apart from Eve's. A scenario's fallbacks spread over every axis.
        is_apart = declares(case.scheme, Trait.GIVEN_RATES) and not clue_of(case.scenario).from_bob
        if not (is_apart and relative_cost(case.scenario) == 1 and has_paper_link(case.setting)):
            return []
        own = {parameter.name for parameter in case.scenario.parameters}
        return [{"snr_eve_db", "alpha", "pilot_length", "epsilon", "rate_b", "rate_s", *own}, _BOB_SIDE]
