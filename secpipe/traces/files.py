"""Traces in any of the accepted file formats."""

import io
import zipfile
from collections.abc import Mapping
from math import prod
from pathlib import Path

import numpy as np

from secpipe.errors import InputError
from secpipe.model.blocks import Gains
from secpipe.numerics.arrays import Array
from secpipe.text import decode
from secpipe.traces.columns import EXPECTED, Role, gains_from, locate, role_of
from secpipe.traces.delimited import read_csv

MAX_BYTES = 256 * 2**20
_TOO_LARGE = f"a trace may take {MAX_BYTES // 2**20} MiB at most, unpacked. Use part of the measurement."


def read_content(path: Path) -> bytes:
    if path.stat().st_size > MAX_BYTES:
        raise InputError(_TOO_LARGE)
    if not path.is_file():
        raise InputError("this is not a file.")
    return path.read_bytes()


def read_gains(content: bytes, suffix: str) -> tuple[Gains, Gains]:
    if suffix in (".xls", ".xlsx", ".ods"):
        raise InputError("a workbook cannot be read. Save the sheet as CSV.")
    if suffix in (".npy", ".npz", ".mat"):
        try:
            arrays = _read_matlab(content) if suffix == ".mat" else _read_numpy(content)
        except InputError:
            raise
        except Exception as error:  # The readers raise many kinds on a damaged file.
            hint = " Save it with save(..., '-v7')." if suffix == ".mat" else ""
            raise InputError(f"cannot be read as {suffix}: {error}.{hint}") from None
        columns = _columns(arrays)
    else:
        columns = read_csv(decode(content))
    if not all(column.size for column in columns.values()):
        raise InputError("there are no rows of gains.")
    return gains_from(columns)


def _read_numpy(content: bytes) -> dict[str, Array]:
    loaded = np.load(io.BytesIO(content), allow_pickle=False)
    if isinstance(loaded, np.ndarray):
        return {name: loaded[name] for name in loaded.dtype.names} if loaded.dtype.names else {"": loaded}
    with loaded, zipfile.ZipFile(io.BytesIO(content)) as archive:
        if sum(member.file_size for member in archive.infolist()) > MAX_BYTES:
            raise InputError(_TOO_LARGE)
        return dict(loaded)


def _read_matlab(content: bytes) -> dict[str, Array]:
    from scipy.io import loadmat, whosmat

    if sum(8 * prod(shape) for _, shape, _ in whosmat(io.BytesIO(content))) > MAX_BYTES:
        raise InputError(_TOO_LARGE)
    arrays: dict[str, Array] = {}
    for name, value in loadmat(io.BytesIO(content), simplify_cells=True).items():
        if not name.startswith("__"):
            for member, numbers in value.items() if isinstance(value, dict) else [("", value)]:
                # A struct's name counts where it says whose gain this is, as in bob.re.
                whole = f"{name}.{member}" if member else name
                label = whole if not member or role_of(whole) else member
                if label in arrays:
                    raise InputError(
                        f"{label} is ambiguous: more than one struct holds it. Save one of them."
                    )
                arrays[label] = np.atleast_1d(numbers)
    return arrays


def _columns(arrays: Mapping[str, Array]) -> dict[Role, Array]:
    if len(arrays) == 1 and not role_of(*arrays):
        arrays = _split_matrix(*arrays.values())
    names = list(arrays)
    columns = {}
    for role, position in locate(names).items():
        name, values = names[position], arrays[names[position]]
        if values.dtype.kind not in ("iufc" if role[1] == "complex" else "iuf") or values.squeeze().ndim > 1:
            raise InputError(
                f"{name} must be a vector of numbers; it is {values.dtype} of shape {values.shape}."
            )
        column = values.ravel().astype(np.complex128 if role[1] == "complex" else np.float64)
        bad = np.flatnonzero(~np.isfinite(column))
        if bad.size:
            raise InputError(f"row {bad[0] + 1}, {name}: {values.ravel()[bad[0]]} is not a finite number.")
        columns[role] = column
    if len({column.size for column in columns.values()}) > 1:
        sizes = ", ".join(f"{link} {part}: {column.size}" for (link, part), column in columns.items())
        raise InputError(f"the columns differ in length ({sizes}).")
    return columns


def _split_matrix(matrix: Array) -> dict[str, Array]:
    names = ("bob", "eve") if matrix.dtype.kind == "c" else ("bob_re", "bob_im", "eve_re", "eve_im")
    if matrix.ndim != 2 or matrix.shape[1] != len(names):
        raise InputError(
            f"a matrix of shape {matrix.shape} without names is ambiguous. "
            f"Give two complex columns or four real ones, or named vectors. {EXPECTED}"
        )
    return dict(zip(names, matrix.T, strict=True))
