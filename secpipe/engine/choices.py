"""Which plugins a call chooses, and which inputs it then has."""

import itertools
import warnings
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import cast

from secpipe.engine.inputs.arguments import Argument
from secpipe.engine.stage import Stage
from secpipe.model import registry
from secpipe.model.channels.fading import for_eve
from secpipe.model.parameters import (
    CONFIDENCE,
    DESIGN_CHANNEL,
    DESIGN_FOR,
    EVE_CHANNEL,
    LINK,
    OPTIONAL_BLOCKS,
    SAMPLES,
    SAMPLING,
    SEED,
    Choice,
    Input,
)
from secpipe.model.registry import Plugin
from secpipe.model.scenarios.base import Scenario, brought_link
from secpipe.support.errors import SecpipeWarning


def is_a_users(name: str) -> bool:
    """Whether any user's plugin declares a parameter of this name."""
    return bool(
        _owners(name, (entry.plugin for kind in registry.SOLVER_KINDS for entry in registry.available(kind)))
    )


def _owners(name: str, among: Iterable[Plugin]) -> list[Plugin]:
    """The users' plugins that declare a parameter of this name."""
    theirs = (plugin for plugin in among if not registry.is_built_in(plugin))
    return [plugin for plugin in theirs if any(item.name == name for item in plugin.own_inputs())]


@dataclass
class Selection:
    """Some inputs count only if they are given, and a user's own parameter of that name wins."""

    stage: Stage
    given: Mapping[str, object]
    supplied: Mapping[str, object]
    """What is `given` to this call, and what a study offers to all of its experiments."""
    chosen: dict[str, list[Plugin]] = field(default_factory=dict)
    arguments: dict[str, Argument] = field(default_factory=dict)

    @property
    def used(self) -> list[Plugin]:
        return list(itertools.chain(*self.chosen.values()))

    def choose(self, argument_for: Callable[[Input], Argument]) -> None:
        choices = [declared for declared in self.stage.declared_inputs({}) if isinstance(declared, Choice)]
        for choice in sorted(choices, key=lambda choice: choice.only_if_given):
            if self._applies(choice):
                self.arguments[choice.name] = argument = argument_for(choice)
                names = dict.fromkeys(argument.values.ravel().tolist())
                self.chosen[choice.name] = [registry.find(choice.kind, name).plugin for name in names]
        for plugin in (self.stage, *self.used):
            registry.warn_if_it_hides_ours(plugin)
        for declared in (*self.stage.declared_inputs({}), *map(for_eve, self._eve_parameters())):
            if declared.only_if_given and (owners := _owners(declared.name, [self.stage, *self.used])):
                message = (
                    f'secpipe has a parameter "{declared.name}" too. That of the {owners[0].shown_name()}'
                )
                warnings.warn(f"{message} is used; rename it to reach secpipe's", SecpipeWarning, 2)

    def _applies(self, declared: Input) -> bool:
        name = declared.name
        if not declared.only_if_given:
            return True
        if name not in self.supplied or any(
            name == item.name and item is not declared
            for p in (self.stage, *self.used)
            for item in p.own_inputs()
        ):
            return False
        if name in self.given:
            return True
        # What is only offered may be meant for another experiment.
        scenarios = cast(list[Scenario], self.chosen.get("scenario", []))
        if declared is LINK and scenarios and all(map(brought_link, scenarios)):
            return False
        # A channel beside exact designs has always been there for the simulations, to test the Rayleigh
        # design.
        is_fading = declared is DESIGN_CHANNEL or (
            declared is EVE_CHANNEL and "channel" not in (*self.stage.takes, *self.given)
        )
        if is_fading and not (
            self.stage.takes_offered_fading
            or self.is_sampled
            or self.supplied.get(DESIGN_FOR.name) == "channel"
        ):
            return False
        return not is_a_users(name)

    @property
    def is_sampled(self) -> bool:
        return SAMPLES in self.stage.declared_inputs(self.chosen) and self._applies(SAMPLES)

    def _eve_parameters(self) -> list[Input]:
        return [
            item
            for channel in self.chosen.get("eve_channel", self.chosen.get("channel", []))
            for item in channel.parameters
        ]

    def inputs(self) -> list[Input]:
        found = [declared for declared in self.stage.declared_inputs(self.chosen) if self._applies(declared)]
        found += [
            item
            for kind, chosen in self.chosen.items()
            if kind != "eve_channel"
            for p in chosen
            for item in p.own_inputs()
            if self._applies(item)
        ]
        # Eve's channel takes Bob's value of a parameter, unless she has her own.
        hers = (for_eve(item) if self._applies(for_eve(item)) else item for item in self._eve_parameters())
        found += filter(self._applies, hers)
        if any(item is OPTIONAL_BLOCKS for item in found):
            found += [SEED, CONFIDENCE, *filter(self._applies, [SAMPLING])]
        return found + ([SEED, CONFIDENCE] if self.is_sampled else [])
