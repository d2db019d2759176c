"""One call of a stage, validated: its plugins, its arguments and the grid that they span."""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from math import prod
from typing import cast

import numpy as np

from secpipe import plugins
from secpipe.channels.sides import BothSides, for_eve
from secpipe.errors import InputError, unknown
from secpipe.grid.arguments import Argument, read_argument
from secpipe.grid.case import Case
from secpipe.grid.inputs import Selection
from secpipe.grid.measured import counting_outputs, warn_of_traces
from secpipe.grid.methods import RAYLEIGH, check_laws, fading_among, has_laws, with_stand_ins
from secpipe.grid.pairs import check_pairs, check_served
from secpipe.grid.recordings import implied_by_trace
from secpipe.grid.stage import Chosen, Stage
from secpipe.model.parameters import (
    DESIGN_FOR,
    EVE_PREFIX,
    SAMPLED,
    SAMPLES,
    SHARED,
    Choice,
    Input,
    Option,
    Parameter,
    Quantity,
    Variable,
)
from secpipe.model.setting import Setting
from secpipe.numerics.arrays import Array
from secpipe.plugins import Plugin
from secpipe.scenarios.base import Scenario

MAX_POINTS = 10**9


@dataclass(frozen=True)
class Request:
    stage: Stage
    arguments: Mapping[str, Argument]
    chosen: Chosen
    sizes: Mapping[str, int]
    outputs: tuple[Variable, ...]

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
        grid = {}
        for name, argument in self.arguments.items():
            order = [argument.dims.index(dim) for dim in self.sizes if dim in argument.dims]
            shape = [size if dim in argument.dims else 1 for dim, size in self.sizes.items()]
            grid[name] = argument.values.transpose(order).reshape(shape)
        return grid

    def has(self, declared: Input) -> bool:
        """Whether this input of secpipe's is an argument, and not a user's own of its name."""
        return declared.name in self.arguments and self.arguments[declared.name].declared is declared

    @cached_property
    def _eves_own(self) -> frozenset[str]:
        hers = (name for name, argument in self.arguments.items() if argument.declared.only_if_given)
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
        return "channel" in self.stage.takes and self.has(SAMPLES) and "channel" in wanted

    def combinations(self) -> Iterator[tuple[Setting, dict[str, Plugin]]]:
        """Each combination of plugins and options that some point has, at each parameter's largest value."""
        largest = {
            name: a.values.max() for name, a in self.arguments.items() if isinstance(a.declared, Parameter)
        }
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
            if not self.has(SAMPLES) and (
                plugins.is_built_in(self.stage) or "scheme" in chosen or case.plugins is not chosen
            ):
                alpha = self.arguments["alpha"].values if "alpha" in self.arguments else None
                check_laws(chosen, self._designed_for(case.fading, setting), alpha)
            check_pairs(case.plugins)
            check_served(self.stage, scenario, self.stage.refusal(scenario))

    @cached_property
    def seconds_per_point(self) -> float:
        return float(np.mean([self.stage.seconds_per_point(case) for case in self.cases]))

    def spec(self) -> dict[str, object]:
        """Keyword arguments, in strict JSON, that give this request again."""
        return {name: a.spec() for name, a in self.arguments.items() if not a.follows_others}


def find_stage(name: str) -> Stage:
    try:
        return cast(Stage, plugins.find("stage", name).plugin)
    except InputError as error:
        raise error.under("stage") from None


