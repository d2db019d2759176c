"""An axis of named settings: `turbulence: {cases: {Strong: {a: 2.3}, Weak: {a: 11.6}}}`."""

from collections.abc import Iterable, Mapping
from typing import Any

from secpipe.core.parameters import CaseAxis, Input
from secpipe.engine.inputs.arguments import Argument, PerCase, json_of
from secpipe.engine.inputs.derived import is_derived, undeclared
from secpipe.engine.inputs.problem import PROBLEM_KEYS
from secpipe.engine.inputs.values import CASES, is_cases
from secpipe.support.errors import InputError

_FORM = "give {cases: {Strong: {a: 2.3}, Weak: {a: 11.6}}}: a name for each case, and its parameters."


class CaseNames(list[str]):
    """What stands under the name of the axis, once its cases have been spread."""


def _settings(axis: str, typed: Any) -> dict[str, Mapping[str, object]]:
    cases = typed[CASES]
    if len(typed) > 1 or not (cases and isinstance(cases, Mapping)):
        raise InputError(_FORM, axis)
    settings = {str(name): setting for name, setting in cases.items()}
    if len(settings) < len(cases) or not all(each and isinstance(each, Mapping) for each in cases.values()):
        raise InputError(_FORM, axis)
    (first, usual), *_ = settings.items()
    for name, setting in settings.items():
        for key in setting.keys() ^ usual.keys():
            has, lacks = (name, first) if key in setting else (first, name)
            problem = f'the case "{has}" sets {key}, and "{lacks}" does not.'
            raise InputError(f"{problem} All cases must set the same parameters.", axis)
        for key in (key for key, value in setting.items() if is_derived(value) or key in PROBLEM_KEYS):
            problem = f'in the case "{name}", {key} must be a value.'
            raise InputError(f"{problem} Write formulas, searches and constraints outside the cases.", axis)
    return settings


def spread_cases(typed: Mapping[str, object]) -> dict[str, object]:
    """The same inputs, with a key of its own for each parameter that cases set."""
    spread: dict[str, object] = {}
    for axis, value in typed.items():
        if not is_cases(value) or axis in PROBLEM_KEYS:
            spread[axis] = value
            continue
        settings = _settings(axis, value)
        spread[axis] = CaseNames(settings)
        for key in next(iter(settings.values())):
            if key in typed or key in spread:
                raise InputError(f"its cases set {key}, which is also given outside them. Keep one.", axis)
            spread[key] = PerCase(axis, {name: setting[key] for name, setting in settings.items()})
    return spread


def case_axes(inputs: Iterable[Input], supplied: Mapping[str, object]) -> list[Input]:
    """The axes whose cases set some of these inputs."""
    values = {item.name: supplied.get(item.name) for item in inputs}
    for name in (name for name, value in values.items() if isinstance(value, CaseNames)):
        raise InputError("this is a parameter. Give the axis of cases a name of its own.", name)
    axes = {each.axis: tuple(each.values) for each in values.values() if isinstance(each, PerCase)}
    for axis in (axis for axis, names in axes.items() if supplied[axis] != list(names)):
        raise InputError("the study has cases of this name. Use `select` to pick among them.", axis)
    return [
        CaseAxis(axis, undeclared(axis).description, words=names, labels=names)
        for axis, names in axes.items()
    ]


def refuse_half_replaced(given: Mapping[str, object], offered: Mapping[str, object]) -> None:
    """A case would keep its name, and no longer be what the study defined."""
    members = {name: each.axis for name, each in offered.items() if isinstance(each, PerCase)}
    for name in members.keys() & given.keys():
        for other in (other for other, axis in members.items() if axis == members[name]):
            if other not in given:
                problem = f"the study's cases of {members[name]} set it, together with {other}."
                raise InputError(f"{problem} Give all of their parameters here, or none.", name)


def spec_of_cases(axis: Argument, arguments: Mapping[str, Argument]) -> object:
    """The cases in strict JSON."""
    members = {
        name: each.values.tolist()
        for name, each in arguments.items()
        if each.dims == axis.dims and each is not axis and not each.formula
    }
    return {
        CASES: {
            case: {name: json_of(values[number]) for name, values in members.items()}
            for number, case in enumerate(axis.values.tolist())
        }
    }
