"""A figure with its layers. Each layer is a view of its own, of an experiment or of a file's points."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from secpipe.numerics.arrays import Array
from secpipe.report.figures.base import ABSCISSA, VARIABLES, FigureKind, View
from secpipe.report.figures.curve_styles import Looks
from secpipe.report.figures.dimensions import SERIES, along_formulas
from secpipe.report.figures.names import with_own_names
from secpipe.report.figures.view import MOST_POINTS, find_kind, selected, slice_of
from secpipe.report.points.columns import SEVERAL_CURVES
from secpipe.report.points.matching import Rows, read_rows
from secpipe.results import formatting
from secpipe.results.entries import along_own_entries
from secpipe.results.selection import Results, positions_of, result_named, select
from secpipe.study.schema import Figure, Layer, Points, validated
from secpipe.support.errors import InputError
from secpipe.support.notices import warn

_POINT = "the point"


def view_of(spec: Figure, results: Results, kind: FigureKind | None = None) -> View:
    """Checks the figure against the results' labels and its files. The results need not have values yet."""
    results = with_own_names(spec, results)
    view = slice_of(spec, results, kind or find_kind(spec))
    if not spec.layers:
        return view
    name = result_named(results, spec.experiment)[0]
    layers, kept = [], []
    for number, layer in enumerate(spec.layers):
        try:
            own = (
                _of_experiment(view, layer, name, results)
                if layer.data is None
                else _of_file(view, layer, results)
            )
            layers.append(_fitted(own, view, layer))
            kept.append(layer)
        except InputError as error:
            if not layer.optional:
                raise error.under(f"layers.{number}") from None
    view = replace(view, spec=view.spec.model_copy(update={"layers": kept}))
    if not spec.label and any(_needs_telling_from(view, layer) for layer in layers):
        # If all layers come from files, the label need only say that these curves are computed.
        label = "Computed" if all(layer.is_from_file for layer in layers) else name
        view = replace(view, spec=view.spec.model_copy(update={"label": label}))
    labels = [each.spec.label for each in (view, *layers)]
    if twice := [label for label in labels if labels.count(label) > 1]:
        raise InputError(f'two curves would be called "{twice[0]}". Give each its own `label`.', "layers")
    view = replace(view, layers=tuple(layers))
    # Refuses, before any job, more line styles than there are.
    Looks(view)
    return view


def _needs_telling_from(view: View, layer: View) -> bool:
    """Whether the figure's own curves need a name, as their colours alone do not set them apart."""
    brings_styles = "style" in layer.roles and "style" not in view.roles
    return "color" not in view.roles or (layer.is_joined and (brings_styles or "color" in layer.roles))


def _inherited_roles(view: View, layer: Layer, dims: set[str]) -> dict[str, str]:
    """The layer's own roles, and the figure's for the dimensions that the two share."""
    own = {role: dim for role in ("color", "style") if (dim := getattr(layer, role))}
    shared = {
        role: "variable" if dim == VARIABLES else dim
        for role, dim in view.roles.items()
        if role in SERIES and dim in dims
    }
    return {role: dim for role, dim in shared.items() if dim not in own.values()} | own


def _slice(view: View, layer: Layer, results: Results, keys: Mapping[str, Any]) -> View:
    given = {"math": view.spec.math, "steps": view.spec.steps, "simulation": layer.simulation, **keys}
    return slice_of(validated(Figure, given), results, view.kind)


def _of_experiment(view: View, layer: Layer, figures_own: str, results: Results) -> View:
    name, result = result_named(results, layer.experiment or figures_own)
    swept = {str(key) for key, values in result.coords.items() if values.ndim}
    picks = {key: value for key, value in view.spec.select.items() if key in swept} | layer.select
    names = layer.y or list(view.shown)
    data = along_own_entries(select(result, picks), names)
    dims = {str(key) for key, values in data.coords.items() if values.ndim}
    dims |= {VARIABLES} if set(names) <= set(view.shown) or len(names) > 1 else set()
    # A layer that fixes the panels' parameter at one panel's value is drawn in that panel alone.
    panel = view.roles.get("panel")
    if (
        panel in data.coords
        and panel not in dims
        and positions_of(view.data[panel].values, data[panel].item()).size
    ):
        dims.add(str(panel))
    x = layer.x or view.spec.x
    along = layer.along or (view.roles["x"] if ABSCISSA in view.data and view.roles["x"] in dims else None)
    dims -= {along, x}
    keys = {
        "experiment": name,
        "select": picks,
        "x": x,
        "along": along,
        "y": names,
        "label": layer.label or name,
    }
    return _slice(view, layer, results, keys | _inherited_roles(view, layer, dims))


