"""The attributes of a result and of its variables. They are the same in memory and on disk."""

from dataclasses import replace

from secpipe.core.parameters import Choice, Input, Quantity, Statistic
from secpipe.core.variables import ATTRIBUTE, FEASIBLE, Meaning, Variable
from secpipe.engine.adapter import objective_of
from secpipe.engine.inputs.problem import SUBJECT_TO
from secpipe.engine.request import Request
from secpipe.engine.search import named_goals


def result_attributes(request: Request) -> dict[str, str]:
    return {"stage": request.stage.name} | request.adapter.attributes(request)


def _labels(quantity: Quantity, **others: str) -> dict[str, str]:
    optional = {"symbol": quantity.symbol, **others}
    return {"long_name": quantity.description, "units": quantity.unit} | {
        key: text for key, text in optional.items() if text
    }


def coordinate_attributes(request: Request, name: str) -> dict[str, str]:
    argument = request.arguments[name]
    attributes = _labels(argument.declared, formula=argument.formula, scale="log" if argument.is_log else "")
    if (meaning := _meaning_of_input(argument.declared)) != Meaning():
        attributes[ATTRIBUTE] = replace(meaning, name=name).to_json()
    return attributes


def _meaning_of_input(declared: Input) -> Meaning:
    kind = declared.kind if isinstance(declared, Choice) else ""
    return Meaning(statistic=isinstance(declared, Statistic), plugin_kind=kind)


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
