"""Checks a plugin against its contract."""

from secpipe.core import registry
from secpipe.core.plugin import Plugin
from secpipe.models.base import Model
from secpipe.testing.checks import CHECKS, check_sweeps, checking
from secpipe.testing.models import check_model
from secpipe.testing.requirements import ContractError
from secpipe.testing.trials import Trial, companions_and_axes, each_combination

__all__ = ["ContractError", "check_plugin"]


def check_plugin(plugin: type[Plugin] | Plugin, /, **parameters: object) -> None:
    """Raise `ContractError`, an `AssertionError`, at the first part of its contract that `plugin` breaks.

    `parameters` gives a value, or a list of values, for each of the plugin's own parameters; one that
    is left out gets its default, or a value from its domain. `channel`, with its parameters, is the fading
    that the draws come from (default Rayleigh). A scheme or a stage may be given a `scenario` and a `link`,
    and a stage a `scheme`. A model's formula is held against a short simulation, for which
    `blocks` and `sampling` may be given; `secpipe.check` gives a verdict to a stated error.
    The checks are seeded.
    """
    instance = registry.instantiate(plugin if isinstance(plugin, type) else type(plugin))
    if isinstance(instance, Model):
        with checking(instance):
            return check_model(instance, parameters)
    others, axes = companions_and_axes(instance, parameters)
    with checking(instance):
        for setting in each_combination(axes):
            CHECKS[instance.kind](instance, Trial(setting, others))
        check_sweeps(instance, others, axes)
    return None
