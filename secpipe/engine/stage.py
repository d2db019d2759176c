"""The stage contract."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import ClassVar

from secpipe.engine.case import DESIGN_INPUTS, Case, Results
from secpipe.engine.compatibility import misses_link
from secpipe.engine.methods import is_rayleigh
from secpipe.model.parameters import (
    DESIGN_CHANNEL,
    EVE_CHANNEL,
    SAMPLES,
    SHARED,
    Input,
    Variable,
)
from secpipe.model.registry import Plugin, is_built_in
from secpipe.model.scenarios.base import Scenario
from secpipe.numerics.arrays import Array

Chosen = Mapping[str, Sequence[Plugin]]


class Stage(Plugin, ABC):
    """A function from parameter values to variables, point by point."""

    kind = "stage"

    takes: ClassVar[tuple[str, ...]] = DESIGN_INPUTS
    """The shared inputs that it takes, beside its own `parameters`."""
    outputs: ClassVar[tuple[Variable, ...]]
    any_link: ClassVar[bool] = False
    """Whether it may read `setting.bob` under any link. Each class says so for itself."""

    @abstractmethod
    def compute(self, case: Case) -> Results:
        """Each output, as an array that broadcasts to `case.setting.shape`."""

    def seconds_per_point(self, case: Case) -> float:
        """A rough cost, which sizes shards. The setting holds each parameter's largest value."""
        if case.is_sampled:
            return 3e-7 * float(case.setting["samples"].item()) + 0.02
        own = case.scheme.seconds_per_point(case.scenario) if "scheme" in case.plugins else 1e-6
        if (dearer := case.link.relative_cost()) == 1:
            return own
        # Bob's integrals come on top, and add least, in proportion, to a scheme that searches anyway.
        return own + dearer * min(10 * own, 1e-5 + 0.1 * own)

    def refusal(self, scenario: Scenario) -> str | None:
        """Why this stage cannot serve `scenario`, if it cannot."""
        return None

    # What follows serves the built-in stages, and is not public.

    gives_design: ClassVar[bool] = False
    """Whether its outputs hold a design, and so gain that design's bounds with `samples`."""
    takes_offered_fading: ClassVar[bool] = False
    """Whether a channel under a study's `parameters` reaches it even where nothing is sampled."""
    spread_points: ClassVar[int] = 2**21
    """How many points it can hold at once, when it has `independent_sides`."""

    def declared_inputs(self, chosen: Chosen) -> list[Input]:
        """Its inputs, other than those that the `chosen` plugins declare."""
        optional: list[Input] = []
        if "scenario" in self.takes:
            if "channel" not in self.takes:
                optional += [DESIGN_CHANNEL, EVE_CHANNEL]
            # A user's stage that names `channel` draws from it itself, and knows of no second one.
            elif is_built_in(self):
                optional += [EVE_CHANNEL]
            optional += [SAMPLES] if "scheme" in self.takes else []
        return [*(SHARED[name] for name in self.takes), *self.parameters, *optional]

    def outputs_for(self, chosen: Chosen, values: Mapping[str, Array]) -> tuple[Variable, ...]:
        return self.outputs

    def needs_laws(self, chosen: Mapping[str, Plugin]) -> bool:
        """Whether it has nothing to give for a model without formulas, unless it has `samples`."""
        return True

    def check_case(self, case: Case, values: Mapping[str, Array]) -> None:
        """Refuse one combination of plugins, given all `values` of the inputs."""

    def results_for(self, case: Case, wanted: str) -> Results:
        """At least the output that is `wanted`, for a search."""
        return computed(self, case)

    def seconds_for(self, case: Case, wanted: str) -> float:
        """The cost of `results_for`."""
        return self.seconds_per_point(case)

    def implied_inputs(self, given: Mapping[str, object]) -> dict[str, object]:
        """Defaults that follow from the `given` inputs."""
        return {}

    def check_inputs(self, values: Mapping[str, Array], chosen: Chosen) -> None:
        """Refuse what is wrong in the inputs taken together."""

    def independent_sides(self, case: Case) -> list[set[str]]:
        """Groups of parameters that are solved apart, if the rest of the work is negligible."""
        return []


class CountingStage(Stage):
    """A stage whose work on one point can be split into parts whose tallies add up."""

    tallies: ClassVar[tuple[Variable, ...]]

    @abstractmethod
    def tally(self, case: Case, part: int, parts: int) -> Results: ...

    @abstractmethod
    def conclude(self, case: Case, tallies: Results) -> Results: ...


def computed(stage: Stage, case: Case) -> Results:
    """`stage.compute(case)`, which fails if the stage takes another link for the paper's."""
    refusal = misses_link(stage, case.link)
    if case.is_sampled and not (refusal or is_rayleigh(case.fading) or vars(type(stage)).get("any_link")):
        refusal = (
            f"the stage {stage.name} reads setting.bob, which describes Rayleigh fading. Use case.design()."
        )
    return stage.compute(case.on(case.setting.with_link(case.link, refusal)))
