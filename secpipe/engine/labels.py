"""The attributes of a result and of its variables. They are the same in memory and on disk."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from secpipe.core.parameters import Choice, Input, Named, Quantity, Statistic
from secpipe.core.variables import ATTRIBUTE, FEASIBLE, Meaning, Variable
from secpipe.core.vectors import unpacked
from secpipe.engine.adapter import objective_of
from secpipe.engine.inputs.derived import undeclared
from secpipe.engine.inputs.problem import SUBJECT_TO
from secpipe.engine.request import Request
from secpipe.engine.search import named_goals
from secpipe.numerics.arrays import Array


def result_attributes(request: Request) -> dict[str, str]:
    return {"stage": request.stage.name} | request.adapter.attributes(request)


def _labels(quantity: Quantity, **others: str) -> dict[str, str]:
    optional = {"symbol": quantity.symbol, **others}
    return {"long_name": quantity.description, "units": quantity.unit} | {
        key: text for key, text in optional.items() if text
    }


def _coordinate_attributes(request: Request, name: str) -> dict[str, str]:
    argument = request.arguments[name]
    attributes = _labels(argument.declared, formula=argument.formula, scale="log" if argument.is_log else "")
    meaning = replace(_meaning_of_input(argument.declared), of_entries=name in request.dimensions)
    if meaning != Meaning():
        attributes[ATTRIBUTE] = replace(meaning, name=name).to_json()
    return attributes


def _meaning_of_input(declared: Input) -> Meaning:
    kind = declared.kind if isinstance(declared, Choice) else ""
    labels = tuple(zip(declared.words, declared.labels, strict=True)) if isinstance(declared, Named) else ()
    return Meaning(statistic=isinstance(declared, Statistic), plugin_kind=kind, labels=labels)


class Coordinate(NamedTuple):
    dims: tuple[str, ...]
    values: Array
    attributes: dict[str, str]


def coordinates_of(request: Request) -> dict[str, Coordinate]:
    """The arguments, and the numbers of the entries of vectors."""
    found = {}
    for name, argument in request.arguments.items():
        dims, values, declared = argument.dims, argument.labels(), argument.declared
        if declared.along:
            dims, values = (*dims, declared.along), unpacked(values, request.dimensions[declared.along].size)
        found[name] = Coordinate(dims, values, _coordinate_attributes(request, name))
    for name, size, is_ragged in request.dimensions.values():
        meaning = Meaning(name=name, of_entries=True, ragged=is_ragged)
        attributes = _labels(undeclared(name)) | {ATTRIBUTE: meaning.to_json()}
        found.setdefault(name, Coordinate((name,), np.arange(1, size + 1), attributes))
    return found


def variable_attributes(request: Request, variable: Variable) -> dict[str, str]:
    statement, others = request.statement, {"comment": request.adapter.comment_on(request, variable)}
    if following := request.inputs.following.get(variable.name):
        others["formula"] = following.formula.text
    elif derived := statement.derived.get(variable.name):
        others["formula"] = derived.text
    elif variable is FEASIBLE:
        others[SUBJECT_TO] = "; ".join(each.text for each in statement.constraints)
    return _labels(variable, **others) | {ATTRIBUTE: meaning_of_output(request, variable).to_json()}


def meaning_of_output(request: Request, variable: Variable) -> Meaning:
    search, own = request.search, objective_of(request.stage, request.stage_outputs)
    can_fail = bool(search and request.statement.constraints) or any(
        each.name == FEASIBLE.name for each in request.stage_outputs
    )
    is_certified = bool(request.statement.constraints) and any(request.problem.are_estimated)
    chosen = request.statement.behind([variable.name]) & request.inputs.searched.keys()
    return replace(
        variable.meaning,
        unbounded=variable.meaning.unbounded
        or bool(search and search.is_noisy and chosen and not variable.meaning.ends),
        uncertified=is_certified and (variable is FEASIBLE or search is not None),
        name=variable.name,
        zero_if_infeasible=can_fail and variable.when_infeasible == 0,
        rank=own.sign if own and own.name == variable.name else 0,
        is_objective=bool(search and named_goals(request.inputs) and search.objective.name == variable.name),
    )
