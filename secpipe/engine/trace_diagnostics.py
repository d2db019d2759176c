"""The traces that a request replays: what they are, and what its user should be told."""

import warnings
from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from secpipe.engine.case import Case
from secpipe.engine.stage import CountingStage
from secpipe.engine.trace_defaults import TRACE_INPUTS, each_trace
from secpipe.model import registry
from secpipe.model.blocks import Side
from secpipe.model.channels.fading import BothSides
from secpipe.model.channels.trace import DROPPING
from secpipe.model.parameters import BLOCKS, DROPPED_ROWS, SAMPLES, Input, Parameter, Variable
from secpipe.model.setting import Setting
from secpipe.model.traces.description import Description, describe
from secpipe.model.traces.summary import summary
from secpipe.numerics.arrays import Array
from secpipe.solvers.sampling.blocks import PointBlocks, over_batch
from secpipe.solvers.sampling.designs.scheme import Sampled
from secpipe.solvers.sampling.protocol import draw_eve, draw_link
from secpipe.support.errors import SecpipeWarning
from secpipe.support.tracebacks import blaming_plugins

if TYPE_CHECKING:
    from secpipe.engine.request import Request


def counting_outputs(inputs: list[Input]) -> tuple[Variable, ...]:
    return (DROPPED_ROWS,) if any(item is declared for item in inputs for declared in DROPPING) else ()


def dropped_rows(case: Case) -> dict[str, Array]:
    replay = case.fading.replay(case.setting)
    return {DROPPED_ROWS.name: np.array((replay.whole or replay).dropped if replay else 0)}


def _replaying(request: "Request") -> Iterator[tuple[Case, dict[str, int]]]:
    """Each case that replays a trace, for each trace, with that trace's place on the grid."""
    own = {name: a for name, a in request.arguments.items() if a.declared == TRACE_INPUTS.get(name)}
    sizes, traces = each_trace(own)
    for case in request.cases if own else ():
        for index, texts in zip(np.ndindex(*sizes.values()), traces, strict=True):
            if case.fading.measured_sides:
                setting = case.setting.replace()
                setting.files |= texts
                yield case.on(setting), dict(zip(sizes, index, strict=True))


def descriptions(request: "Request") -> list[Description]:
    replays = (case.fading.replay(case.setting) for case, _ in _replaying(request))
    return [describe(whole) for whole in dict.fromkeys(r.whole or r for r in replays if r)]


def facts(request: "Request", trace: Description) -> dict[str, str]:
    """The trace's summary, with the SNRs that this request puts in place of its levels."""
    snrs = {}
    for side in ("bob", "eve"):
        if argument := request.arguments.get(f"snr_{side}_db"):
            ends = dict.fromkeys(f"{end:g}" for end in (argument.values.min(), argument.values.max()))
            snrs[side] = f"{' to '.join(ends)} dB"
    return summary(trace, snrs)


def attributes(request: "Request") -> dict[str, str]:
    """What a result says of its traces."""
    lines = []
    for trace in descriptions(request):
        lines += [trace.name, *(f"  {label}: {fact}" for label, fact in facts(request, trace).items())]
        lines += [f"  Warning: {warning}" for warning in trace.warnings]
    return {"traces": "\n".join(lines)} if lines else {}


def warn_of_traces(request: "Request") -> None:
    told = [warning for trace in descriptions(request) for warning in trace.warnings]
    for case, place in _replaying(request):
        told += [*_unused_rows(request, case, place), *_unread_sides(request, case)]
    for message in dict.fromkeys(told):
        warnings.warn(message, SecpipeWarning, 2)


def _unused_rows(request: "Request", case: Case, place: dict[str, int]) -> Iterator[str]:
    scheme = case.plugins.get("scheme")
    readers: dict[Parameter, BothSides] = (
        {BLOCKS: case.fading} if isinstance(request.stage, CountingStage) else {}
    )
    readers |= {SAMPLES: scheme.channel} if isinstance(scheme, Sampled) else {}
    for declared, fading in readers.items():
        if declared.name not in request.arguments or not (replay := fading.replay(case.setting)):
            continue
        argument = request.arguments[declared.name]
        counts = argument.values[tuple(place.get(dim, slice(None)) for dim in argument.dims)]
        whole = {None: "trace", 0: "first half", 1: "second half"}[fading.half]
        rows = f"the {whole}'s {replay.size} rows"
        if counts.min() < replay.size:
            yield f"{declared.name} is {counts.min()}, so only that many of {rows} are used"
        if declared is SAMPLES and counts.max() > replay.size:
            yield f"samples is {counts.max()}, but only {rows} are used: replaying them tells no more"


def _unread_sides(request: "Request", case: Case) -> Iterator[str]:
    """A plugin that draws from `blocks.rng` alone would leave the measured gains out without a word."""
    for side, plugin in (("bob", case.link), ("eve", case.plugins.get("scenario"))):
        if plugin and side in case.fading.measured_sides and not registry.is_built_in(plugin):
            first = {name: request.values[name].flat[0] for name in case.setting.names()}
            point = case.setting.replace(**first | {"blocks": 8, "alpha": 1.0, "seed": 0})
            if side not in _sides_read(case, point, plugin):
                message = f"the {plugin.shown_name()} never reads {side.title()}'s gains from `blocks`"
                yield f"{message}, so those columns of the trace go unused"


@np.errstate(all="ignore")
@blaming_plugins()
def _sides_read(case: Case, point: Setting, plugin: registry.Plugin) -> set[Side]:
    def draw(_: int, blocks: PointBlocks) -> set[Side]:
        if plugin is case.link:
            draw_link(point, blocks)
        else:
            draw_eve(case.scenario, point, blocks)
        return blocks.draws.sides_read

    return over_batch(case.fading, [point], 0, draw)[0][0]
