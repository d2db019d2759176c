"""The reader's entry: detects a file's format from its first bytes, or failing that from its suffix."""

import io
import zipfile
from dataclasses import replace
from pathlib import PurePath

import numpy as np

from secpipe.files.arrays import read_memory, read_npz
from secpipe.files.delimited import read_csv
from secpipe.files.matlab import read_matlab
from secpipe.files.matlab_hdf5 import read_matlab_hdf5
from secpipe.files.raw_bytes import check_size
from secpipe.files.table import Table
from secpipe.files.vocabulary import Vocabulary
from secpipe.files.workbooks import read_workbook
from secpipe.support.errors import InputError
from secpipe.support.notices import gathering
from secpipe.support.text import decode

_HDF5 = b"\x89HDF\r\n\x1a\n"
_OLD_EXCEL = b"\xd0\xcf\x11\xe0"
_COMPRESSED = (b"\x1f\x8b\x08", b"BZh9", b"\xfd7zXZ", b"7z\xbc\xaf", b"\x28\xb5\x2f\xfd")
_NEVER_TEXT = (".npy", ".npz", ".mat", ".xlsx", ".ods")
_ARCHIVE = "this is a compressed archive. Unpack it, and give the file within."


def open_tables(name: str, content: object, vocabulary: Vocabulary) -> dict[str, Table]:
    """A workbook's sheets by name, or any other source's one table under the name ""."""
    if not isinstance(content, bytes):
        return {"": read_memory(content, vocabulary.summarised)}
    check_size(len(content))
    suffix = PurePath(name).suffix.lower()
    try:
        tables = _open_binary(content, suffix, vocabulary)
    except InputError:
        raise
    except Exception as error:  # The readers raise many kinds on a damaged file.
        reason = str(error).rstrip(".")
        raise InputError(f"cannot be read as {suffix or 'data'}: {reason}. Save it again.") from None
    return tables or {"": _open_text(content, vocabulary)}


def _open_binary(content: bytes, suffix: str, vocabulary: Vocabulary) -> dict[str, Table]:
    is_matlab = suffix == ".mat" or (content.startswith(b"MATLAB ") and content[126:128] in (b"IM", b"MI"))
    if content.startswith(b"\x93NUMPY"):
        return {"": read_memory(np.load(io.BytesIO(content), allow_pickle=False))}
    if content.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        archive = zipfile.ZipFile(io.BytesIO(content))
        if any(name.endswith(".npy") for name in archive.namelist()):
            return {"": read_npz(archive)}
        if {"[Content_Types].xml", "content.xml"}.isdisjoint(archive.namelist()):
            raise InputError(_ARCHIVE)
        return read_workbook(content, vocabulary)
    if content.startswith(_OLD_EXCEL):
        return read_workbook(content, vocabulary)
    if is_matlab:
        is_hdf5 = _HDF5 in (content[:8], content[512:520])
        return {"": read_matlab_hdf5(content) if is_hdf5 else read_matlab(content)}
    if content.startswith(_HDF5):
        raise InputError("this is HDF5 or NetCDF, not from MATLAB. Load it in Python, and pass the arrays.")
    if content.startswith(_COMPRESSED):
        raise InputError(_ARCHIVE)
    if suffix in _NEVER_TEXT:
        raise ValueError("it does not begin as such a file does")
    return {}


def _open_text(content: bytes, vocabulary: Vocabulary) -> Table:
    try:
        with gathering() as caught:
            text = decode(content)
    except InputError:
        if _has_controls(content[:4096].decode("latin1")):
            raise InputError(vocabulary.not_text) from None
        raise
    start = text[:4096]
    # Any bytes at all may decode as UTF-16, but then hardly to digits.
    if _has_controls(start) or (0 in content[:4096] and not set(start) & set("0123456789,;\t")):
        raise InputError(vocabulary.not_text)
    return replace(read_csv(text, vocabulary), encoding_warnings=[each.text for each in caught])


def _has_controls(text: str) -> bool:
    """Whether it has more control characters than a stray few, not counting a terminal's colours."""
    controls = sum(character < " " and character not in "\t\n\r\f\x1b" for character in text)
    return controls > 2 + len(text) // 50
