"""One call of a stage, validated: its plugins, its arguments and the grid that they span."""

import itertools
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from math import prod
from typing import cast

import numpy as np

from secpipe.engine.case import Case
from secpipe.engine.compatibility import check_pairs, check_served
from secpipe.engine.inputs.arguments import Argument
from secpipe.engine.methods import RAYLEIGH, check_laws, fading_among, has_laws, with_stand_ins
from secpipe.engine.search import Search
from secpipe.engine.stage import Chosen, CountingStage, Stage
from secpipe.model import registry
from secpipe.model.channels.fading import BothSides
from secpipe.model.parameters import (
    BLOCKS,
    DESIGN_FOR,
    EVE_PREFIX,
    SAMPLES,
    Input,
    Option,
    Quantity,
    Variable,
)
from secpipe.model.registry import Plugin
from secpipe.model.scenarios.base import Scenario
from secpipe.model.setting import Setting
from secpipe.numerics.arrays import Array


@dataclass(frozen=True)
class Request:
    stage: Stage
    arguments: Mapping[str, Argument]
    chosen: Chosen
    sizes: Mapping[str, int]
    outputs: tuple[Variable, ...]
    search: Search | None = None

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

    @cached_property
    def grid(self) -> dict[str, Array]:
        """Each argument with an axis for every dimension, of length 1 where it does not vary."""
        return {name: argument.on_grid(self.sizes) for name, argument in self.arguments.items()}

    @cached_property
    def values(self) -> dict[str, Array]:
        """Each input's values; for one that a search sets, some from all over its range."""
        return {name: a.values for name, a in self.arguments.items()} | dict(
            self.search.tried if self.search else {}
        )

    @property
    def coordinates(self) -> list[str]:
        """The outputs that are formulas' values, and so label the result."""
        return [
            name
            for name in (self.search.following if self.search else ())
            if name in [v.name for v in self.outputs]
        ]

    def has(self, declared: Input) -> bool:
        """Whether this input of secpipe's is an argument, and not a user's own of its name."""
        return declared.name in self.arguments and self.arguments[declared.name].declared is declared

    @cached_property
    def _eves_own(self) -> frozenset[str]:
        searched = self.search.searched.values() if self.search else ()
        declared = [a.declared for a in self.arguments.values()] + [each.declared for each in searched]
        hers = (item.name for item in declared if item.only_if_given)
        return frozenset(name.removeprefix(EVE_PREFIX) for name in hers if name.startswith(EVE_PREFIX))

    def _designed_for(self, fading: BothSides, setting: Setting) -> BothSides:
        # A stage that names `channel` draws from it itself, and by default tests the Rayleigh design there.
        tests_rayleigh = "channel" in self.stage.takes and not self.has(SAMPLES)
        return (
            RAYLEIGH
            if setting.files.get(DESIGN_FOR.name, "rayleigh" if tests_rayleigh else "") == "rayleigh"
            else fading
        )

    def case(self, setting: Setting, chosen: Mapping[str, Plugin]) -> Case:
        fading = fading_among(chosen, self._eves_own)
        if not self.stage.needs_laws(chosen):
            return Case(setting, chosen, fading)
        designed_for, from_samples = self._designed_for(fading, setting), self.has(SAMPLES)
        if fading.measured_sides and self._holds_rows_back:
            if designed_for is fading:
                designed_for = replace(fading, half=0)
            else:
                # The samples are the trace's rows, of which a design for Rayleigh fading has no need.
                from_samples = not has_laws(chosen)
            fading = replace(fading, half=1)
        return Case(setting, with_stand_ins(chosen, designed_for, from_samples), fading)

    @cached_property
    def _holds_rows_back(self) -> bool:
        """Whether it tests a design learned from a trace. All its designs then meet the same unseen rows."""
        wanted = self.arguments[DESIGN_FOR.name].values if self.has(DESIGN_FOR) else ["channel"]
        return (
            isinstance(self.stage, CountingStage)
            and BLOCKS.name in self.arguments
            and self.has(SAMPLES)
            and "channel" in wanted
        )

    def combinations(self) -> Iterator[tuple[Setting, dict[str, Plugin]]]:
        """Each combination of plugins and options that some point has, at each parameter's largest value."""
        largest = {name: values.max() for name, values in self.values.items() if values.dtype.kind != "U"}
        options = {
            name: np.unique(a.values).tolist()
            for name, a in self.arguments.items()
            if isinstance(a.declared, Option)
        }
        for combination, words in itertools.product(
            itertools.product(*self.chosen.values()), itertools.product(*options.values())
        ):
            chosen, texts = (
                dict(zip(self.chosen, combination, strict=True)),
                dict(zip(options, words, strict=True)),
            )
            names = {kind: plugin.name for kind, plugin in chosen.items()} | texts
            if np.any(
                reduce(np.logical_and, (self.grid[key] == name for key, name in names.items()), np.True_)
            ):
                yield Setting(largest, texts), chosen

    @cached_property
    def cases(self) -> list[Case]:
        return [self.case(setting, chosen) for setting, chosen in self.combinations()]

    def check_models(self) -> None:
        for setting, chosen in self.combinations():
            if "scenario" not in chosen:
                continue
            case, scenario = self.case(setting, chosen), cast(Scenario, chosen["scenario"])
            if (
                self.stage.needs_laws(chosen)
                and not self.has(SAMPLES)
                and (registry.is_built_in(self.stage) or "scheme" in chosen or case.plugins is not chosen)
            ):
                check_laws(chosen, self._designed_for(case.fading, setting), self.values.get("alpha"))
            check_pairs(case.plugins)
            check_served(self.stage, scenario, self.stage.refusal(scenario))
            self.stage.check_case(case, self.values)

    @cached_property
    def seconds_per_point(self) -> float:
        def seconds(case: Case) -> float:
            searching = (
                self.search.trials(case) * self.stage.seconds_for(case, self.search.objective)
                if self.search
                else 0
            )
            return self.stage.seconds_per_point(case) + searching

        return float(np.mean([seconds(case) for case in self.cases]))

    def spec(self) -> dict[str, object]:
        """Keyword arguments, in strict JSON, that give this request again."""
        given = {name: a.spec() for name, a in self.arguments.items() if a.formula or not a.follows_others}
        return given | (self.search.spec() if self.search else {})

    def attributes_of(self, quantity: Quantity) -> dict[str, str]:
        """Those of a variable or coordinate, in memory and on disk."""
        attributes = {"long_name": quantity.description, "units": quantity.unit, "symbol": quantity.symbol}
        if quantity.name in self.arguments:
            attributes["formula"] = self.arguments[quantity.name].formula
        elif self.search and quantity.name in self.search.following:
            attributes["formula"] = self.search.following[quantity.name].formula.text
        return {key: text for key, text in attributes.items() if text or key in ("long_name", "units")}
