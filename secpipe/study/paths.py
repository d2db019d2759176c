"""The files that a study names, found from the folder of whatever names them."""

from pathlib import Path
from typing import Any

from secpipe.results.folders import data_path
from secpipe.study.schema import COMPARISONS

_PATH_KEYS = ("plugins", "trace", "eve_trace", "mplstyle")


def with_paths_found(value: Any, key: str, base: Path) -> Any:
    """The value of `key`, with any path in it made absolute."""
    if key in _PATH_KEYS:
        return _absolute(value, base, must_exist=key == "mplstyle")
    return _with_data_found(value, key, base)


def _absolute(value: Any, base: Path, must_exist: bool) -> Any:
    if isinstance(value, list):
        return [_absolute(item, base, must_exist) for item in value]
    if not isinstance(value, str) or not value or "${" in value:
        return value
    path = (base / Path(value).expanduser()).resolve()
    return value if must_exist and not path.exists() else str(path)


def _with_data_found(value: Any, key: str, base: Path) -> Any:
    """`data` is a path only in a layer or a claim's bound: a user's parameter may have that name too."""
    if key == "layers" and isinstance(value, list):
        return [_with_data_found(item, key, base) for item in value]
    if key not in ("layers", *COMPARISONS) or not isinstance(value, dict) or "data" not in value:
        return value
    name = value["data"]
    # A shipped file keeps its short name, so that the resolved study runs on any machine.
    is_shipped = isinstance(name, str) and not (base / name).exists() and data_path(name) != Path(name)
    return value if is_shipped else value | {"data": _absolute(name, base, must_exist=False)}
