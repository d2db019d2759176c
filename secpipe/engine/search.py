"""Choosing the optimised parameters at each point, before a stage computes there."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass, replace
from math import nan, prod

import numpy as np

from secpipe.engine.case import Case, Results, vet_case
from secpipe.engine.inputs.derived import Following, Inputs, Optimised
from secpipe.engine.stage import Stage
from secpipe.model.parameters import THROUGHPUT, Text, Variable, output_for
from secpipe.model.setting import Setting
from secpipe.numerics.arrays import Array, Floats, Indices
from secpipe.numerics.box_search import Axis, best_in_box
from secpipe.support import progress
from secpipe.support.errors import InputError, SecpipeWarning, unknown

GOALS = {
    name: Text(name, f"The variable that is {name[:-3]}ised", domain="a variable's name")
    for name in ("maximise", "minimise", "maximize", "minimize")
}
ON_BOUND = "_on_bound"

# The values scanned along each of one, two or three parameters; and where results come from draws.
_SAMPLES, _ROUGH_SAMPLES = (33, 17, 13), (19, 7, 5)
_REFINING_STEPS = 14
_LOG_RATIO = 100
# Takes a search for a simulated value to seeds that no user can give.
_SEARCH_SEED = 2**53


@dataclass(frozen=True)
class Search:
    optimised: Mapping[str, Optimised]
    following: Mapping[str, Following]
    tried: Mapping[str, Array]
    searched: Mapping[str, Optimised | Following]
    objective: str
    sign: int

    @property
    def outputs(self) -> tuple[Variable, ...]:
        found = []
        for name, each in self.optimised.items():
            words = each.declared.description
            found.append(replace(output_for(each.declared), description=f"{words} (optimised)"))
            found.append(Variable(name + ON_BOUND, f"{words} lies on a bound of its range", dtype=bool))
        return tuple(found)

    @property
    def coordinates(self) -> tuple[Variable, ...]:
        return tuple(output_for(each.declared) for each in self.following.values())

    def spec(self) -> dict[str, object]:
        return {name: each.spec() for name, each in self.searched.items()}

    def _is_rough(self, case: Case) -> bool:
        return case.is_sampled or self.objective.startswith("sim_")

    def _axes(self, case: Case, count: int) -> list[Axis]:
        samples = (_ROUGH_SAMPLES if self._is_rough(case) else _SAMPLES)[len(self.optimised) - 1]
        return [
            Axis(
                np.full(count, o.low),
                np.full(count, o.high),
                samples,
                o.declared.integer,
                0 < _LOG_RATIO * o.low <= o.high,
            )
            for o in self.optimised.values()
        ]

    def trials(self, case: Case) -> float:
        """About how many values it tries at a point."""
        return prod(
            min(axis.high[0] - axis.low[0] + 1, 130) if axis.is_whole else axis.samples + _REFINING_STEPS
            for axis in self._axes(case, 1)
        )

    def at(self, setting: Setting, places: list[Floats]) -> Setting:
        """`setting` with these values of the optimised parameters, and all that follows from them."""
        values = {
            name: place.astype(np.int64) if each.declared.integer else place
            for (name, each), place in zip(self.optimised.items(), places, strict=True)
        }
        for name, follower in self.following.items():
            known = {other: setting[other] for other in follower.formula.names if other in setting}
            values[name] = follower.values(known | values)
        return setting.replace(**values)

    def run(self, stage: Stage, case: Case) -> tuple[Case, Results]:
        """The case at its best parameters, and the variables that say what these are."""
        shape, flat, _ = case.setting.flatten()
        vet_case(
            case.on(self.at(case.setting, [each.some_values(3)[1:2] for each in self.optimised.values()]))
        )
        searching = case.for_searching()
        if self.objective.startswith("sim_"):
            flat = flat.replace(seed=flat["seed"] + _SEARCH_SEED)

        def height(places: list[Floats], at: Indices) -> Floats:
            found = stage.results_for(searching.on(self.at(flat.take(at), places)), self.objective)
            values = self.sign * np.broadcast_to(found[self.objective], at.shape).astype(np.float64)
            # A logarithm that keeps order through zero, so that a peak of any size is found to the same
            # digits.
            heights = np.sign(values) * (np.log(np.clip(np.abs(values), 1e-300, 1e300)) + 700)
            return np.where(
                np.isnan(values) | ~np.asarray(found.get("feasible", True), dtype=bool), -np.inf, heights
            )

        with warnings.catch_warnings(action="ignore", category=SecpipeWarning), progress.listening(None):
            places, best = best_in_box(height, self._axes(case, prod(shape)), self._is_rough(case))
        setting = self.at(case.setting, [place.reshape(shape) for place in places])
        exists = (best > -np.inf).reshape(shape)
        told = {name: np.where(exists, setting[name], nan) for name in (*self.optimised, *self.following)}
        for name, each in self.optimised.items():
            told[name + ON_BOUND] = np.isin(told[name], (each.low, each.high))
        return case.on(setting), told


def search_of(inputs: Inputs, outputs: tuple[Variable, ...]) -> Search | None:
    if not inputs.optimised:
        return None
    goals = {name: a.values for name, a in inputs.arguments.items() if a.declared is GOALS.get(name)}
    names = [variable.name for variable in outputs]
    if not goals and THROUGHPUT.name not in names:
        problem = f"say what it is for, with `maximise` or `minimise` and one of: {', '.join(names)}."
        raise InputError(problem, next(iter(inputs.optimised)))
    key, objective = next(iter(goals.items()), ("maximise", np.array(THROUGHPUT.name)))
    if len(goals) > 1 or objective.size > 1:
        raise InputError("give one variable, to `maximise` or to `minimise`.", key)
    if objective.item() not in names:
        raise InputError(unknown("variable", objective.item(), names), key)
    return Search(
        inputs.optimised,
        inputs.following,
        inputs.tried,
        inputs.searched,
        objective.item(),
        1 if key.startswith("max") else -1,
    )
