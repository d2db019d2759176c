"""Choosing the optimised parameters at each point, before a stage computes there."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import islice
from math import nan, prod
from typing import NamedTuple

import numpy as np
from scipy import special

from secpipe.core.parameters import SEARCH_SEED, Text
from secpipe.core.setting import Setting
from secpipe.core.variables import FEASIBLE, OPTIMISED_NOTE, Meaning, Variable, output_for
from secpipe.core.vectors import Dimension, Vector, unpacked
from secpipe.engine.adapter import Adapter, Objective, objective_of
from secpipe.engine.group import Group
from secpipe.engine.inputs.derived import MOST_SCANNED, Inputs, Optimised
from secpipe.engine.isolation import failures
from secpipe.engine.problem import Problem, confidence_in
from secpipe.engine.smooth_problem import SmoothProblem
from secpipe.engine.writing import for_entries
from secpipe.numerics.arrays import Array, Arrays, Bools, Floats, Indices
from secpipe.numerics.box_search import Axis, best_in_box
from secpipe.numerics.multistart import STARTS, Rows, best_from_starts
from secpipe.support import progress
from secpipe.support.errors import InputError, UndefinedValue
from secpipe.support.notices import gathering, warn

_SIGNS = {"maximise": 1, "minimise": -1, "maximize": 1, "minimize": -1}
GOALS = {
    name: Text(name, f"The variable that is {name[:-3]}ised", domain="a variable's name") for name in _SIGNS
}

# How many values are scanned along each of one, two or three parameters. A noisy objective gets fewer.
# Constraints, which also guide the search, leave it fewer still.
_SAMPLES, _ROUGH_SAMPLES, _GUIDED_SAMPLES = (33, 17, 13), (19, 13, 7), (19, 7, 5)
_REFINING_STEPS = 14
# A local search makes about this many trials for each start and number.
_LOCAL_TRIALS = 50
_LOG_RATIO = 100
# The safe candidate keeps this many standard errors beyond what certifying it takes.
_SAFETY = 4.5
_CANDIDATES = 12
_NEAR_MISS = 1e-7
_MISSED = (
    f"the constraints are missed by less than {_NEAR_MISS:g} at {{points}}, so `feasible` is false. "
    "For an equality, write =="
)
_UNCERTIFIED = (
    "the estimates meet the constraints at {points}, but fresh draws certify no value there, so `feasible` "
    "is false. More `blocks` or `samples` may certify one"
)

_UNCONFIRMED = (
    "at {points}, only one start of the local search reached the best value, so a better one may exist. "
    "Narrow the ranges. If the objective is the least of several values, write it with min under `derive`"
)
# The steps of differences, as shares of a range. A count of events changes only over a long one.
_STEP, _STEP_FOR_COUNTS = 1e-6, 0.02

_PARTLY = (
    "at {points}, the objective or a constraint has no value in part of the searched range, so a better or a "
    "feasible value may lie there. One such place is {example}"
)

Trial = Callable[[Setting, Arrays], Floats]
"""Takes some settings and the stage's results there. Gives rows that are NaN where they have no value."""


def bound_flag(name: str) -> str:
    return f"{name}_on_bound"


def _margin(setting: Setting, is_safe: bool) -> Array | float:
    return 1 + _SAFETY / special.ndtri((1 + confidence_in(setting)) / 2) if is_safe else 0


def _axis(each: Optimised, count: int, samples: int) -> Axis:
    is_log = 0 < _LOG_RATIO * each.low <= each.high
    return Axis(np.full(count, each.low), np.full(count, each.high), samples, each.declared.integer, is_log)


class Optimum(NamedTuple):
    group: Group
    """At the best values of the optimised parameters."""
    found: Arrays
    """The variables that give those values."""
    voided: Mapping[str, Bools]
    """Where a variable only reflects the values that the search happened to end on, and must be NaN."""
    exists: Bools


