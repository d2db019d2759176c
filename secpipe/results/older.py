"""The meanings of variables that state none: those of releases before 0.4, and those that a user adds.

This is the only place that infers a fact from a name. e135d49 stored one description for a whole result,
which is used if it lists the variable.
"""

import json
import re
from dataclasses import replace
from typing import Any

import xarray as xr

from secpipe.core.parameters import BLOCKS, CONFIDENCE, PRECISION, SAMPLES, Choice
from secpipe.core.variables import (
    BLOCKS_USED,
    FEASIBLE,
    OPTIMISED_NOTE,
    SIMULATED_NOTE,
    Meaning,
    Variable,
    marked,
    meanings_in,
    with_conventions,
)
from secpipe.engine.search import GOALS, bound_flag
from secpipe.wiretap.quantities import EPSILON_MIN, P_TX, PERFORMANCE, SHARED, THROUGHPUT, as_learned
from secpipe.wiretap.stages.secrecy_metrics import SecrecyMetrics

DESCRIPTION = "secpipe_description"
_STATISTICS = {item.name: item.description for item in (SAMPLES, BLOCKS, PRECISION, CONFIDENCE)}


def inferred_alone(values: xr.DataArray) -> Meaning:
    name, words = str(values.name), str(values.attrs.get("long_name"))
    choice = SHARED.get(name)
    return Meaning(
        note=next((note for note in (SIMULATED_NOTE, OPTIMISED_NOTE) if words.endswith(note)), ""),
        statistic=_STATISTICS.get(name) == words,
        plugin_kind=choice.kind if isinstance(choice, Choice) and values.dtype.kind in "UO" else "",
    )


def _by_names(result: xr.Dataset, simulates: bool) -> dict[str, Variable]:
    names = list(map(str, result.data_vars))
    twins = [name for name in names if name.startswith("sim_") and not name.endswith(("_low", "_high"))]
    # `keep` may have dropped the ends of an interval.
    ends = [f"{name}_{end}" for name in twins for end in ("low", "high") if simulates]
    found = {each.name: each for each in with_conventions([Variable(name, "") for name in names + ends])}
    ranked = [(name, sign) for name, sign in ((EPSILON_MIN.name, -1), (THROUGHPUT.name, 1)) if name in names]
    for name, sign in ranked[:1]:
        found[name] = marked(found[name], rank=sign)
    for name in {THROUGHPUT.name, P_TX.name} & found.keys():
        found[name] = marked(found[name], zero_if_infeasible=result.attrs.get("stage") != "evaluate")
    return found


def _by_description(stored: dict[str, Any]) -> dict[str, Variable]:
    found = {}
    twins, bounds = stored.get("simulated", {}), stored.get("bounds", {})
    owners = {end: name for name, ends in bounds.items() for end in ends.values()}
    for name in stored.get("variables", ()):
        meaning = Meaning(
            simulated=owners.get(name, name) in twins,
            exact=twins.get(name, ""),
            qualifies=owners.get(name, ""),
            zero_if_infeasible=name in stored.get("zero_if_infeasible", ()),
            rank=stored.get("ranking", {}).get(name, 0),
            **bounds.get(name, {}),
        )
        found[name] = Variable(name, "", meaning=meaning)
    return found


def _with_search(result: xr.Dataset, meanings: dict[str, Meaning], is_learned: bool) -> dict[str, Meaning]:
    optimised = [name for name in meanings if bound_flag(name) in result.data_vars]
    goals = (result[goal].item() for goal in GOALS if goal in result.coords and result[goal].size == 1)
    objective = next(goals, "")
    limits = result[FEASIBLE.name].attrs.get("subject_to", "") if FEASIBLE.name in result else ""
    is_certified = any(meanings.get(name, Meaning()).simulated for name in re.findall(r"\w+", limits))
    is_noisy = is_learned or is_certified or meanings.get(objective, Meaning()).simulated
    if is_certified:
        meanings[FEASIBLE.name] = Meaning(probability=True, uncertified=True)

    def follows(name: str) -> bool:
        used = set(re.findall(r"\w+", result[name].attrs.get("formula", ""))) & set(result.variables)
        return any(other in optimised or follows(other) for other in used - {name})

    for name in optimised:
        flag = bound_flag(name)
        meanings[name] = replace(meanings[name], on_bound=flag, unbounded=is_noisy, learned_with="")
        meanings[flag] = Meaning(qualifies=name)
    for name in filter(follows, map(str, result.coords)):
        meanings[name] = replace(meanings[name], follows_search=True)
    if objective in meanings:
        meanings[objective] = replace(meanings[objective], is_objective=True)
    return meanings


def inferred(result: xr.Dataset) -> dict[str, Meaning]:
    meanings = {str(name): inferred_alone(values) for name, values in result.coords.items()}
    stated = {name for name, meaning in meanings.items() if meaning.statistic}
    is_protocol, is_learned = result.attrs.get("stage") == "simulate", SAMPLES.name in stated
    stored = json.loads(result.attrs.get(DESCRIPTION, "{}"))
    found = _by_names(result, is_protocol or BLOCKS.name in stated) | _by_description(stored)
    variables = tuple(found.values())
    if is_learned and (is_protocol or BLOCKS.name not in stated):
        variables = as_learned(variables, is_measured="traces" in result.attrs)
    known = meanings_in((*PERFORMANCE, EPSILON_MIN, *SecrecyMetrics.outputs))
    for each in variables:
        own = known.get(each.meaning.exact or each.name, Meaning())
        is_tested = is_protocol and each.name in meanings_in(PERFORMANCE)
        meanings[each.name] = replace(
            each.meaning, probability=own.probability, tightest=own.tightest, tested=is_tested
        )
    if PRECISION.name in stated and BLOCKS_USED.name in meanings:
        meanings[BLOCKS_USED.name] = BLOCKS_USED.meaning
    return _with_search(result, meanings, is_learned)
