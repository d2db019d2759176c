"""Which plugins a call chooses, and which inputs it then has."""

import itertools
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import cast

from secpipe.channels.fading import for_eve
from secpipe.core import registry
from secpipe.core.parameters import (
    CONFIDENCE,
    DESIGN_CHANNEL,
    DESIGN_FOR,
    EVE_CHANNEL,
    LINK,
    OPTIONAL_BLOCKS,
    PRECISION,
    SAMPLES,
    SAMPLING,
    SEED,
    SHARED,
    Choice,
    Input,
    Parameter,
)
from secpipe.core.plugin import Plugin, own_inputs, shown_name
from secpipe.engine.inputs.arguments import Argument
from secpipe.engine.inputs.derived import names_in_formulas
from secpipe.support.notices import warn
from secpipe.wiretap.scenarios.base import Scenario, brought_link
from secpipe.wiretap.stage import Stage


def is_a_users(name: str) -> bool:
    """Whether any user's plugin declares a parameter of this name."""
    return bool(
        _owners(name, (entry.plugin for kind in registry.SOLVER_KINDS for entry in registry.available(kind)))
    )


def _owners(name: str, among: Iterable[Plugin]) -> list[Plugin]:
    """The users' plugins that declare a parameter of this name."""
    theirs = (plugin for plugin in among if not registry.is_ours(plugin))
    return [plugin for plugin in theirs if any(item.name == name for item in own_inputs(plugin))]


@dataclass
class Selection:
    """Optional inputs count only if they are given. Their names give way to a user's own parameter."""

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
            if self.applies(choice):
                self.arguments[choice.name] = argument = argument_for(choice)
                names = dict.fromkeys(argument.values.ravel().tolist())
                self.chosen[choice.name] = [registry.find(choice.kind, name).plugin for name in names]
        for plugin in (self.stage, *self.used):
            registry.warn_if_it_hides_ours(plugin)
        for declared in (*self.stage.declared_inputs({}), *map(for_eve, self._eve_parameters())):
            if declared.only_if_given and (owners := _owners(declared.name, [self.stage, *self.used])):
                message = (
                    f'secpipe has a parameter "{declared.name}" too. That of the {shown_name(owners[0])}'
                )
                warn(f"{message} is used; rename it to reach secpipe's")

    def warn_of_shared_names(self, taken: Sequence[Input]) -> None:
        """A name has one value, so a user's parameter that is named like one of ours sets that too."""
        brought = [(plugin, item) for plugin in (self.stage, *self.used) for item in own_inputs(plugin)]
        theirs = [(plugin, item) for plugin, item in brought if not registry.is_ours(plugin)]
        if not theirs:
            return
        common = [item for item in taken if all(item is not own for _, own in brought)]
        common += [SHARED[name] for name in self.stage.varied_inputs]
        for plugin, item in theirs:
            # Plugins of one kind are alternatives, and do not meet.
            others = [own for other, own in brought if registry.is_ours(other) and other.kind != plugin.kind]
            ours = next((each for each in common + others if each.name == item.name), item)
            is_declared_alike = (ours.description, ours.unit) == (item.description, item.unit)
            if not (is_declared_alike or (isinstance(item, Parameter) and item.shared)):
                warn(
                    f'"{item.name}" is both the parameter of the {shown_name(plugin)} ({item.description}) '
                    f"and secpipe's own ({ours.description}), and one value sets both. If they differ, the "
                    "results are wrong: rename yours. If they are the same, declare yours with shared=True"
                )

    def applies(self, declared: Input) -> bool:
        name = declared.name
        if not declared.only_if_given:
            return True
        if name not in self.supplied or any(
            name == item.name and item is not declared
            for p in (self.stage, *self.used)
            for item in own_inputs(p)
        ):
            return False
        if declared is PRECISION and name in names_in_formulas(self.supplied, self.supplied):
            return False
        if name in self.given:
            return True
        # What is only offered may be meant for another experiment.
        scenarios = cast(list[Scenario], self.chosen.get("scenario", []))
        if declared is LINK and scenarios and all(map(brought_link, scenarios)):
            return False
        # An offered channel is for the study's simulations, which test the Rayleigh design on it.
        is_fading = declared is DESIGN_CHANNEL or (
            declared is EVE_CHANNEL and "channel" not in (*self.stage.takes, *self.given)
        )
        if is_fading and not (
            self.stage.takes_offered_fading
            or self._has_samples
            or self.supplied.get(DESIGN_FOR.name) == "channel"
        ):
            return False
        return not is_a_users(name)

    @property
    def _has_samples(self) -> bool:
        return SAMPLES in self.stage.declared_inputs(self.chosen) and self.applies(SAMPLES)

    def _eve_parameters(self) -> list[Input]:
        return [
            item
            for channel in self.chosen.get("eve_channel", self.chosen.get("channel", []))
            for item in channel.parameters
        ]

    def inputs(self) -> list[Input]:
        found = [declared for declared in self.stage.declared_inputs(self.chosen) if self.applies(declared)]
        found += [
            item
            for kind, chosen in self.chosen.items()
            if kind != "eve_channel"
            for p in chosen
            for item in own_inputs(p)
            if self.applies(item)
        ]
        # Eve's channel takes Bob's value of a parameter, unless she has her own.
        hers = (for_eve(item) if self.applies(for_eve(item)) else item for item in self._eve_parameters())
        found += filter(self.applies, hers)
        if any(item is OPTIONAL_BLOCKS for item in found):
            found += [SEED, CONFIDENCE, *filter(self.applies, [SAMPLING])]
        return found + ([SEED, CONFIDENCE] if self._has_samples else [])
