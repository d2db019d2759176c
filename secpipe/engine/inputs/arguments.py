"""One input's values, read and checked against its declaration."""

import os
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from secpipe.core import registry
from secpipe.core.parameters import Choice, Input, Named, Option, Parameter, Text
from secpipe.core.vectors import Vector, all_numbers, packed
from secpipe.engine.inputs.values import (
    Number,
    Range,
    count,
    expand,
    read_number,
    read_values,
    refuse_masked,
    spec_of,
)
from secpipe.numerics.arrays import Array
from secpipe.support.errors import InputError

MAX_AXIS = 10**7
_LARGEST_WHOLE = 2**53 - 1


class Labelled(NamedTuple):
    """An array that brings its own dimensions."""

    dims: tuple[str, ...]
    values: Array


class PerCase(NamedTuple):
    """A value for each of some named cases."""

    axis: str
    values: Mapping[str, object]


@dataclass(frozen=True)
class Argument:
    """Ranges stay unexpanded until `values` is read, so a grid can be measured before it is built."""

    declared: Input
    dims: tuple[str, ...]
    shape: tuple[int, ...]
    source: Array | list[Number | Range]
    is_single: bool = False
    """Whether it came as float32, whose values are not the doubles nearest to their decimals."""
    formula: str = ""
    """What its values were computed by."""

    @cached_property
    def values(self) -> Array:
        if not isinstance(self.source, list):
            values = self.source
        elif count(self.source) > MAX_AXIS:
            raise InputError(f"an axis may hold {MAX_AXIS:,} values at most.", self.declared.name)
        else:
            values = expand(self.source).reshape(self.shape)
        if not isinstance(self.declared, Parameter):
            return values
        self.declared.check(values)
        if self.declared.along:
            return values
        if not self.declared.integer:
            # Adding zero turns -0 into 0, whose reciprocal has the other sign.
            return np.asarray(values + 0.0) if values.min() <= 0 <= self.declared.low else values
        if np.abs(values).max() > _LARGEST_WHOLE:
            raise InputError(f"whole numbers go up to {_LARGEST_WHOLE} (2^53 - 1).", self.declared.name)
        return values.astype(np.int64)

    def labels(self) -> Array:
        """Its values as a coordinate. xarray selects a float32 by the decimals that it was made from."""
        return (
            self.values.astype(np.float32)
            if self.is_single and self.values.dtype.kind == "f"
            else self.values.copy()
        )

    @property
    def is_log(self) -> bool:
        return isinstance(self.source, list) and any(
            isinstance(part, Range) and part.log for part in self.source
        )

    def on_grid(self, sizes: Mapping[str, int]) -> Array:
        """Its values with an axis for every dimension, of length 1 where it does not vary."""
        order = [self.dims.index(dim) for dim in sizes if dim in self.dims]
        return self.values.transpose(order).reshape(
            [size if dim in self.dims else 1 for dim, size in sizes.items()]
        )

    @property
    def follows_others(self) -> bool:
        """Whether it varies along other inputs' axes, and has none of its own."""
        return self.dims not in ((), (self.declared.name,))

    def spec(self) -> object:
        """The values in strict JSON, the same however they were spelt."""
        if not isinstance(self.source, list):
            return self.formula or json_of(self.source.tolist())
        pieces = [spec_of(piece) for piece in self.source]
        return pieces if self.dims else pieces[0]


def json_of(value: object) -> object:
    if isinstance(value, Vector):
        return list(map(spec_of, value.entries))
    return spec_of(value) if isinstance(value, float) else value


def sizes_of(arguments: Iterable[Argument]) -> dict[str, int]:
    """Of the dimensions that they span together."""
    return {dim: size for each in arguments for dim, size in zip(each.dims, each.shape, strict=True)}


def read_argument(declared: Input, value: object) -> Argument:
    try:
        return _read(declared, value)
    except InputError as error:
        raise (error if error.key == declared.name else error.under(declared.name)) from None


def _read_cases(declared: Input, cases: PerCase) -> Argument:
    values = []
    for name, value in cases.values.items():
        try:
            if (own := _read(declared, value)).dims:
                raise InputError("give one value. Only a parameter with `along` takes a list in a case.")
            values.append(own.values)
        except InputError as error:
            raise InputError(f'in the case "{name}" of {cases.axis}: {error.problem}') from None
    return Argument(declared, (cases.axis,), (len(values),), np.stack(values))


