"""What naming a trace implies for a call's other inputs."""

from collections.abc import Collection, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from numbers import Number
from typing import TYPE_CHECKING

import numpy as np

from secpipe.channels.fading import for_eve
from secpipe.channels.trace import FILE, Trace, replay_of
from secpipe.core import registry
from secpipe.core.blocks import Side
from secpipe.core.parameters import BLOCKS, SAMPLES, Input
from secpipe.core.plugin import Trait, declares
from secpipe.core.setting import Options
from secpipe.engine.inputs.arguments import Argument, Labelled, read_argument, sizes_of
from secpipe.models.simulation import SimulatingAdapter
from secpipe.support.errors import InputError
from secpipe.traces.loading import holding
from secpipe.traces.replay import Replay
from secpipe.wiretap.quantities import CHANNEL, DESIGN_FOR, EVE_CHANNEL, SCHEME

if TYPE_CHECKING:
    from secpipe.wiretap.adapter import WiretapAdapter

TRACE_INPUTS = {item.name: item for own in Trace.parameters for item in (own, for_eve(own))}
_FILES = (FILE.name, for_eve(FILE).name)


def _is_data(value: object) -> bool:
    """Whether a value holds the gains themselves, and not one or more paths."""
    if isinstance(value, list | tuple):
        return bool(value) and (isinstance(value[0], Number) or _is_data(value[0]))
    kind = getattr(getattr(value, "dtype", None), "kind", None)
    return kind in tuple("iufcV") if kind else isinstance(value, Mapping) or hasattr(value, "columns")


@contextmanager
def with_data_labelled(
    parameters: Mapping[str, object], theirs: Collection[str]
) -> Iterator[dict[str, object]]:
    """`parameters`, with a label in place of each trace that is given as arrays."""
    with ExitStack() as stack:
        yield {
            name: stack.enter_context(holding(value))
            if name in _FILES and _is_data(value) and name not in theirs
            else value
            for name, value in parameters.items()
        }


def _each_trace(arguments: Mapping[str, Argument]) -> tuple[dict[str, int], list[dict[str, str]]]:
    """The axes that the inputs of a trace span, and those inputs at each of their points, in C order."""
    sizes = sizes_of(arguments.values())
    places = [dict(zip(sizes, index, strict=True)) for index in np.ndindex(*sizes.values())]
    return sizes, [
        {
            name: str(a.values[tuple(place[dim] % size for dim, size in zip(a.dims, a.shape, strict=True))])
            for name, a in arguments.items()
        }
        for place in places
    ]


def _measured_sides(supplied: Mapping[str, object]) -> list[Side]:
    def is_measured(choice: Input) -> bool:
        names = read_argument(choice, supplied[choice.name]).values.flat if choice.name in supplied else ()
        return any(declares(registry.find("channel", name).plugin, Trait.MEASURED) for name in names)

    bob = is_measured(CHANNEL)
    eve = is_measured(EVE_CHANNEL) if EVE_CHANNEL.name in supplied else bob
    sides: dict[Side, bool] = {"bob": bob and FILE.name in supplied, "eve": eve}
    return [side for side, is_measured in sides.items() if is_measured]


def _learns(adapter: "WiretapAdapter", given: Mapping[str, object], supplied: Mapping[str, object]) -> bool:
    """Whether the stage would design for the trace. One that a study only offers is for its simulations."""
    if adapter.takes_offered_fading:
        return SAMPLES in adapter.declared_inputs({}) and SCHEME.name in supplied
    if DESIGN_FOR.name in supplied:
        is_asked = "channel" in read_argument(DESIGN_FOR, supplied[DESIGN_FOR.name]).values
    else:
        is_asked = SAMPLES.name in supplied
    is_given = any(name in given for name in (*_FILES, CHANNEL.name))
    return is_asked or (is_given and CHANNEL.name not in adapter.plugin.takes)


def implied_by_trace(
    adapter: "WiretapAdapter",
    given: Mapping[str, object],
    supplied: Mapping[str, object],
    theirs: Collection[str],
) -> dict[str, object]:
    """The defaults that naming a trace implies: its channel, and all of its rows."""
    inputs = adapter.declared_inputs({})
    simulates = isinstance(adapter, SimulatingAdapter)
    named = [name for name in _FILES if supplied.get(name) is not None]
    if (
        not named
        or "scenario" not in adapter.plugin.takes
        or (CHANNEL.name in adapter.plugin.takes and not simulates)
    ):
        return {}
    learns = _learns(adapter, given, supplied)
    if not (simulates or learns) or any(name in theirs for name in named):
        return {}
    implied: dict[str, object] = {"channel" if FILE.name in named else "eve_channel": Trace.name}
    if not (sides := _measured_sides(implied | dict(supplied))):
        learns, sides = False, ["bob", "eve"] if FILE.name in named else ["eve"]
    texts = {name: item for name, item in TRACE_INPUTS.items() if name in supplied and name not in theirs}
    sizes, traces = _each_trace({name: read_argument(item, supplied[name]) for name, item in texts.items()})
    replays = [replay_of(Options().with_keys(trace), sides) for trace in traces]

    def rows(parts: list[Replay], most: float) -> object:
        counts = np.minimum([part.size for part in parts], int(most))
        return (
            counts[0].item()
            if np.ptp(counts) == 0
            else Labelled(tuple(sizes), counts.reshape(*sizes.values()))
        )

    if learns and SAMPLES in inputs:
        lessons = [replay.halves[0] if simulates else replay for replay in replays]
        if (fewest := min(lesson.size for lesson in lessons)) < SAMPLES.low:
            raise InputError(f"it is too short to learn a design from: that leaves {fewest} rows.", named[0])
        implied[SAMPLES.name] = rows(lessons, SAMPLES.high)
    # With `eve_trace` and `eve_channel` alone, Bob's blocks are drawn, and their number keeps its default.
    if simulates and (learns or FILE.name in named or "eve_channel" not in supplied):
        implied[BLOCKS.name] = rows(
            [replay.halves[1] if learns else replay for replay in replays], BLOCKS.high
        )
    return implied
