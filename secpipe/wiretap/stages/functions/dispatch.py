"""How a call in Python reaches its stage, and the types of its arguments."""

import inspect
import re
from collections.abc import Callable, Mapping, Sequence
from functools import wraps
from typing import Any, Protocol, SupportsFloat, TypeVar, cast

import xarray as xr

from secpipe.engine.datasets import run_stage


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

_documented: dict[str, str] = {}
_ENTRY = re.compile(r"^ +\**(\w+): .*\n(?: +[^:\n]*\n)*", re.MULTILINE)

Function = TypeVar("Function", bound=Callable[..., xr.Dataset])


def stage_function(declaration: Function) -> Function:
    """Makes a signature and a docstring into the function that runs the stage of that name.

    The keywords are never bound to the signature. That would lose their order, which is the order of the
    result's dimensions, add defaults to its coordinates, and turn a missing one's InputError into TypeError.
    """

    @wraps(declaration)
    def call(**keywords: object) -> xr.Dataset:
        given = {name: value for name, value in keywords.items() if value is not NOT_GIVEN}
        return run_stage(declaration.__name__, **given)

    _documented[declaration.__name__] = call.__doc__ or ""
    call.__doc__ = _completed(declaration)
    return cast(Function, call)


def _completed(declaration: Callable[..., object]) -> str:
    """Its docstring for help(), with the entries that it leaves to `design`, in its signature's order."""
    own = _documented[declaration.__name__]
    entries = {found[1]: found[0] for text in (_documented["design"], own) for found in _ENTRY.finditer(text)}
    listed = "".join(entries.get(name, "") for name in inspect.signature(declaration).parameters)
    return re.sub(r"(?s)(?<=Args:\n).*?(?=\n *Returns:)", lambda _: listed, own)
