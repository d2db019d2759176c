"""Which columns of a file of points are which of a result's quantities, and which rows belong to it."""

from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import xarray as xr

from secpipe.errors import InputError
from secpipe.numerics.arrays import Array, Bools
from secpipe.points.columns import Columns
from secpipe.results import wording
from secpipe.results.folders import data_path
from secpipe.results.selection import indexer, positions_of
from secpipe.study.schema import Points


class Rows(NamedTuple):
    numbers: Array
    """As the file counts them."""
    x: Array
    y: dict[str, Array]
    """By the variable that a column is, or else by its heading. NaN where a cell is empty."""
    series: dict[str, Array]
    """The columns that tell the curves apart."""
    notes: list[str]


def is_blank(values: Array) -> Bools:
    return np.asarray(values == "" if values.dtype.kind in "UO" else np.isnan(values))


def _among(values: Array, labels: Array) -> Bools:
    known = [value for value in np.unique(values) if positions_of(labels, value).size]
    return np.isin(values, known)


def _column_of(columns: Columns, quantity: xr.DataArray) -> int | None:
    name = str(quantity.name)
    return columns.headed(name, name.removesuffix("_db"), str(quantity.attrs.get("long_name", "")))


def _by_letter(columns: Columns, letter: str, known: Mapping[str, int]) -> int | None:
    """The column that is headed x or y, unless a parameter has that name."""
    return None if letter in known else columns.headed(letter)


def _axes(
    columns: Columns, spec: Points, x: str, y: Sequence[str], known: Mapping[str, int], taken: Collection[int]
) -> tuple[int, dict[str, int]]:
    """The columns of x and of each y. Without names, the only columns that are left are taken in order."""
    at_x = columns.named(spec.x, "x") if spec.x else known.get(x, _by_letter(columns, "x", known))
    if spec.y:
        places = [columns.named(name, "y") for name in spec.y]
        names = {known[name]: name for name in y if name in known}
        at_y = {names.get(place, columns.label(place)): place for place in places}
    else:
        found = {name: known.get(name, known.get(name.removeprefix("sim_"))) for name in y}
        at_y = {name: place for name, place in found.items() if place is not None}
    if not at_y and (place := _by_letter(columns, "y", known)) is not None:
        at_y = {y[0] if len(y) == 1 else "y": place}
    missing = [*["x"] * (at_x is None), *["y"] * (not at_y)]
    used = {at_x, *at_y.values(), *known.values(), *taken}
    free = [
        place
        for place in range(len(columns.headings) if missing else 0)
        if place not in used and columns.is_numeric(place) and not columns.is_empty(place)
    ]
    if len(free) != len(missing):
        wanted = " and ".join({"x": x, "y": " or ".join(y)}[axis] for axis in missing)
        keys = " and ".join(f"`{axis}`" for axis in missing)
        raise InputError(
            f"no column is plainly {wanted}. The file has: {columns.listing}. Say which with {keys}."
        )
    at_x = free[0] if at_x is None else at_x
    at_y = at_y or {y[0] if len(y) == 1 else columns.label(free[-1]): free[-1]}
    if at_x in at_y.values():
        raise InputError(f"{columns.label(at_x)} would be both x and y. Say which is which with `x` and `y`.")
    return at_x, at_y


def _selected(values: Array, meaning: xr.DataArray, wanted: object) -> Bools:
    labels = np.unique(values[~is_blank(values)])
    if labels.dtype.kind == "U" and not isinstance(wanted, Mapping):
        wanted = list(map(str, wanted)) if isinstance(wanted, list) else str(wanted)
        # As typed first, since a name in the file need not be one of our plugins.
        if np.isin(wanted, labels).all():
            return np.isin(values, wanted)
    try:
        picked = indexer(xr.DataArray(labels, name=meaning.name, attrs=meaning.attrs), wanted)
    except InputError as error:
        raise InputError(error.problem.replace("the experiment", "the file"), error.key) from None
    return np.isin(values, labels[picked])


