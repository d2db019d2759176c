"""Overrides that would quietly do something else than was meant, or nothing."""

from collections.abc import Mapping, Sequence
from difflib import get_close_matches
from functools import cache
from pathlib import Path
from typing import Any

from secpipe.core import registry
from secpipe.results.folders import shipped
from secpipe.study import yaml_text
from secpipe.study.compose import compose
from secpipe.support.errors import InputError
from secpipe.support.notices import warn

_NAMED_SECTIONS = ("experiments", "figures", "tables", "claims")


def _key(override: str) -> str:
    return override.lstrip("+").partition("=")[0]


def plain_scenario(source: Path, overrides: Sequence[str]) -> list[str]:
    """`scenario=NAME` sets only the scenario. The shipped group of that name would reset the whole link."""
    groups = set(shipped("scenario")) - {entry.plugin.name for entry in registry.available("scenario")}
    groups |= {path.stem for path in (source.parent / "scenario").glob("*.yaml")}
    return [
        f"parameters.{override.lstrip('+')}"
        if _key(override) == "scenario" and override.partition("=")[2] not in groups
        else override
        for override in overrides
    ]


def refuse_near_misses(source: Path, overrides: Sequence[str], composed: Mapping[str, Any]) -> None:
    """An override may add an experiment, figure, table or claim; without `+`, not a misspelt one."""
    paths = [_key(override).split(".") for override in overrides if not override.startswith(("+", "~"))]
    without_overrides = cache(lambda: compose(source))
    for section, name, *rest in (path for path in paths if len(path) > 1 and path[0] in _NAMED_SECTIONS):
        # A name may hold dots.
        spellings = (".".join([name, *rest[:count]]) for count in range(len(rest), 0, -1))
        name = next((spelt for spelt in spellings if spelt in (composed.get(section) or ())), name)
        others = [other for other in composed.get(section) or () if other != name]
        closest = get_close_matches(name, others, n=1, cutoff=0.75)
        if closest and name not in (without_overrides().get(section) or ()):
            raise InputError(
                f'there is none of this name. Did you mean "{closest[0]}"? To add it, begin with +.',
                f"{section}.{name}",
            )


def typed_parameters(source: Path, overrides: Sequence[str], composed: Mapping[str, Any]) -> list[str]:
    """The names under `parameters` that the user set, in the file or by an override.

    A shipped group offers more than most studies take, so only these deserve a warning when unused.
    """
    parameters = composed.get("parameters") or {}
    names = list(yaml_text.parse(yaml_text.read_text(source)).get("parameters") or ())
    names += [
        _key(override).split(".")[1] for override in overrides if _key(override).startswith("parameters.")
    ]
    for override in overrides:
        if _key(override) in ("scenario", "sweep"):
            before = compose(source, [other for other in overrides if other != override])
            names += [
                name
                for name, value in parameters.items()
                if (before.get("parameters") or {}).get(name) != value
            ]
            if before == composed:
                warn(f"{override} has no effect: the study already sets those values")
    return [name for name in dict.fromkeys(names) if name in parameters]
