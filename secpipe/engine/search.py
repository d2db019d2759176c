"""Choosing the optimised parameters at each point, before a stage computes there."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from math import nan, prod
from typing import NamedTuple

import numpy as np

from secpipe.engine.case import Case, vet_case
from secpipe.engine.inputs.derived import Inputs
from secpipe.engine.isolation import failures
from secpipe.engine.stage import Stage, computed
from secpipe.engine.variables import Results
from secpipe.model.parameters import OPTIMISED_NOTE, Text, Variable, is_simulated, output_for
from secpipe.model.setting import Setting
from secpipe.numerics.arrays import Array, Bools, Floats, Indices
from secpipe.numerics.box_search import Axis, best_in_box
from secpipe.support import progress
from secpipe.support.errors import InputError, UndefinedValue
from secpipe.support.notices import gathering, warn

_SIGNS = {"maximise": 1, "minimise": -1, "maximize": 1, "minimize": -1}
GOALS = {
    name: Text(name, f"The variable that is {name[:-3]}ised", domain="a variable's name") for name in _SIGNS
}

# How many values are scanned along each of one, two or three parameters. A noisy objective gets fewer.
_SAMPLES, _ROUGH_SAMPLES = (33, 17, 13), (19, 7, 5)
_REFINING_STEPS = 14
_LOG_RATIO = 100
# Added to the seed while a simulated value is optimised, so the final blocks are not those that chose it.
_SEARCH_SEED = 2**53


class Objective(NamedTuple):
    name: str
    sign: int
    """1 if more is better, and -1 if less is."""


def objective_of(stage: Stage, outputs: Sequence[Variable]) -> Objective | None:
    """The one that the stage declares, if that is among its outputs."""
    declared = Objective(stage.minimises, -1) if stage.minimises else Objective(stage.maximises, 1)
    return declared if declared.name in [variable.name for variable in outputs] else None


def bound_flag(name: str) -> str:
    return f"{name}_on_bound"


class Optimum(NamedTuple):
    case: Case
    """At the best values of the optimised parameters."""
    found: Results
    """The variables that give those values."""
    voided: Mapping[str, Bools]
    """Where a variable only reflects the values that the search happened to end on, and must be NaN."""


@dataclass(frozen=True)
class Search:
    stage: Stage
    inputs: Inputs
    objective: Objective
    is_simulated: bool
    """Whether the objective is."""
    numeric_outputs: Sequence[str]

    @property
    def outputs(self) -> tuple[Variable, ...]:
        found = []
        for name, each in self.inputs.optimised.items():
            words = each.declared.description
            found.append(replace(output_for(each.declared), description=words + OPTIMISED_NOTE))
            found.append(Variable(bound_flag(name), f"{words} lies on a bound of its range", dtype=bool))
        return tuple(found)

    def check(self, cases: Sequence[Case]) -> None:
        if self.is_simulated and any(case.fading.measured_sides for case in cases):
            problem = "a trace cannot both choose a value and judge it. Optimise the design instead."
            raise InputError(problem, "trace")

    def _is_rough(self, case: Case) -> bool:
        return case.method.is_learned or self.is_simulated

    def _axes(self, case: Case, count: int) -> list[Axis]:
        samples = (_ROUGH_SAMPLES if self._is_rough(case) else _SAMPLES)[len(self.inputs.optimised) - 1]
        return [
            Axis(
                np.full(count, o.low),
                np.full(count, o.high),
                samples,
                o.declared.integer,
                0 < _LOG_RATIO * o.low <= o.high,
            )
            for o in self.inputs.optimised.values()
        ]

    def _trial_case(self, case: Case) -> Case:
        """The case as the search tries it: on draws of its own, and simulated only if the objective is."""
        setting = case.setting
        if self.is_simulated:
            setting = setting.replace(seed=setting["seed"] + _SEARCH_SEED)
            setting = setting.with_options(replace(setting.options, skips_formulas=True))
        else:
            setting = setting.with_options(replace(setting.options, sampling=""))
        return case.for_searching().on(setting)

    def seconds(self, case: Case) -> float:
        """Its rough cost at one point."""
        trials: float = prod(
            min(axis.high[0] - axis.low[0] + 1, 130) if axis.is_whole else axis.samples + _REFINING_STEPS
            for axis in self._axes(case, 1)
        )
        return trials * self.stage.seconds_per_point(self._trial_case(case))

    def _at(self, setting: Setting, places: list[Floats]) -> Setting:
        """`setting` with these values of the optimised parameters, and all that follows from them."""
        values = {
            name: place.astype(np.int64) if each.declared.integer else place
            for (name, each), place in zip(self.inputs.optimised.items(), places, strict=True)
        }
        for name, follower in self.inputs.following.items():
            known = {other: setting[other] for other in follower.formula.names if other in setting}
            values[name] = follower.values(known | values)
        return setting.replace(**values)

    def run(self, case: Case, unused: Collection[str]) -> Optimum:
        """`unused` are the inputs that only other models of the sweep take."""
        optimised, trial = self.inputs.optimised, self._trial_case(case)
        shape, flat, _ = trial.setting.flatten()
        vet_case(case.on(self._at(case.setting, [each.some_values(3)[1:2] for each in optimised.values()])))
        is_feasible = np.zeros(prod(shape), dtype=bool)

        def height(places: list[Floats], at: Indices) -> Floats:
            found = computed(self.stage, trial.on(self._at(flat.take(at), places)))
            values = np.broadcast_to(found[self.objective.name], at.shape).astype(np.float64)
            feasible = np.broadcast_to(np.asarray(found.get("feasible", True), dtype=bool), at.shape)
            is_feasible[at[feasible]] = True
            # A signed logarithm keeps the order, and finds a peak of any size to the same relative accuracy.
            heights = np.sign(values) * (np.log(np.clip(np.abs(values), 1e-300, 1e300)) + 700)
            return np.where(np.isnan(values) | ~feasible, -np.inf, self.objective.sign * heights)

        def height_where_defined(places: list[Floats], at: Indices) -> Floats:
            heights = np.full(at.size, -np.inf)

            def fill(some: Indices) -> None:
                heights[some] = height([place[some] for place in places], at[some])

            for failed, error in failures(fill, np.arange(at.size)):
                # Passing over a value that a solver merely failed at could hide the optimum.
                if not isinstance(error, UndefinedValue):
                    raise error
                is_feasible[at[failed]] = True
            return heights

        with gathering(), progress.listening(None):
            places, best = best_in_box(
                height_where_defined, self._axes(case, prod(shape)), self._is_rough(case)
            )
        setting = self._at(case.setting, [place.reshape(shape) for place in places])
        exists = (best > -np.inf).reshape(shape)
        # Some values are feasible there, but the objective is NaN at all of them.
        is_undefined = is_feasible.reshape(shape) & ~exists
        voided = {}
        if is_undefined.any():
            warn(
                f"{self.objective.name} has no value at {{points}}, so nothing is optimised there, and the "
                "results are NaN. Optimise a variable that every model of the sweep gives",
                is_undefined,
            )
            voided = dict.fromkeys((*self.inputs.searched, *self.numeric_outputs), is_undefined)
        found = {name: np.where(exists | is_undefined, setting[name], nan) for name in self.inputs.searched}
        for name, each in optimised.items():
            followers = (other for other, uses in self.inputs.uses.items() if name in uses)
            if has_no_effect := all(other in unused for other in (name, *followers)):
                voided[name] = np.ones(shape, dtype=bool)
            is_on_bound = np.isin(setting[name], (each.low, each.high))
            found[bound_flag(name)] = is_on_bound & exists & (not has_no_effect)
        return Optimum(case.on(setting), found, voided)


def search_of(stage: Stage, inputs: Inputs, outputs: Sequence[Variable]) -> Search | None:
    if not inputs.optimised:
        return None
    by_name, objective = {variable.name: variable for variable in outputs}, objective_of(stage, outputs)
    for number, (key, values) in enumerate(named_goals(inputs).items()):
        if number or values.size > 1:
            raise InputError("give one variable, to `maximise` or to `minimise`.", key)
        if values.item() not in by_name:
            raise InputError.unknown("variable", values.item(), by_name, key)
        objective = Objective(values.item(), _SIGNS[key])
    if objective is None:
        problem = f"say what it is for, with `maximise` or `minimise` and one of: {', '.join(by_name)}."
        raise InputError(problem, next(iter(inputs.optimised)))
    numeric = [variable.name for variable in outputs if variable.dtype is float]
    return Search(stage, inputs, objective, is_simulated(by_name[objective.name]), numeric)


def named_goals(inputs: Inputs) -> dict[str, Array]:
    return {name: each.values for name, each in inputs.arguments.items() if each.declared is GOALS.get(name)}
