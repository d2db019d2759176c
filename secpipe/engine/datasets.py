"""Between xarray and requests."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path

import numpy as np
import xarray as xr

from secpipe.core.parameters import Parameter
from secpipe.engine.adapter import Adapter, find_stage
from secpipe.engine.compute import compute_box
from secpipe.engine.inputs.arguments import Labelled, read_argument
from secpipe.engine.inputs.derived import names_in_formulas
from secpipe.engine.labels import (
    coordinates_of,
    result_attributes,
    variable_attributes,
)
from secpipe.engine.request import Request
from secpipe.engine.selection import users_names
from secpipe.engine.validation import resolve
from secpipe.numerics.arrays import Array, Arrays
from secpipe.support import notebook
from secpipe.support.errors import InputError
from secpipe.support.notices import warning_once
from secpipe.support.threads import using_cores

_CORES = Parameter("cores", "Threads of a simulation", low=1, high=1024, integer=True)
_ALWAYS_FITS = 2**26
_CGROUP_LIMIT = Path("/sys/fs/cgroup/memory.max")


def run_stage(stage: str, /, **parameters: object) -> xr.Dataset:
    """Run any stage by name, a plugin's included. Values are given as to `design`."""
    with notebook.showing_progress(stage):
        return solve(find_stage(stage), parameters)


def compute_all(request: Request) -> tuple[Request, Arrays]:
    return request, compute_box(request, tuple(slice(0, size) for size in request.shape))


def solve(
    adapter: Adapter,
    parameters: Mapping[str, object],
    compute: Callable[[Request], tuple[Request, Arrays]] = compute_all,
    offered: Mapping[str, object] | None = None,
) -> xr.Dataset:
    """Runs one call. `compute` gets the valid request, and gives the one that it solved, with the results."""
    parameters, cores = dict(parameters), None
    theirs = users_names(adapter, parameters)
    if _CORES.name in parameters.keys() - {*theirs, *names_in_formulas(parameters, parameters)}:
        argument = read_argument(_CORES, parameters.pop(_CORES.name))
        if argument.dims:
            raise InputError("give one number. Results do not depend on it.", _CORES.name)
        cores = argument.values.item()
    with adapter.holding_data(parameters, theirs) as typed, using_cores(cores):
        given = {
            name: Labelled(tuple(map(str, value.dims)), value.values)
            if isinstance(value, xr.DataArray | xr.Variable)
            else value
            for name, value in typed.items()
        }
        request = resolve(adapter, given, offered)
        indexes = _indexes(typed, request)
        check_memory(request.points, request.bytes)
        with warning_once():
            request, results = compute(request)
        return _dataset(request, results, indexes)


def blank_results(request: Request) -> Arrays:
    return {
        v.name: np.broadcast_to(v.dtype(0), request.shape + request.entries_of(v)) for v in request.outputs
    }


def skeleton(request: Request) -> xr.Dataset:
    """A result's labels and shape, without its values."""
    return _dataset(request, blank_results(request), {})


def _dataset(request: Request, results: Mapping[str, Array], indexes: dict[str, xr.Variable]) -> xr.Dataset:
    coordinates = {name: xr.Variable(*each) for name, each in coordinates_of(request).items()}
    variables = {
        each.name: xr.Variable(request.dims_of(each), results[each.name], variable_attributes(request, each))
        for each in request.outputs
    }
    coordinates |= {name: variables.pop(name) for name in request.inputs.following}
    return xr.Dataset(variables, indexes | coordinates, result_attributes(request))


def _indexes(parameters: Mapping[str, object], request: Request) -> dict[str, xr.Variable]:
    """The labels on DataArrays' dimensions. Points are paired by position, so all must agree."""
    indexes: dict[str, xr.Variable] = {}
    outputs = {variable.name for variable in request.outputs}
    for name, value in parameters.items():
        if not isinstance(value, xr.DataArray):
            continue
        for label, coordinate in (
            (str(key), values.variable) for key, values in value.coords.items() if values.ndim
        ):
            if label in request.dimensions:
                continue
            if label in request.arguments:
                # A parameter's own values win, unless they are the very axis that pairs the points.
                pairs_points = label != name and label in value.dims
                agrees = not pairs_points or np.array_equal(
                    request.arguments[label].values, coordinate.values
                )
            else:
                agrees = label in outputs or xr.DataArray(indexes.setdefault(label, coordinate)).equals(
                    xr.DataArray(coordinate)
                )
            if not agrees:
                raise InputError(
                    f'its labels along "{label}" differ from another argument\'s. Align them.', name
                )
    return indexes


def check_memory(points: int, needed: int) -> None:
    if needed <= _ALWAYS_FITS:
        return
    import psutil

    available = psutil.virtual_memory().available
    with suppress(OSError, ValueError):
        available = min(available, int(_CGROUP_LIMIT.read_text()))
    if hasattr(psutil, "RLIMIT_AS"):
        process = psutil.Process()
        if (allowed := process.rlimit(psutil.RLIMIT_AS)[0]) != psutil.RLIM_INFINITY:
            available = min(available, allowed - process.memory_info().vms)
    if needed + 2 * _ALWAYS_FITS > available:
        raise InputError(
            f"{points:,} points need {needed / 1e9:.1f} GB of memory, and "
            f"{available / 1e9:.1f} GB "
            "is free. Use fewer points, or run them as a study, which streams to disk."
        )
