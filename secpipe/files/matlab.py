"""MATLAB's files up to v7. Variables load one by one, so a huge or unreadable one spoils no other."""

import io
import struct
import warnings
import zlib
from collections.abc import Iterator
from math import prod
from typing import Any, NamedTuple

import numpy as np

from secpipe.files.arrays import Entry, Path, held, stacked, stored, table_of, unusable
from secpipe.files.raw_bytes import fits
from secpipe.files.table import Table
from secpipe.numerics.arrays import Array
from secpipe.support.errors import InputError

# From MathWorks' "MAT-File Format".
_FILE_HEADER = 128
_COMPRESSED = 15
_CELL, _STRUCT, _OPAQUE = 1, 2, 17
_NUMERIC = range(6, 16)
_OTHERS = {_CELL: "cell", 4: "text", 5: "sparse"}
_IS_COMPLEX, _IS_LOGICAL = 0x800, 0x200


class _Element(NamedTuple):
    name: str
    flags: int
    shape: tuple[int, ...]
    packed: memoryview
    is_compressed: bool
    unpacked: int

    @property
    def size(self) -> int:
        return max(self.unpacked, 8 * prod(self.shape))


def read_matlab(content: bytes) -> Table:
    if 0 in content[:4]:  # v4 has no header, no structs and no compression.
        return table_of([held((name,), np.asarray(value)) for name, value in _load(content).items()])
    if content[126:_FILE_HEADER] not in (b"IM", b"MI"):
        raise ValueError("it does not begin as a MAT-file does")
    header = content[:_FILE_HEADER]
    elements = [element for element in _elements(content) if element.name]
    entries: dict[str, list[Entry]] = {}
    unpacked = 0
    # A struct must be unpacked to see its fields. Smallest first, so a huge one cannot use up the limit.
    for element in sorted(elements, key=lambda element: element.size):
        kind = element.flags & 0xFF
        if kind == _STRUCT or (kind == _CELL and prod(element.shape) == 1):
            unpacked += element.size
            entries[element.name] = _fields(header, element, fits(unpacked))
        else:
            entries[element.name] = [_entry(header, element)]
    return table_of([entry for name in dict.fromkeys(e.name for e in elements) for entry in entries[name]])


def _elements(content: bytes) -> Iterator[_Element]:
    order, start = "<" if content[126:_FILE_HEADER] == b"IM" else ">", _FILE_HEADER
    while start + 8 <= len(content):
        kind, length = struct.unpack_from(f"{order}II", content, start)
        if start + 8 + length > len(content):
            raise ValueError("it is cut short")
        is_compressed = kind == _COMPRESSED
        packed = memoryview(content)[start + 8 * is_compressed : start + 8 + length]
        head = (
            zlib.decompressobj().decompress(packed[:65536], 1024) if is_compressed else bytes(packed[:1024])
        )
        start += 8 + length
        unpacked, flags = struct.unpack_from(f"{order}4xI8xI", head)
        dimensions, place = (b"", 24) if flags & 0xFF == _OPAQUE else _subelement(head, 24, order)
        shape = struct.unpack(f"{order}{len(dimensions) // 4}I", dimensions)
        name = _subelement(head, place, order)[0].decode("latin1")
        yield _Element(name, flags, shape, packed, is_compressed, unpacked + 8)


def _subelement(head: bytes, place: int, order: str) -> tuple[bytes, int]:
    """The data of the subelement at `place`, and the offset of the next one."""
    kind, length = struct.unpack_from(f"{order}II", head, place)
    if kind >> 16:  # Up to four bytes are kept within the tag.
        return head[place + 4 : place + 4 + (kind >> 16)], place + 8
    return head[place + 8 : place + 8 + length], place + 8 + length + -length % 8


def _load(content: bytes) -> dict[str, Any]:
    from scipy.io import loadmat

    with warnings.catch_warnings(action="ignore"):
        variables = loadmat(io.BytesIO(content))
    return {name: value for name, value in variables.items() if not name.startswith("__")}


def _value(header: bytes, element: _Element) -> Array:
    data = element.packed
    if element.is_compressed:
        stream = zlib.decompressobj()
        data = memoryview(stream.decompress(data, element.unpacked + 8))
        if stream.unconsumed_tail:
            raise ValueError("it is larger than it says")
    return np.asarray(_load(header + data)[element.name])


def _entry(header: bytes, element: _Element) -> Entry:
    kind = element.flags & 0xFF
    if element.flags & _IS_LOGICAL:
        return unusable((element.name,), "logical")
    if kind not in _NUMERIC:
        return unusable((element.name,), _OTHERS.get(kind, "MATLAB object"))
    numbers = "complex" if element.flags & _IS_COMPLEX else "real"
    return stored((element.name,), element.shape, numbers, lambda: _value(header, element), element.size)


def _fields(header: bytes, element: _Element, is_within_limit: bool) -> list[Entry]:
    if not is_within_limit:
        return [unusable((element.name,), "struct, too large to unpack")]
    try:
        return list(_members((element.name,), [_value(header, element)]))
    except Exception:  # SciPy raises many kinds on what it does not know.
        return [unusable((element.name,), "struct that cannot be read")]


def _members(path: Path, values: list[Array]) -> Iterator[Entry]:
    """`values` holds the member at `path` of each element of a struct array, or of a lone struct."""
    first = max(values, key=lambda value: value.size > 0)
    if first.dtype.names and all(value.dtype == first.dtype for value in values) and first.size:
        records = [record for value in values for record in value.ravel(order="F")]
        for name in first.dtype.names:
            yield from _members((*path, name), [np.asarray(record[name]) for record in records])
    elif first.dtype.kind == "O" and len(values) == first.size == 1 and isinstance(first.flat[0], np.ndarray):
        yield from _members(path, [first.flat[0]])
    elif first.dtype.kind not in "iufc":
        yield unusable(path, "text" if first.dtype.kind == "U" else "cell or object")
    else:
        try:
            yield held(path, first if len(values) == 1 else stacked(values))
        except InputError as error:
            yield unusable(path, str(error).rstrip("."))
