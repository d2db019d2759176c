"""Which of a result's values go into which row and column."""

import csv
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from math import prod
from typing import NamedTuple, TextIO

import numpy as np
import xarray as xr

from secpipe.errors import InputError, unknown
from secpipe.figures.table import heading_of
from secpipe.numerics.arrays import Array, Bools
from secpipe.results.selection import is_sampled, main_variable, objective_of, select, variable_named
from secpipe.results.tables import csv_cells, dimensions
from secpipe.study.schema import Table

MOST_CELLS = 20_000
MOST_COLUMNS = 64
_ENDS = ("_low", "_high")


class Column(NamedTuple):
    quantity: xr.DataArray
    """Its name and attributes."""
    under: int | None
    """Its place along the table's `columns`."""
    values: Array
    interval: tuple[Array, ...]
    """Both ends, or nothing."""
    infeasible: Bools


@dataclass(frozen=True)
class Layout:
    spec: Table
    labels: list[Column]
    """The columns that say what each row is."""
    body: list[Column]
    across: xr.DataArray | None
    fixed: dict[str, xr.DataArray]
    is_sampled: bool

    @property
    def height(self) -> int:
        return self.body[0].values.size

    def groups(self) -> Iterator[list[Column]]:
        """The columns of each variable."""
        size = 1 if self.across is None else self.across.size
        return (self.body[start : start + size] for start in range(0, len(self.body), size))


def all_variables(result: xr.Dataset) -> list[str]:
    """But for the ends of intervals, which stand beside their values."""
    names = list(map(str, result.data_vars))
    ends = {name + end for name in names for end in _ENDS if _has_interval(result, name)}
    return [name for name in names if name not in ends]


def _has_interval(result: xr.Dataset, name: str) -> bool:
    return all(name + end in result.data_vars for end in _ENDS)


def _axis(data: xr.Dataset, name: str, key: str) -> str | None:
    """The dimension that a parameter runs along; none for one that has a single value."""
    if name not in data.coords or data[name].ndim > 1:
        raise InputError(unknown("dimension", name, map(str, data.dims)), key)
    return str(data[name].dims[0]) if data[name].ndim else None


def _row_names(spec: Table, data: xr.Dataset, across: str | None) -> list[str]:
    if spec.rows is None:
        down = [dim for dim in dimensions(data) if dim != across]
        # A formula's values belong beside the axes that they follow.
        followers = [
            str(name) for name, own in data.coords.items() if own.ndim and set(own.dims) <= set(down)
        ]
        return list(dict.fromkeys([*down, *followers]))
    axes = [_axis(data, name, "rows") for name in spec.rows]
    if across and across in axes:
        raise InputError(f'"{across}" cannot run both down and across.', "columns")
    for dim, size in data.sizes.items():
        if size > 1 and dim not in (*axes, across):
            raise InputError(
                f'the dimension "{dim}" is left over. Add it to `rows`, or fix it under `select`.'
            )
    return spec.rows


def _check_size(rows: int, columns: int) -> None:
    if columns > MOST_COLUMNS or rows * columns > MOST_CELLS:
        raise InputError(
            f"a table may have {MOST_COLUMNS} columns and {MOST_CELLS:,} values, and this has "
            f"{columns:,} and {rows * columns:,}. Take fewer points, or use CSV."
        )


def lay_out(spec: Table, result: xr.Dataset) -> Layout:
    data = select(result, spec.select)
    default = objective_of(result) or main_variable(result)
    names = [variable_named(result, name, "variables") for name in spec.variables or [default]]
    across = _axis(data, spec.columns, "columns") if spec.columns else None
    rows = _row_names(spec, data, across)
    for name in spec.headings:
        if name not in (known := [*rows, *names, *filter(None, [spec.columns])]):
            raise InputError(unknown("column", name, known), "headings")
    order = dict.fromkeys([*(dim for name in rows for dim in data[name].dims), *data.dims])
    sizes = {str(dim): data.sizes[dim] for dim in order if dim != across}
    height, width = prod(sizes.values()), data.sizes[across] if across else 1
    _check_size(height, width * len(names))

    def cells(name: str) -> Array:
        """As (rows, columns)."""
        spread = data[name].compute().broadcast_like(data[names[0]])
        return spread.transpose(*sizes, ...).values.reshape(height, width)

    infeasible = (
        ~cells("feasible").astype(bool) if "feasible" in data.data_vars else np.zeros((height, width), bool)
    )

    def columns(name: str, places: Sequence[int | None], is_result: bool) -> Iterator[Column]:
        values = cells(name)
        ends = [cells(name + end) for end in _ENDS if _has_interval(data, name)]
        for place in places:
            at = place or 0
            blank = infeasible[:, at] & is_result
            yield Column(data[name], place, values[:, at], tuple(end[:, at] for end in ends), blank)

    places = range(width) if spec.columns else [None]
    return Layout(
        spec,
        [column for name in rows for column in columns(name, [None], False)],
        [column for name in names for column in columns(name, places, name != "feasible")],
        data[spec.columns].compute() if spec.columns else None,
        {
            str(name): own
            for name, own in data.coords.items()
            if own.size == 1 and name not in (*rows, spec.columns)
        },
        is_sampled(data),
    )


def write_csv(layout: Layout, file: TextIO) -> None:
    """With every digit, and headed as a figure's CSV is."""
    columns = []
    for column in (*layout.labels, *layout.body):
        place: tuple[object, ...] = ()
        if layout.across is not None and column.under is not None:
            place = (layout.across.name, layout.across.values.ravel().tolist()[column.under])
        for end, values in zip(("", *_ENDS), (column.values, *column.interval), strict=False):
            columns.append([heading_of(f"{column.quantity.name}{end}", *place), *csv_cells(values)])
    csv.writer(file, lineterminator="\n").writerows(zip(*columns, strict=True))