def _at_the_value(
    values: Array, kept: Bools, coordinate: xr.DataArray, is_selected: bool, is_strict: bool, notes: list[str]
) -> Bools:
    """The rows for a parameter of which the curves have one value."""
    name, ours = coordinate.name, wording.span(coordinate)
    same = kept & (is_blank(values) | _among(values, coordinate.values.ravel()))
    others = np.unique(values[kept & ~same])
    if same.any():
        if others.size and not is_selected:
            notes.append(f"{(kept & ~same).sum():,} of its rows were left out, as their {name} is not {ours}")
        return same
    theirs = wording.span(xr.DataArray(others, attrs=coordinate.attrs))
    difference = f"its {name} is {theirs}, and the curves' is {ours}."
    if others.size > 1 or is_strict:
        raise InputError(f"{difference} Choose one with `select`.")
    notes.append(f"{difference} If that is meant, say so under `select`")
    return kept


def _rows(
    spec: Points, curves: xr.Dataset, x: str, y: Sequence[str], series: Sequence[str], picked: Collection[str]
) -> Rows:
    names = list(map(str, curves.variables))
    columns = Columns(data_path(spec.data), [*names, *spec.select, *(spec.y or ()), spec.x or "x", "y"])
    known = {name: place for name in names if (place := _column_of(columns, curves[name])) is not None}
    chosen = {name: known[name] if name in known else columns.named(name, "select") for name in spec.select}
    apart = {name: known[name] if name in known else columns.headed(name) for name in series}
    at_series = {name: place for name, place in apart.items() if place is not None}
    at_x, at_y = _axes(columns, spec, x, y, known, [*chosen.values(), *at_series.values()])
    fixed = {
        name: place
        for name, place in known.items()
        if name in curves.coords
        and curves[name].size == 1
        and place not in (at_x, *at_y.values(), *at_series.values(), *chosen.values())
    }
    meanings = {
        place: curves[name]
        if name in curves.variables
        else xr.DataArray(0.0 if columns.is_numeric(place) else "", name=name)
        for name, place in (chosen | fixed | at_series | {x: at_x}).items()
    }
    meanings |= {place: curves[name if name in y else y[0]] for name, place in at_y.items()}
    values = columns.load(meanings)

    kept = np.ones(columns.rows.size, bool)
    for name, place in chosen.items():
        # An unreadable cell is inf, and its row may be one that is wanted.
        columns.check(kept & (values[place] == np.inf) if values[place].dtype.kind == "f" else kept & False)
        try:
            kept &= _selected(values[place], meanings[place], spec.select[name])
        except InputError as error:
            raise error.under(f"select.{name}") from None
    columns.check(kept)
    kept &= ~np.all([is_blank(values[place]) for place in at_y.values()], axis=0)
    if (unplaced := kept & is_blank(values[at_x])).any():
        columns.notes.append(f"rows without {x} were left out, from row {columns.rows[unplaced][0]} on")
    kept &= ~unplaced
    for name, place in fixed.items():
        if kept.any():
            kept = _at_the_value(
                values[place], kept, curves[name], name in picked, spec.optional, columns.notes
            )
    at_series = {name: place for name, place in at_series.items() if not is_blank(values[place][kept]).all()}
    for name, place in at_series.items():
        if (blank := kept & is_blank(values[place])).any():
            raise InputError(f"row {columns.rows[blank][0]} has no {name}, so it belongs to no curve.")
    for name, place in (at_series | {x: at_x}).items():
        if name in picked and name not in chosen:
            labels, own = curves[name].values.ravel(), values[place]
            is_range = name == x and labels.dtype.kind not in "UO"
            kept &= (own >= labels.min()) & (own <= labels.max()) if is_range else _among(own, labels)
    if not kept.any():
        raise InputError("no row with both an x and a y is left. Check the file, and `select`.")
    return Rows(
        columns.rows[kept],
        values[at_x][kept],
        {name: values[place][kept] for name, place in at_y.items()},
        {name: values[place][kept] for name, place in at_series.items()},
        columns.notes,
    )


def read_rows(
    spec: Points, curves: xr.Dataset, x: str, y: Sequence[str], series: Sequence[str], picked: Collection[str]
) -> Rows:
    """The file's points that belong beside `curves`, a result in which `picked` have been selected."""
    name = Path(spec.data).name
    try:
        rows = _rows(spec, curves, x, y, series, picked)
    except InputError as error:
        raise InputError(f"{name}: {error.problem}", error.key or "data") from None
    return rows._replace(notes=[f"{name}: {note}" for note in rows.notes])
