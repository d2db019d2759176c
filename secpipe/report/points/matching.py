"""Which columns of a file of points are which of a result's quantities, and which rows belong to it."""

from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import xarray as xr

from secpipe.numerics.arrays import Array, Bools
from secpipe.report.points.columns import Columns
from secpipe.results import formatting
from secpipe.results.folders import data_path
from secpipe.results.meanings import meanings_of
from secpipe.results.selection import indexer, positions_of, select
from secpipe.study.schema import Points
from secpipe.support.errors import InputError

_SUFFIXES = (".csv", ".tsv", ".txt", ".dat", ".xlsx", ".xls", ".ods", ".mat", ".npz")


class Rows(NamedTuple):
    numbers: Array
    """As the file counts them."""
    x: Array
    y: dict[str, Array]
    """By the variable that a column is, or else by its heading. NaN where a cell is empty."""
    series: dict[str, Array]
    """The columns that tell the curves apart."""
    notes: list[str]
    is_foreign: bool
    """Whether the file says that its points are for other parameters than the curves have."""
    is_guessed: bool
    """Whether x and y were taken from the order of variables, which may be that of the alphabet."""


def is_blank(values: Array) -> Bools:
    return np.asarray(values == "" if values.dtype.kind in "UO" else np.isnan(values))


def _among(values: Array, labels: Array) -> Bools:
    known = [value for value in np.unique(values) if positions_of(labels, value).size]
    return np.isin(values, known)


def _known(columns: Columns, curves: xr.Dataset, in_play: Collection[str]) -> dict[str, int]:
    """The result's quantities' columns. Only those `in_play` match by symbol, since n may be a count."""
    known = {}
    for name in map(str, curves.variables):
        place = columns.headed(name, name.removesuffix("_db"), str(curves[name].attrs.get("long_name", "")))
        if place is None and name in in_play:
            place = columns.with_symbol(str(curves[name].attrs.get("symbol", "")))
        if place is not None:
            known[name] = place
    return known


def _by_letter(columns: Columns, letter: str, known: Mapping[str, int]) -> int | None:
    """The column that is headed x or y, unless a parameter has that name."""
    return None if letter in known else columns.headed(letter)


def _axes(
    columns: Columns,
    spec: Points,
    x: str,
    y: Mapping[str, str],
    known: Mapping[str, int],
    taken: Collection[int],
) -> tuple[int, dict[str, int], bool]:
    """The columns of x and of each y, and `is_guessed`. `y` maps each name to its analytical counterpart.

    Without names, the only columns that are left are taken in order.
    """
    at_x = columns.named(spec.x, "x") if spec.x else known.get(x)
    at_x = _by_letter(columns, "x", known) if at_x is None else at_x
    if spec.y:
        places = [columns.named(name, "y") for name in spec.y]
        names = {known[name]: name for name in y if name in known}
        at_y = {names.get(place, columns.label(place)): place for place in places}
    else:
        found = {name: known.get(name, known.get(exact)) for name, exact in y.items()}
        at_y = {name: place for name, place in found.items() if place is not None}
    if not at_y and (place := _by_letter(columns, "y", known)) is not None:
        at_y = {next(iter(y)) if len(y) == 1 else "y": place}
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
    at_y = at_y or {next(iter(y)) if len(y) == 1 else columns.label(free[-1]): free[-1]}
    if at_x in at_y.values():
        raise InputError(f"{columns.label(at_x)} would be both x and y. Say which is which with `x` and `y`.")
    for place in at_y.values():
        columns.check_own_x(at_x, place)
    if is_guessed := len(free) == 2 and not columns.has_order:
        first, second = map(columns.label, free)
        columns.notes.append(
            f"{first} was taken for x only because it is stored first. "
            f"Say which is which, with `x: {first}, y: {second}` or `x: {second}, y: {first}`"
        )
    return at_x, at_y, is_guessed


def _selected(values: Array, meaning: xr.DataArray, wanted: object) -> Bools:
    labels = np.unique(values[~is_blank(values)])
    if labels.dtype.kind == "U" and not isinstance(wanted, Mapping):
        wanted = list(map(str, wanted)) if isinstance(wanted, list) else str(wanted)
        # As typed first, since a name in the file need not be one of our plugins.
        if np.isin(wanted, labels).all():
            return np.isin(values, wanted)
    picked = indexer(xr.DataArray(labels, name=meaning.name, attrs=meaning.attrs), wanted, "file")
    return np.isin(values, labels[picked])


def _at_the_values(
    kept: Bools, cells: Mapping[str, Array], curves: xr.Dataset, picked: Collection[str], notes: list[str]
) -> tuple[Bools, list[str]]:
    """The rows that match the curves' fixed parameters, and a message for each that no row matches."""
    differences = []
    for name, values in cells.items():
        ours = formatting.span(curves[name])
        same = kept & (is_blank(values) | _among(values, curves[name].values.ravel()))
        others = np.unique(values[kept & ~same])
        if same.any() or not others.size:
            if others.size and name not in picked:
                count = (kept & ~same).sum()
                notes.append(f"{count:,} of its rows were left out, as their {name} is not {ours}")
            kept = same
            continue
        theirs = formatting.span(xr.DataArray(others, attrs=curves[name].attrs))
        differences.append(f"its {name} is {theirs}, and the curves' is {ours}")
        if others.size > 1:
            raise InputError(f"{differences[-1]}. Choose one with `select`.")
    return kept, differences


