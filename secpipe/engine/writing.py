"""Writing a stage's values into a result."""

from collections.abc import Mapping, Sequence

import numpy as np

from secpipe.core.parameters import Quantity
from secpipe.core.variables import FEASIBLE, Variable
from secpipe.engine.inputs.values import refuse_masked
from secpipe.numerics.arrays import Array, Arrays, combine
from secpipe.support.errors import SolverError


def write_results(results: Arrays, variables: Sequence[Variable], targets: Mapping[str, Array]) -> None:
    """Spread `results` over `targets`, blanking infeasible points and refusing NaN at feasible ones."""
    feasible = np.asarray(results.get(FEASIBLE.name, True))
    # 0 where feasible, and NaN elsewhere. Adding it is quicker than assigning through a mask.
    blank = None if feasible.all() else np.divide(0.0, feasible)
    for variable in variables:
        refuse_masked(results[variable.name], variable.name)
        values, target = np.asarray(results[variable.name]), targets[variable.name]
        fill = variable.when_infeasible
        if variable.along:
            # Only a model has vectors, and it is feasible everywhere.
            target[...] = values
            continue
        finite = fill is None or np.isfinite(values.max())
        if not finite and not variable.meaning.may_be_nan and (np.isnan(values) & feasible).any():
            raise SolverError(f"{variable.name} is not a number in a feasible design")
        if blank is None or fill is None:
            target[...] = values
        elif np.isnan(fill):
            combine(np.add, values, blank, target)
        elif fill == 0 and finite:
            combine(np.multiply, values, feasible.astype(np.float64), target)
        else:
            target[...] = np.where(feasible, values, fill)


def finished(results: Arrays, variables: Sequence[Variable], shape: tuple[int, ...]) -> dict[str, Array]:
    targets: dict[str, Array] = {
        each.name: np.empty(shape + (results[each.name].shape[-1:] if each.along else ()), each.dtype)
        for each in variables
    }
    write_results(results, variables, targets)
    return targets


def for_entries(points: Array, variable: Quantity) -> Array:
    """A value for each point, in a shape that broadcasts against the variable's values."""
    return points[..., None] if variable.along else points
