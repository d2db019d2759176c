"""The errors and the warning that secpipe raises on purpose."""

from collections.abc import Iterable
from contextvars import ContextVar
from difflib import get_close_matches
from typing import Self

_MOST_LISTED = 12

argument_prefix = ContextVar("argument_prefix", default="--")
"""What precedes an argument's name in a message: `--out` on the command line is `out` in Python."""


def argument(name: str) -> str:
    return argument_prefix.get() + name


class InputError(ValueError):
    """Something the user gave is wrong. `key` names it, and `problem` says how to mend it."""

    def __init__(self, problem: str, key: str = "", missing: tuple[str, str] | None = None) -> None:
        super().__init__(f"{key}: {problem}" if key else problem)
        self.problem = problem
        self.key = key
        self.missing = missing
        """For a name that was not found: what kind of thing it should name, and the name."""

    @classmethod
    def unknown(cls, what: str, name: object, known: Iterable[str], key: str = "") -> Self:
        return cls(unknown(what, name, known), key, (what, str(name)))

    def under(self, parent: str) -> "InputError":
        """The same error, with its key placed under `parent`."""
        return self._moved(self.problem, f"{parent}.{self.key}" if self.key else parent)

    def within(self, file: str) -> "InputError":
        """The same error, led by the file in which its key stands."""
        return self._moved(str(self), file)

    def advising(self, advice: str) -> "InputError":
        return self._moved(self.problem + advice, self.key)

    def _moved(self, problem: str, key: str) -> "InputError":
        moved = InputError(problem, key)
        vars(moved).update(vars(self) | vars(moved) | {"missing": self.missing})
        return moved


class SolverError(ArithmeticError):
    """A solver did not converge, or its answer failed a check."""


class LawError(InputError, SolverError):
    """A plugin's law or draw gave an invalid value, such as a probability above 1."""


class UndefinedValue(LawError):
    """A plugin's function has no finite value at some point, and may have one at others."""


class RunError(RuntimeError):
    """A run failed for a reason other than its input."""


class RunOutdated(RunError):
    """The code or a file changed under a run, so the same command would do better next time."""


class SecpipeWarning(UserWarning):
    """Something was skipped or has no effect, and the work goes on."""


def unknown(what: str, name: object, known: Iterable[str]) -> str:
    """The message for a name that is not among the `known` ones."""
    names = sorted(known)
    closest = get_close_matches(str(name).lower(), names, n=1)
    hint = f' Did you mean "{closest[0]}"?' if closest else ""
    if len(names) <= _MOST_LISTED:
        return f'unknown {what} "{name}".{hint} Known: {", ".join(names) or "none"}.'
    near = get_close_matches(str(name).lower(), names, n=5, cutoff=0)
    return f'unknown {what} "{name}".{hint} The nearest of {len(names)} are: {", ".join(near)}.'