def resolve(
    stage: Stage,
    given: Mapping[str, object],
    offered: Mapping[str, object] | None = None,
    keep: Sequence[str] | None = None,
) -> Request:
    """Validate a call. Every `given` input must be used; `offered` ones are taken where they fit."""
    supplied = dict(given) | {name: value for name, value in (offered or {}).items() if name not in given}
    implied = stage.implied_inputs(supplied) | implied_by_trace(stage, given, supplied)
    supplied |= {name: value for name, value in implied.items() if name not in supplied}

    def argument_for(declared: Input) -> Argument:
        if declared.name not in supplied and declared.default is None:
            raise InputError(f"missing. Give {_wanted(declared)}.", declared.name)
        return read_argument(declared, supplied.get(declared.name, declared.default))

    choices = [declared for declared in stage.declared_inputs({}) if isinstance(declared, Choice)]
    if any(choice.name not in supplied and choice.default is None for choice in choices):
        # A misspelt key is the likelier cause, and the more useful message.
        _refuse_unused(given, {*known_inputs(), *SHARED}, stage)
    selection = Selection(stage, given, supplied)
    selection.choose(argument_for)
    chosen, inputs = selection.chosen, selection.inputs()
    _refuse_unused(given, {declared.name for declared in inputs}, stage)
    every = [selection.arguments.get(declared.name) or argument_for(declared) for declared in inputs]
    by_name = {argument.declared.name: argument for argument in reversed(every)}
    arguments = {name: by_name[name] for name in (*supplied, *reversed(by_name)) if name in by_name}
    sizes = _sizes(arguments)
    # Two plugins may declare one name; its values must suit both.
    values = {argument.declared.name: argument.values for argument in every}
    outputs = stage.outputs + SAMPLED if selection.is_sampled and stage.gives_design else stage.outputs
    request = Request(stage, arguments, chosen, sizes, _kept(outputs + counting_outputs(inputs), keep))
    request.check_models()
    stage.check_inputs(values, chosen)
    warn_of_traces(request)
    if clash := {*arguments, *sizes} & {variable.name for variable in request.outputs}:
        raise InputError(
            f"this is an output of {stage.name}, so no input or dimension can share its name.", clash.pop()
        )
    return request


def _wanted(declared: Input) -> str:
    if isinstance(declared, Choice):
        return "one of " + ", ".join(entry.plugin.name for entry in plugins.available(declared.kind))
    return f"{declared.domain} ({declared.description})"


def known_inputs() -> dict[str, list[Plugin]]:
    """Every input that some plugin takes, with the plugins that take it."""
    users: dict[str, list[Plugin]] = {}
    for kind in plugins.SOLVER_KINDS:
        for entry in plugins.available(kind):
            plugin = entry.plugin
            for declared in plugin.declared_inputs({}) if isinstance(plugin, Stage) else plugin.own_inputs():
                users.setdefault(declared.name, []).append(plugin)
                if kind == "channel":
                    users.setdefault(for_eve(declared).name, []).append(plugin)
    return users


def _refuse_unused(given: Mapping[str, object], used: set[str], stage: Stage) -> None:
    for name in given:
        if name in used:
            continue
        users = known_inputs().get(name)
        if not users:
            raise InputError(unknown("parameter", name, used), name)
        if name in ("seed", "confidence") and SAMPLES in stage.declared_inputs({}):
            raise InputError("nothing selected uses it. Remove it, or give `samples`, or use simulate.", name)
        if stage in users:
            raise InputError("the selected scenarios do not use it. Remove it.", name)
        names = ", ".join(f"{plugin.kind} {plugin.name}" for plugin in users)
        raise InputError(f"nothing selected uses it. Remove it, or select one of: {names}.", name)


def _sizes(arguments: Mapping[str, Argument]) -> dict[str, int]:
    sizes: dict[str, int] = {}
    for name, argument in arguments.items():
        for dim, size in zip(argument.dims, argument.shape, strict=True):
            if sizes.setdefault(dim, size) != size:
                raise InputError(f'it has {size} values along "{dim}", where another has {sizes[dim]}.', name)
            if dim in arguments and arguments[dim].dims != (dim,):
                raise InputError(
                    f'its dimension "{dim}" is named after a parameter that is not that axis.', name
                )
    if prod(sizes.values()) > MAX_POINTS:
        grid = " x ".join(f"{size:,} {dim}" for dim, size in sizes.items())
        raise InputError(f"the grid is {grid}, and the limit is 1e9 points. Coarsen or split it.")
    return sizes


def _kept(outputs: Sequence[Variable], keep: Sequence[str] | None) -> tuple[Variable, ...]:
    names = [variable.name for variable in outputs]
    for name in keep or ():
        if name not in names:
            raise InputError(unknown("variable", name, names), "keep")
    return tuple(variable for variable in outputs if not keep or variable.name in keep)


def describe(quantity: Quantity) -> dict[str, str]:
    """The attributes of a variable or coordinate, in memory and on disk."""
    attributes = {"long_name": quantity.description, "units": quantity.unit}
    return attributes | {"symbol": quantity.symbol} if quantity.symbol else attributes
