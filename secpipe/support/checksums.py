"""Checksums of files, remembered for as long as a file is plainly unchanged."""

import hashlib
import json
import time
from collections.abc import Callable
from pathlib import Path

# A file this recent could change again within its timestamps' resolution, so is not cached.
_SETTLED_NS = 5 * 10**7

_known: dict[tuple[Path, tuple[int, ...]], str] = {}


def digest(*parts: object) -> str:
    return hashlib.sha256(json.dumps(parts).encode()).hexdigest()[:24]


def version_of(path: Path) -> tuple[int, ...]:
    """While this is unchanged, a file need not be read again. Its size comes first."""
    status = path.stat()
    return status.st_size, status.st_ino, status.st_mtime_ns, status.st_ctime_ns


def known_digest(path: Path) -> str | None:
    return _known.get((path.absolute(), version_of(path)))


def remembering(path: Path, compute: Callable[[], str]) -> str:
    """The checksum that `compute` finds by reading `path`, cached unless the file is very recent."""
    version, started = version_of(path), time.time_ns()
    checksum = compute()
    # Some file systems keep whole seconds only.
    if abs(started - version[-1]) > (_SETTLED_NS if version[-1] % 10**9 else 2 * 10**9):
        _known[path.absolute(), version] = checksum
    return checksum


def file_digest(path: Path) -> str:
    def compute() -> str:
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()

    return known_digest(path) or remembering(path, compute)
