"""Derived variables and constraints, worked out from a stage's results and their intervals."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from secpipe.core.parameters import CONFIDENCE, SAMPLES
from secpipe.core.setting import Setting
from secpipe.core.variables import Meaning, Variable, marked, meanings_in, with_interval
from secpipe.engine.inputs.derived import undeclared
from secpipe.engine.inputs.formulas import Interval, reduced
from secpipe.engine.inputs.problem import SUBJECT_TO, Constraint, Statement
from secpipe.engine.writing import for_entries
from secpipe.numerics.arrays import Array, Arrays, Floats
from secpipe.sampling.intervals import widened
from secpipe.sampling.pairing import are_paired, paired_interval
from secpipe.sampling.variable_intervals import interval_of
from secpipe.support.errors import InputError

# A constraint that holds with equality, such as a design's own limit, may miss by this share in rounding.
_ROUNDING = 1e-13
# An equality holds if it is missed by less than this share.
_EQUAL = 1e-8


@dataclass(frozen=True)
class Problem:
    statement: Statement
    results: Sequence[Variable]
    """The stage's own outputs."""
    is_learned: bool
    """Whether those outputs are learned from samples."""
    searched: Collection[str]

    @cached_property
    def _meanings(self) -> dict[str, Meaning]:
        return meanings_in(self.results)

    def _has_interval(self, name: str) -> bool:
        meaning = self._meanings[name]
        if meaning.borrows_error and meaning.learned_with in self._meanings:
            meaning = self._meanings[meaning.learned_with]
        return meaning.high in self._meanings

    def results_behind(self, names: Collection[str]) -> list[Variable]:
        behind = self.statement.behind(names)
        return [variable for variable in self.results if variable.name in behind]

    def is_simulated(self, names: Collection[str]) -> bool:
        return any(variable.meaning.simulated for variable in self.results_behind(names))

    def _estimated(self, names: Collection[str]) -> list[str]:
        return [variable.name for variable in self.results_behind(names) if self._has_interval(variable.name)]

    @cached_property
    def derived_outputs(self) -> tuple[Variable, ...]:
        found: list[Variable] = []
        for name, formula in self.statement.derived.items():
            label, estimated = undeclared(name.removeprefix("sim_")), self._estimated([name])
            own = Variable(
                name, label.description, unit=label.unit, along=formula.along.name if formula.along else ""
            )
            if self.is_simulated(estimated):
                own = marked(own, simulated=True, exact=label.name)
            found += with_interval(own) if estimated else [own]
        return tuple(found)

    def values(self, setting: Setting, found: Arrays, wanted: Collection[str]) -> dict[str, Array]:
        """The values of the `wanted` names, and of all that they are derived from."""
        behind = self.statement.behind(wanted)
        known = {name: setting[name] for name in behind if name in setting}
        known |= {name: np.asarray(found[name]) for name in behind if name in self._meanings}
        for name, formula in self.statement.derived.items():
            if name in behind:
                known[name] = formula.evaluate(known)
        return known

    def _joint_intervals(
        self, setting: Setting, found: Arrays, wanted: Collection[str]
    ) -> dict[str, Interval]:
        """The intervals of the estimates behind the `wanted` names. They hold together at the confidence."""
        intervals = {name: interval_of(name, self._meanings, found) for name in self._estimated(wanted)}
        if len(intervals) > 1:
            confidence = confidence_in(setting)
            joint = 1 - (1 - confidence) / len(intervals)
            for each in (each for each in self.results if each.name in intervals):
                levels = (for_entries(level, each) for level in (confidence, joint))
                intervals[each.name] = widened(intervals[each.name], *levels)
        return {name: (each.low, each.high) for name, each in intervals.items()}

    def _margins(
        self, setting: Setting, found: Arrays, wanted: Collection[str], margin: Array | float
    ) -> dict[str, Interval]:
        """A range around each result behind the `wanted` names, of `margin` half-widths to each side."""
        ranges = {}
        for each in self.results_behind(wanted):
            name, row = each.meaning.qualifies or each.name, found[each.name]
            if name in self._meanings and self._has_interval(name):
                value, low, high = interval_of(name, self._meanings, found)
            else:
                spread = 2 * np.abs(row) / np.sqrt(setting[SAMPLES.name]) if self.is_learned else 0
                value, low, high = row, row - spread, row + spread
            widths = for_entries(np.asarray(margin), each)
            ranges[each.name] = row - widths * (value - low), row + widths * (high - value)
        return ranges

    def _ranges(
        self, setting: Setting, found: Arrays, wanted: Collection[str], margin: Array | float | None = None
    ) -> dict[str, Interval]:
        """The range of each `wanted` name: at the confidence, or else with this `margin`."""
        ranges = {name: (row, row) for name, row in self.values(setting, found, wanted).items()}
        if margin is None:
            ranges |= self._joint_intervals(setting, found, wanted)
        else:
            ranges |= self._margins(setting, found, wanted, margin)
        for name, formula in self.statement.derived.items():
            if name in ranges:
                ranges[name] = formula.enclose(ranges)
        return ranges

    def is_vague(self, setting: Setting, found: Arrays, name: str) -> Array:
        """Where the interval of a simulated value is wider than the value itself."""
        low, high = self._ranges(setting, found, [name])[name]
        return np.asarray(high - low > np.abs(self.values(setting, found, [name])[name]))

    def derived(self, setting: Setting, found: Arrays) -> dict[str, Array]:
        values = self.values(setting, found, self.statement.derived)
        derived = {name: values[name] for name in self.statement.derived}
        for name, meaning in meanings_in(self.derived_outputs).items():
            if meaning.ends:
                derived[meaning.low], derived[meaning.high] = self._interval(setting, found, name)
        return derived

    def _interval(self, setting: Setting, found: Arrays, name: str) -> Interval:
        """A derived variable's interval: paired where its estimates share their blocks."""
        low, high = self._ranges(setting, found, [name])[name]
        twins = {self._meanings[each].exact: each for each in self._estimated([name])}
        if self.statement.derived[name].along or not are_paired(list(twins), found):
            return low, high

        def value_at(moved: Sequence[Floats]) -> Floats:
            return self.values(setting, {**found, **dict(zip(twins.values(), moved, strict=True))}, [name])[
                name
            ]

        estimates = {own: interval_of(twin, self._meanings, found) for own, twin in twins.items()}
        least, most = paired_interval(value_at, estimates, found, confidence_in(setting))
        return np.where(np.isnan(least), low, np.fmax(low, least)), np.where(
            np.isnan(most), high, np.fmin(high, most)
        )

    @cached_property
    def _varying(self) -> set[str]:
        derived = (
            name
            for name in self.statement.derived
            if self.statement.behind([name]) & {*self._meanings, *self.searched}
        )
        return {*self._meanings, *self.searched, *derived}

    def _is_estimated(self, names: Collection[str]) -> bool:
        return self.is_simulated(names) or (self.is_learned and bool(self.results_behind(names)))

    @cached_property
    def are_estimated(self) -> list[bool]:
        """For each constraint, whether it rests on draws."""
        for each in self.statement.constraints:
            if each.is_equality and self._is_estimated(each.names):
                problem = f'"{each.text}" is an equality on an estimate, which no draws can confirm.'
                raise InputError(f"{problem} Give a limit, or use a formula.", SUBJECT_TO)
        return [self._is_estimated(each.names) for each in self.statement.constraints]

    def excess(
        self, setting: Setting, found: Arrays, constraint: Constraint, margin: Array | float | None
    ) -> Floats:
        """By how much one side exceeds the other, as a share of the limit. A last axis holds the entries.

        An estimate counts at the worse end of its interval, or with a `margin`, that many half-widths out.
        """
        smaller, larger, names = constraint.smaller, constraint.larger, constraint.names
        if self._is_estimated(names) and (margin is None or np.any(margin)):
            ranges = self._ranges(setting, found, names, margin)
            less, more = smaller.enclose(ranges)[1], larger.enclose(ranges)[0]
        else:
            known = self.values(setting, found, names)
            less, more = smaller.evaluate(known), larger.evaluate(known)
        less, more = (
            side if own.along else side[..., None] for side, own in ((less, smaller), (more, larger))
        )
        fixed = [
            side for side, own in ((more, larger), (less, smaller)) if self._varying.isdisjoint(own.names)
        ]
        limit = np.abs(fixed[0]) if fixed else np.array(1.0)
        is_equal = (less == more) | (np.abs(less - more) < _ROUNDING * np.minimum(np.abs(less), np.abs(more)))
        return np.where(is_equal, 0, (less - more) / np.where((limit > 0) & (limit < np.inf), limit, 1))

    def violations(self, setting: Setting, found: Arrays, margin: Array | float | None) -> list[Floats]:
        """Each constraint's violation: at most 0 where it is met, and the relative excess near its limit."""
        rows = []
        for each in self.statement.constraints:
            excess = self.excess(setting, found, each, margin)
            worst = reduced("max", each.along, np.abs(excess) - _EQUAL if each.is_equality else excess)[
                ..., 0
            ]
            rows.append(np.where(worst == 0, -1.0, np.arcsinh(worst)))
        return rows


def confidence_in(setting: Setting) -> Array:
    """The confidence level, or 0.95 if the stage has no such parameter."""
    return setting["confidence"] if "confidence" in setting.names() else np.array(CONFIDENCE.default)


def blanked(found: Mapping[str, Array], variables: Sequence[Variable], feasible: Array) -> dict[str, Array]:
    """The variables, without values where a search found nothing feasible."""
    fills = {
        v.name: v.when_infeasible if v.when_infeasible is not None else np.nan if v.dtype is float else 0
        for v in variables
    }
    return {v.name: np.where(for_entries(feasible, v), found[v.name], fills[v.name]) for v in variables}
