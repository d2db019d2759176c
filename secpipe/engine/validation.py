"""From what a user gave to a validated request."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from math import prod
from typing import cast

from secpipe.channels.fading import for_eve
from secpipe.core import registry
from secpipe.core.parameters import (
    BLOCKS,
    BLOCKS_FOR_PRECISION,
    PRECISION,
    SAMPLES,
    SHARED,
    Choice,
    Input,
    Parameter,
)
from secpipe.core.plugin import Plugin, own_inputs
from secpipe.engine.inputs.arguments import Argument, read_argument
from secpipe.engine.inputs.derived import free_input, is_derived, names_in_formulas, read_inputs
from secpipe.engine.inputs.problem import PROBLEM_KEYS, read_statement
from secpipe.engine.inputs.values import search_key
from secpipe.engine.request import Request
from secpipe.engine.search import GOALS
from secpipe.engine.selection import Selection
from secpipe.support.errors import InputError
from secpipe.support.notices import gathering, warn, warning_once
from secpipe.wiretap.assumptions import warn_of_assumptions
from secpipe.wiretap.case import Case
from secpipe.wiretap.compatibility import check_pairs, check_served
from secpipe.wiretap.scenarios.base import Scenario
from secpipe.wiretap.stage import Stage
from secpipe.wiretap.trace_defaults import implied_by_trace
from secpipe.wiretap.trace_diagnostics import warn_of_traces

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
    """Validates a call. Every `given` input must be used; `offered` ones are taken where they fit."""
    request = _read(stage, given, offered or {}, keep)
    _refuse_formulas_left_behind(request)
    for case in request.cases:
        _check_case(request, case)
    _check_ignored(request, given)
    if request.outputs and request.search:
        request.search.check(request.cases)
    with warning_once():
        for case in request.cases:
            warn_of_assumptions(request, case)
    warn_of_traces(request)
    return request


def restore(stage: str, spec: Mapping[str, object], keep: Sequence[str]) -> Request:
    """A request that was validated before, from its `spec`. Its warnings are not given again."""
    with gathering():
        return _read(find_stage(stage), spec, {}, keep)


def _read(
    stage: Stage, given: Mapping[str, object], offered: Mapping[str, object], keep: Sequence[str] | None
) -> Request:
    supplied = dict(given) | {name: value for name, value in offered.items() if name not in given}
    implied = stage.implied_inputs() | implied_by_trace(stage, given, supplied)
    supplied |= {name: value for name, value in implied.items() if name not in supplied}

    def argument_for(declared: Input) -> Argument:
        if declared.name not in supplied and declared.default is None:
            raise InputError(f"missing. Give {_wanted(declared)}.", declared.name)
        return read_argument(declared, supplied.get(declared.name, declared.default))

    choices = [declared for declared in stage.declared_inputs({}) if isinstance(declared, Choice)]
    if any(choice.name not in supplied and choice.default is None for choice in choices):
        # A misspelt key is the likelier cause, and the more useful message.
        _refuse_unused(given, {*known_inputs(), *SHARED, *names_used(supplied)}, stage)
    selection = Selection(stage, given, supplied)
    selection.choose(argument_for)
    if PRECISION in stage.declared_inputs({}) and selection.applies(PRECISION):
        supplied.setdefault(BLOCKS.name, BLOCKS_FOR_PRECISION)
    taken = selection.inputs()
    selection.warn_of_shared_names(taken)
    # A user's own parameter may be called like one of these keys.
    keys = {*PROBLEM_KEYS} - {*(item.name for item in taken), *names_in_formulas(supplied, supplied)}
    statement = read_statement({key: supplied[key] for key in keys if key in supplied})
    results = {variable.name for variable in getattr(stage, "outputs", ())} if statement.names else ()
    stated = [name for name in statement.names if name in supplied and name not in results]
    inputs = taken + _further_inputs(taken, supplied, stated)
    _refuse_unused(given, keys | {declared.name for declared in inputs}, stage)
    # Two plugins may declare one name. Its values suit both, and are whole numbers if either asks for that.
    declared: dict[str, Input] = {}
    for item in inputs:
        if item.name not in declared or (_is_whole(item) and not _is_whole(declared[item.name])):
            declared[item.name] = item
    plain = {
        name: selection.arguments.get(name) or argument_for(item)
        for name, item in declared.items()
        if not (isinstance(item, Parameter) and is_derived(supplied.get(name)))
    }
    plain = {name: plain[name] for name in (*supplied, *plain) if name in plain}
    sizes, read = _sizes(plain), read_inputs(declared, supplied, plain, bool(statement.constraints))
    request = Request(stage, selection.chosen, taken, read, sizes, keep, statement)
    for item in inputs:
        if isinstance(item, Parameter) and (item is not declared[item.name] or item.name not in plain):
            item.check(request.values[item.name])
    return request


def names_used(supplied: Mapping[str, object]) -> list[str]:
    """All that its formulas, derived variables and constraints use."""
    stated = {
        key: supplied[key] for key in PROBLEM_KEYS if isinstance(supplied.get(key), Mapping | list | str)
    }
    with suppress(InputError):
        return names_in_formulas(supplied, supplied) + read_statement(stated).names
    return names_in_formulas(supplied, supplied)


def _is_whole(declared: Input) -> bool:
    return isinstance(declared, Parameter) and declared.integer


def _check_case(request: Request, case: Case) -> None:
    if "scenario" in case.plugins:
        if request.stage.needs_method(case):
            case.method.require(request.values)
        check_pairs(case.solvers)
        scenario = cast(Scenario, case.plugins["scenario"])
        check_served(request.stage, scenario, request.stage.refusal(scenario))
    request.stage.check_case(case, request.values)


def _check_ignored(request: Request, given: Mapping[str, object]) -> None:
    for declared, reason, is_refused in request.stage.ignored_inputs(request.chosen):
        if declared.name in request.values and (request.values[declared.name] != declared.default).any():
            if is_refused and declared.name in given:
                raise InputError(f"{reason}. Leave it out, or give {declared.default:g}.", declared.name)
            warn(f"{declared.name} has no effect: {reason}")


def _refuse_formulas_left_behind(request: Request) -> None:
    """A formula is worked out before the stage runs, so it cannot follow what the stage itself varies."""
    stage = request.stage
    for item in (item for item in request.taken if item not in stage.parameters):
        for varied in request.inputs.uses.get(item.name, set()).intersection(stage.varied_inputs):
            raise InputError(
                f"its formula depends on {varied}, which the stage {stage.name} chooses itself, and cannot "
                f"follow that choice. Use the stage design, and sweep or optimise {varied} there.",
                item.name,
            )


def _further_inputs(
    inputs: Sequence[Input], supplied: Mapping[str, object], stated: list[str]
) -> list[Input]:
    """The names that only formulas use, with those `stated` in a problem, and what a search is for."""
    taken = {item.name for item in inputs}
    numeric = [item.name for item in inputs if isinstance(item, Parameter)]
    free = [
        name
        for name in dict.fromkeys([*names_in_formulas(supplied, [*numeric, *stated]), *stated])
        if name not in taken
    ]
    ours = (e.plugin for kind in registry.SOLVER_KINDS for e in registry.available(kind)) if free else ()
    declared = [item for plugin in ours for item in own_inputs(plugin)]
    found: list[Input] = [free_input(name, supplied[name], declared) for name in free]
    if any(search_key(supplied.get(name)) for name in (*numeric, *free)):
        found += [goal for name, goal in GOALS.items() if name in supplied and name not in taken]
    return found


def _wanted(declared: Input) -> str:
    if isinstance(declared, Choice):
        return "one of " + ", ".join(entry.plugin.name for entry in registry.available(declared.kind))
    return f"{declared.domain} ({declared.description})"


def known_inputs() -> dict[str, list[Plugin]]:
    """Every input that some plugin takes, with the plugins that take it."""
    users: dict[str, list[Plugin]] = {name: [] for name in (*GOALS, *PROBLEM_KEYS)}
    for kind in registry.SOLVER_KINDS:
        for entry in registry.available(kind):
            plugin = entry.plugin
            for declared in plugin.declared_inputs({}) if isinstance(plugin, Stage) else own_inputs(plugin):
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
            raise InputError.unknown("parameter", name, used, name)
        if name in ("seed", "confidence", "sampling") and stage.simulation_kind:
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
