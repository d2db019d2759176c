"""Hands a run's results to the process that called `secpipe.run`, which never opens them as NetCDF.

netCDF4 crashes on a file with text in it that is opened and closed while another handle stays open, as
happens when a cell is run again. So small results are copied, and the arrays of large ones mapped into
memory. A mapping outlives its file's name, and a run never writes into a result: it puts a new file there.
"""

import base64
import os
import pickle
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np
import xarray as xr

from secpipe.support.errors import RunError

_COPIED_BYTES = 2**26


class _Stored(NamedTuple):
    """An array stored contiguously in its file, so that it can be memory-mapped."""

    offset: int
    dtype: str
    shape: tuple[int, ...]
    dims: tuple[str, ...]
    attrs: dict[str, str]
    is_coordinate: bool


class _Packed(NamedTuple):
    path: Path
    inode: int
    copied: xr.Dataset
    stored: dict[str, _Stored]


def _stored_arrays(path: Path, result: xr.Dataset) -> dict[str, _Stored]:
    import h5py

    found = {}
    with h5py.File(path, "r") as file:
        for name, each in result.variables.items():
            is_large = each.ndim and name not in result.dims and each.dtype.kind in "biuf"
            if is_large and (offset := file[name].id.get_offset()) is not None:
                dims = tuple(map(str, each.dims))
                found[str(name)] = _Stored(
                    offset, each.dtype.str, each.shape, dims, each.attrs, name in result.coords
                )
    return found


def pack(files: Mapping[str, Path]) -> str:
    from secpipe.results.storage import open_result

    packed, room = {}, _COPIED_BYTES
    for name in sorted(files, key=lambda name: files[name].stat().st_size):
        path = files[name]
        inode = path.stat().st_ino
        with open_result(path) as result:
            room -= result.nbytes
            stored = _stored_arrays(path, result) if room < 0 else {}
            copied = result.drop_vars(stored).load()
        copied.set_close(None)
        packed[name] = _Packed(path, inode, copied, stored)
    return base64.b64encode(pickle.dumps({name: packed[name] for name in files})).decode()


def _whole(packed: _Packed) -> xr.Dataset:
    if not packed.stored:
        return packed.copied
    with packed.path.open("rb") as file:
        if os.fstat(file.fileno()).st_ino != packed.inode:
            raise RunError(f"another run has just replaced {packed.path}. Run this one again.")
        content = np.asarray(np.memmap(file, mode="r"))
    arrays = {
        name: (each.dims, np.ndarray(each.shape, each.dtype, content, each.offset), each.attrs)
        for name, each in packed.stored.items()
    }
    return packed.copied.assign(arrays).set_coords([n for n in arrays if packed.stored[n].is_coordinate])


def unpack(text: str) -> dict[str, xr.Dataset]:
    return {name: _whole(packed) for name, packed in pickle.loads(base64.b64decode(text)).items()}
