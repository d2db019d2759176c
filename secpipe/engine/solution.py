"""All the variables at one group's points: the search, the stage, derived variables and constraints."""

from collections.abc import Sequence

import numpy as np

from secpipe.core.variables import FEASIBLE, Variable
from secpipe.core.vectors import unpacked
from secpipe.engine.group import Group
from secpipe.engine.problem import blanked
from secpipe.engine.request import Request
from secpipe.engine.search import Optimum
from secpipe.engine.writing import finished, for_entries, write_results
from secpipe.numerics.arrays import Array, Arrays, Bools, Floats
from secpipe.sampling.pairing import pairing_variables
from secpipe.support.errors import LawError
from secpipe.support.notices import gathering, warn


def optimum_of(request: Request, group: Group) -> Optimum:
    if request.search:
        return request.search.run(group, request.adapter.unused_in(request, group))
    return Optimum(group, {}, {}, np.ones(1, dtype=bool))


def _own_variables(request: Request) -> Sequence[Variable]:
    return *request.stage_outputs, *request.counts


def _with_pairings(request: Request) -> Sequence[Variable]:
    return *_own_variables(request), *pairing_variables(request.paired)


def _evaluated(request: Request, group: Group, tallies: Floats | None, needed: Sequence[Variable]) -> Arrays:
    adapter, variables = request.adapter, _own_variables(request)
    adapter.vet(group)
    found = (
        adapter.evaluate(group, variables) if tallies is None else adapter.conclude(group, variables, tallies)
    )
    if adapter.counts_of(request):
        found = {**found, **adapter.counts(group)}
    if request.paired:
        # Where a stage gives no covariances, derived variables do without.
        found = {each.name: np.array(np.nan) for each in pairing_variables(request.paired)} | dict(found)
    if missing := [variable.name for variable in needed if variable.name not in found]:
        raise LawError(f"the stage {request.stage.name} gave no {', '.join(missing)}")
    return found


def _where_feasible(request: Request, group: Group, exists: Bools) -> Arrays:
    """Evaluates only where the search found a point. Elsewhere it may have left the stage's domain."""
    variables = _with_pairings(request)
    rows: dict[str, Array] = {
        each.name: np.zeros(exists.shape + request.entries_of(each), each.dtype) for each in variables
    }
    if exists.any():
        some = group.on(group.setting.flatten()[1].take(np.flatnonzero(exists)))
        with gathering() as notices:
            found = finished(_evaluated(request, some, None, variables), variables, (int(exists.sum()),))
        for name, values in found.items():
            rows[name][exists] = values
        for template, where, *others in notices:
            spread = exists.copy()
            spread[exists] = where if np.size(where) in (1, exists.sum()) else True
            warn(template, spread, *others)  # type: ignore[arg-type]
    return blanked(rows, variables, exists)


def _with_problem(request: Request, optimum: Optimum, tallies: Floats | None) -> Arrays:
    problem, group, setting = request.problem, optimum.group, optimum.group.setting
    if request.search and problem.statement.constraints:
        found, feasible = _where_feasible(request, group, optimum.exists), optimum.exists
        is_unmet = np.ones(feasible.shape, dtype=bool)
    else:
        raw = _evaluated(request, group, tallies, variables := _with_pairings(request))
        found = finished(raw, variables, setting.shape)
        feasible = np.asarray(raw.get(FEASIBLE.name, True), bool)
        violations = np.array(np.broadcast_arrays(feasible, *problem.violations(setting, found, None))[1:])
        if (is_open := feasible & np.isnan(violations).any(axis=0)).any():
            warn("a constraint has no value at {points}, and counts as not met there", is_open)
        is_unmet = feasible & (violations > 0).any(axis=0)
        feasible = feasible & (violations <= 0).all(axis=0)
    if is_unmet.any() and (advice := request.adapter.advice_on_constraints(request, group)):
        warn(advice, is_unmet)
    found = {**found, **optimum.found}
    return found | problem.derived(setting.replace(**optimum.found), found) | {FEASIBLE.name: feasible}


def _unpacked(request: Request, found: Arrays) -> Arrays:
    """With the entries of each optimised vector along a last axis."""
    vectors = request.inputs.vectors(request.dimensions).items()
    return {**found, **{name: unpacked(found[name], along.size) for name, along in vectors if name in found}}


def solve_group(request: Request, group: Group, tallies: Floats | None, targets: Arrays) -> None:
    """Fills `targets` with the request's outputs. With `tallies`, the blocks have been simulated already."""
    optimum = optimum_of(request, group)
    if request.statement.spec():
        found = _unpacked(request, _with_problem(request, optimum, tallies))
        for name, target in targets.items():
            target[...] = found[name]
    else:
        needed = [variable for variable in request.outputs if variable.name not in optimum.found]
        found = {**_evaluated(request, optimum.group, tallies, needed), **optimum.found}
        write_results(_unpacked(request, found), request.outputs, targets)
    if request.search:
        request.search.warn_if_vague(optimum, found)
    for each in (each for each in request.outputs if each.name in optimum.voided):
        np.copyto(targets[each.name], np.nan, where=for_entries(optimum.voided[each.name], each))


def tally_group(request: Request, group: Group, part: int, parts: int) -> Floats:
    group = optimum_of(request, group).group
    request.adapter.vet(group)
    return request.adapter.tally(group, part, parts)
