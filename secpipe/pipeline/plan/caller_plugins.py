"""Refuses a study that needs a plugin which exists only in the process that called `secpipe.run`."""

from collections.abc import Sequence
from typing import TypedDict

from secpipe.core import registry
from secpipe.core.parameters import EVE_PREFIX
from secpipe.pipeline.plan.frozen import Plan
from secpipe.pipeline.plan.planner import make_plan
from secpipe.support.errors import InputError


class Registered(TypedDict):
    """A plugin of the caller's. Its name comes before its aliases."""

    kind: str
    names: list[str]
    parameters: list[str]


def _unreachable(registered: Sequence[Registered]) -> list[Registered]:
    """Those that neither an installed package nor the study's plugin files have brought here."""
    here = (entry.plugin for each in registered for entry in registry.available(each["kind"]))
    theirs = {(plugin.kind, plugin.name) for plugin in here if not registry.is_ours(plugin)}
    return [each for each in registered if (each["kind"], each["names"][0]) not in theirs]


def _refusal(plugin: Registered) -> InputError:
    return InputError(
        f'the {plugin["kind"]} "{plugin["names"][0]}" exists only through secpipe.register, and a study\'s '
        "jobs run in other processes. Put its class in a .py file, and name that file in the study, as in "
        "`plugins: [my_model.py]`."
    )


def _has(plugin: Registered, what: str, name: str) -> bool:
    if what == "parameter":
        return bool({name, name.removeprefix(EVE_PREFIX)} & {*plugin["parameters"]})
    return what == plugin["kind"] and registry.canonical(name) in plugin["names"]


def plan_without(registered: Sequence[Registered], study: str, overrides: Sequence[str]) -> Plan:
    """The study's plan, if it can do without the caller's `registered` plugins."""
    try:
        plan = make_plan(study, overrides)
    except InputError as error:
        for plugin in _unreachable(registered):
            if error.missing and _has(plugin, *error.missing):
                raise _refusal(plugin) from None
        raise
    # Where the caller's plugin hides a built-in one, the jobs would use that one without a word.
    for plugin in _unreachable(registered):
        if any(_has(plugin, used["kind"], used["name"]) for used in plan.provenance["plugins"]):
            raise _refusal(plugin)
    return plan
