"""A user's file whose `customise(figure)` finishes a figure."""

import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

from secpipe.support.errors import InputError
from secpipe.support.text import decode
from secpipe.support.tracebacks import naming_plugin_lines, plugin_sources

Finish = Callable[[Any], object]


def read_source(path: str) -> str:
    """Checked for its syntax, but not run."""
    try:
        compile(source := decode(Path(path).read_bytes()), path, "exec", dont_inherit=True)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}.", "customise") from None
    except (SyntaxError, ValueError) as error:
        place = f"{path}, line {getattr(error, 'lineno', 1)}"
        raise InputError(f"{place}: {getattr(error, 'msg', error)}.", "customise") from None
    return source


def finish_from(path: str, source: str) -> Finish:
    @naming_plugin_lines()
    def finish(figure: object) -> None:
        plugin_sources.add(path)
        if (folder := str(Path(path).absolute().parent)) not in sys.path:
            sys.path.append(folder)
        members: dict[str, Any] = {"__name__": "secpipe_customise", "__file__": path}
        exec(compile(source, path, "exec", dont_inherit=True), members)
        if not callable(members.get("customise")):
            raise InputError(f"{path} must define a function customise(figure).", "customise")
        members["customise"](figure)

    return finish
