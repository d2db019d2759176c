"""Derived variables and constraints, worked out from a stage's results and their intervals."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from secpipe.core.parameters import (
    CONFIDENCE,
    FEASIBLE,
    P_TX,
    THROUGHPUT,
    Bound,
    Simulated,
    Variable,
    bound,
    interval_ends,
    is_simulated,
)
from secpipe.core.setting import Setting
from secpipe.engine.inputs.derived import undeclared
from secpipe.engine.inputs.formulas import Interval
from secpipe.engine.inputs.problem import Statement
from secpipe.numerics.arrays import Array, Arrays, Floats
from secpipe.sampling.intervals import Estimate, widened

CONSTRAINTS_MET = replace(FEASIBLE, description="The constraints are met")
# A constraint that holds with equality, such as a design's own limit, may miss by this share in rounding.
_ROUNDING = 1e-13


@dataclass(frozen=True)
class Problem:
    statement: Statement
    results: Sequence[Variable]
    """The stage's."""
    is_learned: bool
    """Whether they are those of a design from samples."""
    searched: Collection[str]

    @cached_property
    def _by_name(self) -> dict[str, Variable]:
        return {variable.name: variable for variable in self.results}

    @cached_property
    def _ends(self) -> dict[str, dict[str, str]]:
        ends = interval_ends(self.results)
        return ends | ({P_TX.name: {}} if self.is_learned and THROUGHPUT.name in ends else {})

    def results_behind(self, names: Collection[str]) -> list[Variable]:
        behind = self.statement.behind(names)
        return [variable for variable in self.results if variable.name in behind]

    def is_simulated(self, names: Collection[str]) -> bool:
        return any(map(is_simulated, self.results_behind(names)))

    def _estimated(self, names: Collection[str]) -> list[str]:
        return [variable.name for variable in self.results_behind(names) if variable.name in self._ends]

    @cached_property
    def derived_outputs(self) -> tuple[Variable, ...]:
        found: list[Variable] = []
        for name in self.statement.derived:
            label = undeclared(name.removeprefix("sim_"))
            own = Variable(name, label.description, unit=label.unit)
            if self.is_simulated(self._estimated([name])):
                own = Simulated(name, own.description, unit=own.unit, exact=name.removeprefix("sim_"))
            ends = (bound(own, "low", own.description), bound(own, "high", own.description))
            found += [own, *ends] if self._estimated([name]) else [own]
        return tuple(found)

    def values(self, setting: Setting, found: Arrays, wanted: Collection[str]) -> dict[str, Array]:
        """Those of the `wanted` names, and of all that they are derived from."""
        behind = self.statement.behind(wanted)
        known = {name: setting[name] for name in behind if name in setting}
        known |= {name: np.asarray(found[name]) for name in behind if name in self._by_name}
        for name, formula in self.statement.derived.items():
            if name in behind:
                known[name] = formula.evaluate(known)
        return known

    def _interval(self, name: str, found: Arrays) -> Estimate:
        value, ends = found[name], self._ends[name]
        if not ends:
            # A learned p_tx has no interval of its own, and is no less certain than the throughput.
            whole = self._interval(THROUGHPUT.name, found)
            return Estimate(
                value, *(np.where(whole.value > 0, value * end / whole.value, value) for end in whole[1:])
            )
        high = found[ends["high"]]
        return Estimate(value, found[ends["low"]] if "low" in ends else np.maximum(2 * value - high, 0), high)

    def _ranges(
        self, setting: Setting, found: Arrays, wanted: Collection[str], margin: Array | float | None
    ) -> dict[str, Interval]:
        """They hold together at the confidence; or with a `margin`, each is that many half-widths."""
        ranges = {name: (row, row) for name, row in self.values(setting, found, wanted).items()}
        estimated = self._estimated(wanted)
        for name in estimated if margin is None else ():
            interval = self._interval(name, found)
            if len(estimated) > 1:
                confidence = confidence_in(setting)
                interval = widened(interval, confidence, 1 - (1 - confidence) / len(estimated))
            ranges[name] = interval.low, interval.high
        for each in () if margin is None else self.results_behind(wanted):
            name, row = (each.of if isinstance(each, Bound) else each).name, found[each.name]
            if name in self._ends:
                value, low, high = self._interval(name, found)
            else:
                spread = 2 * np.abs(row) / np.sqrt(setting["samples"]) if self.is_learned else 0
                value, low, high = row, row - spread, row + spread
            times = np.asarray(margin)
            ranges[each.name] = row - times * (value - low), row + times * (high - value)
        for name, formula in self.statement.derived.items():
            if name in ranges:
                ranges[name] = formula.enclose(ranges)
        return ranges

    def is_vague(self, setting: Setting, found: Arrays, name: str) -> Array:
        """Where the interval of a simulated value is wider than the value itself."""
        low, high = self._ranges(setting, found, [name], None)[name]
        return np.asarray(high - low > np.abs(self.values(setting, found, [name])[name]))

    def derived(self, setting: Setting, found: Arrays) -> dict[str, Array]:
        values = self.values(setting, found, self.statement.derived)
        derived = {name: values[name] for name in self.statement.derived}
        for name, ends in interval_ends(self.derived_outputs).items():
            derived[ends["low"]], derived[ends["high"]] = self._ranges(setting, found, [name], None)[name]
        return derived

    @cached_property
    def _varying(self) -> set[str]:
        derived = (
            name
            for name in self.statement.derived
            if self.statement.behind([name]) & {*self._by_name, *self.searched}
        )
        return {*self._by_name, *self.searched, *derived}

    @cached_property
    def are_estimated(self) -> list[bool]:
        """For each constraint, whether it rests on draws."""
        names = [(*each.smaller.names, *each.larger.names) for each in self.statement.constraints]
        return [
            self.is_simulated(own) or (self.is_learned and bool(self.results_behind(own))) for own in names
        ]

    def violations(self, setting: Setting, found: Arrays, margin: Array | float | None) -> list[Floats]:
        """Of each constraint: at most 0 where it is met, and about the relative excess near its limit.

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
    """A user's stage may give intervals without it."""
    return setting["confidence"] if "confidence" in setting.names() else np.array(CONFIDENCE.default)


def blanked(found: Mapping[str, Array], variables: Sequence[Variable], feasible: Array) -> dict[str, Array]:
    """Where nothing is feasible, a search has no point to report."""
    fills = {
        v.name: v.when_infeasible if v.when_infeasible is not None else np.nan if v.dtype is float else 0
        for v in variables
    }
    return {name: np.where(feasible, found[name], fill) for name, fill in fills.items()}
