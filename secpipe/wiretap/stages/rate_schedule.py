"""The stage `rate_schedule`."""

from dataclasses import replace

from secpipe.core.parameters import Input, Parameter
from secpipe.core.plugin import Trait
from secpipe.core.variables import Variable
from secpipe.engine.selection import Chosen
from secpipe.numerics.arrays import Arrays
from secpipe.wiretap.adapter import Ignored
from secpipe.wiretap.case import Case, design_results
from secpipe.wiretap.quantities import CODEWORD_RATE, OVERHEAD, SECRET_RATE
from secpipe.wiretap.scenarios.base import clue_of
from secpipe.wiretap.scenarios.clues import NO_ESTIMATE
from secpipe.wiretap.stage import BuiltInStage
from secpipe.wiretap.stages.evaluate import has_feedback

_ESTIMATE_BOB = Parameter("estimate_bob", "Bob's estimated SNR", symbol=r"\hat{\gamma}_b", low=0)
_ESTIMATE_EVE = Parameter("estimate_eve", "Eve's estimated SNR", symbol=r"\hat{\gamma}_e", low=0)


class RateSchedule(BuiltInStage):
    """What Alice does for given estimates: the table that a radio would load."""

    name = "rate_schedule"
    traits = Trait.TESTED
    any_link = True
    spread_points = 2**17
    parameters = (_ESTIMATE_BOB, _ESTIMATE_EVE)
    outputs = (
        Variable("transmit", "Alice transmits", dtype=bool),
        replace(CODEWORD_RATE, when_infeasible=0),
        replace(SECRET_RATE, when_infeasible=0),
    )

    def compute(self, case: Case) -> Arrays:
        setting = case.setting.without("estimate_bob", "estimate_eve")
        design = case.scheme.design(case.scenario, setting)
        estimate_eve = case.setting["estimate_eve"] if clue_of(case.scenario).from_eve else NO_ESTIMATE
        decision = case.scheme.decide(
            case.scenario, setting, design, case.setting["estimate_bob"], estimate_eve
        )
        transmit = decision.transmit & design_results(design, setting)["feasible"]
        return decision._asdict() | {"transmit": transmit, "feasible": transmit}

    def independent_sides(self, case: Case) -> list[set[str]]:
        # One design serves all of its estimates.
        return [case.setting.names() - {_ESTIMATE_BOB.name, _ESTIMATE_EVE.name}]

    def ignored_inputs(self, chosen: Chosen) -> list[Ignored]:
        return [Ignored(OVERHEAD, "it scales throughput, and no rate")]

    def declared_inputs(self, chosen: Chosen) -> list[Input]:
        silent = bool(chosen) and not has_feedback(chosen)
        return [
            declared
            for declared in super().declared_inputs(chosen)
            if not (silent and declared is _ESTIMATE_EVE)
        ]
