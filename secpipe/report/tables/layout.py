"""Which of a result's values go into which row and column."""

import csv
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from math import prod
from typing import NamedTuple, TextIO

import numpy as np
import xarray as xr

from secpipe.numerics.arrays import Array, Bools
from secpipe.report.figures.csv_table import distinct, heading_of
from secpipe.report.figures.dimensions import spread
from secpipe.results.entries import along_own_entries
from secpipe.results.meanings import bounds_in, default_variable, meanings_of
from secpipe.results.mismatch import shows_rayleigh_values
from secpipe.results.rows import csv_cells, dimensions
from secpipe.results.selection import select, variable_named
from secpipe.study.schema import Table
from secpipe.support.errors import InputError

MOST_CELLS = 20_000
MOST_COLUMNS = 64


class Column(NamedTuple):
    quantity: xr.DataArray
    """Its name and attributes."""
    under: int | None
    """Its place along the table's `columns`."""
    values: Array
    bounds: dict[str, Array]
    """By suffix ("_low", "_high"): both, only the upper one, or none."""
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
    assumes_rayleigh: bool

    def groups(self) -> Iterator[list[Column]]:
        """The columns of each variable."""
        size = 1 if self.across is None else self.across.size
        return (self.body[start : start + size] for start in range(0, len(self.body), size))


def all_variables(result: xr.Dataset) -> list[str]:
    """With the formulas that vary, and without the bounds, which stand beside their values."""
    formulas = [name for name, values in result.coords.items() if values.ndim and name not in result.dims]
    names = list(map(str, (*formulas, *result.data_vars)))
    bounds = {other for name in names for other in _ends(result, name).values()}
    return [name for name in names if name not in bounds]


def _ends(result: xr.Dataset, name: str) -> dict[str, str]:
    """A variable's bounds, by suffix. If `keep` dropped one end of an interval, the other is left out."""
    ends = bounds_in(result, name)
    is_whole = ends == meanings_of(result)[name].ends
    return {f"_{end}": other for end, other in ends.items() if is_whole}


def _axis(data: xr.Dataset, name: str, key: str) -> str | None:
    """The dimension that a parameter runs along; none for one that has a single value."""
    if name not in data.coords or data[name].ndim > 1:
        raise InputError.unknown("dimension", name, map(str, data.dims), key)
    return str(data[name].dims[0]) if data[name].ndim else None


def _row_names(spec: Table, data: xr.Dataset, across: str | None) -> list[str]:
    if spec.rows is None:
        return [dim for dim in dimensions(data) if dim != across]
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
    default = default_variable(result)
    numeric = {name for name, values in data.coords.items() if values.dtype.kind not in "UO"}
    names = [
        name if name in numeric else variable_named(result, name, "variables")
        for name in spec.variables or [default]
    ]
    data = along_own_entries(data, names)
    across = _axis(data, spec.columns, "columns") if spec.columns else None
    rows = _row_names(spec, data, across)
    for name in spec.headings:
        if name not in (known := [*rows, *names, *filter(None, [spec.columns])]):
            raise InputError.unknown("column", name, known, "headings")
    order = dict.fromkeys([*(dim for name in rows for dim in data[name].dims), *data.dims])
    sizes = {str(dim): data.sizes[dim] for dim in order if dim != across}
    height, width = prod(sizes.values()), data.sizes[across] if across else 1
    _check_size(height, width * len(names))

    def cells(name: str) -> Array:
        """As (rows, columns)."""
        return spread(data[name].compute(), data).transpose(*sizes, ...).values.reshape(height, width)

    infeasible = (
        ~cells("feasible").astype(bool) if "feasible" in data.data_vars else np.zeros((height, width), bool)
    )

    def columns(name: str, places: Sequence[int | None], is_result: bool) -> Iterator[Column]:
        values = cells(name)
        bounds = {end: cells(other) for end, other in _ends(data, name).items()}
        for place in places:
            at = place or 0
            blank = infeasible[:, at] & is_result
            yield Column(
                data[name], place, values[:, at], {end: bound[:, at] for end, bound in bounds.items()}, blank
            )

    places = range(width) if spec.columns else [None]
    return Layout(
        spec,
        [column for name in rows for column in columns(name, [None], False)],
        [
            column
            for name in names
            for column in columns(name, places, name != "feasible" and name not in numeric)
        ],
        data[spec.columns].compute() if spec.columns else None,
        {
            str(name): own
            for name, own in data.coords.items()
            if own.size == 1 and name not in (*rows, spec.columns)
        },
        meanings_of(data).is_sampled,
        shows_rayleigh_values(data, names),
    )


def write_csv(layout: Layout, file: TextIO) -> None:
    """With every digit, and headed as a figure's CSV is."""
    headings, columns = [], []
    for column in (*layout.labels, *layout.body):
        place: tuple[object, ...] = ()
        if layout.across is not None and column.under is not None:
            place = (layout.across.name, layout.across.values.ravel().tolist()[column.under])
        for end, values in ({"": column.values} | column.bounds).items():
            headings.append(heading_of(f"{column.quantity.name}{end}", *place))
            columns.append(csv_cells(values))
    csv.writer(file, lineterminator="\n").writerows([distinct(headings), *zip(*columns, strict=True)])
