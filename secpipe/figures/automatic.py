"""Figures for a study that names none."""

import xarray as xr

from secpipe.figures.view import MOST_VALUES
from secpipe.results.selection import Results, main_variable, objective_of
from secpipe.study.schema import Figure

_MOST_ON_AN_AXIS = {1: 5000, 2: 400}
_FEW = {"color": 5, "style": MOST_VALUES["style"] - 2, "panel": 4}


def automatic_figures(results: Results) -> dict[str, Figure]:
    return {
        name: _figure(name, result)
        for name, result in results.items()
        if max(result.sizes.values(), default=0) > 1
    }


def _figure(name: str, result: xr.Dataset) -> Figure:
    variable = objective_of(result) or main_variable(result)
    dims = [str(dim) for dim, size in result.sizes.items() if size > 1]
    dims.sort(key=lambda dim: (result[dim].dtype.kind in "UO", -result.sizes[dim]))
    is_map = len(dims) > 1 and result.sizes[dims[1]] > 8 and result[dims[1]].dtype.kind not in "UO"
    axes = dict(zip(("x", "y") if is_map else ("x",), dims, strict=False))
    selected: dict[str, object] = {
        dim: {"every": -(-result.sizes[dim] // _MOST_ON_AN_AXIS[len(axes)])}
        for dim in axes.values()
        if result.sizes[dim] > _MOST_ON_AN_AXIS[len(axes)]
    }
    series, free = {}, ["panel"] if is_map else ["color", "style", "panel"]
    for dim in dims[len(axes) :]:
        values = result[dim].values.tolist()
        if not free:
            selected[dim] = values[len(values) // 2]
            continue
        series[role := free.pop(0)] = dim
        if len(values) > (most := _FEW[role]):
            selected[dim] = [values[i * (len(values) - 1) // (most - 1)] for i in range(most)]
    against = " and ".join(str(result[dim].attrs["long_name"]) for dim in axes.values())
    return Figure.model_validate(
        {
            "kind": "heatmap" if is_map else "line",
            "experiment": name,
            "z" if is_map else "y": variable,
            "select": selected,
            "caption": f"{result[variable].attrs['long_name']} against {against[:1].lower()}{against[1:]}.",
            **axes,
            **series,
        }
    )