def _meaning(name: str, curves: xr.Dataset, is_numeric: bool) -> xr.DataArray:
    return curves[name] if name in curves.variables else xr.DataArray(0.0 if is_numeric else "", name=name)


def _chosen_rows(columns: Columns, cells: Mapping[str, Array], curves: xr.Dataset, spec: Points) -> Bools:
    kept = np.ones(columns.rows.size, bool)
    for name, values in cells.items():
        if is_numeric := values.dtype.kind == "f":
            # An unreadable cell is inf, and its row may be one that is wanted.
            columns.check(kept & (values == np.inf))
        try:
            kept &= _selected(values, _meaning(name, curves, is_numeric), spec.select[name])
        except InputError as error:
            raise error.under(f"select.{name}") from None
    columns.check(kept)
    return kept


def _declared(curves: xr.Dataset, name: str, spec: Points, size: int) -> Array:
    """A parameter that the file lacks, and whose one value `select` gives: it says which curve this is."""
    if (value := select(curves, {name: spec.select[name]})[name]).size > 1:
        raise InputError(
            "the file has no such column, so give the one value that its points have.", f"select.{name}"
        )
    return np.full(size, value.item())


def _rows(
    spec: Points, curves: xr.Dataset, x: str, y: Sequence[str], series: Sequence[str], picked: Collection[str]
) -> Rows:
    asked = [*map(str, curves.variables), *spec.select, *(spec.y or ()), spec.x or "x", "y"]
    columns = Columns(data_path(spec.data), asked)
    # First, since a column that is named by its number settles a repeated heading.
    for key, name in [("x", spec.x), *(("y", name) for name in spec.y or ())]:
        if name:
            columns.named(name, key)
    known = _known(columns, curves, {x, *y, *series, *picked})
    declared = [name for name in spec.select if name in curves.coords and name not in known and name != x]
    chosen = {
        name: known[name] if name in known else columns.named(name, "select")
        for name in spec.select
        if name not in declared
    }
    found = {name: known[name] if name in known else columns.headed(name) for name in series}
    apart = {name: place for name, place in found.items() if place is not None}
    twins = {name: meanings_of(curves).exact_name(name) for name in y}
    at_x, at_y, is_guessed = _axes(columns, spec, x, twins, known, [*chosen.values(), *apart.values()])
    used = {at_x, *at_y.values(), *apart.values(), *chosen.values()}
    fixed = {
        name: at
        for name, at in known.items()
        if name in curves.coords and curves[name].size == 1 and at not in used
    }
    places = chosen | fixed | apart | {x: at_x}
    loaded = columns.load(
        {place: _meaning(name, curves, columns.is_numeric(place)) for name, place in places.items()}
        | {place: curves[name if name in y else y[0]] for name, place in at_y.items()}
    )
    cells = {name: loaded[place] for name, place in places.items()}
    cells |= {name: _declared(curves, name, spec, columns.rows.size) for name in declared}
    heights = {name: loaded[place] for name, place in at_y.items()}

    kept = _chosen_rows(columns, {name: cells[name] for name in chosen}, curves, spec)
    has_x, has_y = ~is_blank(cells[x]), ~np.all(list(map(is_blank, heights.values())), axis=0)
    # If `y` names a column, others may be longer than it, so an x without a y deserves no note.
    if (lost := kept & (has_x != has_y) & (has_y | (not spec.y))).any():
        columns.notes.append(f"rows that lack x or y were left out, from row {columns.rows[lost][0]} on")
    kept, differences = _at_the_values(
        kept & has_x & has_y, {name: cells[name] for name in fixed}, curves, picked, columns.notes
    )
    columns.notes += [f"{each}. If that is meant, say so under `select`" for each in differences]
    told = [name for name in series if name in cells and not is_blank(cells[name][kept]).all()]
    for name in told:
        if (blank := kept & is_blank(cells[name])).any():
            raise InputError(f"row {columns.rows[blank][0]} has no {name}, so it belongs to no curve.")
    for name in (name for name in (*told, x) if name in picked and name not in chosen):
        labels, own = curves[name].values.ravel(), cells[name]
        is_range = name == x and labels.dtype.kind not in "UO"
        kept &= (own >= labels.min()) & (own <= labels.max()) if is_range else _among(own, labels)
    if not kept.any():
        raise InputError("no row with both an x and a y is left. Check the file, and `select`.")
    return Rows(
        columns.rows[kept],
        cells[x][kept],
        {name: values[kept] for name, values in heights.items()},
        {name: cells[name][kept] for name in told},
        columns.notes,
        bool(differences),
        is_guessed,
    )


def read_rows(
    spec: Points, curves: xr.Dataset, x: str, y: Sequence[str], series: Sequence[str], picked: Collection[str]
) -> Rows:
    """The file's points that belong beside `curves`, a result in which `picked` have been selected."""
    name = Path(spec.data).name
    try:
        rows = _rows(spec, curves, x, y, series, picked)
    except InputError as error:
        is_usual = error.key or name.lower().endswith(_SUFFIXES)
        formats = "" if is_usual else f" Points are read from CSV and the like: {', '.join(_SUFFIXES)}."
        raise InputError(f"{name}: {error.problem}{formats}", error.key or "data") from None
    return rows._replace(notes=[f"{name}: {note}" for note in rows.notes])
