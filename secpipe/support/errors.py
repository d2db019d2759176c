"""The errors and the warning that secpipe raises on purpose."""

from collections.abc import Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """Something the user gave is wrong. `key` names it, and `problem` says how to mend it."""

    def __init__(self, problem: str, key: str = "") -> None:
        super().__init__(f"{key}: {problem}" if key else problem)
        self.problem = problem
        self.key = key

    def under(self, parent: str) -> "InputError":
        """The same error, with its key placed under `parent`."""
        return InputError(self.problem, f"{parent}.{self.key}" if self.key else parent)


class SolverError(ArithmeticError):
    """A solver has no answer that it can vouch for."""


class LawError(InputError, SolverError):
    """A plugin gave something that its law cannot be."""


class RunError(RuntimeError):
    """A run failed for a reason other than its input."""


class SecpipeWarning(UserWarning):
    """Something was skipped or has no effect, and the work goes on."""


def unknown(what: str, name: object, known: Iterable[str]) -> str:
    """The message for a name that is not among the `known` ones."""
    names = sorted(known)
    closest = get_close_matches(str(name).lower(), names, n=1)
    hint = f' Did you mean "{closest[0]}"?' if closest else ""
    return f'unknown {what} "{name}".{hint} Known: {", ".join(names) or "none"}.'
