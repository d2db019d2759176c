"""The stage contract."""

from abc import ABC, abstractmethod
from typing import ClassVar

from secpipe.engine.adapter import AnyStage, adapter_of
from secpipe.numerics.arrays import Arrays
from secpipe.wiretap.adapter import WiretapAdapter
from secpipe.wiretap.case import Case
from secpipe.wiretap.links.single_antenna import thresholds_of
from secpipe.wiretap.quantities import DESIGN_INPUTS
from secpipe.wiretap.scenarios.base import Scenario


class Stage(AnyStage, ABC):
    """A function from parameter values to variables, point by point."""

    takes: ClassVar[tuple[str, ...]] = DESIGN_INPUTS
    """The shared inputs that it takes, beside its own `parameters`."""
    any_link: ClassVar[bool] = False
    """Whether it may read `setting.bob` under any link. Each class says so for itself."""
    maximises = "throughput"

    @abstractmethod
    def compute(self, case: Case) -> Arrays:
        """Each output, as an array that broadcasts to `case.setting.shape`."""

    def seconds_per_point(self, case: Case, /) -> float:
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


class BuiltInStage(Stage, WiretapAdapter):
    """A stage that is its own adapter, so that it can override the engine's hooks."""

    def __init__(self) -> None:
        super().__init__(self)


adapter_of.register(Stage, WiretapAdapter)
adapter_of.register(BuiltInStage, lambda stage: stage)
