"""A result as tidy rows, a piece at a time: one row a point, one column a coordinate or variable."""

import csv
import json
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import TextIO

import numpy as np
import xarray as xr

from secpipe.engine.tiles import box_shape, runs
from secpipe.numerics.arrays import Array
from secpipe.results.entries import entry_dims
from secpipe.support import progress
from secpipe.support.text import spreadsheet_text

_ROWS_AT_ONCE = 2**15


def dimensions(result: xr.Dataset) -> list[str]:
    """The axes of the grid, and then those of the entries of vectors."""
    entries = entry_dims(result)
    dims = dict.fromkeys(str(dim) for variable in result.data_vars.values() for dim in variable.dims)
    return [*(dim for dim in dims if dim not in entries), *entries]


def pieces(result: xr.Dataset, names: Sequence[str], most: int = _ROWS_AT_ONCE) -> Iterator[dict[str, Array]]:
    dims = dimensions(result)
    shape = [result.sizes[dim] for dim in dims]
    for first, box in runs(shape, 0, math.prod(shape), most):
        progress.report(first / math.prod(shape))
        part, sizes = dict(zip(dims, box, strict=True)), dict(zip(dims, box_shape(box), strict=True))
        yield {
            name: _spread(result[name].variable.isel(part, missing_dims="ignore"), sizes) for name in names
        }


def _spread(variable: xr.Variable, sizes: Mapping[str, int]) -> Array:
    ordered = variable.compute().transpose(*(dim for dim in sizes if dim in variable.dims))
    values = ordered.values.reshape([size if dim in variable.dims else 1 for dim, size in sizes.items()])
    return np.broadcast_to(values, tuple(sizes.values())).ravel()


def columns(result: xr.Dataset) -> list[str]:
    """The axes, then the other coordinates, then the variables."""
    return list(dict.fromkeys(map(str, [*dimensions(result), *result.coords, *result.data_vars])))


def csv_cells(values: Array) -> list[object]:
    cells: list[object]
    if values.dtype.kind in "UO":
        cells = [spreadsheet_text(str(value)) for value in values.tolist()]
    else:
        cells = (values.astype(np.int8) if values.dtype == bool else values).tolist()
    return cells


def write_csv(result: xr.Dataset, file: TextIO) -> None:
    names, writer = columns(result), csv.writer(file, lineterminator="\n")
    writer.writerow(map(spreadsheet_text, names))
    for piece in pieces(result, names):
        writer.writerows(zip(*map(csv_cells, piece.values()), strict=True))


def write_json(result: xr.Dataset, file: TextIO) -> None:
    """A list of rows in strict JSON, which has no inf or NaN: they are "inf" and null."""

    def cell(value: object) -> object:
        if isinstance(value, float) and not math.isfinite(value):
            return None if math.isnan(value) else str(value)
        return value

    names, separator = columns(result), "[\n"
    for piece in pieces(result, names):
        for row in zip(*(values.tolist() for values in piece.values()), strict=True):
            file.write(separator + json.dumps(dict(zip(names, map(cell, row), strict=True))))
            separator = ",\n"
    file.write("\n]\n")
