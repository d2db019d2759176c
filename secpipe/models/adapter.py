"""A model as the engine sees it: its inputs, its outputs, and how it is computed."""

from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np

from secpipe.channels.fading import RAYLEIGH
from secpipe.core.parameters import (
    BLOCKS,
    CONFIDENCE,
    OPTIONAL_BLOCKS,
    PRECISION,
    SAMPLING,
    SEED,
    Input,
    Named,
    Parameter,
)
from secpipe.core.plugin import Plugin, own_inputs
from secpipe.core.setting import Setting
from secpipe.core.variables import Variable, marked
from secpipe.engine.adapter import AnyStage
from secpipe.engine.group import Group
from secpipe.engine.request import Request
from secpipe.engine.selection import Chosen
from secpipe.models.evaluation import ModelGroup, ModelSimulation
from secpipe.models.methods import Methods, Numbers
from secpipe.models.mixing import TRIAL_BLOCKS
from secpipe.models.nan_comparisons import warn_of_compared_nan
from secpipe.models.outputs import (
    check_declaration,
    checked_outputs,
    variables_of,
)
from secpipe.models.simulation import SimulatingAdapter, Simulation, seconds_simulating
from secpipe.models.trials import (
    check_draw,
    check_one_block,
    check_per_block,
    trial_blocks,
    trial_draw,
    trial_points,
)
from secpipe.sampling.importance.normals import Space
from secpipe.support.errors import InputError, LawError, UndefinedValue
from secpipe.support.notices import gathering, warning_once
from secpipe.support.tracebacks import naming_plugin_lines

_RESERVED = (BLOCKS.name, SEED.name, CONFIDENCE.name, SAMPLING.name)


def model_inputs(model: AnyStage) -> tuple[Input, ...]:
    return tuple(_named(item) if getattr(item, "choices", ()) else item for item in model.parameters)


def _named(declared: Any) -> Named:
    """A parameter with `choices`, as the option that it is."""
    choices = declared.choices
    labels = dict(choices) if isinstance(choices, Mapping) else {name: name for name in choices}
    if isinstance(choices, str) or not all(
        isinstance(text, str) and text for text in (*labels, *labels.values())
    ):
        raise InputError("`choices` is a list of names, or a dictionary of names and labels.", declared.name)
    if declared.along or len(set(labels.values())) < len(choices):
        raise InputError("`choices` must differ from each other, and do not go with `along`.", declared.name)
    return Named(
        declared.name,
        declared.description,
        words=tuple(labels),
        labels=tuple(labels.values()),
        default=declared.default,
    )


