"""One call of a stage: its plugins, its arguments, the grid that they span, and its outputs."""

import itertools
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from math import prod
from typing import cast

import numpy as np
from numpy.typing import ArrayLike

from secpipe.core.parameters import (
    BLOCKS,
    OPTIONAL_BLOCKS,
    PRECISION,
    SAMPLES,
    SAMPLING,
    CaseAxis,
    Input,
    Quantity,
)
from secpipe.core.plugin import Plugin
from secpipe.core.setting import Options, Setting
from secpipe.core.variables import BLOCKS_USED, FEASIBLE, Variable, marked, output_for, simulated
from secpipe.core.vectors import Dimension, dimensions_of
from secpipe.engine.adapter import Adapter, AnyStage
from secpipe.engine.group import Group
from secpipe.engine.inputs.arguments import Argument
from secpipe.engine.inputs.cases import spec_of_cases
from secpipe.engine.inputs.derived import Inputs
from secpipe.engine.inputs.problem import PROBLEM_KEYS, Statement
from secpipe.engine.problem import Problem
from secpipe.engine.search import GOALS, Search, search_of
from secpipe.engine.selection import Chosen
from secpipe.numerics.arrays import Array, Bools
from secpipe.support.errors import InputError


@dataclass(frozen=True)
class Request:
    adapter: Adapter
    chosen: Chosen
    taken: Sequence[Input]
    """What the stage and its plugins declare. Names that only formulas use are not among them."""
    inputs: Inputs
    sizes: Mapping[str, int]
    keep: Sequence[str] | None
    statement: Statement
    steering: Options | None = None
    """How a check draws its blocks, whatever the call says."""

    @property
    def stage(self) -> AnyStage:
        return cast(AnyStage, self.adapter.plugin)

    @property
    def arguments(self) -> Mapping[str, Argument]:
        return self.inputs.arguments

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.sizes.values())

    @property
    def points(self) -> int:
        return prod(self.shape)

    @property
    def bytes(self) -> int:
        each = (np.dtype(each.dtype).itemsize * prod(self.entries_of(each)) for each in self.outputs)
        return self.points * sum(each)

    @cached_property
    def dimensions(self) -> dict[str, Dimension]:
        """Those that the entries of vectors lie along. They are no axes of the grid."""
        lengths = [*self.inputs.lengths, *self.adapter.lengths_of(self)]
        return dimensions_of(lengths) if lengths else {}

    def entries_of(self, quantity: Quantity) -> tuple[int, ...]:
        """The shape of its value at one point."""
        return (self.dimensions[quantity.along].size,) if quantity.along else ()

    def dims_of(self, variable: Variable) -> tuple[str, ...]:
        return (*self.sizes, variable.along) if variable.along else tuple(self.sizes)

    @property
    def plugins(self) -> list[Plugin]:
        return [self.stage, *itertools.chain(*self.chosen.values())]

    def has(self, *declared: Input) -> bool:
        """Whether it takes one of these inputs of secpipe's, and not merely another of the same name."""
        return any(item is each for item in self.taken for each in declared)

    @cached_property
    def simulates(self) -> bool:
        return self.has(BLOCKS, OPTIONAL_BLOCKS)

    @property
    def uses_importance(self) -> bool:
        """Whether the call asks for importance sampling at some point."""
        return self.has(SAMPLING) and "importance" in self.values[SAMPLING.name]

    @cached_property
    def grid(self) -> dict[str, Array]:
        """Each argument with an axis for every dimension, of length 1 where it does not vary."""
        return {
            name: argument.on_grid(self.sizes)
            for name, argument in self.arguments.items()
            if not isinstance(argument.declared, CaseAxis)
        }

    @cached_property
    def values(self) -> dict[str, Array]:
        """Each input's values; for one that a search sets, some from all over its range."""
        return {name: argument.values for name, argument in self.arguments.items()} | self.inputs.tried

    @cached_property
    def stage_outputs(self) -> tuple[Variable, ...]:
        return self.adapter.outputs_of(self)

    @cached_property
    def counts(self) -> tuple[Variable, ...]:
        return (
            *([BLOCKS_USED] if self.has(PRECISION) or self.steering else ()),
            *self.adapter.counts_of(self),
        )

    @cached_property
    def problem(self) -> Problem:
        results = self.stage_outputs
        numbers = [name for name, values in self.values.items() if values.dtype.kind != "U"]
        names = [*(variable.name for variable in results), *numbers]
        self.statement.check_names(
            names, [*names, *self.values, *self.sizes, *GOALS, *PROBLEM_KEYS, FEASIBLE.name]
        )
        vectors = {each.name: self.dimensions[each.along] for each in results if each.along}
        statement = self.statement.with_vectors(vectors | self.inputs.vectors(self.dimensions))
        return Problem(statement, results, self.has(SAMPLES), self.inputs.searched)

    @cached_property
    def paired(self) -> tuple[str, ...]:
        """The scalar outputs whose simulated values meet in a derived variable."""
        outputs = getattr(self.stage, "outputs", ()) if self.statement.derived and self.simulates else ()
        twins = {simulated(each)[0].name: each.name for each in outputs if not each.along}
        behind = (self.statement.behind([name]) & twins.keys() for name in self.statement.derived)
        met = set[str]().union(*(names for names in behind if len(names) > 1))
        return tuple(name for twin, name in twins.items() if twin in met)

    @cached_property
    def search(self) -> Search | None:
        return (
            search_of(self.adapter, self.inputs, self.problem, self.dimensions)
            if self.inputs.optimised
            else None
        )

    @cached_property
    def all_outputs(self) -> tuple[Variable, ...]:
        """The variables of the result, before `keep` has picked among them."""
        own = self.stage_outputs
        if self.statement.constraints:
            own = (FEASIBLE, *(variable for variable in own if variable.name != FEASIBLE.name))
        searched = self.search.outputs if self.search else ()
        derived = self.problem.derived_outputs if self.statement.derived or self.statement.constraints else ()
        return *own, *derived, *self.counts, *searched

    @cached_property
    def outputs(self) -> tuple[Variable, ...]:
        """The variables of the result, and then the formulas that follow a search."""
        kept = (v for v in self.all_outputs if not self.keep or v.name in self.keep or v is BLOCKS_USED)
        following = (output_for(each.declared) for each in self.inputs.following.values())
        return *kept, *(marked(variable, follows_search=True) for variable in following)

    def check_names(self) -> None:
        """Refuses two things of one name, so that no value can replace another."""
        names = Counter(variable.name for variable in self.all_outputs)
        for name in self.keep or ():
            if name not in names:
                raise InputError.unknown("variable", name, names, "keep")
        given = {*self.values, *self.sizes} - self.inputs.optimised.keys()
        for name, count in names.items():
            if count > 1 or (name in given and (not self.keep or name in self.keep)):
                other = "other output" if count > 1 and name not in self.values else "input or dimension"
                problem = f"this is an output of {self.stage.name}, so no {other} can share its name."
                raise InputError(problem, name)
        for name in self.dimensions.keys() & {*names, *self.values, *self.sizes}:
            own = self.arguments.get(name)
            if not (own and own.declared.along == name and not own.dims):
                problem = (
                    "entries of vectors lie along it, so only one fixed vector along it can share its name."
                )
                raise InputError(problem, name)

    def group(self, numbers: Mapping[str, ArrayLike], texts: Mapping[str, str]) -> Group:
        """The points with these values of the numeric inputs, and one value of each other input."""
        plugins = {
            key: next(plugin for plugin in candidates if plugin.name == texts[key])
            for key, candidates in self.chosen.items()
        }
        sampling = texts[SAMPLING.name] if self.has(SAMPLING) else "plain" if self.simulates else ""
        options = self.steering or Options(sampling=sampling, stops_when_precise=self.has(PRECISION))
        return self.adapter.grouped(
            self, Setting(numbers, replace(options, paired=self.paired)), plugins, texts
        )

    @cached_property
    def text_combinations(self) -> list[dict[str, str]]:
        return combinations({name: values for name, values in self.grid.items() if values.dtype.kind == "U"})

    @cached_property
    def groups(self) -> list[Group]:
        """One for each of the `text_combinations`, at each parameter's largest value."""
        largest = {name: values.max() for name, values in self.values.items() if values.dtype.kind != "U"}
        return [self.group(largest, texts) for texts in self.text_combinations]

    @cached_property
    def seconds_per_point(self) -> float:
        def seconds(group: Group) -> float:
            return self.adapter.seconds_per_point(group) + (self.search.seconds(group) if self.search else 0)

        return sum(map(seconds, self.groups)) / len(self.groups)

    def spec(self) -> dict[str, object]:
        """Keyword arguments, in strict JSON, that give this request again."""
        given = {name: a.spec() for name, a in self.arguments.items() if a.formula or not a.follows_others}
        for name in (name for name, each in self.arguments.items() if isinstance(each.declared, CaseAxis)):
            given[name] = spec_of_cases(self.arguments[name], self.arguments)
        return (
            given | {name: each.spec() for name, each in self.inputs.searched.items()} | self.statement.spec()
        )


def combinations(texts: Mapping[str, Array]) -> list[dict[str, str]]:
    """The distinct combinations of values that occur together in arrays that broadcast."""
    varying = {name: values for name, values in texts.items() if values.size > 1}
    fixed = {name: values.item() for name, values in texts.items() if name not in varying}
    columns = (values.ravel().tolist() for values in np.broadcast_arrays(*varying.values()))
    rows = dict.fromkeys(zip(*columns, strict=True)) or [()]
    return [fixed | dict(zip(varying, row, strict=True)) for row in rows]


def places_of(picked: Mapping[str, str], grid: Mapping[str, Array]) -> Bools:
    """Where the `grid` has one of its `combinations`."""
    return np.asarray(reduce(np.logical_and, (grid[name] == text for name, text in picked.items()), True))
