"""Records which of the user's own modules a process really imports, and the source that it ran."""

import hashlib
import os
import sys
import sysconfig
from collections.abc import Iterable, Mapping, Sequence
from importlib.machinery import EXTENSION_SUFFIXES, SourceFileLoader
from pathlib import Path
from types import CodeType

from secpipe.support.checksums import file_digest

Imports = Mapping[str, Sequence[str]]
"""By module name: its path from the study's folder, and its checksum."""

_NOT_USERS = tuple(
    f"{folder}{os.sep}" for folder in (sysconfig.get_path("stdlib"), Path(__file__).parents[1])
)
_loaded: dict[str, tuple[str, str]] = {}
_usual_get_code = SourceFileLoader.get_code


def _is_users(path: str) -> bool:
    return not (path.startswith(_NOT_USERS) or {"site-packages", "dist-packages"} & {*path.split(os.sep)})  # noqa: PTH206


def _get_code(loader: SourceFileLoader, name: str) -> CodeType | None:
    if not _is_users(loader.path):
        return _usual_get_code(loader, name)
    # Never from a .pyc, which Python trusts after an edit that keeps the file's size and its second.
    source = loader.get_data(loader.path)
    _loaded[name] = str(Path(loader.path).absolute()), hashlib.sha256(source).hexdigest()
    return compile(source, loader.path, "exec", dont_inherit=True)


def watch() -> None:
    """Starts recording. Every way to import a source file, by name or by path, goes through this loader."""
    SourceFileLoader.get_code = _get_code  # type: ignore[method-assign, assignment]


def lies_in(module: object, folders: Iterable[Path]) -> bool:
    """Whether a module is a user's own, and stands in or under one of these folders."""
    file = getattr(module, "__dict__", {}).get("__file__")
    if not isinstance(file, str) or file.endswith(tuple(EXTENSION_SUFFIXES)):
        return False
    is_inside = any(Path(file).resolve().is_relative_to(folder.resolve()) for folder in folders)
    return is_inside and (_is_users(file) or Path(file).parent in folders)


def forget(name: str) -> None:
    """The next import of this module runs its file again."""
    sys.modules.pop(name, None)
    _loaded.pop(name, None)


def imported(home: Path) -> Imports:
    files = {
        name: str(getattr(module, "__dict__", {}).get("__file__")) for name, module in sys.modules.items()
    }
    compiled = {
        name: (path, file_digest(Path(path)))
        for name, path in files.items()
        if path.endswith(tuple(EXTENSION_SUFFIXES)) and _is_users(path)
    }
    return {name: [os.path.relpath(path, home), sha] for name, (path, sha) in (_loaded | compiled).items()}


def changed(imports: Imports, home: Path) -> list[str]:
    """The paths of the modules that were edited or removed since, or whose name now finds other code."""

    def is_same(name: str, path: Path, checksum: str) -> bool:
        return path.is_file() and file_digest(path) == checksum == _loaded.get(name, ("", checksum))[1]

    return [
        path
        for name, (path, checksum) in imports.items()
        if not is_same(name, Path(os.path.normpath(home / path)), checksum)
    ]
