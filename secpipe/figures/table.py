"""A figure's points as CSV: a row for each place on the axes, and a column for each curve.

Headings hold only letters, digits and `_ . + -`, so that pgfplots can name them.
"""

import csv
import itertools
import re
from collections.abc import Iterator
from typing import TextIO

import numpy as np
import xarray as xr

from secpipe.figures.base import View
from secpipe.numerics.arrays import Array
from secpipe.results.tables import csv_cells


def _heading(*parts: object) -> str:
    words = (repr(part).removesuffix(".0") if isinstance(part, float) else str(part) for part in parts)
    return re.sub(r"[^\w.+-]+|^[.+-]", "_", "_".join(words), flags=re.ASCII)


def _columns(view: View, name: str, values: xr.DataArray) -> Iterator[tuple[str, Array]]:
    series = [dim for role, dim in view.roles.items() if role not in view.kind.axes]
    for where in itertools.product(*(range(values.sizes[dim]) for dim in series)):
        labels = [view.data[dim].values.tolist()[index] for dim, index in zip(series, where, strict=True)]
        parts = [part for dim, label in zip(series, labels, strict=True) for part in (dim, label)]
        yield _heading(name, *parts), values.isel(dict(zip(series, where, strict=True))).values.ravel()


def write_table(view: View, file: TextIO) -> None:
    axes = [view.roles[role] for role in view.kind.axes]
    tables = {view.variable: view.data[view.variable]}
    tables |= {name: view.data[name] for name in view.bounds}
    if view.markers is not None:
        stem = f"sim_{view.variable.removeprefix('sim_')}"
        tables |= {
            stem: view.markers["value"],
            f"{stem}_low": view.markers["low"],
            f"{stem}_high": view.markers["high"],
        }
        # Markers may lie between the curve's points; each column is nan where it has none.
        x = np.array(
            list(dict.fromkeys([*view.data[axes[0]].values.tolist(), *view.markers[axes[0]].values.tolist()]))
        )
        x = x if x.dtype.kind == "U" else np.sort(x)
        tables = {name: table.reindex({axes[0]: x}) for name, table in tables.items()}
    places = np.meshgrid(*(tables[view.variable][dim].values for dim in axes), indexing="ij")
    columns = [(_heading(dim), place.ravel()) for dim, place in zip(axes, places, strict=True)]
    columns += [column for name, table in tables.items() for column in _columns(view, name, table)]
    writer = csv.writer(file, lineterminator="\n")
    writer.writerow(heading for heading, _ in columns)
    writer.writerows(zip(*(csv_cells(values) for _, values in columns), strict=True))
