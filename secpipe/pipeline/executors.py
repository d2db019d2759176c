"""Which executor some arguments to Snakemake select."""

import os
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import yaml

from secpipe.support.errors import InputError

_ARRAYS = "slurm-array-jobs"


def _values(arguments: Sequence[str], *flags: str) -> Iterator[str]:
    for argument, following in zip(arguments, [*arguments[1:], ""], strict=False):
        flag, equals, value = argument.partition("=")
        if flag in flags:
            yield value if equals else following


def _profile(name: str, out: Path) -> dict[str, Any]:
    homes = [
        os.environ.get("XDG_CONFIG_HOME") or "~/.config",
        *os.environ.get("XDG_CONFIG_DIRS", "/etc/xdg").split(":"),
    ]
    for place in (out / name, *(Path(home).expanduser() / "snakemake" / name for home in homes)):
        for file in (
            [place]
            if place.is_file()
            else sorted(place.glob("*.yaml"), key=lambda path: "+" not in path.name)
        ):
            with suppress(OSError, ValueError, yaml.YAMLError):
                if isinstance(settings := yaml.safe_load(file.read_text(encoding="utf-8")), dict):
                    return {str(key).replace("_", "-"): value for key, value in settings.items()}
    return {}


def selected(arguments: Sequence[str], out: Path, otherwise: str) -> tuple[str, bool]:
    """The executor's name, and whether a profile has its own retries. A flag wins over a profile."""
    settings: dict[str, Any] = {}
    for name in _values(arguments, "--profile", "--workflow-profile"):
        settings |= _profile(name, out)
    if settings.get(_ARRAYS) or any(argument.startswith(f"--{_ARRAYS}") for argument in arguments):
        raise InputError(
            "job arrays are not supported: Snakemake's executor submits only full arrays, and can wait for "
            "ever for one to fill. Remove it. To submit fewer jobs, give the experiment fewer `shards`.",
            f"--{_ARRAYS}",
        )
    flags = list(_values(arguments, "--executor", "-e"))
    name = (
        flags[-1]
        if flags
        else otherwise
        if otherwise != "local"
        else str(settings.get("executor", otherwise))
    )
    return name, bool(settings.keys() & {"retries", "restart-times"})
