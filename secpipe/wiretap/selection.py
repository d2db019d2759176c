"""The inputs of a call that chooses a scenario: its link, its fading on either side, and any trace."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, cast

from secpipe.channels.base import Channel
from secpipe.channels.fading import for_eve
from secpipe.core.parameters import CONFIDENCE, SAMPLES, SEED, Input
from secpipe.core.plugin import own_inputs
from secpipe.engine.adapter import possible_inputs
from secpipe.engine.selection import Selection
from secpipe.wiretap.quantities import DESIGN_CHANNEL, DESIGN_FOR, EVE_CHANNEL, LINK
from secpipe.wiretap.scenarios.base import Scenario, brought_link
from secpipe.wiretap.trace_defaults import implied_by_trace

if TYPE_CHECKING:
    from secpipe.wiretap.adapter import WiretapAdapter


class WiretapSelection(Selection):
    adapter: "WiretapAdapter"

    def implied(self) -> Mapping[str, object]:
        by_trace = implied_by_trace(self.adapter, self.given, self.supplied, self.theirs)
        return self.adapter.implied_inputs() | by_trace

    @property
    def _has_samples(self) -> bool:
        return SAMPLES in self.adapter.declared_inputs(self.chosen) and self.applies(SAMPLES)

    @property
    def _eves_parameters(self) -> list[Input]:
        channels = self.chosen.get("eve_channel", self.chosen.get("channel", []))
        return [item for channel in channels for item in channel.parameters]

    def optional_inputs(self) -> list[Input]:
        hers = (item for item in map(for_eve, self._eves_parameters) if item.only_if_given)
        return [*super().optional_inputs(), *hers]

    def applies(self, declared: Input) -> bool:
        if not super().applies(declared):
            return False
        if not declared.only_if_given or declared.name in self.given:
            return True
        # What is only offered may be meant for another experiment.
        scenarios = cast(list[Scenario], self.chosen.get("scenario", []))
        if declared is LINK:
            return not (scenarios and all(map(brought_link, scenarios)))
        has_own_channel = "channel" in (*self.adapter.plugin.takes, *self.given)
        if declared is DESIGN_CHANNEL or (declared is EVE_CHANNEL and not has_own_channel):
            # An offered channel is for the study's simulations, which test the Rayleigh design on it.
            is_designed_for = self._has_samples or self.supplied.get(DESIGN_FOR.name) == "channel"
            return self.adapter.takes_offered_fading or is_designed_for
        return True

    def inputs_of_plugins(self) -> list[Input]:
        plugins = (each for key, chosen in self.chosen.items() if key != "eve_channel" for each in chosen)
        found = [item for plugin in plugins for item in own_inputs(plugin)]
        taken = {item.name for item in found}
        for item in self._eves_parameters:
            # Eve's channel takes Bob's value of a parameter, unless she has her own.
            hers = for_eve(item)
            found.append(hers if hers.name not in taken and self.applies(hers) else item)
        return found

    def inputs(self) -> list[Input]:
        return super().inputs() + ([SEED, CONFIDENCE] if self._has_samples else [])


@possible_inputs.register
def _inputs_of_both_sides(channel: Channel) -> Sequence[Input]:
    return *channel.parameters, *map(for_eve, channel.parameters)
