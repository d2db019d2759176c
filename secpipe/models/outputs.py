"""What `per_block` gave, checked against the declared outputs."""

from collections.abc import Callable, Collection, Mapping, Sequence
from functools import partial
from typing import Any, cast

import numpy as np

from secpipe.core.events import Event, is_decided, ways_to
from secpipe.core.plugin import shown_name
from secpipe.core.variables import FEASIBLE, Variable, simulated
from secpipe.engine.adapter import AnyStage
from secpipe.numerics.arrays import Array, Bools, Floats
from secpipe.sampling.sums import Observed, Target
from secpipe.support.errors import InputError, LawError, UndefinedValue, unknown

_ABOVE_ANY_MARGIN = 1e3


def check_declaration(stage: AnyStage) -> None:
    outputs = getattr(stage, "outputs", None)
    if not (isinstance(outputs, tuple | list) and outputs and all(isinstance(v, Variable) for v in outputs)):
        raise LawError(
            "`outputs` must be a tuple of Variable. A single one needs a comma after it.", shown_name(stage)
        )
    by_name = {variable.name: variable for variable in outputs}
    if FEASIBLE.name in by_name:
        raise LawError('"feasible" says where Alice can send. Rename that output.', shown_name(stage))
    plain = [each.name for each in outputs if not each.meaning.relation]
    for variable in (each for each in outputs if each.meaning.relation and each.meaning.about not in plain):
        problem = unknown("output", variable.meaning.about, plain)
        raise LawError(
            f'{variable.meaning.relation} of "{variable.name}" names an {problem}', shown_name(stage)
        )
    for variable in (each for each in outputs if each.meaning.relation):
        if variable.along != by_name[variable.meaning.about].along:
            problem = f'"{variable.name}" and "{variable.meaning.about}" need the same `along`.'
            raise LawError(problem, shown_name(stage))
    for variable in (each for each in outputs if each.given):
        if variable.given not in by_name.keys() - {variable.name}:
            problem = unknown("output", variable.given, by_name.keys() - {variable.name})
            raise LawError(f'"{variable.name}" is given an {problem}', shown_name(stage))
        if by_name[variable.given].along not in ("", variable.along):
            problem = (
                f'"{variable.name}" is given "{variable.given}", which is a vector along another dimension.'
            )
            raise LawError(problem, shown_name(stage))
        if by_name[variable.given].given:
            problem = f'"{variable.name}" is given "{variable.given}", which has a `given` itself'
            raise LawError(f"{problem}. Join the two conditions in one output, with &.", shown_name(stage))


def variables_of(
    means: Collection[Variable], exact: Collection[str], drawn: Collection[str]
) -> list[Variable]:
    """A result's variables, if formulas give the means named in `exact`, and blocks those in `drawn`."""
    for mean in (mean for mean in means if mean.meaning.relation and mean.name in drawn):
        problem = f"it has {mean.meaning.relation}, so only `formula` may give it. List it last in `outputs`."
        raise InputError(problem, mean.name)
    twins = [each for mean in means if mean.name in drawn for each in simulated(mean)]
    return [*(mean for mean in means if mean.name in exact), *twins]


def named_outputs(stage: AnyStage, returned: Any, method: str = "per_block") -> dict[str, Any]:
    names = [variable.name for variable in stage.outputs]
    if isinstance(returned, Mapping):
        for name in returned.keys() - set(names):
            raise LawError(f"{method} gives an {unknown('output', name, names)}", shown_name(stage))
        return dict(returned)
    rows = list(returned) if isinstance(returned, tuple | list) else [returned]
    if len(rows) > len(names):
        problem = (
            f"{method} gives {len(rows)} values, and must give real values for each of: {', '.join(names)}."
        )
        raise LawError(problem, shown_name(stage))
    return dict(zip(names, rows, strict=False))


def checked_outputs(stage: AnyStage, found: Mapping[str, Any], method: str = "per_block") -> dict[str, Array]:
    """The outputs, checked to be finite. Each is 0 in the blocks that its `given` leaves out."""
    rows = {name: row if isinstance(row, np.ndarray) else np.asarray(row) for name, row in found.items()}
    for name, row in rows.items():
        if row.dtype.kind not in "biuf":
            problem = (
                f'{method} must give real values for each of: {", ".join(rows)}. "{name}" is {row.dtype}.'
            )
            raise LawError(problem, shown_name(stage))
    conditions = {each.name: each.given for each in stage.outputs if each.name in rows}
    for name, condition in conditions.items():
        row, among = rows[name], rows.get(condition) if condition else np.True_
        if among is None or among.dtype != bool:
            problem = f'"{name}" is given "{condition}", so {method} must give true or false for that'
            raise LawError(
                f"{problem}, and gives {'nothing' if among is None else among.dtype}.", shown_name(stage)
            )
        if condition:
            among = cast(Array, among)[:, None] if among.ndim < row.ndim else among
            rows[name] = row = among & row if row.dtype == bool else np.where(among, row, 0)
        is_defined = (
            is_decided(row) if isinstance(row, Event) else row.dtype.kind != "f" or np.isfinite(row).all()
        )
        if not is_defined or np.ma.is_masked(found[name]):
            raise UndefinedValue(
                f'{method} gives a value that is masked or not finite, for "{name}". '
                "Define it there, as with np.where.",
                shown_name(stage),
            )
    return rows


def conditions_of(outputs: Sequence[Variable]) -> list[int | None]:
    """For each output, the number of the one that it is `given`."""
    names = [variable.name for variable in outputs]
    return [names.index(each.given) if each.given in names else None for each in outputs]


def margins_of(row: Array) -> Floats:
    """How near each block came to a value other than 0, with a row for each way to get there."""
    return np.array([np.broadcast_to(margin, row.shape) for margin in ways_to(row) or [np.array(-np.inf)]])


def _target(row: Array, is_within: Bools | bool, nearness: Callable[[], Floats]) -> Target:
    """`nearness` leads to a value other than 0. From there on, a number is its own score."""
    if row.dtype == bool:
        return np.asarray(row) & is_within, nearness
    sizes = np.abs(row * is_within, dtype=np.float64)

    def scores() -> Floats:
        logs = _ABOVE_ANY_MARGIN + np.log(sizes)
        return logs if sizes.all() else np.where(sizes > 0, logs, np.atleast_2d(nearness()))

    return sizes, scores


def observed_outputs(
    rows: Sequence[Array | None],
    conditions: Sequence[int | None],
    size: int,
    has_targets: bool,
    scores: Callable[[int], Floats] | None = None,
    within: Target | None = None,
) -> Observed:
    """What `size` blocks gave. A row is None if only a formula gives that output.

    All means are taken `within` one more event, if there is one. `scores` replaces the outputs' own margins.
    """
    never = np.broadcast_to(False, size)
    values = [never if row is None else row for row in rows]
    means: list[tuple[Array, Bools | None]] = []
    for row, own, condition in zip(rows, values, conditions, strict=True):
        among = None if condition is None else np.asarray(values[condition])
        if within:
            among = within[0] if among is None else among & within[0]
        means.append((own, never if row is None else among))
    if not has_targets:
        return Observed(means, [])
    targets = [
        _target(
            row,
            within[0] if within else True,
            partial(scores, number) if scores else partial(margins_of, row),
        )
        for number, row in enumerate(values)
    ]
    outer = len(rows) if within else None
    sources = [(own, outer if condition is None else condition) for own, condition in enumerate(conditions)]
    return Observed(means, [*targets, within] if within else targets, sources)
