"""A table from named arrays: those in memory, in NumPy's files, and the fields of structs."""

import zipfile
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from math import prod
from typing import Any, NamedTuple

import numpy as np
from numpy.lib import format as npy

from secpipe.files.cells import CellReader, is_number, parse
from secpipe.files.raw_bytes import check_size
from secpipe.files.summary_rows import LAST_ROWS, summary_labels
from secpipe.files.table import Field, Loaded, Table
from secpipe.files.units import unit_of
from secpipe.numerics.arrays import Array
from secpipe.support.errors import InputError

Path = tuple[str, ...]


class Entry(NamedTuple):
    """A variable, and how to load it if it is chosen."""

    variable: Field
    fetch: Callable[[], Array]
    size: int = 0
    """The bytes that fetching unpacks."""


def kind_of(dtype: np.dtype[Any]) -> str:
    kinds = {"c": "complex", "b": "logical", "U": "text", "S": "text", "M": "times", "m": "times"}
    return "real" if dtype.kind in "iuf" else kinds.get(dtype.kind, "objects")


def stored(path: Path, shape: Sequence[int], kind: str, fetch: Callable[[], Array], size: int = 0) -> Entry:
    return Entry(Field(".".join(path), tuple(shape), kind, path), fetch, size)


def unusable(path: Path, kind: str) -> Entry:
    """A variable that cannot be loaded. It is listed so that a refusal can say what the file holds."""
    return stored(path, (), kind, lambda: np.empty(0))


def held(path: Path, array: Array) -> Entry:
    """An array that is already in memory. Strings count as numbers if any of the first ones is a number."""
    kind = kind_of(array.dtype)
    if array.dtype.kind in "OU":
        numbers = [parse(cell)[0] for cell in map(str, array.flat[:1000]) if is_number(cell)]
        kind = "text" if not numbers else "complex" if any(number.imag for number in numbers) else "real"
    return stored(path, array.shape, kind, lambda: array)


def stacked(elements: Sequence[Array]) -> Array:
    """A field of a struct array, with a row for each element. An empty element becomes NaN."""
    filled = [element for element in elements if element.size]
    shapes = {element.squeeze().shape for element in filled}
    if len(shapes) != 1 or any(element.dtype.kind not in "iufc" for element in filled):
        raise InputError("its elements are not all numbers of one size")
    shape = shapes.pop()
    check_size(8 * len(elements) * prod(shape))
    return np.array([element.squeeze() if element.size else np.full(shape, np.nan) for element in elements])


def table_of(entries: Sequence[Entry], has_columns: bool = False, summaries: Sequence[str] = ()) -> Table:
    def load(positions: Sequence[int]) -> Loaded:
        check_size(sum(entries[position].size for position in positions))
        loaded = Loaded(summaries=summaries)
        for position in positions:
            label = table.label(position)
            try:
                array = entries[position].fetch()
            except Exception as error:  # The readers raise many kinds on a damaged file.
                raise InputError(f"{label} cannot be read: {str(error).rstrip('.')}.") from None
            if unit := entries[position].variable.unit:
                loaded.units[position] = {unit: 1}
            loaded.arrays[position] = _numbers(np.atleast_1d(array), position, label, loaded)
        return loaded

    table = Table([entry.variable for entry in entries], load, has_columns)
    return table


def _numbers(array: Array, position: int, label: str, loaded: Loaded) -> Array:
    if array.dtype.kind in "OU" and array.size:
        # A masked element prints as "--", which is read as a missing value.
        reader = CellReader([position], [label], loaded)
        rows = np.arange(array.size) // (array.size // len(array)) + 1
        values = reader.read(list(map(str, array.flat)), rows)
        reader.check_marks()
        return values.reshape(array.shape)
    if np.ma.is_masked(array):
        return np.where(np.ma.getmaskarray(array), np.nan, np.ma.getdata(array))
    return np.asarray(array)


def read_memory(data: Any, summarised: Sequence[str] = ()) -> Table:
    if hasattr(data, "columns") and hasattr(data, "iloc"):
        return _read_frame(data, summarised)
    name = getattr(data, "name", None)
    entries = list(_entries((name,) if isinstance(name, str) else (), data))
    is_records = isinstance(data, np.ndarray) and bool(data.dtype.names)
    return table_of(entries, is_records and all(len(entry.variable.shape or ()) == 1 for entry in entries))


def _read_frame(frame: Any, summarised: Sequence[str]) -> Table:
    entries = []
    for position, heading in enumerate(frame.columns):
        name = ".".join(map(str, heading)) if isinstance(heading, tuple) else str(heading)
        entries.append(held((name,), np.asarray(frame.iloc[:, position])))
    last = [list(map(str, row)) for row in frame.iloc[-LAST_ROWS:].itertuples(name=None)]
    return table_of(entries, has_columns=True, summaries=summary_labels(last, summarised))


def _entries(path: Path, data: Any) -> Iterator[Entry]:
    if isinstance(data, Mapping):
        for name, member in data.items():
            yield from _entries((*path, str(name)), member)
    elif isinstance(data, np.ndarray) and data.dtype.names:
        for name in data.dtype.names:
            yield from _entries((*path, name), data[name])
    else:
        try:
            has_masks = isinstance(data, list | tuple) and any(map(np.ma.isMaskedArray, data))
            entry = held(path, np.ma.stack(data) if has_masks else np.asanyarray(data))
        except (ValueError, TypeError):
            yield unusable(path, "rows of different lengths")
            return
        # xarray keeps the unit beside the name.
        unit = unit_of(str(getattr(data, "attrs", {}).get("units", "")))
        yield entry._replace(variable=replace(entry.variable, unit=unit))


def read_npz(archive: zipfile.ZipFile) -> Table:
    def fetch(member: zipfile.ZipInfo, field: str = "") -> Array:
        check_size(member.file_size)
        with archive.open(member) as stream:
            array = npy.read_array(stream, allow_pickle=False)
        return array[field] if field else array

    entries = []
    for member in archive.infolist():
        if not member.filename.endswith(".npy"):
            continue
        with archive.open(member) as stream:
            is_version_1 = npy.read_magic(stream) == (1, 0)
            read_header = npy.read_array_header_1_0 if is_version_1 else npy.read_array_header_2_0
            shape, _, dtype = read_header(stream)
        name, size = member.filename.removesuffix(".npy"), prod(shape) * dtype.itemsize
        for field in dtype.names or ():
            share = size // len(dtype.names or ())
            whole, kind = (*shape, *dtype[field].shape), kind_of(dtype[field].base)
            entries.append(stored((name, field), whole, kind, partial(fetch, member, field), share))
        if not dtype.names:
            entries.append(stored((name,), shape, kind_of(dtype), partial(fetch, member), size))
    return table_of(entries)
