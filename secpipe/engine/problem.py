"""Derived variables and constraints, worked out from a stage's results and their intervals."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from secpipe.core.parameters import CONFIDENCE, SAMPLES
from secpipe.core.setting import Setting
from secpipe.core.variables import Meaning, Variable, marked, meanings_in, with_interval
from secpipe.engine.inputs.derived import undeclared
from secpipe.engine.inputs.formulas import Interval
from secpipe.engine.inputs.problem import Statement
from secpipe.numerics.arrays import Array, Arrays, Floats
from secpipe.sampling.intervals import widened
from secpipe.sampling.variable_intervals import interval_of

# A constraint that holds with equality, such as a design's own limit, may miss by this share in rounding.
_ROUNDING = 1e-13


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
        for name in self.statement.derived:
            label, estimated = undeclared(name.removeprefix("sim_")), self._estimated([name])
            own = Variable(name, label.description, unit=label.unit)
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
            intervals = {name: widened(each, confidence, joint) for name, each in intervals.items()}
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
            ranges[each.name] = row - margin * (value - low), row + margin * (high - value)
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
                derived[meaning.low], derived[meaning.high] = self._ranges(setting, found, [name])[name]
        return derived

    @cached_property
    def _varying(self) -> set[str]:
        derived = (
            name
            for name in self.statement.derived
            if self.statement.behind([name]) & {*self._meanings, *self.searched}
        )
        return {*self._meanings, *self.searched, *derived}

    @cached_property
    def are_estimated(self) -> list[bool]:
        """For each constraint, whether it rests on draws."""
        names = [(*each.smaller.names, *each.larger.names) for each in self.statement.constraints]
        return [
            self.is_simulated(own) or (self.is_learned and bool(self.results_behind(own))) for own in names
        ]

    def violations(self, setting: Setting, found: Arrays, margin: Array | float | None) -> list[Floats]:
        """Each constraint's violation: at most 0 where it is met, and the relative excess near its limit.

        An estimate counts at the worse end of its interval, or with a `margin`, that many half-widths out.
        """
        rows, known = [], self.values(setting, found, self.statement.constrained_names)
        for (_, smaller, larger), is_estimated in zip(
            self.statement.constraints, self.are_estimated, strict=True
        ):
            if is_estimated and (margin is None or np.any(margin)):
                ranges = self._ranges(setting, found, (*smaller.names, *larger.names), margin)
                less, more = smaller.enclose(ranges)[1], larger.enclose(ranges)[0]
            else:
                less, more = smaller.evaluate(known), larger.evaluate(known)
            fixed = [
                side for side, own in ((more, larger), (less, smaller)) if self._varying.isdisjoint(own.names)
            ]
            limit = np.abs(fixed[0]) if fixed else np.array(1.0)
            excess = (less - more) / np.where((limit > 0) & (limit < np.inf), limit, 1)
            is_equal = (less == more) | (
                np.abs(less - more) < _ROUNDING * np.minimum(np.abs(less), np.abs(more))
            )
            rows.append(np.where(is_equal, -1.0, np.arcsinh(excess)))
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
    return {name: np.where(feasible, found[name], fill) for name, fill in fills.items()}
