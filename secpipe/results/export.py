"""Stored results as CSV, or as a MATLAB file."""

import os
import re
import struct
from math import prod
from pathlib import Path
from typing import BinaryIO

import numpy as np
import xarray as xr

from secpipe.engine.tiles import runs
from secpipe.results import older
from secpipe.results.atomic import replacing
from secpipe.results.entries import entry_dims
from secpipe.results.folders import nearest_existing
from secpipe.results.rows import dimensions, write_csv
from secpipe.results.storage import open_result
from secpipe.support import progress
from secpipe.support.errors import InputError
from secpipe.support.notices import warn

_POINTS_AT_ONCE = 2**23
_LARGEST_ARRAY = 2**31 - 1024
# From the level 5 MAT-file format: the codes of data types, and of array classes with their flags.
_INT8, _UINT8, _INT32, _UINT32, _DOUBLE, _MATRIX = 1, 2, 5, 6, 9, 14
_DOUBLE_CLASS, _LOGICAL_CLASS = 6, 9 | 0x200


def export(source: Path, target: Path) -> None:
    suffix = target.suffix.lower()
    if suffix not in (".csv", ".mat"):
        raise InputError("the name must end in .csv or .mat.", str(target))
    if target.is_dir() or target.resolve() == source.resolve():
        raise InputError("this is a folder, or the result itself. Name a new file.", str(target))
    folder = nearest_existing(target.absolute().parent)
    if not (folder.is_dir() and os.access(folder, os.W_OK)):
        raise InputError(f"{folder} is not a folder that can be written in.", str(target))
    with open_result(source) as result, replacing(target) as partial:
        if suffix == ".csv":
            with partial.open("w", encoding="utf-8", newline="") as text:
                write_csv(result, text)
        else:
            with partial.open("wb") as file:
                _write_mat(result, file)


def _matlab_name(name: object) -> str:
    return re.sub(r"^(?![A-Za-z])", "x", re.sub(r"\W", "_", str(name), flags=re.ASCII))[:63]


def _distinct_names(names: list[str], taken: set[str]) -> dict[str, str]:
    """A MATLAB name for each, which is added to `taken`. Those that are valid as they are choose first."""
    chosen = {}
    for name in sorted(names, key=lambda name: _matlab_name(name) != name):
        free, number = (plain := _matlab_name(name)), 1
        while free in taken:
            number += 1
            free = f"{plain[: 62 - len(str(number))]}_{number}"
        if free != plain:
            warn(f'"{name}" is written as {free}, since another entry of the .mat file is called {plain}')
        taken.add(free)
        chosen[name] = free
    return chosen


def _write_mat(result: xr.Dataset, file: BinaryIO) -> None:
    from scipy.io import savemat

    def for_matlab(values: object) -> object:
        array = np.asarray(values)
        if array.dtype.kind in "UO":
            return array.astype(object) if array.ndim else str(array.item())
        return array.astype(np.float64)

    entries = entry_dims(result)
    names = _distinct_names(list(map(str, result.variables)), taken := {"dims", *["along"] * bool(entries)})
    attributes = _distinct_names([name for name in result.attrs if name != older.DESCRIPTION], taken)
    small = {names[str(name)]: for_matlab(values) for name, values in result.coords.items()}
    small |= {written: for_matlab(result.attrs[name]) for name, written in attributes.items()}
    dims = [names.get(dim, dim) for dim in dimensions(result) if dim not in entries]
    # A vector has one more dimension than `dims` lists.
    last = {names[str(name)]: each.dims[-1] for name, each in result.variables.items() if each.dims}
    small |= (
        {"along": {name: names[str(dim)] for name, dim in last.items() if dim in entries}} if entries else {}
    )
    savemat(file, small | {"dims": np.array(dims, dtype=object)}, oned_as="column", long_field_names=True)
    for number, (name, variable) in enumerate(result.data_vars.items()):
        with progress.portion(number, 1, len(result.data_vars)):
            _append_array(file, names[str(name)], variable.variable)


def _element(kind: int, content: bytes) -> bytes:
    return struct.pack("=II", kind, len(content)) + content + bytes(-len(content) % 8)


def _append_array(file: BinaryIO, name: str, variable: xr.Variable) -> None:
    """Write one array in pieces, which SciPy's writer cannot do."""
    logical = variable.dtype == bool
    size = variable.size * (1 if logical else 8)
    if size > _LARGEST_ARRAY:
        raise InputError("a .mat array holds 2 GB at most. In MATLAB, read the .nc file with ncread.", name)
    shape = (*variable.shape, 1, 1)[: max(variable.ndim, 2)]
    head = (
        _element(_UINT32, struct.pack("=II", _LOGICAL_CLASS if logical else _DOUBLE_CLASS, 0))
        + _element(_INT32, struct.pack(f"={len(shape)}i", *shape))
        + _element(_INT8, name.encode())
        + struct.pack("=II", _UINT8 if logical else _DOUBLE, size)
    )
    file.write(struct.pack("=II", _MATRIX, len(head) + size + -size % 8) + head)
    # MATLAB's order is C order over the reversed axes.
    for first, box in runs(variable.shape[::-1], 0, prod(shape), _POINTS_AT_ONCE):
        progress.report(first / prod(shape))
        file.write(
            variable[box[::-1]].values.astype(np.uint8 if logical else np.float64, copy=False).tobytes("F")
        )
    file.write(bytes(-size % 8))
