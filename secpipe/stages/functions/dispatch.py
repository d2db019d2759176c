"""How a call in Python reaches its stage, and the types of its arguments."""

from collections.abc import Callable, Mapping, Sequence
from functools import wraps
from typing import Any, Protocol, SupportsFloat, TypeVar, cast

import xarray as xr

from secpipe.engine.datasets import solve
from secpipe.support import notebook


class _Array(Protocol):
    def __array__(self) -> Any: ...


Numbers = SupportsFloat | str | Sequence[object] | Mapping[str, object] | _Array
"""A number; a list, array or DataArray; a range or formula as text; a range or search as a mapping."""
Names = str | float | Sequence[str | float] | _Array
"""A plugin's name or a word, or several of them. The paper's scenarios have numbers too."""


class _NotGiven:
    def __repr__(self) -> str:
        return "NOT_GIVEN"


NOT_GIVEN: Any = _NotGiven()
"""The default of a keyword that has no value unless it is given. None would be refused as bad input."""

Function = TypeVar("Function", bound=Callable[..., xr.Dataset])


def run_stage(stage: str, /, **parameters: object) -> xr.Dataset:
    """Run any stage by name, a plugin's included. Values are given as to `design`."""
    with notebook.showing_progress(stage):
        return solve(stage, parameters)


def stage_function(declaration: Function) -> Function:
    """Makes a signature and a docstring into the function that runs the stage of that name.

    The keywords are never bound to the signature. That would lose their order, which is the order of the
    result's dimensions, add defaults to its coordinates, and turn a missing one's InputError into TypeError.
    """

    @wraps(declaration)
    def call(**keywords: object) -> xr.Dataset:
        given = {name: value for name, value in keywords.items() if value is not NOT_GIVEN}
        return run_stage(declaration.__name__, **given)

    return cast(Function, call)
