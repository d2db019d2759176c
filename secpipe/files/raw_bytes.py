"""A file's bytes, and the limit on its size."""

from pathlib import Path

from secpipe.support.errors import InputError

MAX_BYTES = 256 * 2**20


def fits(size: int) -> bool:
    return size <= MAX_BYTES


def check_size(size: int) -> None:
    if not fits(size):
        raise InputError(f"a file may take {MAX_BYTES // 2**20} MiB at most, unpacked. Use part of the data.")


def read_content(path: Path) -> bytes:
    check_size(path.stat().st_size)
    if not path.is_file():
        raise InputError("this is not a file.")
    return path.read_bytes()
