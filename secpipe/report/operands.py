"""The values that a claim is about, each with the range in which the truth lies.

They are a Dataset of the `PARTS`. A formula's range is its value, and a simulated
value's is its interval.
"""

import numpy as np
import xarray as xr

from secpipe.core.parameters import CONFIDENCE
from secpipe.core.variables import FEASIBLE
from secpipe.results.entries import ragged_dims
from secpipe.results.meanings import meanings_of
from secpipe.results.selection import Results, result_named, select, variable_named
from secpipe.sampling.variable_intervals import (
    interval_of,
    is_infeasible,
    is_undecided,
    names_behind_interval,
)
from secpipe.study.schema import Values
from secpipe.support.errors import InputError

# With their brackets, these cannot be the names of a study's axes.
VALUE, LOW, HIGH, INFEASIBLE, ROUNDING = PARTS = "(value)", "(low)", "(high)", "(infeasible)", "(rounding)"
PADDING = "(padding)"
"""A further part, which marks the entries that a shorter vector lacks."""
_MOST_POINTS = 10**7
_TERM_ROUNDING = 1e-12


def _picked(result: xr.Dataset, variable: str) -> xr.Dataset:
    like, meanings = result[variable].reset_coords(drop=True), meanings_of(result)
    if like.size > _MOST_POINTS:
        raise InputError(f"a claim may cover {_MOST_POINTS:,} values at most. Select fewer.", "select")
    witness = next((name for name, each in meanings.items() if each.zero_if_infeasible), variable)
    names = {*names_behind_interval(variable, meanings), FEASIBLE.name, witness} & meanings.keys()
    values = {
        name: result[name].broadcast_like(like).transpose(*like.dims).values.astype(float) for name in names
    }
    (value, low, high), meaning = interval_of(variable, meanings, values), meanings[variable]
    infeasible = is_infeasible(variable, meanings, values)
    if meaning.simulated:
        # No block was sent.
        is_open = (np.isnan(low) | np.isnan(high)) & ~infeasible
    else:
        # A point that could not be solved is not known to be infeasible.
        is_open = np.isnan(values[witness]) & meanings[witness].zero_if_infeasible
    is_open = is_open | is_undecided(variable, meanings, values)
    least, most = meaning.widest
    parts = (
        value,
        np.where(is_open, least, low),
        np.where(is_open, most, high),
        infeasible & ~is_open,
        np.zeros(value.shape),
    )
    picked = xr.Dataset(
        {name: (like.dims, part) for name, part in zip(PARTS, parts, strict=True)}, like.coords
    )
    for dim in (dim for dim in ragged_dims(result) if dim in like.dims):
        picked[PADDING] = picked[VALUE].isnull() & (picked[dim] > 1)
    level = (
        float(result[CONFIDENCE.name].min()) if meanings[CONFIDENCE.name].statistic else CONFIDENCE.default
    )
    return picked.assign_attrs(confidence=level, scalars=set(result.coords) - set(result.dims))


def exact(number: float, like: xr.Dataset) -> xr.Dataset:
    value = xr.full_like(like[VALUE], number)
    return xr.Dataset(
        {VALUE: value, LOW: value, HIGH: value, INFEASIBLE: like[INFEASIBLE], ROUNDING: xr.zeros_like(value)},
        attrs=like.attrs,
    )


def _joined(first: xr.Dataset, second: xr.Dataset, parts: dict[str, xr.DataArray]) -> xr.Dataset:
    confidence = min(side.attrs["confidence"] for side in (first, second))
    attributes = first.attrs | {"confidence": confidence}
    marks = {INFEASIBLE: first[INFEASIBLE] & second[INFEASIBLE], PADDING: padding_of(first, second)}
    return xr.Dataset(parts | marks, attrs=attributes)


def padding_of(first: xr.Dataset, second: xr.Dataset) -> xr.DataArray:
    none = xr.DataArray(False)
    return first.get(PADDING, none) | second.get(PADDING, none)


def difference(first: xr.Dataset, second: xr.Dataset) -> xr.Dataset:
    terms = {VALUE: (VALUE, VALUE), LOW: (LOW, HIGH), HIGH: (HIGH, LOW)}
    parts = {name: first[own] - second[other] for name, (own, other) in terms.items()}
    # A difference carries the rounding error of its terms, however small it is itself.
    term = abs(second[VALUE]).where(np.isfinite(second[VALUE]), 0)
    return _joined(
        first, second, parts | {ROUNDING: _TERM_ROUNDING * term + first[ROUNDING] + second[ROUNDING]}
    )


def _ratio(first: xr.Dataset, second: xr.Dataset) -> xr.Dataset:
    corners = xr.concat(
        [first[own] / second[other] for own in (LOW, HIGH) for other in (LOW, HIGH)], "(corner)"
    )
    unbounded = (second[LOW] <= 0) & (second[HIGH] >= 0) & (second[LOW] < second[HIGH])
    parts = {
        VALUE: first[VALUE] / second[VALUE],
        LOW: corners.min("(corner)").where(~unbounded, -np.inf),
        HIGH: corners.max("(corner)").where(~unbounded, np.inf),
    }
    rounding = (first[ROUNDING] + abs(parts[VALUE]) * second[ROUNDING]) / abs(second[VALUE])
    return _joined(first, second, parts | {ROUNDING: rounding.where(np.isfinite(rounding), 0)})


def claimed(results: Results, spec: Values, parent: Values | None = None) -> xr.Dataset:
    name, result = result_named(results, spec.experiment or (parent.experiment if parent else None))
    variable = variable_named(result, spec.variable or (parent.variable if parent else None), "variable")
    inherited = {
        key: value for key, value in (parent.select if parent else {}).items() if key in result.coords
    }
    own = Values(experiment=name, variable=variable, select=inherited | spec.select)
    values = _picked(select(result, own.select), variable)
    if spec.minus:
        values = difference(*paired(values, operand(results, spec.minus, own, "minus"), "minus"))
    if spec.over:
        values = _ratio(*paired(values, operand(results, spec.over, own, "over"), "over"))
    return values


def operand(results: Results, spec: Values, parent: Values, key: str) -> xr.Dataset:
    try:
        return claimed(results, spec, parent)
    except InputError as error:
        raise error.under(key) from None


def paired(first: xr.Dataset, second: xr.Dataset, key: str) -> tuple[xr.Dataset, xr.Dataset]:
    try:
        first, second = xr.align(first, second, join="exact")
    except ValueError:
        raise InputError(
            "the two sides have different values on an axis. Select the same ones.", key
        ) from None
    if np.prod(list((dict(first.sizes) | dict(second.sizes)).values()), dtype=float) > _MOST_POINTS:
        raise InputError(f"a claim may cover {_MOST_POINTS:,} values at most. Select fewer.", key)
    first, second = xr.broadcast(first, second)
    return first, second


def steps(values: xr.Dataset, axis: str, key: str) -> tuple[xr.Dataset, xr.Dataset]:
    """Each value along `axis`, and the one before it."""
    if axis in values.attrs["scalars"] or values.sizes.get(axis) == 1:
        raise InputError(f"{axis} has only one value here, so nothing can change along it.", key)
    if values.sizes.get(axis, 0) < 2:
        raise InputError.unknown(
            "axis", axis, (str(dim) for dim, size in values.sizes.items() if size > 1), key
        )
    if values[axis].dtype.kind not in "UO":
        values = values.sortby(axis)
    later = values.isel({axis: slice(1, None)})
    return later, values.isel({axis: slice(-1)}).assign_coords({axis: later[axis]})