def _read_vector(declared: Parameter, value: object) -> Argument:
    """A list is one vector. A DataArray may hold several, along its other dimensions."""
    if isinstance(value, Labelled) and declared.along in value.dims:
        dims = tuple(dim for dim in value.dims if dim != declared.along)
        rows = np.moveaxis(_convert(declared, value.values), value.dims.index(declared.along), -1)
    elif isinstance(value, Labelled) and value.dims:
        raise InputError(f'it is a vector, so a DataArray needs the dimension "{declared.along}".')
    elif isinstance(value, list | tuple) and any(
        isinstance(item, list | tuple | np.ndarray) for item in value
    ):
        raise InputError("it is one vector. To sweep several, give each a name under `cases`.")
    else:
        dims, rows = (), np.atleast_1d(_read(replace(declared, along=""), value).values)
    declared.check(all_numbers(packed(rows)))
    return Argument(declared, dims, rows.shape[:-1], packed(rows, declared.integer))


def _read(declared: Input, value: object) -> Argument:
    dims = None
    if isinstance(value, PerCase):
        return _read_cases(declared, value)
    refuse_masked(value.values if isinstance(value, Labelled) else value)
    if isinstance(declared, Parameter) and declared.choices:
        raise InputError("only a Model's parameter may have `choices`.")
    if isinstance(declared, Parameter) and declared.along:
        return _read_vector(declared, value)
    if isinstance(value, Labelled):
        dims, value = value
    elif isinstance(declared, Text) and declared.is_list:
        value = _as_one_text(value)
    elif hasattr(value, "__array__") and np.ndim(np.asarray(value)):
        value = np.asarray(value)
        # MATLAB's vectors arrive as one row or one column.
        value = value.ravel() if value.size == max(value.shape) else value
    elif isinstance(declared, Choice):
        value = _listed_names(declared.kind, value)
        for item in value if isinstance(value, list | tuple) else ():
            refuse_masked(item)
    elif isinstance(declared, Parameter):
        read = read_values(value, declared.unit)
        if isinstance(read, list):
            return Argument(declared, (declared.name,), (count(read),), read)
        return Argument(declared, (), (), [read])

    array = value if isinstance(value, np.ndarray) else np.array(value, dtype=object)
    if dims is None and array.ndim > 1:
        raise InputError(f"an array of {array.ndim} dimensions needs names for them. Give a DataArray.")
    if not array.size:
        raise InputError("the axis is empty. Give at least one value.")
    dims = (declared.name,)[: array.ndim] if dims is None else dims
    return Argument(declared, dims, array.shape, _convert(declared, array), array.dtype == np.float32)


def _as_one_text(value: object) -> str:
    if isinstance(value, bool):
        raise InputError(f"{value} is not understood. Give text or numbers.")
    return ", ".join(map(str, np.ravel(np.array(value, dtype=object)).tolist()))


def _listed_names(kind: str, value: object) -> object:
    """MATLAB's [1 2 3] and 1:3 as a list of names."""
    if isinstance(value, str) and re.fullmatch(r"\d:\d", value):
        return list(range(int(value[0]), int(value[2]) + 1))
    if isinstance(value, list) and len(value) == 1 and isinstance(value[0], str):
        known = {entry.plugin.name for entry in registry.available(kind)}
        if registry.canonical(value[0]) not in known:
            return _listed_names(kind, value[0]) if ":" in value[0] else value[0].split()
    return value


def _convert(declared: Input, array: Array) -> Array:
    if isinstance(declared, Parameter):
        if array.dtype.kind in "iuf":
            return array.astype(np.float64, copy=False)
        numbers = [read_number(item, declared.unit) for item in array.ravel().tolist()]
        return np.array(numbers, dtype=np.float64).reshape(array.shape)
    items: Sequence[object] = array.ravel().tolist()
    if any(not isinstance(item, str | int | float | os.PathLike) for item in items):
        raise InputError(f"give {declared.domain}, or a list of them.")
    if isinstance(declared, Text):
        return np.array([str(item) for item in items]).reshape(array.shape)
    if isinstance(declared, Option):
        words = list(map(str if isinstance(declared, Named) else registry.canonical, items))
        if wrong := [word for word in words if word not in declared.words]:
            raise InputError.unknown(
                "choice" if isinstance(declared, Named) else "value", wrong[0], declared.words
            )
        return np.array(words).reshape(array.shape)
    if isinstance(declared, Choice):
        names = {item: registry.find(declared.kind, item).plugin.name for item in dict.fromkeys(items)}
        return np.array([names[item] for item in items]).reshape(array.shape)
    return np.array([os.path.expanduser(str(item)) for item in items]).reshape(array.shape)  # noqa: PTH111
