"""From what a user gave to a validated request."""

from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from math import prod

from secpipe.core import registry
from secpipe.core.parameters import (
    OPTIONAL_BLOCKS,
    SAMPLES,
    Input,
    Parameter,
)
from secpipe.core.plugin import Plugin
from secpipe.engine.adapter import Adapter, find_stage, possible_inputs
from secpipe.engine.inputs.arguments import Argument, PerCase
from secpipe.engine.inputs.cases import CaseNames, case_axes, refuse_half_replaced, spread_cases
from secpipe.engine.inputs.derived import free_input, is_derived, names_in_formulas, read_inputs
from secpipe.engine.inputs.problem import PROBLEM_KEYS, read_statement
from secpipe.engine.inputs.values import is_cases, search_key
from secpipe.engine.request import Request
from secpipe.engine.search import GOALS
from secpipe.engine.selection import Selection
from secpipe.support.errors import InputError
from secpipe.support.notices import gathering

MAX_POINTS = 10**9


def resolve(
    adapter: Adapter,
    given: Mapping[str, object],
    offered: Mapping[str, object] | None = None,
    keep: Sequence[str] | None = None,
    theirs_elsewhere: Collection[str] = (),
) -> Request:
    """Validates a call. `Selection` explains the arguments."""
    offered = offered or {}
    if any(map(is_cases, (*given.values(), *offered.values()))):
        given, offered = spread_cases(given), spread_cases(offered)
        refuse_half_replaced(given, offered)
    request = _read(adapter.selection(adapter, given, offered, theirs_elsewhere), keep)
    _refuse_formulas_left_behind(request)
    adapter.check(request, given)
    request.check_names()
    return request


def restore(stage: str, spec: Mapping[str, object], keep: Sequence[str]) -> Request:
    """A request that was validated before, from its `spec`. Its warnings are not given again."""
    with gathering():
        adapter = find_stage(stage)
        return _read(adapter.selection(adapter, spread_cases(spec), {}), keep)


def _read(selection: Selection, keep: Sequence[str] | None) -> Request:
    adapter, given, supplied = selection.adapter, selection.given, selection.supplied
    if selection.lacks_a_choice:
        # A misspelt key is the likelier cause, and the more useful message.
        _refuse_unused(given, {*known_inputs(), *names_used(supplied)}, adapter)
    taken = selection.choose()
    # A user's own parameter may be called like one of these keys.
    keys = {*PROBLEM_KEYS} - {*(item.name for item in taken), *names_in_formulas(supplied, supplied)}
    statement = read_statement({key: supplied[key] for key in keys if key in supplied})
    results = (
        {variable.name for variable in getattr(adapter.plugin, "outputs", ())} if statement.names else ()
    )
    stated = [name for name in statement.names if name in supplied and name not in results]
    inputs = taken + _further_inputs(taken, supplied, stated)
    if any(isinstance(value, CaseNames | PerCase) for value in supplied.values()):
        inputs += case_axes(inputs, supplied)
    _refuse_unused(given, keys | {declared.name for declared in inputs}, adapter)
    # Two plugins may declare one name. Its values suit both, and are whole numbers if either asks for that.
    declared: dict[str, Input] = {}
    for item in inputs:
        if item.name not in declared or (_is_whole(item) and not _is_whole(declared[item.name])):
            declared[item.name] = item
    plain = {
        name: selection.argument_for(item)
        for name, item in declared.items()
        if not (isinstance(item, Parameter) and is_derived(supplied.get(name)))
    }
    plain = {name: plain[name] for name in (*supplied, *plain) if name in plain}
    sizes, read = _sizes(plain), read_inputs(declared, supplied, plain, bool(statement.constraints))
    request = Request(adapter, selection.chosen, taken, read, sizes, keep, statement)
    for item in inputs:
        if isinstance(item, Parameter) and (item is not declared[item.name] or item.name not in plain):
            item.check(request.values[item.name])
    return request


def names_used(supplied: Mapping[str, object]) -> list[str]:
    """The names that a call's formulas, derived variables and constraints use."""
    stated = {
        key: supplied[key] for key in PROBLEM_KEYS if isinstance(supplied.get(key), Mapping | list | str)
    }
    with suppress(InputError):
        return names_in_formulas(supplied, supplied) + read_statement(stated).names
    return names_in_formulas(supplied, supplied)


def _is_whole(declared: Input) -> bool:
    return isinstance(declared, Parameter) and declared.integer


def _refuse_formulas_left_behind(request: Request) -> None:
    """A formula is worked out before the stage runs, so it cannot follow what the stage itself varies."""
    stage, varied_names = request.stage, [item.name for item in request.adapter.varied_inputs]
    for item in (item for item in request.taken if item not in stage.parameters):
        for varied in request.inputs.uses.get(item.name, set()).intersection(varied_names):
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
    declared = _built_in_inputs() if free else []
    found: list[Input] = [free_input(name, supplied[name], declared) for name in free]
    if any(search_key(supplied.get(name)) for name in (*numeric, *free)):
        found += [goal for name, goal in GOALS.items() if name in supplied and name not in taken]
    return found


def _every_plugin() -> list[Plugin]:
    return [entry.plugin for kind in registry.SOLVER_KINDS for entry in registry.available(kind)]


def _built_in_inputs() -> list[Input]:
    return [item for plugin in filter(registry.is_ours, _every_plugin()) for item in possible_inputs(plugin)]


def known_inputs() -> dict[str, list[Plugin]]:
    """Every input that some plugin takes, with the plugins that take it."""
    users: dict[str, list[Plugin]] = {name: [] for name in (*GOALS, *PROBLEM_KEYS)}
    for plugin in _every_plugin():
        for declared in possible_inputs(plugin):
            users.setdefault(declared.name, []).append(plugin)
    return users


def _refuse_unused(given: Mapping[str, object], used: set[str], adapter: Adapter) -> None:
    for name, value in given.items():
        # An axis of cases is unused only if its parameters are, which says more.
        if name in used or isinstance(value, CaseNames):
            continue
        users = known_inputs().get(name)
        if name in GOALS and not users:
            raise InputError("nothing is optimised. Give some parameter as {optimise: [low, high]}.", name)
        if not users:
            raise InputError.unknown("parameter", name, used, name)
        if name in ("seed", "confidence", "sampling") and OPTIONAL_BLOCKS in adapter.declared_inputs({}):
            raise InputError("nothing is simulated. Remove it, or give `blocks`.", name)
        if name in ("seed", "confidence") and SAMPLES in adapter.declared_inputs({}):
            raise InputError("nothing selected uses it. Remove it, or give `samples`, or use simulate.", name)
        if adapter.plugin in users:
            raise InputError("the selected plugins do not use it. Remove it.", name)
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
