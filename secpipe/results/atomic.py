"""Files appear whole or not at all."""

import os
import secrets
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

PARTIAL = ".secpipe-*.partial"

publish_guards: list[Callable[[], object]] = []
"""Called before each rename; one that raises keeps the old file in place."""


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A path beside `path` to write to, renamed into place on success.

    A reader who holds the old file open keeps it, and a full disk or a kill leaves it untouched.
    """
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(PARTIAL.replace("*", secrets.token_hex(8)))
    try:
        yield partial
        with partial.open("rb+") as file:
            os.fsync(file.fileno())
        for guard in publish_guards:
            guard()
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def write_text(path: Path, text: str) -> None:
    with replacing(path) as partial:
        partial.write_text(text, encoding="utf-8")
