"""What `per_block` gave, checked against the declared outputs."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from secpipe.core.events import Event, is_decided
from secpipe.core.parameters import FEASIBLE, Variable, simulated
from secpipe.core.plugin import shown_name
from secpipe.numerics.arrays import Array
from secpipe.support.errors import LawError, UndefinedValue, unknown
from secpipe.wiretap.stage import Stage


def check_declaration(stage: Stage) -> None:
    outputs, owner = getattr(stage, "outputs", None), shown_name(stage)
    if not (isinstance(outputs, tuple | list) and outputs and all(isinstance(v, Variable) for v in outputs)):
        raise LawError("`outputs` must be a tuple of Variable. A single one needs a comma after it.", owner)
    by_name = {variable.name: variable for variable in outputs}
    if FEASIBLE.name in by_name:
        raise LawError('"feasible" says where Alice can send. Rename that output.', owner)
    for variable in (each for each in outputs if each.given):
        if variable.given not in by_name.keys() - {variable.name}:
            problem = unknown("output", variable.given, by_name.keys() - {variable.name})
            raise LawError(f'"{variable.name}" is given an {problem}', owner)
        if by_name[variable.given].given:
            problem = f'"{variable.name}" is given "{variable.given}", which has a `given` itself'
            raise LawError(f"{problem}. Join the two conditions in one output, with &.", owner)


def variables_of(
    means: Collection[Variable], exact: Collection[str], drawn: Collection[str]
) -> list[Variable]:
    """Those of a result, where formulas give the means named in `exact`, and blocks those in `drawn`."""
    twins = [each for mean in means if mean.name in drawn for each in simulated(mean)]
    return [*(mean for mean in means if mean.name in exact), *twins]


def named_outputs(stage: Stage, returned: Any) -> dict[str, Any]:
    names = [variable.name for variable in stage.outputs]
    if isinstance(returned, Mapping):
        for name in returned.keys() - set(names):
            raise LawError(f"per_block gives an {unknown('output', name, names)}", shown_name(stage))
        return dict(returned)
    rows = list(returned) if isinstance(returned, tuple | list) else [returned]
    if len(rows) > len(names):
        problem = (
            f"per_block gives {len(rows)} values, and must give real values for each of: {', '.join(names)}."
        )
        raise LawError(problem, shown_name(stage))
    return dict(zip(names, rows, strict=False))


def checked_outputs(stage: Stage, found: Mapping[str, Any]) -> dict[str, Array]:
    """Each is finite, and is 0 in the blocks that its `given` leaves out."""
    rows = {name: row if isinstance(row, np.ndarray) else np.asarray(row) for name, row in found.items()}
    for name, row in rows.items():
        if row.dtype.kind not in "biuf":
            problem = (
                f'per_block must give real values for each of: {", ".join(rows)}. "{name}" is {row.dtype}.'
            )
            raise LawError(problem, shown_name(stage))
    conditions = {each.name: each.given for each in stage.outputs if each.name in rows}
    for name, condition in conditions.items():
        row, among = rows[name], rows.get(condition) if condition else np.True_
        if among is None or among.dtype != bool:
            problem = f'"{name}" is given "{condition}", so per_block must give true or false for that'
            raise LawError(
                f"{problem}, and gives {'nothing' if among is None else among.dtype}.", shown_name(stage)
            )
        if condition:
            rows[name] = row = among & row if row.dtype == bool else np.where(among, row, 0)
        is_defined = (
            is_decided(row) if isinstance(row, Event) else row.dtype.kind != "f" or np.isfinite(row).all()
        )
        if not is_defined or np.ma.is_masked(found[name]):
            raise UndefinedValue(
                f'per_block gives a value that is masked or not finite, for "{name}". '
                "Define it there, as with np.where.",
                shown_name(stage),
            )
    return rows
