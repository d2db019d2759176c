"""The files that a study names, found from the folder of whatever names them."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from secpipe.results.folders import data_path
from secpipe.study.schema import COMPARISONS

_TRACE_KEYS = ("trace", "eve_trace")
_PATH_KEYS = ("plugins", *_TRACE_KEYS, "mplstyle", "customise")


def with_paths_found(value: Any, key: str, base: Path) -> Any:
    """The value of `key`, with any path in it made absolute."""
    if key in _PATH_KEYS:
        return _absolute(value, base, must_exist=key == "mplstyle")
    return _with_data_found(value, key, base)


def data_files(value: Any, key: str = "") -> Iterator[str]:
    """The traces, the files of points and the `customise` files that a composed study reads."""
    if isinstance(value, list):
        yield from (path for item in value for path in data_files(item, key))
    elif isinstance(value, dict):
        if key in ("layers", *COMPARISONS) and isinstance(value.get("data"), str):
            yield str(data_path(value["data"]))
        yield from (path for name, item in value.items() for path in data_files(item, name))
    elif key in (*_TRACE_KEYS, "customise") and isinstance(value, str) and value:
        yield value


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