def _of_file(view: View, layer: Layer, results: Results) -> View:
    spec, x = view.spec, view.spec.x or ""
    curves = along_formulas(spec, selected(spec, result_named(results, spec.experiment)[1]))
    own = [dim for dim in (layer.color, layer.style) if dim and dim != "variable"]
    series = [dim for role, dim in view.roles.items() if role in SERIES and dim != VARIABLES]
    source = Points.model_validate(layer.model_dump(include=set(Points.model_fields)))
    rows = read_rows(source, curves, x, list(view.shown), [*series, *own], spec.select)
    for dim in own:
        if dim not in rows.series:
            raise InputError(f'the file has no column "{dim}".', "color" if dim == layer.color else "style")
    if rows.is_foreign and layer.optional:
        raise InputError("its points are for other parameters.")
    for note in rows.notes:
        warn(note)
    if layer.draw == "line" and (row := _second_curve(rows, in_order=ABSCISSA in view.data)):
        warn(
            f"{Path(source.data).name}: x starts again in row {row}, so one line may join several curves. "
            f"If so, {SEVERAL_CURVES}"
        )
    table = _as_result(rows, curves, x, next(iter(view.shown)), in_order=ABSCISSA in view.data)
    dims = {*rows.series, *[VARIABLES] * (rows.y.keys() <= view.shown.keys() or len(rows.y) > 1)}
    keys = {
        "x": x,
        "along": _POINT if _POINT in table.dims else None,
        "y": list(rows.y),
        "label": layer.label or Path(source.data).stem,
    }
    return replace(
        _slice(view, layer, {"": table}, keys | _inherited_roles(view, layer, dims)), is_from_file=True
    )


def _second_curve(rows: Rows, in_order: bool) -> int | None:
    """The row in which x starts again within what is to be one line."""
    curves = np.unique([0 * rows.numbers, *rows.series.values()], axis=1, return_inverse=True)[1]
    for curve in range(curves.max() + 1) if rows.x.dtype.kind == "f" else ():
        for y in rows.y.values():
            own = (curves == curve) & np.isfinite(rows.x) & np.isfinite(y)
            if own.sum() > 3 and (steps := _restarts(rows.x[own], y[own], in_order)).any():
                return int(rows.numbers[own][steps.argmax() + 1])
    return None


def _restarts(x: Array, y: Array, in_order: bool) -> Array:
    """Which steps of x begin another curve. One curve may have its rows in any order, and vertical steps."""
    steps = np.diff(x) * np.sign(x[(x != x[0]).argmax()] - x[0])
    if in_order:
        # A trade-off may turn back, but does not leap back and then go on as before.
        return np.append((steps[:-1] < -np.ptp(x) / 2) & (steps[1:] > 0), False)
    x, y = np.unique([x, y], axis=1)
    counts, rises = np.unique(x, return_counts=True)[1], np.sign(np.diff(y))
    zigzags = counts.max() > 1 or np.count_nonzero(np.diff(rises[rises != 0])) > 1
    return np.asarray(steps <= 0 if counts.min() > 1 else (steps < 0) & zigzags)


def _as_result(rows: Rows, curves: xr.Dataset, x: str, y: str, in_order: bool) -> xr.Dataset:
    """The rows with a dimension for each series, and one along a curve. Short curves end in NaN."""
    has_names = rows.x.dtype.kind in "UO"
    axes, places = {}, []
    for name, values in (rows.series | ({x: rows.x} if has_names else {})).items():
        axes[name], place = np.unique(values, return_inverse=True)
        places.append(place)
    shape = [labels.size for labels in axes.values()]
    curve = np.ravel_multi_index(places, shape) if places else np.zeros(rows.x.size, int)
    order = np.lexsort((rows.numbers if in_order or has_names else rows.x, curve))
    along = np.empty(order.size, int)
    along[order] = np.arange(order.size) - np.searchsorted(curve[order], curve[order])
    if has_names and along.any():
        raise InputError(f"row {rows.numbers[along.argmax()]} repeats a point of its curve.", "data")
    if not has_names:
        axes[_POINT] = np.arange(along.max() + 1)
        places.append(along)
    shape = [labels.size for labels in axes.values()]
    if np.prod(shape, dtype=float) > MOST_POINTS:
        raise InputError(f"a layer may hold {MOST_POINTS:,} points at most. Select fewer.", "data")

    def attributes(name: str) -> dict[str, Any]:
        return dict(curves[name].attrs) if name in curves.variables else {}

    variables = {}
    for name, values in (rows.y | ({} if has_names else {x: rows.x})).items():
        grid = np.full(shape, np.nan)
        grid[tuple(places)] = values
        theirs = {"long_name": name, "units": attributes(y).get("units", "1")}
        variables[name] = (list(axes), grid, attributes(name) or theirs)
    return xr.Dataset(variables, {name: (name, labels, attributes(name)) for name, labels in axes.items()})


def _fitted(own: View, view: View, layer: Layer) -> View:
    """The layer, once it is known to fit the figure's axes and panels."""
    if (own.x.dtype.kind in "UO") != (view.x.dtype.kind in "UO") or formatting.unit_of(
        own.x
    ) != formatting.unit_of(view.x):
        raise InputError(f"{own.x.name} cannot share an axis with {view.x.name}: their units differ.", "x")
    if panel := own.roles.get("panel"):
        if panel != view.roles.get("panel"):
            raise InputError("its variables need `color` or `style` to be free. Give it one variable.", "y")
        labels = own.data[panel].values
        if others := [label for label in labels if not positions_of(view.data[panel].values, label).size]:
            spelt = formatting.span(xr.DataArray(others))
            warn(f'"{own.spec.label}" has {panel} = {spelt}, for which there is no panel')
    draw = layer.draw or ("points" if own.is_from_file else "line")
    return replace(own, is_joined=draw == "line")
