"""The stage contract."""

from abc import ABC, abstractmethod
from typing import ClassVar

from secpipe.core.parameters import Variable
from secpipe.numerics.arrays import Arrays
from secpipe.wiretap.adapter import StageHooks
from secpipe.wiretap.case import DESIGN_INPUTS, Case
from secpipe.wiretap.compatibility import misses_link, serves_any_link
from secpipe.wiretap.links.single_antenna import thresholds_of
from secpipe.wiretap.scenarios.base import Scenario


class Stage(StageHooks, ABC):
    """A function from parameter values to variables, point by point."""

    kind = "stage"

    takes: ClassVar[tuple[str, ...]] = DESIGN_INPUTS
    """The shared inputs that it takes, beside its own `parameters`."""
    outputs: ClassVar[tuple[Variable, ...]]
    any_link: ClassVar[bool] = False
    """Whether it may read `setting.bob` under any link. Each class says so for itself."""
    maximises: ClassVar[str] = "throughput"
    """The output that a search is for, unless the call names one."""
    minimises: ClassVar[str] = ""
    """The same, if less is better. It takes the place of `maximises`."""

    @abstractmethod
    def compute(self, case: Case) -> Arrays:
        """Each output, as an array that broadcasts to `case.setting.shape`."""

    def seconds_per_point(self, case: Case) -> float:
        """A rough cost, which sizes shards. The setting holds each parameter's largest value."""
        if case.method.is_learned:
            return 3e-7 * float(case.setting["samples"].item()) + 0.02
        own = case.scheme.seconds_per_point(case.scenario) if "scheme" in case.plugins else 1e-6
        if (dearer := thresholds_of(case.setting).relative_cost(case.link)) == 1:
            return own
        # Another link needs integrals on Bob's side. They matter less to a scheme that is slow anyway.
        return own + dearer * min(10 * own, 1e-5 + 0.1 * own)

    def refusal(self, scenario: Scenario) -> str | None:
        """Why this stage cannot serve `scenario`, if it cannot."""
        return None


def computed(stage: Stage, case: Case) -> Arrays:
    """`stage.compute(case)`, which fails if the stage reads `setting.bob` where that is not Bob's side."""
    refusal = misses_link(stage, case.link)
    if case.method.is_learned and not (refusal or case.fading.is_rayleigh or serves_any_link(stage)):
        refusal = (
            f"the stage {stage.name} reads setting.bob, which describes Rayleigh fading. Use case.design()."
        )
    return stage.compute(case.on(case.setting.with_link(case.link, refusal)))
