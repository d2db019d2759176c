"""Where in a user's own code an exception arose, and what usually causes it."""

import re
import sysconfig
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from secpipe.support.errors import InputError

_PACKAGE = Path(__file__).resolve().parents[1]
_LIBRARIES = {sysconfig.get_path(name) for name in ("stdlib", "platstdlib", "purelib", "platlib")}
_HINTS = {
    r"only (length-1|0-dimensional|integer scalar) arrays|ndarray' object cannot be int|array of size 1": (
        "Parameters and arguments are arrays, which int(), float(), range() and math.exp cannot take. In a "
        "law, use NumPy or scipy.special on the whole array, and np.minimum(a, b) for min(a, b). The draw of "
        "a link or a scenario has one point: there, use setting[NAME].item()."
    ),
    r"truth value of an array": (
        "Parameters and arguments are arrays: use np.where in place of `if`, np.minimum and np.maximum for "
        "min and max, and & and | for `and` and `or`."
    ),
    r"for \^:|bitwise_xor": "A power is ** in Python.",
    r"read-only": "Draws are shared by the points of a sweep: write `a = a * b`, and not `a *= b`.",
}

plugin_sources: set[str] = set()
"""The source files of users' plugins, which may be installed among the libraries."""


def _is_ours(frame: traceback.FrameSummary) -> bool:
    return _PACKAGE in Path(frame.filename).resolve().parents


def _is_theirs(frame: traceback.FrameSummary) -> bool:
    library = frame.filename.startswith(("<frozen", *_LIBRARIES)) or not frame.filename.endswith((".py", ">"))
    return not _is_ours(frame) and (frame.filename in plugin_sources or not library)


def place_and_hint(error: BaseException) -> str:
    """The last line of a user's that secpipe called on the way to `error`; empty if there is none."""
    frames = traceback.extract_tb(error.__traceback__)
    called = frames[next((number for number, frame in enumerate(frames) if _is_ours(frame)), len(frames)) :]
    if not (theirs := [frame for frame in called if _is_theirs(frame)]):
        return ""
    frame = theirs[-1]
    hints = [f"\n  {hint}" for pattern, hint in _HINTS.items() if re.search(pattern, str(error))]
    return f"\n  In {frame.filename}, line {frame.lineno}: {frame.line or frame.name}{''.join(hints)}"


def _names_its_line(error: BaseException) -> bool:
    return hasattr(error, "secpipe_plugin_line")


def arose_in_plugin(error: BaseException) -> bool:
    return _names_its_line(error) or bool(place_and_hint(error))


def explained(error: BaseException) -> str:
    """The kind of an error, its message, and the user's line."""
    text = "\n".join([str(error), *getattr(error, "__notes__", ())])
    return f"{type(error).__name__}: {text}{'' if _names_its_line(error) else place_and_hint(error)}"


@contextmanager
def naming_plugin_lines() -> Iterator[None]:
    """Adds the user's line to an exception that passed through their code. Its type stays."""
    try:
        yield
    except Exception as error:
        if not _names_its_line(error) and (place := place_and_hint(error)):
            vars(error)["secpipe_plugin_line"] = place
            if error.args == (str(error),):
                error.args = (f"{error}{place}",)
            else:
                error.add_note(place.lstrip("\n"))
            if isinstance(error, InputError):
                error.problem += place
        raise
