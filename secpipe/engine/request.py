"""One call of a stage: its plugins, its arguments, the grid that they span, and its outputs."""

import itertools
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from math import prod

import numpy as np
from numpy.typing import ArrayLike

from secpipe.channels.fading import RAYLEIGH, Fading, for_eve
from secpipe.channels.trace import DROPPING
from secpipe.core.options import Options
from secpipe.core.parameters import (
    BLOCKS,
    BLOCKS_USED,
    DESIGN_FOR,
    DROPPED_ROWS,
    FEASIBLE,
    OPTIONAL_BLOCKS,
    PERFORMANCE,
    PRECISION,
    SAMPLED,
    SAMPLES,
    SAMPLING,
    Input,
    Quantity,
    Variable,
    output_for,
    with_conventions,
)
from secpipe.core.plugin import Plugin, own_inputs
from secpipe.core.setting import Setting
from secpipe.engine.inputs.arguments import Argument
from secpipe.engine.inputs.derived import Inputs
from secpipe.engine.inputs.problem import PROBLEM_KEYS, SUBJECT_TO, Statement
from secpipe.engine.problem import CONSTRAINTS_MET, Problem
from secpipe.engine.search import GOALS, Search, search_of
from secpipe.numerics.arrays import Array, Bools
from secpipe.support.errors import InputError
from secpipe.wiretap.adapter import Chosen
from secpipe.wiretap.case import Case
from secpipe.wiretap.method import Basis, choose_method
from secpipe.wiretap.stage import Stage

UNDER_RAYLEIGH = "The design's value under Rayleigh fading. Only simulated values are those of the channel."


