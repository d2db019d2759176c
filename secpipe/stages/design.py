"""The stage `design`."""

from secpipe.grid.stage import Case, Results, Stage, design_results
from secpipe.model.parameters import DESIGN

_BOB_SIDE = {"snr_bob_db", "alpha", "pilot_length", "delta", "rate_b"}


class DesignStage(Stage):
    """The design of greatest throughput within both outage limits."""

    name = "design"
    outputs = DESIGN

    def compute(self, case: Case) -> Results:
        return design_results(case.scheme.design(case.scenario, case.setting), case.setting)

    def _sides(self, case: Case) -> list[set[str]]:
        # A stranger's scenario may read Bob's side too, and the fallbacks spread over every axis.
        if not (case.scheme._separates_sides(case.scenario) and case.scenario._effort() == 1):
            return []
        own = {parameter.name for parameter in case.scenario.parameters}
        return [{"snr_eve_db", "alpha", "pilot_length", "epsilon", "rate_b", "rate_s", *own}, _BOB_SIDE]
