"""Finding the points at which a solver fails, so that the others keep their results."""

from collections.abc import Callable, Iterable, Iterator

import numpy as np

from secpipe.engine.group import Group
from secpipe.numerics.arrays import Indices
from secpipe.support.errors import LawError, SolverError, UndefinedValue
from secpipe.support.notices import gathering, warn

UNSOLVED = "{points} could not be solved, and the results there are NaN. One is at {example}"
_ADVICE = "Move the point slightly, or use draws: `samples` for a design, or `blocks` for a metric"


def is_local(error: SolverError) -> bool:
    """Whether an error concerns only some points. A broken contract concerns all of them."""
    return isinstance(error, UndefinedValue) or not isinstance(error, LawError)


def failures(solve: Callable[[Indices], object], at: Indices) -> Iterator[tuple[int, SolverError]]:
    """Calls `solve` on the points `at`, and on each half of any that it fails on, down to single points."""
    if not at.size:
        return
    try:
        with gathering() as notices:
            solve(at)
    except SolverError as error:
        if not is_local(error):
            raise
        if at.size == 1:
            yield int(at[0]), error
        else:
            for half in np.array_split(at, 2):
                yield from failures(solve, half)
    else:
        for notice in notices:
            warn(*notice)


def in_words(value: object) -> str:
    """A number, a vector or a name, for a message."""
    return value if isinstance(value, str) else f"{value:.10g}"


def explanation(group: Group, names: Iterable[str], error: SolverError) -> str:
    """The values of these inputs at a group's one point, what went wrong there, and what to try."""
    values = {key: plugin.name for key, plugin in group.plugins.items()}
    values |= {name: in_words(group.setting[name].item()) for name in group.setting.names()}
    place = ", ".join(f"{name} = {values[name]}" for name in names if name in values)
    return f"{place}: {error}" if isinstance(error, UndefinedValue) else f"{place}: {error}. {_ADVICE}"
