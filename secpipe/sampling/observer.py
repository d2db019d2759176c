"""Running the blocks of many points, and adding up what they give."""

from collections import defaultdict
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from secpipe.channels.fading import Fading
from secpipe.core.setting import Setting
from secpipe.numerics.arrays import Floats
from secpipe.sampling.blocks import PointBlocks, over_batch
from secpipe.sampling.draws import BATCH, Run
from secpipe.sampling.sums import Observed, sums_of
from secpipe.support import progress
from secpipe.support.threads import allowed_cores, in_order

Batches = Callable[[Run], range]
"""Picks the batches of a run that are to be drawn now."""


@dataclass(frozen=True)
class Observer:
    """What a simulation looks at in each block."""

    fading: Fading
    points: Mapping[int, Setting]
    """By their flat index in the case."""
    observe: Callable[[int, PointBlocks], Observed]
    allows_threads: bool
    has_one_failure_mode: bool = False
    """Whether each rare event is known to have a single cause."""
    pieces: Mapping[int, int] = field(default_factory=dict)
    """How many pieces a point's batch needs, where that is known beforehand."""


def _sums_in(observer: Observer, group: list[int], run: Run, batch: int) -> tuple[list[int], Floats]:
    outcomes = over_batch(
        observer.fading,
        [observer.points[index] for index in group],
        run,
        batch,
        lambda number, blocks: sums_of(observer.observe(group[number], blocks)),
        observer.pieces.get(group[0], 1),
    )
    return group, np.array([sum(pieces) for pieces in outcomes])


def plain_sums(
    observer: Observer, wanted: Collection[int], batches: Batches
) -> Iterator[tuple[list[int], Floats]]:
    """Some of the `wanted` points, and a row of sums for each. Points share their draws where they can."""
    sharing = defaultdict(list)
    for index, point in observer.points.items():
        if index in wanted:
            sharing[Run.of(point), observer.fading.draw_key(point), observer.pieces.get(index)].append(index)
    total = sum(len(group) * len(batches(run)) for (run, *_), group in sharing.items())
    # On short arrays, threads only wait for each other at the interpreter's lock.
    is_worth_it = total > 1 and any(run.blocks >= BATCH / 4 for run, *_ in sharing)
    threads = allowed_cores() if observer.allows_threads and is_worth_it else 1

    def tasks() -> Iterator[Callable[[], tuple[list[int], Floats]]]:
        for (run, *_), group in sharing.items():
            # With fewer batches than threads, the points are divided too.
            shares = min(max(threads // max(len(batches(run)), 1), 1), len(group))
            for batch in batches(run):
                for share in np.array_split(group, shares):
                    yield partial(_sums_in, observer, share.tolist(), run, batch)

    done = 0
    for group, sums in in_order(tasks(), threads):
        yield group, sums
        progress.report((done := done + len(group)) / total)
