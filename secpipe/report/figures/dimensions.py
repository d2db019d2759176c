"""Turning a result's derived parameters into axes, and its variables into a dimension."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from secpipe.report.figures.base import VARIABLES
from secpipe.results.meanings import meanings_of
from secpipe.study.schema import Figure
from secpipe.support.errors import InputError

SERIES = ("color", "style", "panel")


def along_formulas(spec: Figure, data: xr.Dataset) -> xr.Dataset:
    """Swaps a dimension for a derived parameter that varies only along it, if the figure uses that one."""
    axes = {"along": spec.along} if spec.along else {"x": spec.x, "y": spec.y and spec.y[0]}
    for role, name in (axes | {role: spec.named(role) for role in SERIES}).items():
        if isinstance(name, str) and name in data.coords and name not in data.dims and data[name].ndim:
            if (
                data[name].ndim > 1
                or meanings_of(data)[name].follows_search
                or np.unique(data[name]).size < data[name].size
            ):
                raise InputError(
                    f'"{name}" must follow one axis, with a value of its own at each point.', role
                )
            data = data.swap_dims({data[name].dims[0]: name})
    return data


def stacked(data: xr.Dataset, names: Sequence[str | None]) -> xr.DataArray:
    """These variables along one more dimension. None stands for NaN throughout."""
    parts = [spread(data[name] if name else xr.DataArray(np.nan), data) for name in names]
    return xr.DataArray(np.stack([part.values.astype(float) for part in parts]), dims=(VARIABLES, *data.dims))


def spread(values: xr.DataArray, data: xr.Dataset) -> xr.Variable:
    """`values` along all of the dimensions of `data`, and any of its own."""
    every: xr.Variable = values.variable.set_dims({**data.sizes, **values.sizes})  # type: ignore[no-untyped-call]
    return every