class _Gaps:
    """The places of a search at which the stage is feasible, but the problem has no value."""

    def __init__(self, inputs: Inputs, count: int) -> None:
        self._numbers = inputs.numbers
        self.is_whole = np.zeros(count, dtype=bool)
        """The points that have no other places."""
        self.is_unconfirmed = np.zeros(count, dtype=bool)
        """The points at which the starts of a local search ended far apart."""
        self.inside: dict[int, list[Floats]] = {}
        """For each point, one such place. The very end of a range, where 1/x fails, is none."""

    def add(self, is_gap: Bools, places: Sequence[Floats], at: Indices) -> None:
        self.is_whole[at[is_gap]] = True
        for each, place in zip(self._numbers, places, strict=True):
            is_gap = is_gap & (each.declared.integer | (place > each.low) & (place < each.high))
        points, first = np.unique(at[is_gap], return_index=True)
        for point, trial in zip(points.tolist(), np.flatnonzero(is_gap)[first], strict=True):
            self.inside.setdefault(point, [place[[trial]] for place in places])


@dataclass(frozen=True)
class Search:
    adapter: Adapter
    inputs: Inputs
    objective: Objective
    problem: Problem
    dimensions: Mapping[str, Dimension]

    @property
    def outputs(self) -> tuple[Variable, ...]:
        found = []
        for name, each in self.inputs.optimised.items():
            words, flag = each.declared.description, bound_flag(name)
            meaning = Meaning(note=OPTIMISED_NOTE, on_bound=flag)
            found.append(
                replace(output_for(each.declared), description=words + OPTIMISED_NOTE, meaning=meaning)
            )
            words += " lies on a bound of its range"
            found.append(
                Variable(flag, words, dtype=bool, along=each.declared.along, meaning=Meaning(qualifies=name))
            )
        return tuple(found)

    @cached_property
    def _has_constraints(self) -> bool:
        return bool(self.problem.statement.constraints)

    @cached_property
    def is_local(self) -> bool:
        """Whether the ranges cannot be scanned: they are too many, or an equality leaves no room."""
        has_equality = any(each.is_equality for each in self.problem.statement.constraints)
        return has_equality or len(self.inputs.numbers) > MOST_SCANNED

    @cached_property
    def _results_used(self) -> list[Variable]:
        return self.problem.results_behind([self.objective.name, *self.problem.statement.constrained_names])

    @cached_property
    def _is_simulated(self) -> bool:
        return any(each.meaning.simulated for each in self._results_used)

    @property
    def needs_fresh_draws(self) -> bool:
        """Whether a value that draws have chosen is then judged on other draws."""
        return self._is_simulated or any(self.problem.are_estimated)

    @property
    def is_noisy(self) -> bool:
        """Whether the optimum is itself an estimate."""
        return self.problem.is_learned or self._is_simulated

    def _is_rough(self, group: Group) -> bool:
        return group.is_learned or self._is_simulated

    def _axes(self, group: Group, count: int) -> list[Axis]:
        rough = _GUIDED_SAMPLES if self._has_constraints else _ROUGH_SAMPLES
        samples = (rough if self._is_rough(group) else _SAMPLES)[len(self.inputs.numbers) - 1]
        return [_axis(each, count, samples) for each in self.inputs.numbers]

    def _trial_group(self, group: Group, is_fresh: bool = False) -> Group:
        """The group as the search tries it: simulated only if need be, and on its own draws or fresh ones."""
        setting = group.setting.with_options(replace(group.setting.options, is_trial=True))
        if self._is_simulated:
            skips_formulas = all(each.meaning.simulated for each in self._results_used)
            setting = setting.replace(seed=setting["seed"] + (0 if is_fresh else SEARCH_SEED))
            setting = setting.with_options(replace(setting.options, skips_formulas=skips_formulas))
        else:
            setting = setting.with_options(replace(setting.options, sampling=""))
        return (group if is_fresh else group.for_searching()).on(setting)

    def seconds(self, group: Group) -> float:
        """The search's rough cost at one point."""
        if self.is_local:
            count = STARTS * _LOCAL_TRIALS * len(self.inputs.numbers)
            return count * self.adapter.seconds_per_point(self._trial_group(group))
        steps = _REFINING_STEPS * (1 + self._has_constraints)
        trials: float = prod(
            min(axis.high[0] - axis.low[0] + 1, 130) if axis.is_whole else axis.samples + steps
            for axis in self._axes(group, 1)
        )
        return (
            trials
            * (1 + any(self.problem.are_estimated))
            * self.adapter.seconds_per_point(self._trial_group(group))
        )

    def _at(self, setting: Setting, places: Sequence[Floats]) -> tuple[Setting, Bools]:
        """`setting` with these values and all that follows from them; and where that is within its domain."""
        rows = iter(places)
        values = {
            name: each.value_at(list(islice(rows, each.size))) for name, each in self.inputs.optimised.items()
        }
        is_admitted = np.ones(places[0].shape, dtype=bool)
        for name, follower in self.inputs.following.items():
            known = {other: setting[other] for other in follower.formula.names if other in setting}
            values[name], is_inside = follower.values(known | values, self._has_constraints)
            is_admitted = is_admitted & is_inside
        return setting.replace(**values), is_admitted

    def _tried(self, group: Group, trial: Trial, rows: int, places: Sequence[Floats], at: Indices) -> Floats:
        """`trial` at some points of a flat group. Its rows are inf where the stage itself is infeasible."""
        setting, is_admitted = self._at(group.setting.take(at), places)
        measured = np.where(is_admitted, np.full((rows, 1), np.nan), np.inf)

        no_values = {
            each.name: np.full((1, self.dimensions[each.along].size) if each.along else (), nan)
            for each in self.problem.results
            if each.name != FEASIBLE.name
        }

        def fill(some: Indices, has_values: bool = True) -> None:
            here = setting if some.size == at.size else setting.take(some)
            found = self.adapter.evaluate(group.on(here), self.problem.results) if has_values else no_values
            measured[:, some] = np.where(
                found.get(FEASIBLE.name, True), trial(here, found).reshape(rows, -1), np.inf
            )

        for failed, error in failures(fill, np.flatnonzero(is_admitted)):
            # Passing over a value that a solver merely failed at could hide the optimum.
            if not isinstance(error, UndefinedValue):
                raise error
            # Constraints on the parameters alone may still rule the place out.
            fill(np.array([failed]), has_values=False)
        return measured

    def _best(self, group: Group, count: int, is_safe: bool = False) -> tuple[list[Floats], Floats, _Gaps]:
        """The best places, their violation, and where the problem had no value."""
        gaps, has_values = _Gaps(self.inputs, count), np.zeros(count, dtype=bool)

        def trial(setting: Setting, found: Arrays) -> Floats:
            values = self.problem.values(setting, found, [self.objective.name])[self.objective.name]
            margin = _margin(setting, is_safe)
            rows = np.broadcast_arrays(values, -1e300, *self.problem.violations(setting, found, margin))
            worst = np.fmax.reduce(rows[1:])
            return np.stack([rows[0], np.where(worst > 0, worst, np.max(rows[1:], axis=0))])

        def measure(places: list[Floats], at: Indices) -> Floats:
            values, violation = self._tried(group, trial, 2, places, at)
            is_gap = np.isnan(values) | np.isnan(violation)
            has_values[at[~is_gap & (violation < np.inf)]] = True
            gaps.add(is_gap & ~(violation > 0), places, at)
            # A signed logarithm keeps the order, and finds a peak of any size to the same relative accuracy.
            heights = (
                self.objective.sign * np.sign(values) * (np.log(np.clip(np.abs(values), 1e-300, 1e300)) + 700)
            )
            return np.stack(
                [np.where(is_gap, 0, heights), np.where(is_gap, np.inf, np.maximum(violation, -1e3))]
            )

        if self.is_local:
            found = [self._best_nearby(group, point, is_safe, gaps) for point in range(count)]
            places = list(np.transpose(found))
            _, violation = measure(places, np.arange(count))
        else:
            places, (_, violation) = best_in_box(
                measure, self._axes(group, count), self._is_rough(group), self._has_constraints
            )
        gaps.is_whole &= ~has_values
        return places, violation, gaps

    def _best_nearby(self, group: Group, point: int, is_safe: bool, gaps: _Gaps) -> Floats:
        smooth, numbers = SmoothProblem(self.problem, self.objective), self.inputs.numbers
        axes = [_axis(each, 1, 0) for each in numbers]

        def trial(setting: Setting, found: Arrays) -> Floats:
            return smooth.rows(setting, found, _margin(setting, is_safe))

        def places_at(shares: Floats) -> list[Floats]:
            return [
                axis.place(row, np.zeros(row.size, dtype=int)) for axis, row in zip(axes, shares, strict=True)
            ]

        def measure(shares: Floats) -> Rows:
            return smooth.split(
                self._tried(group, trial, smooth.size, places_at(shares), np.full(shares.shape[1], point))
            )

        is_counted = group.is_learned or any(
            each.meaning.simulated and each.meaning.probability for each in self._results_used
        )
        shares, is_confirmed = best_from_starts(
            measure, len(numbers), _STEP_FOR_COUNTS if is_counted else _STEP
        )
        gaps.is_unconfirmed[point] = not is_confirmed
        return np.concatenate(places_at(shares[:, None]))

    def _certified(self, group: Group, safe: list[Floats], bold: list[Floats]) -> tuple[list[Floats], Bools]:
        """The last place on the way from `safe` to `bold` that fresh blocks certify; and where there is one.

        The walk ends at its first failure. A false claim thus needs the first truly bad place to pass, so
        the whole sequence has the risk of a single test, whatever the number of constraints.
        """
        is_estimated = np.array(self.problem.are_estimated)
        chosen, exists, going = (
            [row.copy() for row in safe],
            np.zeros(safe[0].size, bool),
            np.arange(safe[0].size),
        )

        def trial(setting: Setting, found: Arrays) -> Floats:
            return np.stack(np.broadcast_arrays(*self.problem.violations(setting, found, None)))

        for share in np.linspace(0, 1, _CANDIDATES):
            places = [
                np.clip(step.round() if each.declared.integer else step, each.low, each.high)
                for each, start, end in zip(self.inputs.numbers, safe, bold, strict=True)
                for step in [(start + share * (end - start))[going]]
            ]
            violations = self._tried(group, trial, is_estimated.size, places, going)
            is_met = violations <= 0
            for row, place in zip(chosen, places, strict=True):
                row[going[is_met.all(axis=0)]] = place[is_met.all(axis=0)]
            exists[going[is_met.all(axis=0)]] = True
            # A place that an exact constraint rules out is no test, and the walk passes over it.
            if not (
                going := going[is_met[is_estimated].all(axis=0) | ~is_met[~is_estimated].all(axis=0)]
            ).size:
                break
        return chosen, exists

    def _explained(self, group: Group, point: int, place: Sequence[Floats]) -> str:
        """One place of a search in words, with the reason if the stage fails there."""
        setting, _ = self._at(group.setting.take(np.array([point])), place)
        words = ", ".join(f"{name} = {setting[name].item():.6g}" for name in self.inputs.optimised)
        try:
            with gathering():
                self.adapter.evaluate(group.on(setting), self.problem.results)
        except UndefinedValue as error:
            return f"{words}: {error.problem}"
        return words

    def _places(self, group: Group) -> tuple[list[Floats], Bools, Bools]:
        """The best places, where they exist, and where the problem has no value. All in the group's shape."""
        shape, count = group.setting.shape, prod(group.setting.shape)
        trial, fresh = (
            each.on(each.setting.flatten()[1])
            for each in map(partial(self._trial_group, group), (False, True))
        )
        with gathering(), progress.listening(None):
            places, violation, gaps = self._best(trial, count)
            exists = violation <= 0
            if any(self.problem.are_estimated):
                safe, _, _ = self._best(trial, count, is_safe=True)
                places, exists = self._certified(fresh, safe, places)
        if (is_close := (violation <= _NEAR_MISS) & ~exists).any():
            warn(_UNCERTIFIED if any(self.problem.are_estimated) else _MISSED, is_close.reshape(shape))
        if (is_doubtful := gaps.is_unconfirmed & exists).any():
            warn(_UNCONFIRMED, is_doubtful.reshape(shape))
        for point, place in gaps.inside.items():
            if not gaps.is_whole[point]:
                where = np.arange(count).reshape(shape) == point
                warn(_PARTLY, where, example=self._explained(trial, point, place))
        if gaps.is_whole.any():
            subject = self.objective.name + (" or a constraint" if self._has_constraints else "")
            warn(
                f"{subject} has no value at {{points}}, so nothing is optimised there, and the results are "
                "NaN. Optimise a variable that every model of the sweep gives",
                gaps.is_whole.reshape(shape),
            )
        is_undefined = gaps.is_whole | (np.isin(np.arange(count), list(gaps.inside)) & ~exists)
        return [place.reshape(shape) for place in places], exists.reshape(shape), is_undefined.reshape(shape)

    def run(self, group: Group, unused: Collection[str]) -> Optimum:
        """Finds the optimum at each point. `unused` are the inputs that only other groups take."""
        optimised = self.inputs.optimised
        self.adapter.vet(
            group.on(
                group.setting.replace(**{name: row[row.size // 2] for name, row in self.inputs.tried.items()})
            )
        )
        places, exists, is_undefined = self._places(group)
        setting, voided = self._at(group.setting, places)[0], {}
        if is_undefined.any():
            numeric = (
                each.name
                for each in (*self.problem.results, *self.problem.derived_outputs)
                if each.dtype is float
            )
            voided = dict.fromkeys((*self.inputs.searched, *numeric), is_undefined)
        found = {
            name: np.where(
                exists | is_undefined, setting[name], np.array(Vector((nan,)) if each.declared.along else nan)
            )
            for name, each in self.inputs.searched.items()
        }
        for name, each in optimised.items():
            followers = (other for other, uses in self.inputs.uses.items() if name in uses)
            is_unused = (
                other in unused and other not in self.problem.statement.names for other in (name, *followers)
            )
            if has_no_effect := all(is_unused):
                voided[name] = np.ones(exists.shape, dtype=bool)
            is_on_bound = np.isin(unpacked(setting[name], each.size), (each.low, each.high))
            found[bound_flag(name)] = is_on_bound & for_entries(exists, each.declared) & (not has_no_effect)
        return Optimum(group.on(setting), found, voided, exists)

    def warn_if_vague(self, optimum: Optimum, found: Arrays) -> None:
        """Warns if a simulated objective has few events: many values then tie with the best by luck."""
        name = self.objective.name
        if self.problem.is_simulated([name]):
            is_vague = optimum.exists & self.problem.is_vague(optimum.group.setting, found, name)
            if is_vague.any():
                warn(
                    f"{name} rests on too few events at {{points}} to tell which value is best. "
                    "Give more `blocks`, or optimise a formula",
                    is_vague,
                )


def search_of(
    adapter: Adapter, inputs: Inputs, problem: Problem, dimensions: Mapping[str, Dimension]
) -> Search:
    names = [*(variable.name for variable in problem.results), *problem.statement.derived, *inputs.searched]
    objective = objective_of(adapter.plugin, problem.results)
    for number, (key, values) in enumerate(named_goals(inputs).items()):
        if number or values.size > 1:
            raise InputError("give one variable, to `maximise` or to `minimise`.", key)
        if (name := values.item()) not in names:
            advice = "" if name.isidentifier() else " For a formula, name it under `derive` first."
            raise InputError.unknown("variable", name, names, key).advising(advice)
        objective = Objective(name, _SIGNS[key])
    if objective is None:
        wanted = f"say what it is for, with `maximise` or `minimise` and one of: {', '.join(names)}."
        raise InputError(wanted, next(iter(inputs.optimised)))
    every = (
        *problem.results,
        *problem.derived_outputs,
        *(each.declared for each in inputs.searched.values()),
    )
    if any(each.name == objective.name and each.along for each in every):
        problem_words = (
            f'"{objective.name}" is a vector. Reduce it under `derive`, as in "= min({objective.name})".'
        )
        raise InputError(problem_words, next(iter(named_goals(inputs)), ""))
    search = Search(adapter, inputs, objective, problem, dimensions)
    for name in (
        name for name, each in inputs.optimised.items() if each.declared.integer and search.is_local
    ):
        limit = (
            f"whole numbers are optimised only among {MOST_SCANNED} numbers at most, and without an equality."
        )
        raise InputError(f"{limit} Sweep it instead.", name)
    return search


def named_goals(inputs: Inputs) -> dict[str, Array]:
    return {name: each.values for name, each in inputs.arguments.items() if each.declared is GOALS.get(name)}
