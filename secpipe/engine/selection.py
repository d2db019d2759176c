"""Which plugins a call chooses, whose each name is, and which inputs the call then has."""

from __future__ import annotations

import itertools
from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from typing import TYPE_CHECKING

from secpipe.core import registry
from secpipe.core.parameters import (
    BLOCKS,
    BLOCKS_FOR_PRECISION,
    CONFIDENCE,
    OPTIONAL_BLOCKS,
    PRECISION,
    SAMPLING,
    SEED,
    Choice,
    Input,
    Parameter,
)
from secpipe.core.plugin import Plugin, own_inputs, shown_name
from secpipe.engine.inputs.arguments import Argument, read_argument
from secpipe.engine.inputs.derived import names_in_formulas
from secpipe.support.errors import InputError
from secpipe.support.notices import warn

if TYPE_CHECKING:
    from secpipe.engine.adapter import Adapter

Chosen = Mapping[str, Sequence[Plugin]]
"""The plugins of a sweep, by the input that names them."""


def _choices(adapter: Adapter) -> list[Choice]:
    """The optional ones come last, since an earlier plugin may have a parameter of that name."""
    choices = [declared for declared in adapter.declared_inputs({}) if isinstance(declared, Choice)]
    return sorted(choices, key=lambda choice: choice.only_if_given)


def _plugins_named(choice: Choice, argument: Argument) -> list[Plugin]:
    return [registry.find(choice.kind, name).plugin for name in dict.fromkeys(argument.values.flat)]


def users_names(adapter: Adapter, supplied: Mapping[str, object]) -> dict[str, Plugin]:
    """The parameters that users' plugins declare, among the plugins that this call names.

    Such a name is theirs, even if secpipe has a key or an optional input of the same name.
    """
    owners: dict[str, Plugin] = {}

    def add(plugins: Sequence[Plugin]) -> None:
        for plugin in itertools.filterfalse(registry.is_ours, plugins):
            owners.update({item.name: plugin for item in own_inputs(plugin) if item.name not in owners})

    add([adapter.plugin])
    for choice in _choices(adapter):
        if choice.name in supplied and not (choice.only_if_given and choice.name in owners):
            # A wrong name is refused later, when the input is read.
            with suppress(InputError):
                add(_plugins_named(choice, read_argument(choice, supplied[choice.name])))
    return owners


class Selection:
    """Every `given` input must be used. A study's `offered` ones are taken where they fit.

    `theirs_elsewhere` are the names of users' parameters in the study's other experiments.
    """

    def __init__(
        self,
        adapter: Adapter,
        given: Mapping[str, object],
        offered: Mapping[str, object],
        theirs_elsewhere: Collection[str] = (),
    ) -> None:
        self.adapter, self.given = adapter, given
        self.supplied = dict(given) | {name: value for name, value in offered.items() if name not in given}
        self.owners = users_names(adapter, self.supplied)
        self.theirs = {*self.owners, *(name for name in theirs_elsewhere if name not in given)}
        self.supplied |= {name: value for name, value in self.implied().items() if name not in self.supplied}
        self.chosen: dict[str, list[Plugin]] = {}
        self._arguments: dict[str, Argument] = {}

    def implied(self) -> Mapping[str, object]:
        """Defaults that follow from the stage, or from other inputs."""
        return {}

    @property
    def plugins(self) -> list[Plugin]:
        return [self.adapter.plugin, *itertools.chain(*self.chosen.values())]

    @property
    def lacks_a_choice(self) -> bool:
        return any(each.name not in self.supplied and each.default is None for each in _choices(self.adapter))

    def argument_for(self, declared: Input) -> Argument:
        if isinstance(declared, Choice) and declared.name in self._arguments:
            return self._arguments[declared.name]
        if declared.name not in self.supplied and declared.default is None:
            raise InputError(f"missing. Give {_wanted(declared)}.", declared.name)
        return read_argument(declared, self.supplied.get(declared.name, declared.default))

    def choose(self) -> list[Input]:
        """Finds the plugins, and gives the inputs that the call takes with them."""
        for choice in filter(self.applies, _choices(self.adapter)):
            self._arguments[choice.name] = self.argument_for(choice)
            self.chosen[choice.name] = _plugins_named(choice, self._arguments[choice.name])
        for plugin in self.plugins:
            registry.warn_if_it_hides_ours(plugin)
        for name in (each.name for each in self.optional_inputs() if each.name in self.owners):
            warn(
                f'secpipe has a parameter "{name}" too. That of the {shown_name(self.owners[name])} is used; '
                "rename it to reach secpipe's"
            )
        if PRECISION in self.adapter.declared_inputs({}) and self.applies(PRECISION):
            self.supplied.setdefault(BLOCKS.name, BLOCKS_FOR_PRECISION)
        taken = self.inputs()
        self._warn_of_shared_names(taken)
        return taken

    def optional_inputs(self) -> list[Input]:
        return [declared for declared in self.adapter.declared_inputs({}) if declared.only_if_given]

    def applies(self, declared: Input) -> bool:
        """An optional input applies if it is supplied, and its name means nothing else in this call."""
        name = declared.name
        if not declared.only_if_given:
            return True
        is_own = name in self.owners and any(item is declared for item in own_inputs(self.owners[name]))
        if name not in self.supplied or (name in self.theirs and not is_own):
            return False
        return declared is not PRECISION or name not in names_in_formulas(self.supplied, self.supplied)

    def inputs_of_plugins(self) -> list[Input]:
        return [item for plugin in self.plugins[1:] for item in own_inputs(plugin)]

    def inputs(self) -> list[Input]:
        declared = (*self.adapter.declared_inputs(self.chosen), *self.inputs_of_plugins())
        found = list(filter(self.applies, declared))
        if any(item is OPTIONAL_BLOCKS for item in found):
            found += [SEED, CONFIDENCE, *filter(self.applies, [SAMPLING])]
        return found

    def _warn_of_shared_names(self, taken: Sequence[Input]) -> None:
        """A name has one value, so a user's parameter that is named like one of ours sets that too."""
        brought = [(plugin, item) for plugin in self.plugins for item in own_inputs(plugin)]
        theirs = [(plugin, item) for plugin, item in brought if not registry.is_ours(plugin)]
        if not theirs:
            return
        common = [item for item in taken if all(item is not own for _, own in brought)]
        common += self.adapter.varied_inputs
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


def _wanted(declared: Input) -> str:
    if isinstance(declared, Choice):
        return "one of " + ", ".join(entry.plugin.name for entry in registry.available(declared.kind))
    return f"{declared.domain} ({declared.description})"
