"""A stage of the wiretap model as the engine sees it. The defaults suit a user's stage."""

from collections.abc import Collection, Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import replace
from typing import Any, ClassVar, NamedTuple, cast

from secpipe.channels.fading import RAYLEIGH, Fading, for_eve
from secpipe.channels.trace import DROPPING
from secpipe.core.parameters import SAMPLES, Input, Parameter
from secpipe.core.plugin import Plugin, Trait, declares, own_inputs
from secpipe.core.setting import Setting
from secpipe.core.variables import Variable, with_conventions
from secpipe.engine.adapter import Adapter
from secpipe.engine.request import Request
from secpipe.engine.selection import Chosen
from secpipe.numerics.arrays import Arrays
from secpipe.support.errors import InputError
from secpipe.support.notices import warn, warning_once
from secpipe.wiretap.assumptions import warn_of_assumptions
from secpipe.wiretap.case import Case, cases_of, vet_case
from secpipe.wiretap.compatibility import check_pairs, check_served, misses_link, serves_any_link
from secpipe.wiretap.method import Basis, choose_method
from secpipe.wiretap.quantities import (
    DESIGN,
    DESIGN_CHANNEL,
    DESIGN_FOR,
    DROPPED_ROWS,
    EVE_CHANNEL,
    HAS_DESIGN,
    SAMPLED,
    SHARED,
    THROUGHPUT,
    as_learned,
    with_design_meanings,
)
from secpipe.wiretap.scenarios.base import Scenario
from secpipe.wiretap.selection import WiretapSelection
from secpipe.wiretap.trace_defaults import TRACE_INPUTS, with_data_labelled
from secpipe.wiretap.trace_diagnostics import dropped_rows, trace_attributes, warn_of_traces

_UNDER_RAYLEIGH = "The design's value under Rayleigh fading. Only simulated values are those of the channel."


class Ignored(NamedTuple):
    """An input that the stage accepts, but that cannot act with the chosen plugins."""

    declared: Parameter
    reason: str
    is_refused: bool = False
    """Whether giving it is an error. If not, or if a study only offers it, it gets a warning."""


