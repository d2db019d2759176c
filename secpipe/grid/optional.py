"""Inputs that a call has only if they are given. A user's own parameter of the same name wins."""

import itertools
import warnings
from collections.abc import Iterable, Mapping
from typing import cast

from secpipe import plugins
from secpipe.errors import SecpipeWarning
from secpipe.grid.stage import Chosen, Stage
from secpipe.model.parameters import LINK, Input
from secpipe.plugins import Plugin
from secpipe.scenarios.base import Scenario, brought_link


def _owners(name: str, among: Iterable[Plugin]) -> list[Plugin]:
    """The users' plugins that declare a parameter of this name."""
    theirs = (plugin for plugin in among if not plugins.is_built_in(plugin))
    return [plugin for plugin in theirs if any(item.name == name for item in plugin.own_inputs())]


def is_wanted(
    declared: Input, stage: Stage, chosen: Chosen, given: Mapping[str, object], supplied: Mapping[str, object]
) -> bool:
    """`supplied` holds what is `given` to this call, and what a study offers to all of its experiments."""
    name = declared.name
    if name not in supplied or _owners(name, [stage, *itertools.chain(*chosen.values())]):
        return False
    if name in given:
        return True
    # What is only offered may be meant for another experiment.
    scenarios = cast(list[Scenario], chosen.get("scenario", []))
    if declared is LINK and scenarios and all(map(brought_link, scenarios)):
        return False
    return not _owners(
        name, (entry.plugin for kind in plugins.SOLVER_KINDS for entry in plugins.available(kind))
    )


def warn_of_hidden_inputs(stage: Stage, used: Iterable[Plugin]) -> None:
    among = [stage, *used]
    for declared in stage.declared_inputs({}):
        if declared.only_if_given and (owners := _owners(declared.name, among)):
            warnings.warn(
                f'secpipe has a parameter "{declared.name}" too. That of the {owners[0].kind} '
                f"{owners[0].name} is used; rename it to reach secpipe's",
                SecpipeWarning,
                2,
            )
