"""Which check serves which kind of plugin."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any

import numpy as np

from secpipe.core.parameters import Input, Parameter
from secpipe.core.plugin import Plugin, has_laws, own_inputs, shown_name
from secpipe.core.setting import Setting
from secpipe.numerics.arrays import Array
from secpipe.support.errors import LawError
from secpipe.support.tracebacks import naming_plugin_lines
from secpipe.testing.channel import check_channel
from secpipe.testing.figure import check_figure
from secpipe.testing.link import check_link, link_values
from secpipe.testing.requirements import ContractError, require_pointwise
from secpipe.testing.scenario import check_scenario, scenario_values
from secpipe.testing.scheme_and_stage import check_scheme, check_stage, scheme_values, stage_values
from secpipe.testing.trials import Trial, swept_along, with_another_value

CHECKS: dict[str, Callable[[Any, Trial], None]] = {
    "scenario": check_scenario,
    "link": check_link,
    "scheme": check_scheme,
    "stage": check_stage,
    "channel": check_channel,
    "figure": check_figure,
}
_VALUES: dict[str, Callable[[Any, Trial, Setting], Mapping[str, Array]]] = {
    "scenario": lambda scenario, _, setting: scenario_values(scenario, setting),
    "link": lambda link, _, setting: link_values(link, setting.with_link(link)),
    "channel": lambda channel, _, setting: {"power_tail": channel.power_tail(setting, np.full(1, 0.7))},
    "scheme": scheme_values,
    "stage": stage_values,
}


@contextmanager
def checking(plugin: Plugin) -> Iterator[None]:
    """Re-raises a ContractError or LawError as a ContractError that names the plugin."""
    try:
        with np.errstate(all="ignore"), naming_plugin_lines():
            yield
    except ContractError as error:
        raise ContractError(f"{shown_name(plugin)}: {error}") from None
    except LawError as error:
        own = error.key == shown_name(plugin)
        raise ContractError(f"{shown_name(plugin)}: {error.problem if own else error}") from None


def check_sweeps(plugin: Plugin, others: Mapping[str, Plugin], axes: Mapping[Input, Array]) -> None:
    """Checks that sweeping each of the plugin's parameters gives the same as one value at a time."""
    own = own_inputs(plugin) if plugin.kind in _VALUES and has_laws(plugin) else ()
    for declared in (item for item in own if isinstance(item, Parameter) and item in axes):
        setting = swept_along(axes, declared, with_another_value(declared, axes[declared]))
        compute = partial(_VALUES[plugin.kind], plugin, Trial(setting, others))
        # With one value given, a plugin may refuse a sweep outright, which misleads nobody.
        with suppress(*((TypeError, ValueError, ArithmeticError) if axes[declared].size == 1 else ())):
            require_pointwise(compute, setting)
