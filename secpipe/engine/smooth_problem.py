"""A problem as a local solver needs it: a row for each entry of a vector, and no `min` with its kinks."""

import numpy as np

from secpipe.core.setting import Setting
from secpipe.core.vectors import Dimension, lengths_before_padding
from secpipe.engine.adapter import Objective
from secpipe.engine.problem import Problem
from secpipe.numerics.arrays import Array, Arrays, Floats
from secpipe.numerics.multistart import Rows


def _size(along: Dimension | None) -> int:
    return along.size if along else 1


def _without_padding(rows: Floats, along: Dimension | None) -> Floats:
    """The first entry stands in for those that a point lacks."""
    if not (along and along.is_ragged):
        return rows
    return np.where(np.arange(along.size) < lengths_before_padding(rows)[..., None], rows, rows[..., :1])


class SmoothProblem:
    def __init__(self, problem: Problem, objective: Objective) -> None:
        self._problem, self._objective = problem, objective
        formula = problem.statement.derived.get(objective.name)
        self._formula = formula and formula.inside("min" if objective.sign > 0 else "max")
        constraints = [each.entry_by_entry() for each in problem.statement.constraints]
        # Of two limits that make an equality, one is enough.
        equalities = {
            frozenset((each.smaller.terms, each.larger.terms)): each
            for each in constraints
            if each.is_equality
        }
        limits = [each for each in constraints if not each.is_equality]
        self._constraints = [*limits, *equalities.values()]
        heights = _size(self._formula.along if self._formula else None)
        self._ends = [heights, heights + sum(_size(each.along) for each in limits)]
        self.size = heights + sum(_size(each.along) for each in self._constraints)

    def rows(self, setting: Setting, found: Arrays, margin: Array | float) -> Floats:
        """All of them in one array, with a column for each point."""
        name, formula = self._objective.name, self._formula
        known = self._problem.values(setting, found, [name])
        along = formula.along if formula else None
        heights = formula.evaluate(known) if formula and along else known[name][..., None]
        parts = [_without_padding(self._objective.sign * heights, along)]
        for each in self._constraints:
            parts.append(_without_padding(self._problem.excess(setting, found, each, margin), each.along))
        return np.hstack([np.broadcast_to(part, (*setting.shape, part.shape[-1])) for part in parts]).T

    def split(self, rows: Floats) -> Rows:
        """A trial at which the stage is infeasible has inf in every row, and so no value."""
        return Rows(*np.split(np.where((rows == np.inf).all(axis=0), np.nan, rows), self._ends))
