"""A claim's values beside the points of a file, such as a paper's digitised curves."""

from collections.abc import Collection
from pathlib import Path
from typing import NamedTuple

import numpy as np
import xarray as xr

from secpipe.numerics.arrays import Array
from secpipe.report.operands import HIGH, INFEASIBLE, LOW, PARTS, ROUNDING, VALUE
from secpipe.report.points.interpolation import FEWEST_STEPS, between
from secpipe.report.points.matching import read_rows
from secpipe.results import formatting
from secpipe.results.selection import is_log_sweep, positions_of
from secpipe.study.schema import Points
from secpipe.support.errors import InputError, unknown
from secpipe.support.notices import warn

ROW = "row"


class Comparison(NamedTuple):
    """Both sides along the file's rows, in the form that `operands` describes."""

    ours: xr.Dataset
    theirs: xr.Dataset
    x: xr.DataArray
    notes: list[str]
    is_foreign: bool
    """Whether the points may be of something else, so that they decide nothing."""

    def place(self, flags: xr.DataArray) -> str:
        """How many points are flagged, and all about the first."""
        first = int(flags.values.argmax())
        x, theirs = (
            formatting.label(self.x[first].item()),
            formatting.number(self.theirs[VALUE][first].item(), 4),
        )
        value, low, high = (self.ours[name][first].item() for name in (VALUE, LOW, HIGH))
        ours = " to ".join(dict.fromkeys(formatting.number(end, 4) for end in (low, high)))
        ours = ours if not np.isnan(value) else "unknown" if np.isinf(high) else "undefined"
        return (
            f" at {int(flags.sum()):,} of {flags.size:,} points, first in row {self.x[ROW][first].item()}: "
            f"at {self.x.name} = {x} the file has {theirs}, and ours is {ours}"
        )


def title_of(spec: Points) -> str:
    return spec.label or Path(spec.data).name


def _axis(curves: xr.Dataset, spec: Points) -> str:
    """What the curves run along: by default their longest axis."""
    axes = [str(name) for name, values in curves.coords.items() if values.ndim == 1]
    named = spec.along or (spec.x if spec.x in axes else None)
    if named is None and curves.dims:
        return str(max(curves.dims, key=lambda dim: (curves[dim].dtype.kind not in "UO", curves.sizes[dim])))
    if named not in axes:
        raise InputError(unknown("axis", named, axes) if axes else "a single value is no curve.", "along")
    return named


def _on_curve(curve: xr.Dataset, x: xr.DataArray, at: Array) -> dict[str, Array]:
    """One curve's value at each of `at`, in a range that allows for its interval and for its grid."""
    grid, places = x.values, at
    if grid.dtype.kind in "UO":
        numbers = {name: number for number, name in enumerate(grid.tolist())}
        grid, places = np.arange(grid.size), np.array([numbers.get(name, -1) for name in at.tolist()])
    order, is_log = np.argsort(grid), is_log_sweep(x)
    value, low, high, infeasible, rounding = (
        between(grid[order].astype(float), curve[name].values[order].astype(float), places, is_log)
        for name in PARTS
    )
    return {
        VALUE: value.value,
        LOW: low.low,
        HIGH: high.high,
        INFEASIBLE: infeasible.value,
        ROUNDING: np.nan_to_num(rounding.value),
    }


def compared(
    values: xr.Dataset, curves: xr.Dataset, variable: str, spec: Points, picked: Collection[str]
) -> Comparison:
    """`values` are claimed from `curves`, a result from which the parameters `picked` were selected."""
    x = _axis(curves, spec)
    along = curves[x].dims[0]
    values = values.squeeze([dim for dim, size in values.sizes.items() if size == 1 and dim != along])
    series = [str(dim) for dim in values.dims if dim != along]
    rows = read_rows(spec, curves, x, [variable], series, picked)
    if missing := [dim for dim in series if dim not in rows.series]:
        raise InputError(
            f'the file has no column "{missing[0]}". Add one, or select one value in the claim.', "data"
        )
    if len(rows.y) > 1:
        raise InputError("a claim compares one column.", "y")
    (theirs,) = rows.y.values()

    ours = {VALUE: np.nan, LOW: -np.inf, HIGH: np.inf, INFEASIBLE: 0.0, ROUNDING: 0.0}
    columns = {name: np.full(theirs.size, unknown_value) for name, unknown_value in ours.items()}
    labels = list(zip(*(rows.series[dim].tolist() for dim in series), strict=True)) or [()] * theirs.size
    for curve in set(labels):
        places = [positions_of(values[dim].values, label) for dim, label in zip(series, curve, strict=True)]
        if all(place.size for place in places):
            own = np.array([label == curve for label in labels])
            where = {dim: place[0] for dim, place in zip(series, places, strict=True)}
            for name, found in _on_curve(values.isel(where), curves[x], rows.x[own]).items():
                columns[name][own] = found
    columns[INFEASIBLE] = columns[INFEASIBLE] == 1
    beside = xr.Dataset(
        {name: (ROW, column) for name, column in columns.items()}, {ROW: rows.numbers}, values.attrs
    )
    given = xr.DataArray(theirs, dims=ROW)
    notes = list(rows.notes)
    if not spec.optional:
        for note in notes:
            warn(note)
    if (np.isnan(columns[VALUE]) & np.isinf(columns[HIGH])).any():
        notes.append(
            f"Ours is known only on the experiment's curves, within an axis of {FEWEST_STEPS} steps or more"
        )
    along_rows = xr.DataArray(rows.x, {ROW: rows.numbers}, ROW, x)
    is_foreign = rows.is_foreign or rows.is_guessed
    return Comparison(
        beside, beside.assign(dict.fromkeys((VALUE, LOW, HIGH), given)), along_rows, notes, is_foreign
    )


def gaps(comparison: Comparison, is_relative: bool) -> str:
    """How far our values lie from the points."""
    theirs = comparison.theirs[VALUE].values
    gap = abs(comparison.ours[VALUE].values - theirs) * (100 / abs(theirs) if is_relative else 1)
    if not (gap := gap[~np.isnan(gap)]).size:
        return "no value at any of the points"
    median, largest = (
        formatting.number(float(f"{size:.2g}")) + "%" * is_relative for size in (np.median(gap), gap.max())
    )
    return (
        f"the median gap at {gap.size:,} point{'s' * (gap.size > 1)} is {median}, and the largest {largest}"
    )
