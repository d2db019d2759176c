"""The quick check that a study makes of each user's plugin, at a few of the study's own points."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from secpipe.core.parameters import Parameter
from secpipe.core.plugin import Plugin, Trait, declares, own_inputs, shown_name
from secpipe.core.setting import Setting
from secpipe.engine.request import Request
from secpipe.support.tracebacks import explained
from secpipe.testing.checks import CHECKS, checking
from secpipe.testing.requirements import ContractError, collecting_doubts
from secpipe.testing.trials import LINKS, Trial
from secpipe.wiretap.case import cases_of

_POINTS = 3
_BATCHES = 4
# A stage that would take longer than this for its points, together and then alone, is not run.
_LONGEST_SECONDS = 20


class QuickCheck(NamedTuple):
    plugin: Plugin
    trial: Trial

    def inputs(self) -> object:
        """All that its outcome depends on, beside the code."""
        setting = self.trial.setting
        values = {name: setting[name].tolist() for name in sorted(setting.names())}
        return (
            shown_name(self.plugin),
            [shown_name(p) for p in self.trial.others.values()],
            values,
            repr(setting.options),
            self.trial.method.basis.name,
        )


def _sample(request: Request) -> Setting:
    """Points from the grid's first corner to its last, so that every swept parameter varies among them."""
    shares = np.linspace(0, 1, _POINTS)
    values = {}
    for name, argument in request.arguments.items():
        picked = argument.values[tuple((shares * (size - 1)).round().astype(int) for size in argument.shape)]
        if isinstance(argument.declared, Parameter):
            values[name] = np.atleast_1d(picked)
    for name, tried in request.inputs.tried.items():
        values[name] = tried[(shares * (tried.size - 1)).round().astype(int)]
    if "alpha" in values:
        # Without a pilot there is nothing to check.
        values["alpha"] = np.where(values["alpha"] > 0, values["alpha"], 1)
    return Setting({name: np.ravel(row)[:1] for name, row in LINKS.items()} | values)


def _needed(plugin: Plugin, chosen: Mapping[str, Plugin]) -> dict[str, Plugin]:
    kinds = {"scenario": ("link",), "scheme": ("scenario", "link"), "stage": tuple(chosen)}.get(
        plugin.kind, ()
    )
    others = {kind: chosen[kind] for kind in kinds if kind in chosen}
    # A law that shares a parameter with the channel was written for it, and any other for Rayleigh fading.
    names = {item.name for each in (plugin, *others.values()) for item in own_inputs(each)}
    channel = chosen.get("channel")
    if channel and plugin is not channel and names & {item.name for item in channel.parameters}:
        others["channel"] = channel
    return others


def quick_checks(request: Request) -> Iterator[QuickCheck]:
    setting, seen = _sample(request), set()
    for case in cases_of(request):
        for plugin in (*case.plugins.values(), request.stage):
            slow = plugin is request.stage and 2 * _POINTS * request.seconds_per_point > _LONGEST_SECONDS
            if not (declares(plugin, Trait.TESTED) or slow or shown_name(plugin) in seen):
                seen.add(shown_name(plugin))
                here = setting.with_options(case.setting.options)
                yield QuickCheck(plugin, Trial(here, _needed(plugin, case.plugins), _BATCHES, case.method))


def doubts_of(check: QuickCheck) -> dict[str, str]:
    """Each doubtful problem, with its details. Raises ContractError for what is certainly wrong."""
    plugin = check.plugin
    with collecting_doubts() as doubts:
        try:
            with checking(plugin):
                CHECKS[plugin.kind](plugin, check.trial)
        except (ContractError, FileNotFoundError):
            raise
        except Exception as error:
            # The solvers may never ask for what failed here. If they do, the run fails there.
            doubts["its check stopped"] = f" at {explained(error)}"
    return doubts
