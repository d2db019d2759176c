"""The values that a claim is about, each with the range in which the truth lies.

They are a Dataset of `value`, `low`, `high` and `infeasible`. A formula's range is its value, and a simulated
value's is its interval.
"""

import numpy as np
import xarray as xr

from secpipe.results.meanings import bounds_in, described
from secpipe.results.selection import Results, result_named, select, variable_named
from secpipe.sampling.intervals import proportion
from secpipe.study.schema import Values
from secpipe.support.errors import InputError
from secpipe.wiretap.learned.sample import LEARNING_SHARE

_MOST_POINTS = 10**7
_TERM_ROUNDING = 1e-12


def _infeasible(result: xr.Dataset, values: xr.DataArray) -> xr.DataArray:
    if "feasible" in result.data_vars:
        return ~result["feasible"].astype(bool)
    # `keep` may have dropped `feasible`. Then the variable's own 0 or NaN marks infeasible points.
    name, description = str(values.name), described(result)
    if name in description.zero_if_infeasible:
        return values == 0
    return values.isnull() & (not description.is_simulated(name))


def _of_sampled_design(
    result: xr.Dataset, variable: str, low: xr.DataArray, high: xr.DataArray, infeasible: xr.DataArray
) -> tuple[xr.DataArray, xr.DataArray, xr.DataArray]:
    description = described(result)
    if variable in ("p_so", "p_co"):
        # The bound is one-sided, and the error is about as large below.
        high = result.get(f"{variable}_high", xr.full_like(low, 1).where(~infeasible))
        low = (2 * low - high).clip(min=0)
    elif variable == "p_tx" and description.is_measured:
        # A trace's rows are dependent, and only throughput's interval reflects that, so scale it to p_tx.
        known = {"throughput", "throughput_low", "throughput_high"} <= set(result.data_vars)
        low, high = (
            (low * result[f"throughput_{end}"] / result["throughput"]).fillna(0)
            if known
            else xr.full_like(low, widest)
            for end, widest in (("low", 0), ("high", 1))
        )
    elif variable == "p_tx":
        tested = (1 - LEARNING_SHARE) * result["samples"]
        ends = xr.broadcast((low * tested).round(), tested.round(), result["confidence"])
        interval = proportion(*(np.asarray(row) for row in ends))
        low, high = (ends[0].copy(data=end).where(~infeasible, 0) for end in interval[1:])
    elif variable in ("epsilon_min", "alpha_opt") or variable in description.optimised:
        # A certified limit bounds the tightest one only from above. An optimised value has no bound at all.
        low, high = (
            low.clip(max=0) if variable in ("epsilon_min", "alpha_opt") else low - np.inf,
            high if variable == "epsilon_min" else high + np.inf,
        )
    elif variable == "throughput" and not {"throughput_low", "throughput_high"} <= set(result.data_vars):
        low, high = xr.zeros_like(low), xr.full_like(high, np.inf)
    # Too few samples leave a point open, which is not the same as infeasible.
    undecided = (
        np.isinf(result["throughput_high"]) if "throughput_high" in result else xr.zeros_like(infeasible)
    )
    return low.where(~undecided, 0), high.where(~undecided, np.inf), infeasible & ~undecided


def _picked(result: xr.Dataset, variable: str) -> xr.Dataset:
    if result[variable].size > _MOST_POINTS:
        raise InputError(f"a claim may cover {_MOST_POINTS:,} values at most. Select fewer.", "select")
    value = low = high = result[variable].astype(float)
    description, infeasible, ends = described(result), _infeasible(result, value), bounds_in(result, variable)
    simulated = variable in description.simulated
    if len(ends) == 2:
        low, high = (result[name] for name in ends.values())
    elif simulated:
        low = high = xr.full_like(value, np.nan)
    if simulated:
        # With no block sent, or its interval not kept, a feasible design's value may be anything.
        low, high = (
            low.where(low.notnull() | infeasible, -np.inf),
            high.where(high.notnull() | infeasible, np.inf),
        )
    elif description.is_sampled and description.simulation != "means":
        low, high, infeasible = _of_sampled_design(result, variable, low, high, infeasible)
    if variable not in description.simulated and (
        blanked := set(description.zero_if_infeasible) & set(result.data_vars)
    ):
        # A point that could not be solved is NaN throughout, which is not the same as infeasible.
        is_solved = result[min(blanked)].notnull()
        low, high, infeasible = (
            low.where(is_solved, -np.inf),
            high.where(is_solved, np.inf),
            infeasible & is_solved,
        )
    picked = xr.Dataset({"value": value, "low": low, "high": high, "infeasible": infeasible}).reset_coords(
        drop=True
    )
    level = float(result["confidence"].min()) if "confidence" in description.statistics else 0.95
    return picked.assign_attrs(rounding=0.0, confidence=level, scalars=set(result.coords) - set(result.dims))


def exact(number: float, like: xr.Dataset) -> xr.Dataset:
    value = xr.full_like(like["value"], number)
    return xr.Dataset(
        {"value": value, "low": value, "high": value, "infeasible": like["infeasible"]}, attrs=like.attrs
    )


def _joined(
    first: xr.Dataset, second: xr.Dataset, parts: dict[str, xr.DataArray], rounding: float
) -> xr.Dataset:
    confidence = min(side.attrs["confidence"] for side in (first, second))
    attributes = first.attrs | {"rounding": rounding, "confidence": confidence}
    return xr.Dataset(parts | {"infeasible": first["infeasible"] & second["infeasible"]}, attrs=attributes)


def difference(first: xr.Dataset, second: xr.Dataset) -> xr.Dataset:
    terms = {"value": ("value", "value"), "low": ("low", "high"), "high": ("high", "low")}
    parts = {name: first[own] - second[other] for name, (own, other) in terms.items()}
    # A difference carries the rounding error of its terms, however small it is itself.
    largest = float(abs(second["value"]).where(np.isfinite(second["value"]), 0).max())
    return _joined(first, second, parts, _TERM_ROUNDING * largest)


def _ratio(first: xr.Dataset, second: xr.Dataset) -> xr.Dataset:
    corners = xr.concat(
        [first[own] / second[other] for own in ("low", "high") for other in ("low", "high")], "_corner"
    )
    unbounded = (second["low"] <= 0) & (second["high"] >= 0) & (second["low"] < second["high"])
    parts = {
        "value": first["value"] / second["value"],
        "low": corners.min("_corner").where(~unbounded, -np.inf),
        "high": corners.max("_corner").where(~unbounded, np.inf),
    }
    largest = float(abs(second["value"]).where(second["value"] != 0).max().fillna(1))
    return _joined(first, second, parts, first.attrs["rounding"] / largest)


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
