"""The stage `design`."""

from secpipe.engine.case import Case, Results, design_results
from secpipe.engine.stage import Stage
from secpipe.model.links.single_antenna import has_paper_link
from secpipe.model.parameters import DESIGN

_BOB_SIDE = {"snr_bob_db", "alpha", "pilot_length", "delta", "rate_b"}


class DesignStage(Stage):
    """The design of greatest throughput within both outage limits."""

    name = "design"
    any_link = True
    gives_design = True
    outputs = DESIGN

    def compute(self, case: Case) -> Results:
        return design_results(case.scheme.design(case.scenario, case.setting), case.setting)

    def independent_sides(self, case: Case) -> list[set[str]]:
        # A stranger's scenario may read Bob's side too, and the fallbacks spread over every axis.
        if not (case.scheme.separates_sides(case.scenario) and case.scenario.relative_cost() == 1):
            return []
        if not has_paper_link(case.setting):
            return []
        own = {parameter.name for parameter in case.scenario.parameters}
        return [{"snr_eve_db", "alpha", "pilot_length", "epsilon", "rate_b", "rate_s", *own}, _BOB_SIDE]
