"""From what a user gave to a validated request."""

from collections.abc import Mapping, Sequence
from math import prod
from typing import cast

from secpipe.engine.choices import Selection
from secpipe.engine.inputs.arguments import Argument, read_argument
from secpipe.engine.inputs.derived import free_input, names_in_formulas, read_inputs
from secpipe.engine.inputs.formulas import is_formula
from secpipe.engine.inputs.values import search_key
from secpipe.engine.request import Request
from secpipe.engine.search import GOALS, search_of
from secpipe.engine.stage import Stage
from secpipe.engine.trace_defaults import implied_by_trace
from secpipe.engine.trace_diagnostics import counting_outputs, warn_of_traces
from secpipe.model import registry
from secpipe.model.channels.fading import for_eve
from secpipe.model.parameters import (
    BLOCKS,
    SAMPLED,
    SAMPLES,
    SHARED,
    Choice,
    Input,
    Parameter,
    Variable,
)
from secpipe.model.registry import Plugin
from secpipe.support.errors import InputError, unknown

MAX_POINTS = 10**9


def find_stage(name: str) -> Stage:
    try:
        return cast(Stage, registry.find("stage", name).plugin)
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
        _refuse_unused(given, {*known_inputs(), *SHARED, *names_in_formulas(supplied, supplied)}, stage)
    selection = Selection(stage, given, supplied)
    selection.choose(argument_for)
    chosen, inputs = selection.chosen, selection.inputs()
    inputs += _further_inputs(inputs, supplied)
    _refuse_unused(given, {declared.name for declared in inputs}, stage)
    plain = [
        item for item in inputs if not (isinstance(item, Parameter) and _is_derived(supplied.get(item.name)))
    ]
    every = [selection.arguments.get(declared.name) or argument_for(declared) for declared in plain]
    by_name = {argument.declared.name: argument for argument in reversed(every)}
    in_order = {name: by_name[name] for name in (*supplied, *reversed(by_name)) if name in by_name}
    sizes = _sizes(in_order)
    read = read_inputs({item.name: item for item in reversed(inputs)}, supplied, in_order)
    arguments = {name: read.arguments[name] for name in (*supplied, *in_order) if name in read.arguments}
    values = {name: argument.values for name, argument in arguments.items()} | read.tried
    # Two plugins may declare one name; its values must suit both.
    values |= {argument.declared.name: argument.values for argument in every}
    for item in inputs:
        if isinstance(item, Parameter) and item not in plain:
            item.check(values[item.name])
    outputs = stage.outputs_for(chosen, values) + (
        SAMPLED if selection.is_sampled and stage.gives_design else ()
    )
    search = search_of(read, outputs)
    if clash := {*values, *sizes} & {
        variable.name for variable in outputs if not keep or variable.name in keep
    }:
        raise InputError(
            f"this is an output of {stage.name}, so no input or dimension can share its name.", clash.pop()
        )
    outputs = _kept(outputs + counting_outputs(inputs) + (search.outputs if search else ()), keep)
    request = Request(
        stage, arguments, chosen, sizes, outputs + (search.coordinates if search else ()), search
    )
    request.check_models()
    stage.check_inputs(values, chosen)
    if search and search.objective.startswith("sim_") and any(c.fading.measured_sides for c in request.cases):
        raise InputError(
            "a trace cannot both choose a value and judge it. Optimise the design instead.", "trace"
        )
    warn_of_traces(request)
    return request


def _is_derived(value: object) -> bool:
    return is_formula(value) or search_key(value) is not None


def _further_inputs(inputs: Sequence[Input], supplied: Mapping[str, object]) -> list[Input]:
    """The names that only formulas use, and what a search is for."""
    taken = {item.name for item in inputs}
    numeric = [item.name for item in inputs if isinstance(item, Parameter)]
    free = [name for name in names_in_formulas(supplied, numeric) if name not in taken]
    ours = (e.plugin for kind in registry.SOLVER_KINDS for e in registry.available(kind)) if free else ()
    declared = [item for plugin in ours for item in plugin.own_inputs()]
    found: list[Input] = [free_input(name, declared) for name in free]
    if any(search_key(supplied.get(name)) for name in (*numeric, *free)):
        found += [goal for name, goal in GOALS.items() if name in supplied and name not in taken]
    return found


def _wanted(declared: Input) -> str:
    if isinstance(declared, Choice):
        return "one of " + ", ".join(entry.plugin.name for entry in registry.available(declared.kind))
    return f"{declared.domain} ({declared.description})"


def known_inputs() -> dict[str, list[Plugin]]:
    """Every input that some plugin takes, with the plugins that take it."""
    users: dict[str, list[Plugin]] = {name: [] for name in GOALS}
    for kind in registry.SOLVER_KINDS:
        for entry in registry.available(kind):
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
        if name in GOALS and not users:
            raise InputError("nothing is optimised. Give some parameter as {optimise: [low, high]}.", name)
        if not users:
            raise InputError(unknown("parameter", name, used), name)
        if name in ("seed", "confidence", "sampling") and BLOCKS.name in (
            i.name for i in stage.declared_inputs({})
        ):
            raise InputError("nothing is simulated. Remove it, or give `blocks`.", name)
        if name in ("seed", "confidence") and SAMPLES in stage.declared_inputs({}):
            raise InputError("nothing selected uses it. Remove it, or give `samples`, or use simulate.", name)
        if stage in users:
            raise InputError("the selected scenarios do not use it. Remove it.", name)
        names = ", ".join(dict.fromkeys(f"{plugin.kind} {plugin.name}" for plugin in users))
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
