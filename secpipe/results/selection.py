"""Picking values out of a result by their labels. The same code checks a study before it runs."""

from collections.abc import Mapping
from typing import Any, TypeVar, cast

import numpy as np
import xarray as xr

from secpipe.core import registry
from secpipe.engine.inputs.values import count, expand, read_number, read_values
from secpipe.numerics.arrays import Array
from secpipe.results import formatting
from secpipe.results.meanings import main_variable, meaning_of, meanings_of
from secpipe.support.errors import InputError

Value = TypeVar("Value")
Results = Mapping[str, xr.Dataset]
_WINDOW_KEYS = ("from", "to", "every")
_SAME = 1e-9
"""The relative difference that is put down to rounding, or to typing ten digits."""


def result_named(results: Results, name: str | None, key: str = "experiment") -> tuple[str, xr.Dataset]:
    if name is None and len(results) > 1:
        raise InputError(f"missing. Give one of: {', '.join(results)}.", key)
    name = next(iter(results)) if name is None else name
    if name not in results:
        raise InputError.unknown("experiment", name, results, key)
    return name, results[name]


def variable_named(result: xr.Dataset, name: str | None, key: str) -> str:
    if name is not None and name not in result.data_vars:
        raise InputError.unknown("variable", name, map(str, result.data_vars), key)
    return name or main_variable(result)


def positions_of(labels: Array, value: Any) -> Array:
    """Where `value` stands among `labels`: exactly, or else at the nearest label that it may round to."""
    if labels.dtype.kind in "UO" or (labels == value).any():
        return np.flatnonzero(labels == value)
    is_single = np.float32 in (labels.dtype, np.asarray(value).dtype)
    with np.errstate(invalid="ignore"):
        gaps = np.abs(labels.astype(np.float64) - float(value))
        # Two whole numbers, such as seeds, differ by no rounding.
        are_whole = (labels % 1 == 0) & (value % 1 == 0) & (abs(value) < (2**24 if is_single else 2**53))
    is_near = (gaps < (np.finfo(np.float32).eps if is_single else _SAME) * abs(value)) & ~are_whole
    return np.flatnonzero(is_near & (gaps == gaps[is_near].min(initial=np.inf)))


def within(labels: Array, low: float, high: float) -> Array:
    """The positions of the labels from `low` to `high`. An end matches as a single value does."""
    inside = np.flatnonzero((labels >= low) & (labels <= high))
    return np.unique(np.concatenate([inside, positions_of(labels, low), positions_of(labels, high)]))


def as_labelled(coordinate: xr.DataArray, typed: Value) -> Value | str:
    """A value as results spell it: a plugin or an option has many spellings, and one name."""
    labels = np.atleast_1d(coordinate.values)
    if labels.dtype.kind not in "UO":
        return typed
    # A stored result may name plugins that this process has not loaded.
    for spelling in (str(typed), registry.canonical(typed)):
        if spelling in labels:
            return spelling
    if kind := meaning_of(coordinate).plugin_kind:
        return registry.find(kind, typed).plugin.name
    return typed


def _labels(coordinate: xr.DataArray) -> Array:
    """A formula may miss 0 by the rounding of its terms, which no relative tolerance allows for."""
    labels = np.atleast_1d(coordinate.values)
    if "formula" not in coordinate.attrs or not labels.min() < 0 < labels.max():
        return labels
    return np.where(np.abs(labels) < 1e-14 * np.abs(labels[np.isfinite(labels)]).max(initial=0), 0, labels)


def _position(coordinate: xr.DataArray, value: object, owner: str) -> int:
    labels, value = _labels(coordinate), as_labelled(coordinate, value)
    found = positions_of(labels, value)
    if not found.size:
        shown = labels[:8].tolist()
        digits = formatting.telling_digits([*shown, cast(float, value)], 6) if labels.dtype.kind == "f" else 0
        listed = ", ".join(f"{label:.{digits}g}" if digits else str(label) for label in shown)
        raise InputError(f"{value} is not among the {owner}'s values: {listed}{', ...' * (labels.size > 8)}.")
    if found.size > 1 and "formula" in coordinate.attrs:
        raise InputError(f"it is {value} at {found.size} points. Select by {coordinate.dims[0]}.")
    return int(found[0])


def _window(coordinate: xr.DataArray, window: Mapping[str, object], unit: str, owner: str) -> slice | Array:
    for key in window:
        if key not in _WINDOW_KEYS:
            raise InputError.unknown("key", key, _WINDOW_KEYS)
    low, high = read_number(window.get("from", -np.inf), unit), read_number(window.get("to", np.inf), unit)
    labels, every = _labels(coordinate), read_number(window.get("every", 1))
    if every < 1 or every % 1 != 0:
        raise InputError("give a whole number from 1 up.", "every")
    inside = within(labels, low, high)
    if not inside.size or low > high:
        raise InputError(f"the {owner} has no value from {low:g} to {high:g}.")
    if every == 1 and inside[-1] - inside[0] + 1 == inside.size:
        return slice(inside[0], inside[-1] + 1)
    # Thinning keeps the ends, and never drops inf.
    finite = np.isfinite(labels[inside])
    return np.unique(np.concatenate([inside[finite][:: int(every)], inside[finite][-1:], inside[~finite]]))


def indexer(coordinate: xr.DataArray, wanted: object, owner: str = "experiment") -> int | slice | Array:
    """`owner` is what the coordinate belongs to, for messages."""
    if coordinate.dtype.kind not in "UO":
        unit = coordinate.attrs.get("units", "1")
        if isinstance(wanted, Mapping) and "start" not in wanted:
            return _window(coordinate, wanted, unit, owner)
        wanted = read_values(wanted, unit)
        if isinstance(wanted, list):
            if count(wanted) > coordinate.size:
                raise InputError(f"this lists more values than the {owner} has.")
            wanted = expand(wanted).tolist()
    if not isinstance(wanted, list | tuple):
        return _position(coordinate, wanted, owner)
    if not wanted:
        raise InputError("the list is empty. Give at least one value.")
    return np.array([_position(coordinate, value, owner) for value in wanted])


def select(result: xr.Dataset, wanted: Mapping[str, object]) -> xr.Dataset:
    """Lazily: one value drops its dimension; a list, or {from, to, every}, keeps part of it."""
    indexers = {}
    for name, value in wanted.items():
        try:
            if name not in result.coords:
                raise InputError.unknown("parameter", name, map(str, result.coords))
            if result[name].ndim > 1 or meanings_of(result)[name].follows_search:
                raise InputError("it follows from several others, or from a search. Select by the axes.")
            # A formula's values label the one axis that they follow.
            axis = result[name].dims[0] if result[name].ndim else name
            if axis in indexers:
                raise InputError(f"it follows {axis}, which is selected too. Keep one.")
            indexers[axis] = indexer(result[name], value)
        except InputError as error:
            raise error.under(f"select.{name}") from None
    return result.isel(indexers, missing_dims="ignore")


def is_log_sweep(coordinate: xr.DataArray) -> bool:
    if coordinate.dtype.kind != "f" and coordinate.name != "blocks":
        return False
    values = np.sort(coordinate.values[np.isfinite(coordinate.values) & (coordinate.values != 0)])
    if coordinate.attrs.get("scale") == "log":
        return True
    if values.size < 3 or values[0] < 0 or values[-1] < 10 * values[0]:
        return False
    # A list such as 1, 2, 5, 10 is far more even in its ratios than in its steps.
    ratios, steps = np.diff(np.log(values)), np.diff(values)
    return bool(2 * ratios.max() / ratios.min() < steps.max() / steps.min())
