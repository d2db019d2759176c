"""What the engine asks of a stage beyond the public contract. The defaults suit a user's stage."""

from collections.abc import Mapping, Sequence
from typing import ClassVar, Literal, NamedTuple

from secpipe.core.parameters import DESIGN_CHANNEL, EVE_CHANNEL, SAMPLES, SHARED, Input, Parameter, Variable
from secpipe.core.plugin import Plugin
from secpipe.numerics.arrays import Array, Arrays
from secpipe.wiretap.case import Case

Chosen = Mapping[str, Sequence[Plugin]]
"""The plugins of a sweep, by the input that names them."""


class Ignored(NamedTuple):
    """An input that the stage accepts, but that cannot act with the chosen plugins."""

    declared: Parameter
    reason: str
    is_refused: bool = False
    """Whether giving it is an error. If not, or if a study only offers it, it gets a warning."""


class StageHooks(Plugin):
    takes: ClassVar[tuple[str, ...]]
    outputs: ClassVar[tuple[Variable, ...]]

    varied_inputs: ClassVar[tuple[str, ...]] = ()
    """The shared parameters that it chooses itself."""
    gives_design: ClassVar[bool] = False
    """Whether its outputs hold a design, and so gain that design's bounds with `samples`."""
    takes_offered_fading: ClassVar[bool] = False
    """Whether a channel under a study's `parameters` reaches it even where nothing is sampled."""
    spread_points: ClassVar[int] = 2**21
    """How many points it can hold at once, when it has `independent_sides`."""
    simulation_kind: ClassVar[Literal["", "protocol", "means"]] = ""
    """What it simulates, given `blocks`. If anything, it has `tallies`, `tally` and `conclude`."""
    checks_itself: ClassVar[bool] = False
    """Whether validating a call already tries its code, so that a study need not check it again."""
    tallies: ClassVar[tuple[Variable, ...]]
    """Sums over blocks, which add up across shards."""

    def tally(self, case: Case, part: int, parts: int) -> Arrays:
        """The `tallies` of one of `parts` equal shares of the blocks."""
        raise NotImplementedError

    def conclude(self, case: Case, tallies: Arrays) -> Arrays:
        """The outputs, from the tallies of all blocks."""
        raise NotImplementedError

    def declared_inputs(self, chosen: Chosen) -> list[Input]:
        """Its inputs, other than those that the `chosen` plugins declare."""
        optional: list[Input] = []
        if "scenario" in self.takes:
            # A stage that takes `channel` draws from it itself, and knows of no second one.
            optional += [] if "channel" in self.takes else [DESIGN_CHANNEL, EVE_CHANNEL]
            optional += [SAMPLES] if "scheme" in self.takes else []
        return [*(SHARED[name] for name in self.takes), *self.parameters, *optional]

    def implied_inputs(self) -> dict[str, object]:
        """Its own defaults for shared inputs."""
        return {}

    def ignored_inputs(self, chosen: Chosen) -> list[Ignored]:
        return []

    def outputs_for(self, cases: Sequence[Case], values: Mapping[str, Array]) -> tuple[Variable, ...]:
        return self.outputs

    def needs_method(self, case: Case) -> bool:
        """Whether it has nothing to give for a case that neither formulas nor samples solve."""
        return "scheme" in case.plugins or not case.method.fading.is_rayleigh

    def check_case(self, case: Case, values: Mapping[str, Array]) -> None:
        """Refuses one combination of plugins, given all `values` of the inputs."""

    def independent_of_eve(self, case: Case) -> tuple[str, ...]:
        """The draws on Bob's side that its formulas take as independent of Eve's."""
        return ("estimate_bob",)

    def independent_sides(self, case: Case) -> list[set[str]]:
        """Groups of parameters that are solved apart, if the rest of the work is negligible."""
        return []