class WiretapAdapter(Adapter):
    selection = WiretapSelection
    gives_design: ClassVar[bool] = False
    """Whether the outputs hold a design, and so gain that design's bounds with `samples`."""
    takes_offered_fading: ClassVar[bool] = False
    """Whether a channel under a study's `parameters` reaches the stage even if nothing is sampled."""

    def declared_inputs(self, chosen: Chosen) -> list[Input]:
        takes, optional = self.plugin.takes, list[Input]()
        if "scenario" in takes:
            # A stage that takes `channel` draws from it itself, and knows of no second one.
            optional += [] if "channel" in takes else [DESIGN_CHANNEL, EVE_CHANNEL]
            optional += [SAMPLES] if "scheme" in takes else []
        return [*(SHARED[name] for name in takes), *self.plugin.parameters, *optional]

    def implied_inputs(self) -> dict[str, object]:
        """The stage's own defaults for shared inputs."""
        return {}

    def ignored_inputs(self, chosen: Chosen) -> list[Ignored]:
        return []

    def needs_method(self, case: Case) -> bool:
        """Whether the stage has nothing to give for a case that neither formulas nor samples solve."""
        return "scheme" in case.plugins or not case.method.fading.is_rayleigh

    def check_case(self, case: Case, values: Arrays) -> None:
        """Refuses one combination of plugins, given all `values` of the inputs."""

    def independent_of_eve(self, case: Case) -> tuple[str, ...]:
        """The draws on Bob's side that the stage's formulas take as independent of Eve's."""
        return ("estimate_bob",)

    def holding_data(
        self, keywords: Mapping[str, object], theirs: Collection[str]
    ) -> AbstractContextManager[Mapping[str, object]]:
        return with_data_labelled(keywords, theirs)

    def grouped(
        self, request: Request, setting: Setting, plugins: Mapping[str, Plugin], texts: Mapping[str, str]
    ) -> Case:
        own = {name: text for name, text in texts.items() if name in (*TRACE_INPUTS, DESIGN_FOR.name)}
        options, has_samples = setting.options.with_keys(own), request.has(SAMPLES)
        fading = Fading.among(plugins, _eves_own(request))
        # A stage that takes `channel` draws from it itself, and by default tests the Rayleigh design there.
        default = "rayleigh" if "channel" in self.plugin.takes and not has_samples else "channel"
        designed_for = RAYLEIGH if (options.design_for or default) == "rayleigh" else fading
        if fading.measured_sides and _holds_rows_back(request):
            if designed_for is fading:
                designed_for = replace(fading, half=0)
            else:
                # The samples are the trace's rows, which formulas for Rayleigh fading have no need of.
                has_samples = choose_method(plugins, RAYLEIGH, False).basis is Basis.NONE
            fading = replace(fading, half=1)
        method = choose_method(plugins, designed_for, has_samples)
        return Case(setting.with_options(options), plugins, fading, method, request.inputs.uses)

    def check(self, request: Request, given: Collection[str]) -> None:
        for item in (*request.taken, *getattr(self.plugin, "outputs", ())):
            if item.along:
                raise InputError("only a Model may have vectors. Remove its `along`.", item.name)
        cases = cases_of(request)
        for case in cases:
            if "scenario" in case.plugins:
                if self.needs_method(case):
                    case.method.require(request.values)
                check_pairs(case.solvers)
                scenario = cast(Scenario, case.plugins["scenario"])
                check_served(self.plugin, scenario, self.plugin.refusal(scenario))
            self.check_case(case, request.values)
        self._check_ignored(request, given)
        if (
            request.search
            and request.search.needs_fresh_draws
            and any(c.fading.measured_sides for c in cases)
        ):
            problem = "a trace cannot both choose a value and judge it. Optimise the design instead."
            raise InputError(problem, "trace")
        with warning_once():
            for case in cases:
                warn_of_assumptions(request, case, self.independent_of_eve(case))
        warn_of_traces(request)

    def _check_ignored(self, request: Request, given: Collection[str]) -> None:
        for declared, reason, is_refused in self.ignored_inputs(request.chosen):
            if declared.name in request.values and (request.values[declared.name] != declared.default).any():
                if is_refused and declared.name in given:
                    raise InputError(f"{reason}. Leave it out, or give {declared.default:g}.", declared.name)
                warn(f"{declared.name} has no effect: {reason}")

    def outputs_of(self, request: Request) -> tuple[Variable, ...]:
        # The contract of a stage has no other way to declare a simulated value or an interval.
        variables = with_conventions(with_design_meanings(self.plugin.outputs))
        if not request.has(SAMPLES):
            return variables
        is_measured = any(case.fading.measured_sides for case in cases_of(request))
        return as_learned(variables + (SAMPLED if self.gives_design else ()), is_measured)

    def counts_of(self, request: Request) -> tuple[Variable, ...]:
        return (DROPPED_ROWS,) if request.has(*DROPPING) else ()

    def counts(self, case: Case) -> Arrays:
        return dropped_rows(case)

    def vet(self, case: Case) -> None:
        vet_case(case)

    def evaluate(self, case: Case, variables: Sequence[Variable]) -> Arrays:
        return computed(self.plugin, case)

    def seconds_per_point(self, case: Case, /) -> float:
        return float(self.plugin.seconds_per_point(case))

    def unused_in(self, request: Request, case: Case) -> set[str]:
        chosen = {key: [plugin] for key, plugin in case.plugins.items()}
        used = [*self.declared_inputs(chosen), *case.fading.inputs()]
        used += [
            item for key, (plugin,) in chosen.items() if key != "eve_channel" for item in own_inputs(plugin)
        ]
        ignored = {each.declared.name for each in self.ignored_inputs(chosen)}
        return {item.name for item in request.taken} - ({item.name for item in used} - ignored)

    def advice_on_constraints(self, request: Request, case: Case) -> str:
        scheme = case.plugins.get("scheme")
        # A scheme already gives the most throughput that it can, and so meets any floor on that.
        used = request.problem.results_behind(request.statement.constrained_names)
        chosen = {each.meaning.exact or each.name for each in used}
        free = {each.name for each in DESIGN} - {THROUGHPUT.name, HAS_DESIGN.name}
        if not scheme or declares(scheme, Trait.GIVEN_RATES) or chosen.isdisjoint(free):
            return ""
        return (
            f"`subject_to` cannot steer the scheme {scheme.name}, which chooses its rates by itself, so at "
            "{points} other rates may meet the constraints, or do better. For the best constant rates, give "
            'scheme="fixed", rate_b={"optimise": [0.1, 10]} and rate_s={"optimise": [0.01, 10]}'
        )

    def attributes(self, request: Request) -> dict[str, str]:
        return trace_attributes(request)

    def comment_on(self, request: Request, variable: Variable) -> str:
        cases = cases_of(request)
        if not (variable.meaning.tested and any(case.tests_rayleigh_design for case in cases)):
            return ""
        is_mixed = any(not case.method.fading.is_rayleigh for case in cases)
        return f"Where design_for is rayleigh: {_UNDER_RAYLEIGH}" if is_mixed else _UNDER_RAYLEIGH


def _eves_own(request: Request) -> frozenset[str]:
    """The channel parameters that were given separately for Eve."""
    channels = request.chosen.get("eve_channel", request.chosen.get("channel", ()))
    declared = (item for channel in channels for item in channel.parameters)
    return frozenset(item.name for item in declared if for_eve(item) in request.taken)


def _holds_rows_back(request: Request) -> bool:
    """Whether a design learned from a trace is tested. All designs then meet the same unseen rows."""
    wanted = request.values[DESIGN_FOR.name] if request.has(DESIGN_FOR) else ["channel"]
    return request.simulates and request.has(SAMPLES) and "channel" in wanted


def computed(stage: Any, case: Case) -> Arrays:
    """`stage.compute(case)`, which fails if the stage reads `setting.bob` where that is not Bob's side."""
    refusal = misses_link(stage, case.link)
    if case.method.is_learned and not (refusal or case.fading.is_rayleigh or serves_any_link(stage)):
        refusal = (
            f"the stage {stage.name} reads setting.bob, which describes Rayleigh fading. Use case.design()."
        )
    return cast(Arrays, stage.compute(case.on(case.setting.with_link(case.link, refusal))))
