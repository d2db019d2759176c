"""MATLAB's v7.3 files, which are HDF5 with every array transposed."""

import io
from math import prod
from typing import Any

import numpy as np

from secpipe.files.arrays import Entry, Path, stacked, stored, table_of, unusable
from secpipe.files.raw_bytes import check_size, fits
from secpipe.files.table import Table
from secpipe.numerics.arrays import Array

_NUMERIC = {"", "double", "single", *(f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64))}
_EMPTY = ("empty", "canonical empty")


def read_matlab_hdf5(content: bytes) -> Table:
    import h5py

    file = h5py.File(io.BytesIO(content), "r")
    entries: list[Entry] = []
    seen = set()

    def visit(group: Any, parent: Path) -> None:
        seen.add(group.id)
        for name in group:
            # Other links may lead out of the file, and MATLAB writes none.
            if name.startswith("#") or not isinstance(group.get(name, getlink=True), h5py.HardLink):
                continue
            node, path = group[name], (*parent, name)
            if isinstance(node, h5py.Dataset):
                is_field = h5py.check_ref_dtype(node.dtype) and not _class_of(node)
                entries.append(_struct_array_field(file, path, node) if is_field else _array(path, node))
            elif isinstance(node, h5py.Group) and _class_of(node) in ("", "struct") and node.id not in seen:
                visit(node, path)
            else:
                entries.append(unusable(path, "sparse array or object"))

    visit(file, ())
    return table_of(entries)


def _class_of(node: Any) -> str:
    name = node.attrs.get("MATLAB_class", "")
    return name.decode() if isinstance(name, bytes) else str(name)


def _kind(node: Any) -> str:
    if _class_of(node) not in _NUMERIC:
        return "text" if _class_of(node) == "char" else _class_of(node)
    if not hasattr(node, "dtype") or node.external or node.is_virtual:
        return "object"
    if node.attrs.get("MATLAB_empty", 0):
        return "empty"
    if node.dtype.names == ("real", "imag") or node.dtype.kind == "c":
        return "complex"
    return "real" if node.dtype.kind in "iuf" else "object"


def _size(node: Any) -> int:
    # A chunk is unpacked whole, even if the array is smaller.
    return int(max(prod(node.shape), prod(node.chunks or ())) * max(node.dtype.itemsize, 8))


def _values(node: Any) -> Array:
    stored_values = np.asarray(node[()]).T
    if not stored_values.dtype.names:
        return stored_values
    values = stored_values["real"].astype(np.complex128)
    values.imag = stored_values["imag"]
    return values


def _array(path: Path, node: Any) -> Entry:
    kind = _kind(node)
    if kind not in ("real", "complex"):
        return unusable(path, kind)
    return stored(path, node.shape[::-1], kind, lambda: _values(node), _size(node))


def _struct_array_field(file: Any, path: Path, references: Any) -> Entry:
    """MATLAB stores each element of a struct array as its own dataset, and a field as references to them."""
    if not fits(_size(references)):
        return unusable(path, "too large to unpack")
    filled = (file[reference] for reference in references[()].flat if reference)
    first = next((node for node in filled if _kind(node) not in _EMPTY), None)
    if first is None or _kind(first) not in ("real", "complex"):
        return unusable(path, "empty" if first is None else _kind(first))

    def fetch() -> Array:
        elements, size = [], 0
        for reference in references[()].flat:
            node = file[reference]
            kind = _kind(node)
            if kind in ("real", "complex"):
                check_size(size := size + _size(node))
                elements.append(_values(node))
            else:
                elements.append(np.empty(0) if kind in _EMPTY else np.array(kind))
        return stacked(elements)

    shape = (references.size, *(length for length in first.shape[::-1] if length > 1))
    return stored(path, shape, _kind(first), fetch, references.size * _size(first))
