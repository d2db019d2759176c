"""Figures for a study that names none, and roles for a plot that names none."""

import xarray as xr

from secpipe.report.figures.related import shown_for
from secpipe.report.figures.view import MOST_VALUES, find_kind, selected
from secpipe.results.entries import along_own_entries
from secpipe.results.formatting import in_a_sentence, name_of
from secpipe.results.meanings import default_variable, meanings_of
from secpipe.results.selection import Results
from secpipe.study.schema import Figure
from secpipe.support.errors import InputError

_MOST_ON_AN_AXIS = {1: 5000, 2: 400}
_FEW = {"color": 5, "style": MOST_VALUES["style"] - 2, "panel": 4}


def automatic_figures(results: Results) -> dict[str, Figure]:
    shown = {name: along_own_entries(each, [default_variable(each)]) for name, each in results.items()}
    return {
        name: _figure(name, each) for name, each in shown.items() if max(each.sizes.values(), default=0) > 1
    }


def with_roles_chosen(spec: Figure, result: xr.Dataset) -> Figure:
    """A figure that names no dimension, with a role for each. None of them is thinned, or fixed unasked."""
    named = spec if spec.y or spec.z else spec.model_copy(update={"y": [default_variable(result)]})
    data = selected(named, result)
    if max(data.sizes.values(), default=0) < 2:
        raise InputError("this result is a single point. Sweep a parameter, as with alpha=[1, 2, 5].", "x")
    are_curves = bool(spec.layers or spec.simulation or (spec.y and len(spec.y) > 1))
    is_map = "y" in find_kind(spec).axes if are_curves or "kind" in spec.model_fields_set else None
    chosen = _figure("", data, is_map).model_dump(exclude_unset=True)
    own = spec.model_dump(exclude_unset=True)
    if chosen["kind"] == "heatmap" and spec.y and spec.y[0] in result.data_vars:
        own["z"] = own.pop("y")[0]
    return Figure.model_validate(chosen | own | {"select": spec.select})


def _figure(name: str, result: xr.Dataset, is_map: bool | None = None) -> Figure:
    variable = default_variable(result)
    variable = shown_for(result, meanings_of(result)[variable].about or variable) or variable
    dims = [str(dim) for dim, size in result.sizes.items() if size > 1]
    dims.sort(key=lambda dim: (result[dim].dtype.kind in "UO", -result.sizes[dim]))
    if is_map is None:
        is_map = len(dims) > 1 and result.sizes[dims[1]] > 8 and result[dims[1]].dtype.kind not in "UO"
    axes = dict(zip(("x", "y") if is_map else ("x",), dims, strict=False))
    picks: dict[str, object] = {
        dim: {"every": -(-result.sizes[dim] // _MOST_ON_AN_AXIS[len(axes)])}
        for dim in axes.values()
        if result.sizes[dim] > _MOST_ON_AN_AXIS[len(axes)]
    }
    series, free = {}, ["panel"] if is_map else ["color", "style", "panel"]
    for dim in dims[len(axes) :]:
        values = result[dim].values.tolist()
        if not free:
            picks[dim] = values[len(values) // 2]
            continue
        series[role := free.pop(0)] = dim
        if len(values) > (most := _FEW[role]):
            picks[dim] = [values[i * (len(values) - 1) // (most - 1)] for i in range(most)]
    against = " and ".join(name_of(result[dim]) for dim in axes.values())
    return Figure.model_validate(
        {
            "kind": "heatmap" if is_map else "line",
            "experiment": name,
            "z" if is_map else "y": variable,
            "select": picks,
            "caption": f"{name_of(result[variable])} against {in_a_sentence(against)}.",
            **axes,
            **series,
        }
    )
