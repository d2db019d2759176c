"""What the engine asks of a stage. Each contract has an adapter, so that a user's class has no hooks."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from functools import singledispatch
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

from secpipe.core import registry
from secpipe.core.parameters import Input, Parameter
from secpipe.core.plugin import Plugin, own_inputs
from secpipe.core.setting import Setting
from secpipe.core.variables import Variable
from secpipe.engine.group import Group
from secpipe.engine.selection import Chosen, Selection
from secpipe.numerics.arrays import Arrays, Floats
from secpipe.support.errors import InputError

if TYPE_CHECKING:
    from secpipe.engine.request import Request


class AnyStage(Plugin):
    """What the contracts of a stage and of a model share."""

    kind = "stage"

    outputs: ClassVar[tuple[Variable, ...]]
    maximises: ClassVar[str]
    """The output that a search is for, unless the call names one."""
    minimises: ClassVar[str] = ""
    """The same, if less is better. It takes the place of `maximises`."""


class Adapter(ABC):
    """A stage as the engine sees it. The methods that take a `group` get one that `grouped` made."""

    selection: ClassVar[type[Selection]] = Selection
    varied_inputs: ClassVar[tuple[Parameter, ...]] = ()
    """The parameters that the stage chooses itself."""
    spread_points: ClassVar[int] = 2**21
    """How many points the stage can hold at once, if it has `independent_sides`."""

    def __init__(self, plugin: Any) -> None:
        self.plugin = plugin

    @abstractmethod
    def declared_inputs(self, chosen: Chosen) -> list[Input]:
        """The stage's inputs, other than those that the `chosen` plugins declare."""

    def holding_data(
        self, keywords: Mapping[str, object], theirs: Collection[str]
    ) -> AbstractContextManager[Mapping[str, object]]:
        """The keywords of a Python call, with a label in place of any data set that they hold."""
        return nullcontext(keywords)

    def grouped(
        self, request: Request, setting: Setting, plugins: Mapping[str, Plugin], texts: Mapping[str, str]
    ) -> Group:
        return Group(setting, plugins)

    @abstractmethod
    def check(self, request: Request, given: Collection[str]) -> None:
        """Refuses a request that cannot be solved, and warns of what is doubtful in it."""

    @abstractmethod
    def outputs_of(self, request: Request) -> tuple[Variable, ...]: ...

    def lengths_of(self, request: Request) -> list[tuple[str, int]]:
        """The dimension and the length of each vector that its outputs have been seen to give."""
        return []

    def counts_of(self, request: Request) -> tuple[Variable, ...]:
        """Variables about the work itself, such as the blocks used. They come last in a result."""
        return ()

    def counts(self, group: Any) -> Arrays:
        """The values of the variables that `counts_of` gives."""
        return {}

    def vet(self, group: Any) -> None:
        """Checks the plugins at the points that are about to be solved."""
        return

    @abstractmethod
    def evaluate(self, group: Any, variables: Sequence[Variable]) -> Arrays:
        """The values of these variables, and `feasible` if some points may have none."""

    def tally_size(self, request: Request) -> int:
        """How many sums a simulation has at each point."""
        raise NotImplementedError

    def tally(self, group: Any, part: int, parts: int) -> Floats:
        """The sums over one of `parts` equal shares of the blocks, along a last axis. The shares add up."""
        raise NotImplementedError

    def conclude(self, group: Any, variables: Sequence[Variable], tallies: Floats) -> Arrays:
        """As `evaluate`, from the sums over all blocks."""
        raise NotImplementedError

    @abstractmethod
    def seconds_per_point(self, group: Any, /) -> float:
        """A rough cost, which sizes shards. The setting holds each parameter's largest value."""

    def independent_sides(self, group: Any, /) -> list[set[str]]:
        """Sets of parameters that are solved apart, if the rest of the work is negligible."""
        return []

    def unused_in(self, request: Request, group: Any) -> set[str]:
        """The inputs that have no effect on one group, such as the parameters of other groups' plugins."""
        return set()

    def advice_on_constraints(self, request: Request, group: Any) -> str:
        """If the stage makes choices of its own that the constraints cannot steer: what to call instead."""
        return ""

    def attributes(self, request: Request) -> dict[str, str]:
        """Further attributes of the whole result."""
        return {}

    def comment_on(self, request: Request, variable: Variable) -> str:
        return ""


@singledispatch
def adapter_of(stage: Plugin) -> Adapter:
    """A new adapter. Each contract registers its own."""
    raise TypeError(f"{type(stage).__name__} must subclass Model, Metric or Stage")


def find_stage(name: str) -> Adapter:
    try:
        return adapter_of(registry.find("stage", name).plugin)
    except InputError as error:
        raise error.under("stage") from None


@singledispatch
def possible_inputs(plugin: Plugin) -> Sequence[Input]:
    """Every input that some call could give to this plugin."""
    return adapter_of(plugin).declared_inputs({}) if isinstance(plugin, AnyStage) else own_inputs(plugin)


class Objective(NamedTuple):
    name: str
    sign: int
    """1 if more is better, and -1 if less is."""


def objective_of(stage: AnyStage, outputs: Sequence[Variable]) -> Objective | None:
    """The objective that the stage declares, if that is among its outputs."""
    declared = Objective(stage.minimises, -1) if stage.minimises else Objective(stage.maximises, 1)
    return declared if declared.name in [variable.name for variable in outputs] else None