class ModelAdapter(SimulatingAdapter):
    def __init__(self, model: AnyStage) -> None:
        super().__init__(model)
        self.methods = Methods(model)
        self._events: set[str] | None = None
        self._lengths: dict[tuple[str, tuple[Any, ...]], int] = {}
        """By dimension and point of the trial."""

    def is_event(self, name: str, numbers: Numbers) -> bool:
        """Whether `per_block` gives true or false for this output, even if nothing is simulated."""
        if self._events is None:
            self._events = set()
            with suppress(Exception), gathering():
                found = self.methods.per_block(
                    trial_draw(self.methods, numbers).arrays, numbers, TRIAL_BLOCKS
                )
                self._events = {name for name, row in found.items() if np.asarray(row).dtype == bool}
        return name in self._events

    def declared_inputs(self, chosen: Chosen) -> list[Input]:
        draws = "draw" in self.methods or self.methods.simulator in self.methods
        return [*own_inputs(self.plugin), *((OPTIONAL_BLOCKS, PRECISION) if draws else ())]

    def check(self, request: Request, given: Collection[str]) -> None:
        methods = self.methods
        check_declaration(self.plugin)
        for item in self.plugin.parameters:
            if item.name in _RESERVED or not isinstance(item, Parameter):
                raise LawError(f'"{item.name}" sets the simulation. Rename that parameter.', methods.owner)
        if "one_block" in methods:
            if "per_block" in methods:
                raise LawError("it has both `per_block` and `one_block`. Keep one.", methods.owner)
            if request.uses_importance:
                raise InputError(
                    "importance sampling cannot steer `one_block`. Use sampling=plain.", "sampling"
                )
        elif ("draw" in methods) != ("per_block" in methods) or not (
            "draw" in methods or "formula" in methods
        ):
            raise LawError("it needs both `draw` and `per_block`, or `formula`, or all three.", methods.owner)
        if not (request.simulates or "formula" in methods):
            problem = f"the {methods.owner} has no formula. Give `blocks` to simulate it, as in blocks=1e6."
            raise InputError(problem, "blocks")

    @np.errstate(all="ignore")
    @naming_plugin_lines()
    @warning_once()
    def outputs_of(self, request: Request) -> tuple[Variable, ...]:
        """Trial runs tell which outputs have a formula, and which are simulated."""
        names = {each.name for each in self.means}
        points = trial_points(request, [item.name for item in self.plugin.parameters])
        for numbers in points:
            self.methods.lengths(numbers, {})
        exact = self._with_formulas(points) if "formula" in self.methods else set()
        drawn = self._simulated(request, points) if request.simulates else {}
        if request.simulates and (missing := names - exact - drawn.keys()):
            problem = f'neither per_block nor formula gives the output "{min(missing)}".'
            raise LawError(problem, self.methods.owner)
        if not (exact or drawn):
            problem = f"the formula of the {self.methods.owner} gives nothing here. Give `blocks`."
            raise InputError(problem, "blocks")
        if request.simulates and "one_block" in self.methods:
            self._events = {name for name, is_event in drawn.items() if is_event}
        words = {each.name: each.description for each in self.means}
        means = [
            marked(each, probability=drawn.get(each.name, False), subject=words.get(each.meaning.about, ""))
            for each in self.means
        ]
        return tuple(variables_of(means, exact, drawn))

    def _measured(self, numbers: Numbers, found: Mapping[str, Any]) -> Mapping[str, Any]:
        for along, length in self.methods.lengths(numbers, found).items():
            if (exact := self._lengths.setdefault((along, tuple(numbers.values())), length)) != length:
                problem = (
                    f"along {along}, formula gives {exact} entries and {self.methods.simulator} {length}."
                )
                raise LawError(f"{problem} They must have one length.", self.methods.owner)
        return found

    def lengths_of(self, request: Request) -> list[tuple[str, int]]:
        # The trial measures them. A vector that it never saw is given one entry, which is NaN.
        unseen = {each.along for each in (*request.stage_outputs, *self.means)} - {""}
        seen = [(along, length) for (along, _), length in self._lengths.items()]
        unseen -= {along for along, _ in (*seen, *request.inputs.lengths)}
        return [*seen, *((along, 1) for along in sorted(unseen))]

    def _with_formulas(self, points: Sequence[Numbers]) -> set[str]:
        """The outputs that `formula` gives. If it fails at all of these points, it may give any."""
        names, found = {each.name for each in self.means}, None
        for numbers in points:
            with suppress(UndefinedValue):
                found = {*(found or ()), *self._measured(numbers, self.methods.formula(numbers))}
            if found == names and not self.methods.along:
                break
        return names if found is None else found

    def _simulated(self, request: Request, points: Sequence[Numbers]) -> dict[str, bool]:
        """The outputs that `per_block` gives, each with whether it is an event."""
        methods, is_event = self.methods, dict[str, bool]()
        arrays = cache(lambda named: check_draw(methods, {**points[0], **dict(named)}))
        for numbers in points:
            with suppress(UndefinedValue):
                drawn = arrays(tuple(methods.arguments("draw", numbers).items()))
                if "one_block" in methods:
                    found = check_one_block(methods, numbers, drawn, twice=numbers is points[0])
                else:
                    found = check_per_block(methods, numbers, drawn)
                for name, row in self._measured(numbers, found).items():
                    is_event[name] = is_event.get(name, True) and np.asarray(row).dtype == bool
                if "per_block" in methods:
                    checked_outputs(self.plugin, found)
                    # SciPy's functions give NaN without raising NumPy's flag, which the run itself goes by.
                    warn_of_compared_nan(methods, numbers, trial_blocks(), found)
        if request.uses_importance:
            with suppress(UndefinedValue):
                Space(RAYLEIGH, Setting({})).survey(lambda blocks: methods.draw(blocks, points[0]))
        return is_event or {each.name: False for each in self.means if not each.meaning.relation}

    def grouped(
        self, request: Request, setting: Setting, plugins: Mapping[str, Plugin], texts: Mapping[str, str]
    ) -> Group:
        choices = {item.name: texts[item.name] for item in self.plugin.parameters if item.choices}
        options = replace(setting.options, has_small_batches="one_block" in self.methods)
        return ModelGroup(setting.replace(**choices).with_options(options), plugins, request.dimensions)

    def simulation_of(self, group: ModelGroup) -> Simulation:
        return ModelSimulation(group, self.methods, self.means, self.is_event)

    def seconds_per_point(self, group: Group) -> float:
        per_block = 0.02 if "one_block" in self.methods else 5e-8
        return 1e-3 * ("formula" in self.methods) + seconds_simulating(group.setting, per_block)
