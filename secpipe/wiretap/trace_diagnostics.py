"""The traces that a request replays: what they are, and what its user should be told."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from secpipe.channels.trace import FIT
from secpipe.core.blocks import Blocks, Side
from secpipe.core.parameters import BLOCKS, SAMPLES
from secpipe.core.plugin import Trait, declares, shown_name
from secpipe.engine.request import Request, places_of
from secpipe.numerics.arrays import Array, Bools
from secpipe.sampling.blocks import PointBlocks, over_run
from secpipe.sampling.draws import Run
from secpipe.support.notices import warn
from secpipe.support.tracebacks import naming_plugin_lines
from secpipe.traces.description import Description, describe
from secpipe.traces.summary import summary
from secpipe.wiretap.case import Case, cases_of
from secpipe.wiretap.method import Basis
from secpipe.wiretap.protocol import draws_by_side
from secpipe.wiretap.quantities import DROPPED_ROWS


def dropped_rows(case: Case) -> dict[str, Array]:
    replay = case.fading.replay(case.setting)
    return {DROPPED_ROWS.name: np.array((replay.whole or replay).dropped if replay else 0)}


def descriptions(request: Request) -> list[Description]:
    replays = (case.fading.replay(case.setting) for case in cases_of(request))
    return [describe(whole) for whole in dict.fromkeys(r.whole or r for r in replays if r)]


def facts(request: Request, trace: Description) -> dict[str, str]:
    """The trace's summary, with the SNRs that this request puts in place of its levels."""
    snrs = {}
    for side in ("bob", "eve"):
        if argument := request.arguments.get(f"snr_{side}_db"):
            ends = dict.fromkeys(f"{end:g}" for end in (argument.values.min(), argument.values.max()))
            snrs[side] = f"{' to '.join(ends)} dB"
    return summary(trace, snrs)


def trace_lines(request: Request, with_warnings: bool) -> Iterator[str]:
    for trace in descriptions(request):
        yield trace.name
        yield from (f"  {label}: {fact}" for label, fact in facts(request, trace).items())
        yield from (f"  Warning: {warning}" for warning in trace.warnings if with_warnings)


def trace_attributes(request: Request) -> dict[str, str]:
    text = "\n".join(trace_lines(request, with_warnings=True))
    return {"traces": text} if text else {}


def warn_of_traces(request: Request) -> None:
    told = [warning for trace in descriptions(request) for warning in trace.warnings]
    for picked, case in zip(request.text_combinations, cases_of(request), strict=True):
        if case.fading.measured_sides:
            told += [
                *_unused_rows(request, case, places_of(picked, request.grid)),
                *_unread_sides(request, case),
            ]
    if request.has(FIT) and not any(case.method.basis is Basis.TRACE for case in cases_of(request)):
        told.append(f"{FIT.name} has no effect: no design is learned from the trace")
    for message in dict.fromkeys(told):
        warn(message)


def _unused_rows(request: Request, case: Case, where: Bools) -> Iterator[str]:
    readers = {BLOCKS: case.fading} if request.simulates else {}
    readers |= {SAMPLES: case.method.fading} if case.method.is_learned else {}
    for declared, fading in readers.items():
        if not (replay := fading.replay(case.setting)):
            continue
        counts = np.extract(*np.broadcast_arrays(where, request.grid[declared.name]))
        whole = {None: "trace", 0: "first half", 1: "second half"}[fading.half]
        rows = f"the {whole}'s {replay.size} rows"
        if counts.min() < replay.size:
            yield f"{declared.name} is {counts.min()}, so only that many of {rows} are used"
        if declared is SAMPLES and counts.max() > replay.size:
            yield f"samples is {counts.max()}, but only {rows} are used: replaying them tells no more"


@np.errstate(all="ignore")
@naming_plugin_lines()
def _unread_sides(request: Request, case: Case) -> list[str]:
    """Warnings for a plugin that draws from `blocks.rng` alone, and so leaves the measured gains out."""
    first = {name: request.values[name].flat[0] for name in case.setting.names()}
    point, told = case.setting.replace(**first | {"alpha": 1.0}), []
    for side, (plugin, draw) in draws_by_side(case.solvers.get("scenario"), point).items():
        if side not in case.fading.measured_sides or declares(plugin, Trait.TESTED):
            continue
        if side not in next(over_run(case.fading, point, Run(8), partial(_sides_read, draw))):
            message = f"the {shown_name(plugin)} never reads {side.title()}'s gains from `blocks`"
            told.append(f"{message}, so those columns of the trace go unused")
    return told


def _sides_read(draw: Callable[[Blocks], object], blocks: PointBlocks) -> set[Side]:
    draw(blocks)
    return blocks.draws.sides_read