@dataclass(frozen=True)
class Request:
    stage: Stage
    chosen: Chosen
    taken: Sequence[Input]
    """What the stage and its plugins declare. Names that only formulas use are not among them."""
    inputs: Inputs
    sizes: Mapping[str, int]
    keep: Sequence[str] | None
    statement: Statement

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
        return self.points * sum(np.dtype(variable.dtype).itemsize for variable in self.outputs)

    @property
    def plugins(self) -> list[Plugin]:
        return [self.stage, *itertools.chain(*self.chosen.values())]

    def has(self, *declared: Input) -> bool:
        """Whether it takes one of these inputs of secpipe's, and not merely another of the same name."""
        return any(item is each for item in self.taken for each in declared)

    @cached_property
    def simulates(self) -> bool:
        return self.has(BLOCKS, OPTIONAL_BLOCKS)

    @cached_property
    def grid(self) -> dict[str, Array]:
        """Each argument with an axis for every dimension, of length 1 where it does not vary."""
        return {name: argument.on_grid(self.sizes) for name, argument in self.arguments.items()}

    @cached_property
    def values(self) -> dict[str, Array]:
        """Each input's values; for one that a search sets, some from all over its range."""
        return {name: argument.values for name, argument in self.arguments.items()} | self.inputs.tried

    @cached_property
    def stage_outputs(self) -> tuple[Variable, ...]:
        bounds = SAMPLED if self.stage.gives_design and self.has(SAMPLES) else ()
        return self.stage.outputs_for(self.cases, self.values) + bounds

    @cached_property
    def problem(self) -> Problem:
        results = self.stage_outputs
        if not self.stage.simulation_kind:
            # The contract of a plain stage has no other way to declare a simulated value or an interval.
            results = with_conventions(results, self.has(SAMPLES))
        numbers = [name for name, values in self.values.items() if values.dtype.kind != "U"]
        names = [*(variable.name for variable in results), *numbers]
        self.statement.check_names(
            names, [*names, *self.values, *self.sizes, *GOALS, *PROBLEM_KEYS, FEASIBLE.name]
        )
        return Problem(self.statement, results, self.has(SAMPLES), self.inputs.searched)

    @cached_property
    def search(self) -> Search | None:
        return search_of(self.stage, self.inputs, self.problem)

    @cached_property
    def all_outputs(self) -> tuple[Variable, ...]:
        """Before `keep` has picked among them."""
        dropped = (DROPPED_ROWS,) if self.has(*DROPPING) else ()
        used = (BLOCKS_USED,) if self.has(PRECISION) else ()
        own = self.stage_outputs
        if self.statement.constraints:
            own = (CONSTRAINTS_MET, *(variable for variable in own if variable.name != FEASIBLE.name))
        return (
            *own,
            *self.problem.derived_outputs,
            *used,
            *dropped,
            *(self.search.outputs if self.search else ()),
        )

    @cached_property
    def outputs(self) -> tuple[Variable, ...]:
        """The variables of the result, and then the formulas that follow a search."""
        names = Counter(variable.name for variable in self.all_outputs)
        for name in self.keep or ():
            if name not in names:
                raise InputError.unknown("variable", name, names, "keep")
        kept = tuple(
            variable
            for variable in self.all_outputs
            if not self.keep or variable.name in self.keep or variable is BLOCKS_USED
        )
        given = {*self.values, *self.sizes}
        for variable in (
            each for each in kept if each.name not in self.inputs.optimised or names[each.name] > 1
        ):
            if variable.name in given or names[variable.name] > 1:
                other = "input or dimension" if variable.name in given else "other output"
                problem = f"this is an output of {self.stage.name}, so no {other} can share its name."
                raise InputError(problem, variable.name)
        return kept + tuple(output_for(each.declared) for each in self.inputs.following.values())

    @cached_property
    def _eves_own(self) -> frozenset[str]:
        channels = self.chosen.get("eve_channel", self.chosen.get("channel", ()))
        declared = (item for channel in channels for item in channel.parameters)
        return frozenset(item.name for item in declared if for_eve(item) in self.taken)

    @cached_property
    def _holds_rows_back(self) -> bool:
        """Whether it tests a design learned from a trace. All its designs then meet the same unseen rows."""
        wanted = self.values[DESIGN_FOR.name] if self.has(DESIGN_FOR) else ["channel"]
        return self.simulates and self.has(SAMPLES) and "channel" in wanted

    def case(self, numbers: Mapping[str, ArrayLike], texts: Mapping[str, str]) -> Case:
        """The points with these values of the numeric inputs, and one value of each other input."""
        plugins = {
            key: next(plugin for plugin in candidates if plugin.name == texts[key])
            for key, candidates in self.chosen.items()
        }
        options = Options.from_keys({SAMPLING.name: "plain" if self.simulates else "", **texts})
        options = replace(options, stops_when_precise=self.has(PRECISION))
        fading, has_samples = Fading.among(plugins, self._eves_own), self.has(SAMPLES)
        # A stage that takes `channel` draws from it itself, and by default tests the Rayleigh design there.
        default = "rayleigh" if "channel" in self.stage.takes and not has_samples else "channel"
        designed_for = RAYLEIGH if (options.design_for or default) == "rayleigh" else fading
        if fading.measured_sides and self._holds_rows_back:
            if designed_for is fading:
                designed_for = replace(fading, half=0)
            else:
                # The samples are the trace's rows, which formulas for Rayleigh fading have no need of.
                has_samples = choose_method(plugins, RAYLEIGH, False).basis is Basis.NONE
            fading = replace(fading, half=1)
        method = choose_method(plugins, designed_for, has_samples)
        return Case(Setting(numbers, options), plugins, fading, method, self.inputs.uses)

    def unused_in(self, case: Case) -> set[str]:
        """The inputs that have no effect on one case: such as the parameters of other models."""
        chosen = {key: [plugin] for key, plugin in case.plugins.items()}
        used = [*self.stage.declared_inputs(chosen), *case.fading.inputs()]
        used += [
            item for key, (plugin,) in chosen.items() if key != "eve_channel" for item in own_inputs(plugin)
        ]
        ignored = {each.declared.name for each in self.stage.ignored_inputs(chosen)}
        brought = {item.name for item in self.taken}
        return brought - ({item.name for item in used} - ignored)

    @cached_property
    def groups(self) -> list[tuple[dict[str, str], Case]]:
        """Each combination of the inputs that are text, and its case at each parameter's largest value."""
        texts = {name: values for name, values in self.grid.items() if values.dtype.kind == "U"}
        largest = {name: values.max() for name, values in self.values.items() if name not in texts}
        return [(picked, self.case(largest, picked)) for picked in combinations(texts)]

    @cached_property
    def cases(self) -> list[Case]:
        return [case for _, case in self.groups]

    @cached_property
    def seconds_per_point(self) -> float:
        def seconds(case: Case) -> float:
            return self.stage.seconds_per_point(case) + (self.search.seconds(case) if self.search else 0)

        return sum(map(seconds, self.cases)) / len(self.cases)

    def spec(self) -> dict[str, object]:
        """Keyword arguments, in strict JSON, that give this request again."""
        given = {name: a.spec() for name, a in self.arguments.items() if a.formula or not a.follows_others}
        return (
            given | {name: each.spec() for name, each in self.inputs.searched.items()} | self.statement.spec()
        )

    def attributes_of(self, quantity: Quantity) -> dict[str, str]:
        """Those of a variable or coordinate, in memory and on disk."""
        attributes = {"long_name": quantity.description, "units": quantity.unit, "symbol": quantity.symbol}
        if argument := self.arguments.get(quantity.name):
            attributes |= {"formula": argument.formula, "scale": "log" if argument.is_log else ""}
        elif following := self.inputs.following.get(quantity.name):
            attributes["formula"] = following.formula.text
        elif derived := self.statement.derived.get(quantity.name):
            attributes["formula"] = derived.text
        elif quantity is CONSTRAINTS_MET:
            attributes[SUBJECT_TO] = "; ".join(each.text for each in self.statement.constraints)
        elif (
            self.simulates
            and quantity in PERFORMANCE
            and any(case.tests_rayleigh_design for case in self.cases)
        ):
            is_mixed = any(not case.method.fading.is_rayleigh for case in self.cases)
            where = "Where design_for is rayleigh: " if is_mixed else ""
            attributes["comment"] = f"{where}{UNDER_RAYLEIGH}"
        return {key: text for key, text in attributes.items() if text or key in ("long_name", "units")}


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
