"""Checks a plugin against its contract."""

import numpy as np

from secpipe import plugins
from secpipe.plugins import Plugin
from secpipe.testing.link import check_link
from secpipe.testing.other_kinds import check_channel, check_figure, check_scheme, check_stage
from secpipe.testing.samples import ContractError, own_settings
from secpipe.testing.scenario import check_scenario

__all__ = ["ContractError", "check_plugin"]


@np.errstate(all="ignore")
def check_plugin(plugin: type[Plugin] | Plugin, /, **parameters: object) -> None:
    """Raise `ContractError`, an `AssertionError`, at the first part of its contract that `plugin` breaks.

    `parameters` gives a value, or a list of values, for each of the plugin's own parameters; one that
    is left out gets its default, or a value from its domain. The checks are seeded.
    """
    instance = plugins.instantiate(plugin if isinstance(plugin, type) else type(plugin))
    checks = {
        "scenario": check_scenario,
        "link": check_link,
        "scheme": check_scheme,
        "stage": check_stage,
        "channel": check_channel,
        "figure": check_figure,
    }
    for own in own_settings(instance, parameters):
        try:
            checks[instance.kind](instance, own)  # type: ignore[operator]
        except ContractError as error:
            raise ContractError(f"{instance.kind} {instance.name}: {error}") from None
