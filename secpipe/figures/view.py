"""Checks a figure's keys against a result, and gives every dimension a role."""

from collections.abc import Mapping
from math import prod
from typing import cast

import numpy as np
import xarray as xr

from secpipe import plugins
from secpipe.errors import InputError, unknown
from secpipe.figures.base import FigureKind, View
from secpipe.grid.arguments import read_argument
from secpipe.grid.values import read_number
from secpipe.results import wording
from secpipe.results.selection import (
    Results,
    follows_a_search,
    is_sampled,
    positions_of,
    result_named,
    select,
    variable_named,
)
from secpipe.study.schema import Figure

MOST_POINTS = 10**6
MOST_VALUES = {"color": 64, "style": 6, "panel": 12}
_OPTIONAL_SETTINGS = ("simulation", "mark", "steps", "diagonal", "zscale")


def find_kind(spec: Figure) -> FigureKind:
    try:
        return cast(FigureKind, plugins.find("figure", spec.kind).plugin)
    except InputError as error:
        raise error.under("kind") from None


def view_of(spec: Figure, results: Results, kind: FigureKind | None = None) -> View:
    """Checks the figure against the results' labels, and reads none of their values."""
    kind = kind or find_kind(spec)
    value_role = "z" if "y" in kind.axes else "y"
    allowed = (*kind.axes, *kind.series, "panel", value_role, *kind.extra_keys)
    for key in ("y", "z", "color", "style", *_OPTIONAL_SETTINGS):
        if key in spec.model_fields_set and key not in allowed:
            raise InputError(f"a {kind.name} figure does not take it. It takes: {', '.join(allowed)}.", key)
    _, result = result_named(results, spec.experiment)
    variable = variable_named(result, getattr(spec, value_role), value_role)
    data = _along_formulas(spec, select(result, spec.select))
    roles = _roles(spec, kind, data)
    data = (
        data.expand_dims([dim for dim in roles.values() if dim not in data.dims])
        if data[variable].size <= MOST_POINTS
        else data
    )
    for dim, size in data.sizes.items():
        if dim not in roles.values() and size > 1:
            free = [role for role in (*kind.series, "panel") if role not in roles]
            give = f"Give it to {' or '.join(free)}, or fix" if free else "Fix"
            raise InputError(
                f'the dimension "{dim}" is left over. {give} it with `select: {{{dim}: VALUE}}`.'
            )
    if prod(data.sizes.values()) > MOST_POINTS:
        raise InputError(
            f"a figure may hold {MOST_POINTS:,} points at most. Thin an axis with {{every: N}}.", "select"
        )
    data = data.squeeze([dim for dim in data.dims if dim not in roles.values()])
    markers = _markers(spec, results, data, roles, variable) if "simulation" in kind.extra_keys else None
    bounds = (
        (f"{variable}_low", f"{variable}_high")
        if is_sampled(data) and not variable.startswith("sim_")
        else ()
    )
    kept = [name for name in dict.fromkeys((variable, "feasible", *bounds)) if name in data.data_vars]
    limits = _limits(spec, data, roles, variable)
    # A limit of zero or less asks for a linear axis, even along a log sweep.
    spec = spec.model_copy(
        update={f"{key[0]}scale": "linear" for key, (low, _) in limits.items() if low <= 0}
    )
    return View(kind, spec, roles, variable, data[kept], markers, _options(spec, kind), limits)


def _along_formulas(spec: Figure, data: xr.Dataset) -> xr.Dataset:
    """A formula that follows one axis, and has a role in the figure, takes that axis's place."""
    for role in ("x", "y", "color", "style", "panel"):
        name = getattr(spec, role)
        if name in data.coords and name not in data.dims and data[name].ndim:
            if (
                data[name].ndim > 1
                or follows_a_search(data, name)
                or np.unique(data[name]).size < data[name].size
            ):
                raise InputError(
                    f'"{name}" must follow one axis, with a value of its own at each point.', role
                )
            data = data.swap_dims({data[name].dims[0]: name})
    return data


def _roles(spec: Figure, kind: FigureKind, data: xr.Dataset) -> dict[str, str]:
    roles: dict[str, str] = {}
    dims = list(map(str, data.dims))
    for role in (*kind.axes, *kind.series, "panel"):
        dim = getattr(spec, role)
        if dim is None and role in kind.axes:
            raise InputError(
                f"missing. Give one of the experiment's dimensions: {', '.join(dims) or 'it has none'}.", role
            )
        if dim is None:
            continue
        # A parameter that an override made scalar is still a legend of one entry.
        if dim not in (dims if role in kind.axes else data.coords):
            raise InputError(unknown("dimension", dim, dims), role)
        if dim in roles.values():
            raise InputError(f'"{dim}" already has a role in this figure.', role)
        if data[dim].size > MOST_VALUES.get(role, np.inf):
            raise InputError(
                f'"{dim}" has {data[dim].size} values, and {role} can show {MOST_VALUES[role]}. Select some.',
                role,
            )
        if role in kind.axes and len(kind.axes) > 1 and data[dim].size < 2:
            raise InputError(f'"{dim}" needs at least two values.', role)
        if role == "panel" and spec.width == "column" and data[dim].size > 3:
            raise InputError("more than three panels do not fit a column. Use `width: page`.", "width")
        roles[role] = dim
    return roles


