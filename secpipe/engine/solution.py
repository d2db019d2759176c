"""All the variables at one case's points: the search, the stage, derived variables and constraints."""

from collections.abc import Callable, Sequence

import numpy as np

from secpipe.core.parameters import BLOCKS_USED, DROPPED_ROWS, FEASIBLE, Variable
from secpipe.engine.problem import blanked
from secpipe.engine.request import Request
from secpipe.engine.search import Optimum
from secpipe.engine.writing import finished, write_results
from secpipe.numerics.arrays import Array, Arrays, Bools
from secpipe.support.errors import LawError
from secpipe.support.notices import gathering, warn
from secpipe.wiretap.case import Case, vet_case
from secpipe.wiretap.trace_diagnostics import dropped_rows

Work = Callable[[Arrays, Case], Arrays]
"""Takes whatever arrays were passed `alongside`, at the points of a case, and that case."""


def _worked(request: Request, work: Work, given: Arrays, case: Case, variables: Sequence[Variable]) -> Arrays:
    vet_case(case)
    found = {**work(given, case), **(dropped_rows(case) if DROPPED_ROWS in variables else {})}
    if missing := [variable.name for variable in variables if variable.name not in found]:
        raise LawError(f"the stage {request.stage.name} gave no {', '.join(missing)}")
    return found


def _where_feasible(
    request: Request, work: Work, case: Case, variables: Sequence[Variable], exists: Bools
) -> Arrays:
    """Elsewhere the search may have ended outside the stage's domain."""
    rows: dict[str, Array] = {variable.name: np.zeros(exists.shape, variable.dtype) for variable in variables}
    if exists.any():
        some = case.on(case.setting.flatten()[1].take(np.flatnonzero(exists)))
        with gathering() as notices:
            found = finished(_worked(request, work, {}, some, variables), variables, (int(exists.sum()),))
        for name, values in found.items():
            rows[name][exists] = values
        for template, where, *others in notices:
            spread = exists.copy()
            spread[exists] = where if np.size(where) in (1, exists.sum()) else True
            warn(template, spread, *others)  # type: ignore[arg-type]
    return blanked(rows, variables, exists)


def _with_problem(request: Request, work: Work, given: Arrays, optimum: Optimum) -> Arrays:
    problem, case, setting = request.problem, optimum.case, optimum.case.setting
    variables = [
        *request.stage_outputs,
        *(v for v in (BLOCKS_USED, DROPPED_ROWS) if v in request.all_outputs),
    ]
    if request.search and problem.statement.constraints:
        found, feasible = _where_feasible(request, work, case, variables, optimum.exists), optimum.exists
    else:
        raw = _worked(request, work, given, case, variables)
        found, feasible = finished(raw, variables, setting.shape), np.asarray(raw.get("feasible", True), bool)
        violations = np.array(np.broadcast_arrays(feasible, *problem.violations(setting, found, None))[1:])
        if (is_open := feasible & np.isnan(violations).any(axis=0)).any():
            warn("a constraint has no value at {points}, and counts as not met there", is_open)
        feasible = feasible & (violations <= 0).all(axis=0)
    found = {**found, **optimum.found, FEASIBLE.name: feasible}
    return found | problem.derived(setting.replace(**optimum.found), found)


def solve_case(
    request: Request, work: Work, variables: Sequence[Variable], case: Case, given: Arrays, targets: Arrays
) -> None:
    optimum = Optimum(case, {}, {}, np.ones(1, dtype=bool))
    if request.search:
        optimum = request.search.run(case, request.unused_in(case))
    if request.statement.spec() and variables is request.outputs:
        found = _with_problem(request, work, given, optimum)
        for name, target in targets.items():
            target[...] = found[name]
    else:
        own = [variable for variable in variables if variable.name not in optimum.found]
        found = {**_worked(request, work, given, optimum.case, own), **optimum.found}
        write_results(found, variables, targets)
    if request.search and variables is request.outputs:
        request.search.warn_if_vague(optimum, found)
    for name in optimum.voided.keys() & targets.keys():
        np.copyto(targets[name], np.nan, where=optimum.voided[name])
