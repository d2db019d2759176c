"""Result files: NetCDF-4 that plain xarray opens. docs/reference/results.md gives the format."""

import json
import re
import unicodedata
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import netCDF4
import numpy as np
from numpy.typing import DTypeLike

from secpipe._version import __version__
from secpipe.engine.labels import (
    coordinates_of,
    result_attributes,
    variable_attributes,
)
from secpipe.engine.request import Request
from secpipe.results.atomic import replacing
from secpipe.support.errors import InputError

if TYPE_CHECKING:
    import xarray as xr

FORMAT = 1
# NetCDF's rule for a name. It also normalises Unicode, and takes 256 bytes at most.
_NAME = re.compile(r"[\w\x80-\U0010ffff][^/\x00-\x1f\x7f]*(?<! )")


def check_names(request: Request) -> None:
    """Refuses a name that a result file would lose or change."""
    labels = {*request.arguments, *request.inputs.following} - request.sizes.keys()
    for name in (*request.values, *request.dimensions, *(variable.name for variable in request.outputs)):
        is_kept = (
            _NAME.fullmatch(name) and unicodedata.is_normalized("NFC", name) and len(name.encode()) < 256
        )
        # The attribute `coordinates` lists these, with spaces between them.
        if not is_kept or (name in labels and len(name.split()) > 1):
            raise InputError(
                f'a NetCDF file cannot hold the name "{name}". Use letters, digits and _, and put the rest '
                "into its description or `symbol`."
            )


def stored_type(dtype: DTypeLike) -> Any:
    return np.int8 if np.dtype(dtype) == bool else np.dtype(dtype)


@contextmanager
def new_file(path: Path) -> Iterator[netCDF4.Dataset]:
    with replacing(path) as partial, netCDF4.Dataset(partial, "w") as file:
        file.set_fill_off()
        yield file


@contextmanager
def new_result(path: Path, request: Request) -> Iterator[netCDF4.Dataset]:
    """A result file that lacks only the values of its variables."""
    coordinates = coordinates_of(request)
    sizes = {**request.sizes, **{name: each.size for name, each in request.dimensions.items()}}
    scalars = sorted(coordinates.keys() - sizes.keys())
    spec = request.spec()
    parameters = {name: spec[name] for name in (*request.sizes, *sorted(spec.keys() - request.sizes.keys()))}
    with new_file(path) as file:
        file.setncatts(
            {
                "secpipe_format": np.int32(FORMAT),
                "secpipe_version": __version__,
                "parameters": json.dumps(parameters),
                **result_attributes(request),
            }
        )
        for name, size in sizes.items():
            file.createDimension(name, size)
        # Each axis is written once from the request, so no shard's types or rounding can reach it.
        for name in (*sizes, *scalars):
            dims, values, attributes = coordinates[name]
            is_text = values.dtype.kind == "U"
            coordinate: Any = file.createVariable(name, str if is_text else values.dtype, dims)
            coordinate.setncatts(attributes)
            coordinate[...] = values.astype(object) if is_text else values
        for output in request.outputs:
            labels = [] if output.name in request.inputs.following else [*scalars, *request.inputs.following]
            variable = file.createVariable(output.name, stored_type(output.dtype), request.dims_of(output))
            variable.setncatts(variable_attributes(request, output) | {"coordinates": " ".join(labels)})
            if output.dtype is bool:
                variable.setncattr("dtype", "bool")
        yield file


def open_result(path: Path) -> "xr.Dataset":
    """A stored result, read lazily."""
    import xarray as xr

    try:
        # Opened here, since xarray would make the path absolute, and NetCDF misreads a backslash in one.
        store = xr.backends.NetCDF4DataStore(netCDF4.Dataset(path))  # type: ignore[no-untyped-call]
        result = xr.open_dataset(store, cache=False, decode_timedelta=False)
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"cannot be opened as a NetCDF result: {cause}.", str(path)) from None
    if (found := result.attrs.get("secpipe_format", FORMAT)) != FORMAT:
        result.close()
        raise InputError(
            f"this is format {found}, and this secpipe reads format {FORMAT}. Upgrade secpipe.", str(path)
        )
    return result
