"""Picking values out of a result by their labels. The same code checks a study before it runs."""

import re
from collections.abc import Mapping
from typing import TypeVar

import numpy as np
import xarray as xr

from secpipe.engine.inputs.values import count, expand, read_number, read_values
from secpipe.engine.request import Request
from secpipe.engine.search import GOALS, ON_BOUND
from secpipe.model import registry
from secpipe.model.parameters import BLOCKS, EVE_PREFIX, SAMPLES, names_plugin
from secpipe.numerics.arrays import Array
from secpipe.support.errors import InputError, unknown

Value = TypeVar("Value")
Results = Mapping[str, xr.Dataset]
_WINDOW_KEYS = ("from", "to", "every")
_SAME = 1e-9


def skeleton(request: Request) -> xr.Dataset:
    """A result's labels and shape, without its values."""
    coordinates = {
        name: (argument.dims, argument.values, request.attributes_of(argument.declared))
        for name, argument in request.arguments.items()
    }
    variables = {
        output.name: (
            tuple(request.sizes),
            np.broadcast_to(output.dtype(0), request.shape),
            request.attributes_of(output),
        )
        for output in request.outputs
    }
    return xr.Dataset(variables, coordinates, {"stage": request.stage.name}).set_coords(request.coordinates)


def result_named(results: Results, name: str | None, key: str = "experiment") -> tuple[str, xr.Dataset]:
    if name is None and len(results) > 1:
        raise InputError(f"missing. Give one of: {', '.join(results)}.", key)
    name = next(iter(results)) if name is None else name
    if name not in results:
        raise InputError(unknown("experiment", name, results), key)
    return name, results[name]


def main_variable(result: xr.Dataset) -> str:
    """What a result is about: its first variable that is a number."""
    names = [str(name) for name, values in result.data_vars.items() if values.dtype != bool]
    return names[0] if names else str(next(iter(result.data_vars)))


def objective_of(result: xr.Dataset) -> str | None:
    """The variable that `maximise` or `minimise` named, if the result holds it."""
    named = (result[goal].item() for goal in GOALS if goal in result.coords and result[goal].size == 1)
    return next((name for name in named if name in result.data_vars), None)


def variable_named(result: xr.Dataset, name: str | None, key: str) -> str:
    if name is not None and name not in result.data_vars:
        raise InputError(unknown("variable", name, map(str, result.data_vars)), key)
    return name or main_variable(result)


def positions_of(labels: Array, value: object) -> Array:
    if labels.dtype.kind in "UO":
        return np.flatnonzero(labels == value)
    same = _SAME if labels.dtype != np.float32 else float(np.finfo(np.float32).eps)
    return np.flatnonzero(np.isclose(labels, np.asarray(value), rtol=same, atol=0))


def as_labelled(coordinate: xr.DataArray, typed: Value) -> Value | str:
    """A value as results spell it: a plugin has many spellings, and one name."""
    if names_plugin(coordinate.name, coordinate.values):
        return registry.find(str(coordinate.name).removeprefix(EVE_PREFIX), typed).plugin.name
    return typed


def _position(coordinate: xr.DataArray, value: object) -> int:
    labels = np.atleast_1d(coordinate.values)
    value = as_labelled(coordinate, value)
    found = positions_of(labels, value)
    if not found.size:
        listed = ", ".join(
            f"{label:g}" if isinstance(label, float) else str(label) for label in labels[:8].tolist()
        )
        raise InputError(
            f"{value} is not among the experiment's values: {listed}{', ...' * (labels.size > 8)}."
        )
    return int(found[0])


def _window(coordinate: xr.DataArray, window: Mapping[str, object], unit: str) -> slice | Array:
    for key in window:
        if key not in _WINDOW_KEYS:
            raise InputError(unknown("key", key, _WINDOW_KEYS))
    low, high = read_number(window.get("from", -np.inf), unit), read_number(window.get("to", np.inf), unit)
    labels, every = np.atleast_1d(coordinate.values), read_number(window.get("every", 1))
    if every < 1 or every % 1 != 0:
        raise InputError("give a whole number from 1 up.", "every")
    inside = np.flatnonzero((labels >= low) & (labels <= high))
    if not inside.size:
        raise InputError(f"the experiment has no value from {low:g} to {high:g}.")
    if every == 1 and inside[-1] - inside[0] + 1 == inside.size:
        return slice(inside[0], inside[-1] + 1)
    # Thinning keeps the ends, and never drops inf.
    finite = np.isfinite(labels[inside])
    return np.unique(np.concatenate([inside[finite][:: int(every)], inside[finite][-1:], inside[~finite]]))


def indexer(coordinate: xr.DataArray, wanted: object) -> int | slice | Array:
    if coordinate.dtype.kind not in "UO":
        unit = coordinate.attrs.get("units", "1")
        if isinstance(wanted, Mapping) and "start" not in wanted:
            return _window(coordinate, wanted, unit)
        wanted = read_values(wanted, unit)
        if isinstance(wanted, list):
            if count(wanted) > coordinate.size:
                raise InputError("this lists more values than the experiment has.")
            wanted = expand(wanted).tolist()
    if wanted == []:
        raise InputError("the list is empty. Give at least one value.")
    if isinstance(wanted, list):
        return np.array([_position(coordinate, value) for value in wanted])
    return _position(coordinate, wanted)


def select(result: xr.Dataset, wanted: Mapping[str, object]) -> xr.Dataset:
    """Lazily: one value drops its dimension; a list, or {from, to, every}, keeps part of it."""
    indexers = {}
    for name, value in wanted.items():
        try:
            if name not in result.coords:
                raise InputError(unknown("parameter", name, map(str, result.coords)))
            if result[name].ndim > 1 or follows_a_search(result, name):
                raise InputError("it follows from several others, or from a search. Select by the axes.")
            # A formula's values label the one axis that they follow.
            axis = result[name].dims[0] if result[name].ndim else name
            if axis in indexers:
                raise InputError(f"it follows {axis}, which is selected too. Keep one.")
            indexers[axis] = indexer(result[name], value)
        except InputError as error:
            raise error.under(f"select.{name}") from None
    return result.isel(indexers, missing_dims="ignore")


def follows_a_search(result: xr.Dataset, name: str) -> bool:
    """Such values are unknown until the study has run."""
    used = set(re.findall(r"\w+", result[name].attrs.get("formula", ""))) & set(result.variables)
    return any(other + ON_BOUND in result or follows_a_search(result, other) for other in used)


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


def is_sampled(result: xr.Dataset) -> bool:
    """Whether its designs were learned from samples. A user's own parameter of that name says nothing."""
    return "samples" in result.coords and result["samples"].attrs.get("long_name") == SAMPLES.description


def is_metric(result: xr.Dataset) -> bool:
    """Whether it is a metric's, with simulated values."""
    has_blocks = "blocks" in result.coords and result["blocks"].attrs.get("long_name") == BLOCKS.description
    return has_blocks and result.attrs.get("stage") != "simulate"