def _is_settled(name: str, data: xr.Dataset, markers: xr.Dataset) -> bool:
    """Whether both have this coordinate from the same formula, or only as a label along another axis."""
    formula, theirs = (side[name].attrs.get("formula") for side in (data, markers))
    if name in data.dims or not (data[name].ndim or (formula and formula == theirs)):
        return False
    if formula != theirs:
        raise InputError(
            f"its {name} is {theirs or 'given'}, and the curves' is {formula or 'given'}.", "simulation"
        )
    return True


def _markers(
    spec: Figure, results: Results, data: xr.Dataset, roles: Mapping[str, str], variable: str
) -> xr.Dataset | None:
    stem = variable if variable.startswith("sim_") else f"sim_{variable}"
    names = {stem: "value", f"{stem}_low": "low", f"{stem}_high": "high"}
    if spec.simulation is None:
        return data[list(names)].rename(names) if names.keys() <= set(data.data_vars) else None
    _, simulated = result_named(results, spec.simulation, "simulation")
    if not {"confidence", "channel"} <= set(simulated.coords):
        raise InputError("this is not a simulation. Name an experiment of the stage simulate.", "simulation")
    if not names.keys() <= set(simulated.data_vars):
        raise InputError(f"it has no {', '.join(names)}. Simulate that variable, and keep it.", "simulation")
    markers = _along_formulas(spec, simulated[list(names)].rename(names))
    # Markers must be of the very designs that the curves show.
    for name in map(str, data.coords):
        if name in markers.coords and name != roles["x"] and not _is_settled(name, data, markers):
            found = [
                positions_of(np.atleast_1d(markers[name].values), value)
                for value in np.atleast_1d(data[name].values)
            ]
            if not all(positions.size for positions in found):
                raise InputError(
                    f"its {name} is {wording.span(markers[name])}, "
                    f"and the curves' is {wording.span(data[name])}. "
                    "Make them the same.",
                    "simulation",
                )
            markers = markers.isel(
                {name: [int(at[0]) for at in found] if data[name].ndim else found[0][0]},
                missing_dims="ignore",
            )
    if roles["x"] in spec.select and roles["x"] in markers.dims and data[roles["x"]].dtype.kind not in "UO":
        shown = data[roles["x"]].values
        x = markers[roles["x"]].values
        markers = markers.isel({roles["x"]: np.flatnonzero((x >= shown.min()) & (x <= shown.max()))})
    for dim in roles.values():
        if dim not in markers.coords:
            raise InputError(f'it has no parameter "{dim}".', "simulation")
    markers = markers.squeeze(
        [dim for dim, size in markers.sizes.items() if dim not in roles.values() and size == 1]
    )
    if extra := [str(dim) for dim in markers.dims if dim not in roles.values()]:
        raise InputError(f'its dimension "{extra[0]}" is not in the figure. Give it one value.', "simulation")
    return markers.expand_dims([dim for dim in roles.values() if dim not in markers.dims])


def _limits(
    spec: Figure, data: xr.Dataset, roles: Mapping[str, str], variable: str
) -> dict[str, tuple[float, float]]:
    limits = {}
    for axis in ("x", "y"):
        values, log = data[roles.get(axis, variable)], getattr(spec, f"{axis}scale") == "log"
        is_swept = axis in roles and values.dtype.kind not in "UO"
        if log and is_swept and (values < 0).any():
            raise InputError(
                f"{values.name} has negative values, which a log axis cannot show.", f"{axis}scale"
            )
        if (typed := getattr(spec, key := f"{axis}lim")) is None:
            continue
        try:
            ends = [
                read_number(end, values.attrs.get("units", "1"))
                for end in (str(typed[0]).split() if len(typed) == 1 else typed)
            ]
        except InputError as error:
            raise error.under(key) from None
        if len(ends) != 2 or not (np.isfinite(ends).all() and ends[0] < ends[1]) or (log and ends[0] <= 0):
            raise InputError("give [low, high], finite, and above 0 on a log axis.", key)
        if is_swept and (ends[0] > values.max() or ends[1] < values.min()):
            raise InputError(f"nothing lies within it: {values.name} is {wording.span(values)}.", key)
        limits[key] = (ends[0], ends[1])
    return limits


def _options(spec: Figure, kind: FigureKind) -> dict[str, float]:
    declared = {parameter.name: parameter for parameter in kind.parameters}
    try:
        for name in spec.options:
            if name not in declared:
                raise InputError(unknown("option", name, declared), name)
        options = {}
        for name, parameter in declared.items():
            values = read_argument(parameter, spec.options.get(name, parameter.default)).values
            if values.ndim:
                raise InputError("give one value.", name)
            options[name] = values.item()
    except InputError as error:
        raise error.under("options") from None
    return options
