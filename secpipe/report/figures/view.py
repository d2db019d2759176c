"""Checks a figure's keys against a result, and gives every dimension a role."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from math import prod
from typing import cast

import numpy as np
import xarray as xr

from secpipe.core import registry
from secpipe.engine.inputs.arguments import read_argument
from secpipe.engine.inputs.values import read_number
from secpipe.report.figures.base import ABSCISSA, ENDINGS, VALUES, VARIABLES, FigureKind, View
from secpipe.report.figures.dimensions import SERIES, along_formulas, spread, stacked
from secpipe.report.figures.markers import markers_of
from secpipe.report.figures.related import related_to, shown_for
from secpipe.results import formatting
from secpipe.results.entries import along_own_entries
from secpipe.results.meanings import bounds_in, main_variable, meanings_of
from secpipe.results.mismatch import shows_rayleigh_values
from secpipe.results.selection import Results, result_named, select, variable_named
from secpipe.study.schema import Figure
from secpipe.support.errors import InputError

MOST_POINTS = 10**6
MOST_VALUES = {"color": 64, "style": 6, "panel": 12}
_OPTIONAL_SETTINGS = ("simulation", "mark", "steps", "diagonal", "zscale", "along", "layers", "label")


def find_kind(spec: Figure) -> FigureKind:
    try:
        return cast(FigureKind, registry.find("figure", spec.kind).plugin)
    except InputError as error:
        raise error.under("kind") from None


def selected(spec: Figure, result: xr.Dataset) -> xr.Dataset:
    """What the figure selects, along the dimensions of the variables that it draws."""
    names = [shown_for(result, name) for name in (*(spec.y or ()), spec.z) if name]
    abscissa = spec.x if spec.x in result.data_vars else None
    return along_own_entries(select(result, spec.select), [*(names or [main_variable(result)]), abscissa])


def slice_of(spec: Figure, results: Results, kind: FigureKind) -> View:
    """The figure without its layers. Only labels are checked, so the results need not have values yet."""
    value_role = "z" if "y" in kind.axes else "y"
    allowed = (*kind.axes, *kind.series, "panel", value_role, *kind.extra_keys)
    for key in ("y", "z", "color", "style", *_OPTIONAL_SETTINGS):
        if key in spec.model_fields_set and key not in allowed:
            raise InputError(f"a {kind.name} figure does not take it. It takes: {', '.join(allowed)}.", key)
    _, result = result_named(results, spec.experiment)
    data = along_formulas(spec, selected(spec, result))
    roles = _roles(spec, kind, data)
    has_abscissa = roles["x"] != spec.x
    names = [
        name
        if has_abscissa and name in data.coords and name
        else variable_named(result, shown_for(result, name), value_role)
        for name in (spec.y if value_role == "y" and spec.y else [spec.named(value_role)])
    ]
    roles = _with_variables(kind, roles, names)
    data = _in_roles(data, roles, kind, len(names))
    markers = markers_of(spec, results, data, roles, names) if "simulation" in kind.extra_keys else None
    variable, drawn = _drawn(data, names, roles)
    if has_abscissa:
        drawn |= {ABSCISSA + end: data[name] for end, name in _with_bounds(data, spec.x or "").items()}
    related = related_to(data, names, VARIABLES in roles.values()) if "simulation" in kind.extra_keys else {}
    drawn |= {each.key: values for each, values in related.items()}
    drawn |= {"feasible": data["feasible"]} if "feasible" in data.data_vars else {}
    labels = {VARIABLES: names} if VARIABLES in roles.values() else {}
    kept = xr.Dataset(
        {name: spread(values, data) for name, values in drawn.items()}, data.coords
    ).assign_coords(labels)
    limits = _limits(spec, kept, roles | ({"x": ABSCISSA} if has_abscissa else {}), variable)
    # A limit of zero or less asks for a linear axis, even along a log sweep.
    scales = (f"{key[0]}scale" for key, (low, _) in limits.items() if low <= 0)
    spec = spec.model_copy(update={key: getattr(spec, key) or "linear" for key in scales})
    shown = {name: data[name].attrs for name in names}
    view = View(
        kind, spec, roles, variable, kept, meanings_of(result), shown, markers, _options(spec, kind), limits
    )
    return replace(
        view, related=tuple(related), assumes_rayleigh=shows_rayleigh_values(data, [*names, spec.x])
    )


def _with_bounds(data: xr.Dataset, name: str) -> dict[str, str]:
    """By suffix, the names of a variable and of the bounds that a design from samples puts on it."""
    meanings = meanings_of(data)
    ends = bounds_in(data, name) if meanings.is_sampled and not meanings[name].simulated else {}
    return {"": name} | {f"_{end}": other for end, other in ends.items()}


def _drawn(
    data: xr.Dataset, names: Sequence[str], roles: Mapping[str, str]
) -> tuple[str, dict[str, xr.DataArray]]:
    """The name of what is drawn, and its values and bounds by name."""
    parts = [_with_bounds(data, name) for name in names]
    if VARIABLES not in roles.values():
        variable = names[0] if names[0] in data.data_vars else VALUES
        return variable, {VALUES + end if end else variable: data[name] for end, name in parts[0].items()}
    return VALUES, {
        VALUES + end: stacked(data, [part.get(end) for part in parts])
        for end in ENDINGS
        if any(end in part for part in parts)
    }


def _in_roles(data: xr.Dataset, roles: Mapping[str, str], kind: FigureKind, variables: int) -> xr.Dataset:
    """`data` with exactly the dimensions that have a role."""
    for dim, size in data.sizes.items():
        if dim not in roles.values() and size > 1:
            free = [role for role in (*kind.series, "panel") if role not in roles]
            give = f"Give it to {' or '.join(free)}, or fix" if free else "Fix"
            raise InputError(
                f'the dimension "{dim}" is left over. {give} it with `select: {{{dim}: VALUE}}`.'
            )
    if variables * prod(data.sizes.values()) > MOST_POINTS:
        raise InputError(
            f"a figure may hold {MOST_POINTS:,} points at most. Thin an axis with {{every: N}}.", "select"
        )
    data = data.expand_dims([dim for dim in roles.values() if dim not in (*data.dims, VARIABLES)])
    return data.squeeze([dim for dim in data.dims if dim not in roles.values()])


def _running_along(spec: Figure, data: xr.Dataset) -> str:
    """The dimension that a curve follows when `x` is a result."""
    if spec.x not in data.variables or data[spec.x].dtype.kind in "UO":
        raise InputError.unknown("variable", spec.x, map(str, data.data_vars), "x")
    named = {spec.named(role) for role in SERIES}
    free = [str(dim) for dim, size in data.sizes.items() if size > 1 and dim not in named]
    if spec.along is None and len(free) != 1:
        choices = ", ".join(free or map(str, data.dims)) or "it has none"
        raise InputError(
            f"{spec.x} is a result. Name the dimension that its curves follow: {choices}.", "along"
        )
    return spec.along or free[0]


def _roles(spec: Figure, kind: FigureKind, data: xr.Dataset) -> dict[str, str]:
    roles: dict[str, str] = {}
    dims = list(map(str, data.dims))
    is_against_result = "along" in kind.extra_keys and spec.x and (spec.along or spec.x in data.data_vars)
    for role in (*kind.axes, *kind.series, "panel"):
        key, dim = role, spec.named(role)
        if role == "x" and is_against_result:
            key, dim = "along", _running_along(spec, data)
        if dim is None and role in kind.axes:
            raise InputError(
                f"missing. Give one of the experiment's dimensions: {', '.join(dims) or 'it has none'}.", role
            )
        if dim is None:
            continue
        if dim == "variable" and dim not in data.coords and role not in kind.axes:
            dim = VARIABLES
        # A parameter that an override made scalar is still a legend of one entry.
        elif dim not in (dims if role in kind.axes else data.coords):
            raise InputError.unknown("dimension", dim, dims, key)
        elif data[dim].size > MOST_VALUES.get(role, np.inf):
            raise InputError(
                f'"{dim}" has {data[dim].size} values, and {role} can show {MOST_VALUES[role]}. Select some.',
                role,
            )
        elif role in kind.axes and len(kind.axes) > 1 and data[dim].size < 2:
            raise InputError(f'"{dim}" needs at least two values.', role)
        elif role == "panel" and spec.width == "column" and data[dim].size > 3:
            raise InputError("more than three panels do not fit a column. Use `width: page`.", "width")
        if dim in roles.values():
            raise InputError(f'"{spec.named(role)}" already has a role in this figure.', role)
        roles[role] = dim
    return roles


def _with_variables(kind: FigureKind, roles: dict[str, str], names: Sequence[str]) -> dict[str, str]:
    """Several variables take the first role that is free, unless the figure gives one to `variable`."""
    series = (*kind.series, "panel")
    if len(names) > 1 and VARIABLES not in roles.values():
        if not (free := [role for role in series if role not in roles]):
            raise InputError(f"several variables need one of {', '.join(series)} to be free.", "y")
        roles = roles | {free[0]: VARIABLES}
    for role, dim in roles.items():
        if dim == VARIABLES and len(names) > MOST_VALUES[role]:
            raise InputError(f"{role} can show {MOST_VALUES[role]} variables at most.", "y")
    return {role: roles[role] for role in (*kind.axes, *series) if role in roles}


def _limits(
    spec: Figure, data: xr.Dataset, roles: Mapping[str, str], variable: str
) -> dict[str, tuple[float, float]]:
    limits = {}
    for axis in ("x", "y"):
        values, log = data[roles.get(axis, variable)], getattr(spec, f"{axis}scale") == "log"
        is_swept = values.name in data.dims and values.dtype.kind not in "UO"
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
        if len(ends) != 2 or not (np.isfinite(ends).all() and ends[0] < ends[1]) or (log and ends[0] < 0):
            raise InputError("give [low, high], finite, and not below 0 on a log axis.", key)
        if is_swept and (ends[0] > values.max() or ends[1] < values.min()):
            raise InputError(f"nothing lies within it: {values.name} is {formatting.span(values)}.", key)
        limits[key] = (ends[0], ends[1])
    return limits


def _options(spec: Figure, kind: FigureKind) -> dict[str, float]:
    declared = {parameter.name: parameter for parameter in kind.parameters}
    try:
        for name in spec.options:
            if name not in declared:
                raise InputError.unknown("option", name, declared, name)
        options = {}
        for name, parameter in declared.items():
            values = read_argument(parameter, spec.options.get(name, parameter.default)).values
            if values.ndim:
                raise InputError("give one value.", name)
            options[name] = values.item()
    except InputError as error:
        raise error.under("options") from None
    return options
