"""One call of a stage, validated: its plugins, its arguments and the grid that they span."""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from math import prod
from typing import cast

import numpy as np

from secpipe import plugins
from secpipe.errors import InputError, unknown
from secpipe.grid.arguments import Argument, read_argument
from secpipe.grid.optional import is_wanted, warn_of_hidden_inputs
from secpipe.grid.pairs import check_pairs, check_served
from secpipe.grid.stage import Case, Chosen, Stage
from secpipe.model.parameters import SHARED, Choice, Input, Parameter, Quantity, Variable
from secpipe.model.setting import Setting
from secpipe.numerics.arrays import Array
from secpipe.plugins import Plugin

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

    def cases(self) -> Iterator[Case]:
        """Each combination of plugins, at the largest value of every parameter."""
        largest = {
            name: argument.values.max()
            for name, argument in self.arguments.items()
            if isinstance(argument.declared, Parameter)
        }
        for combination in itertools.product(*self.chosen.values()):
            yield Case(Setting(largest), dict(zip(self.chosen, combination, strict=True)))

    def paired_cases(self) -> Iterator[Case]:
        """The combinations that some point has. Scattered points need not hold them all."""
        for case in self.cases():
            named = (self.grid[kind] == plugin.name for kind, plugin in case.plugins.items())
            if np.any(reduce(np.logical_and, named, np.True_)):
                yield case

    @cached_property
    def seconds_per_point(self) -> float:
        return float(np.mean([self.stage.seconds_per_point(case) for case in self.cases()]))

    def spec(self) -> dict[str, object]:
        """Keyword arguments, in strict JSON, that give this request again."""
        return {name: argument.spec() for name, argument in self.arguments.items()}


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
    supplied |= {
        name: value for name, value in stage.implied_inputs(supplied).items() if name not in supplied
    }

    def argument_for(declared: Input) -> Argument:
        if declared.name not in supplied and declared.default is None:
            raise InputError(f"missing. Give {_wanted(declared)}.", declared.name)
        return read_argument(declared, supplied.get(declared.name, declared.default))

    choices = [declared for declared in stage.declared_inputs({}) if isinstance(declared, Choice)]
    if any(choice.name not in supplied and choice.default is None for choice in choices):
        # A misspelt key is the likelier cause, and the more useful message.
        _refuse_unused(given, {*known_inputs(), *SHARED}, stage)
    selections: dict[str, Argument] = {}
    chosen: dict[str, list[Plugin]] = {}

    def applies(declared: Input) -> bool:
        return not declared.only_if_given or is_wanted(declared, stage, chosen, given, supplied)

    for choice in sorted(choices, key=lambda choice: choice.only_if_given):
        if applies(choice):
            selections[choice.name] = argument_for(choice)
            names = dict.fromkeys(selections[choice.name].values.ravel().tolist())
            chosen[choice.name] = [plugins.find(choice.name, name).plugin for name in names]
    used = list(itertools.chain(*chosen.values()))
    for plugin in (stage, *used):
        plugins.warn_if_it_hides_ours(plugin)
    warn_of_hidden_inputs(stage, used)
    inputs = [
        *filter(applies, stage.declared_inputs(chosen)),
        *(item for p in used for item in p.own_inputs()),
    ]
    _refuse_unused(given, {declared.name for declared in inputs}, stage)
    every = [selections.get(declared.name) or argument_for(declared) for declared in inputs]
    by_name = {argument.declared.name: argument for argument in reversed(every)}
    arguments = {name: by_name[name] for name in (*supplied, *reversed(by_name)) if name in by_name}
    sizes = _sizes(arguments)
    # Two plugins may declare one name; its values must suit both.
    values = {argument.declared.name: argument.values for argument in every}
    request = Request(stage, arguments, chosen, sizes, _kept(stage, keep))
    _check_pairs(request)
    stage.check_inputs(values, chosen)
    if clash := {*arguments, *sizes} & {variable.name for variable in request.outputs}:
        raise InputError(
            f"this is an output of {stage.name}, so no input or dimension can share its name.", clash.pop()
        )
    return request


def _wanted(declared: Input) -> str:
    if isinstance(declared, Choice):
        return "one of " + ", ".join(entry.plugin.name for entry in plugins.available(declared.name))
    return f"{declared.domain} ({declared.description})"


def known_inputs() -> dict[str, list[Plugin]]:
    """Every input that some plugin takes, with the plugins that take it."""
    users: dict[str, list[Plugin]] = {}
    for kind in plugins.SOLVER_KINDS:
        for entry in plugins.available(kind):
            plugin = entry.plugin
            for declared in plugin.declared_inputs({}) if isinstance(plugin, Stage) else plugin.own_inputs():
                users.setdefault(declared.name, []).append(plugin)
    return users


def _refuse_unused(given: Mapping[str, object], used: set[str], stage: Stage) -> None:
    for name in given:
        if name in used:
            continue
        users = known_inputs().get(name)
        if not users:
            raise InputError(unknown("parameter", name, used), name)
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


def _kept(stage: Stage, keep: Sequence[str] | None) -> tuple[Variable, ...]:
    names = [variable.name for variable in stage.outputs]
    for name in keep or ():
        if name not in names:
            raise InputError(unknown("variable", name, names), "keep")
    return tuple(variable for variable in stage.outputs if not keep or variable.name in keep)


def _check_pairs(request: Request) -> None:
    for case in request.paired_cases():
        check_pairs(case.plugins)
        if "scenario" in case.plugins:
            check_served(request.stage, case.scenario, request.stage.refusal(case.scenario))


def describe(quantity: Quantity) -> dict[str, str]:
    """The attributes of a variable or coordinate, in memory and on disk."""
    attributes = {"long_name": quantity.description, "units": quantity.unit}
    return attributes | {"symbol": quantity.symbol} if quantity.symbol else attributes
