"""Finding the points at which a solver fails, so that the others keep their results."""

from collections.abc import Callable, Iterable, Iterator

import numpy as np

from secpipe.numerics.arrays import Indices
from secpipe.support.errors import LawError, SolverError, UndefinedValue
from secpipe.support.notices import gathering, warn
from secpipe.wiretap.case import Case

UNSOLVED = "{points} could not be solved, and the results there are NaN. One is at {example}"
_ADVICE = "Move the point slightly, or use draws: `samples` for a design, or `blocks` for a metric"


def is_local(error: SolverError) -> bool:
    """Whether it concerns only some points. A plugin that breaks its contract is wrong at all of them."""
    return isinstance(error, UndefinedValue) or not isinstance(error, LawError)


def failures(solve: Callable[[Indices], object], at: Indices) -> Iterator[tuple[int, SolverError]]:
    """Calls `solve` on the points `at`, and on each half of any that it fails on, down to single points."""
    try:
        with gathering() as notices:
            solve(at)
    except SolverError as error:
        if not is_local(error):
            raise
        if at.size == 1:
            yield int(at[0]), error
        for half in np.array_split(at, 2) if at.size > 1 else ():
            yield from failures(solve, half)
    else:
        for notice in notices:
            warn(*notice)


def explanation(case: Case, names: Iterable[str], error: SolverError) -> str:
    """The values of these inputs at a case's one point, what went wrong there, and what to try."""
    values = {key: plugin.name for key, plugin in case.plugins.items()}
    values |= {name: f"{case.setting[name].item():.10g}" for name in case.setting.names()}
    place = ", ".join(f"{name} = {values[name]}" for name in names if name in values)
    return f"{place}: {error}" if isinstance(error, UndefinedValue) else f"{place}: {error}. {_ADVICE}"
