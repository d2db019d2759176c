"""A figure's points as CSV: a row for each place on the axes, and a column for each curve.

Headings hold only letters, digits and `_ . + -`, so that pgfplots can name them. A layer has columns of its
own, its x among them.
"""

import csv
import itertools
import re
import unicodedata
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import TextIO

import numpy as np
import xarray as xr

from secpipe.numerics.arrays import Array
from secpipe.report.figures.base import ABSCISSA, ENDINGS, VALUES, VARIABLES, View
from secpipe.results.rows import csv_cells

Column = tuple[str, Array]


def heading_of(*parts: object) -> str:
    words = (repr(part).removesuffix(".0") if isinstance(part, float) else str(part) for part in parts)
    spelt = re.sub("[\u0391-\u03a1\u03a3-\u03a9\u03b1-\u03c9]", _greek_name, "_".join(words))
    return re.sub(r"[^\w.+-]+|^[.+-]", "_", spelt, flags=re.ASCII)


def _greek_name(letter: re.Match[str]) -> str:
    name = unicodedata.name(letter[0]).split()[-1].replace("LAMDA", "LAMBDA")
    return name.title() if letter[0].isupper() else name.lower()


def distinct(headings: Iterable[str]) -> list[str]:
    """Names that differ only in what a heading cannot hold get the endings _2, _3 and so on."""
    taken: dict[str, None] = {}
    for heading in headings:
        options = itertools.chain([heading], (f"{heading}_{number}" for number in itertools.count(2)))
        taken[next(option for option in options if option not in taken)] = None
    return list(taken)


def _columns(view: View, tables: Mapping[str, xr.DataArray], prefix: Sequence[str]) -> Iterator[Column]:
    """A column for each curve of each table.

    In a table's name, {} stands for the curve's variable, and {exact} for its analytical counterpart.
    """
    series = [dim for role, dim in view.roles.items() if role not in view.kind.axes]
    for name, table in tables.items():
        for place in itertools.product(*(range(view.data.sizes[dim]) for dim in series)):
            where = dict(zip(series, place, strict=True))
            labels = {dim: view.data[dim].values.tolist()[index] for dim, index in where.items()}
            # Several variables share one x.
            values = table.isel(where, missing_dims="ignore").values.ravel()
            variable = labels.pop(VARIABLES, next(iter(view.shown)))
            is_optional = VARIABLES in series and name not in ("{}", view.spec.x)
            if not (is_optional and np.isnan(values).all()):
                stem = name.replace("{}", variable).replace("{exact}", view.meanings.exact_name(variable))
                yield heading_of(*prefix, stem, *itertools.chain(*labels.items())), values


def _curves(view: View, prefix: Sequence[str] = ()) -> list[Column]:
    axes, markers = [view.roles[role] for role in view.kind.axes], view.markers
    tables = {"{}": view.data[view.variable]}
    tables |= {"{}" + name.removeprefix(VALUES): view.data[name] for name in view.bounds}
    tables |= {each.name: view.data[each.key] for each in view.related}
    x = str(view.spec.x)
    tables |= {
        x + end: view.data[ABSCISSA + end] for end in ENDINGS if ABSCISSA + end in view.data and x not in axes
    }
    if markers is not None:
        tables |= {"sim_{exact}" + end: markers[VALUES + end] for end in ENDINGS}
        if ABSCISSA in markers.data_vars:
            tables |= {f"sim_{view.meanings.exact_name(x)}{end}": markers[ABSCISSA + end] for end in ENDINGS}
        # Markers may lie between the curve's points; each column is nan where it has none.
        places = [*view.data[axes[0]].values.tolist(), *markers[axes[0]].values.tolist()]
        along = np.array(list(dict.fromkeys(places)))
        along = along if along.dtype.kind == "U" else np.sort(along)
        tables = {name: table.reindex({axes[0]: along}) for name, table in tables.items()}
    columns: list[Column] = []
    # A file's points have only their own x to be placed by.
    if not (view.is_from_file and ABSCISSA in view.data):
        grid = np.meshgrid(*(tables["{}"][dim].values for dim in axes), indexing="ij")
        columns = [(heading_of(*prefix, dim), at.ravel()) for dim, at in zip(axes, grid, strict=True)]
    written = dict(columns)
    for heading, values in _columns(view, tables, prefix):
        # A simulated variable is both a curve and its markers.
        if heading not in written or not np.array_equal(values, written[heading], equal_nan=True):
            columns.append((heading, values))
            written[heading] = values
    return columns


def write_table(view: View, file: TextIO) -> None:
    columns = _curves(view)
    for number, layer in enumerate(view.layers, start=1):
        columns += _curves(layer, [f"layer{number}"])
    writer = csv.writer(file, lineterminator="\n")
    writer.writerow(distinct(heading for heading, _ in columns))
    rows = itertools.zip_longest(*(csv_cells(values) for _, values in columns), fillvalue="nan")
    # pgfplots takes an empty line for the end of a surface's scan line.
    scan_line = view.data.sizes[view.roles["y"]] if "y" in view.kind.axes else None
    writer.writerows(itertools.islice(rows, scan_line))
    while following := list(itertools.islice(rows, scan_line)):
        writer.writerows([[], *following])
