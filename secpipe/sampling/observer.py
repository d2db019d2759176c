"""Running the blocks of many points, and adding up what they give."""

from collections import defaultdict
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple, TypeVar

import numpy as np

from secpipe.channels.fading import Fading
from secpipe.core.setting import Setting
from secpipe.numerics.arrays import Floats
from secpipe.sampling.blocks import PointBlocks, over_batch
from secpipe.sampling.draws import BATCH, Run
from secpipe.sampling.sums import Observed, sums_of
from secpipe.support import progress
from secpipe.support.processes import in_processes
from secpipe.support.threads import allowed_cores, in_order

Summary = TypeVar("Summary")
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
    is_dear: bool = False
    """Whether each block runs a user's solver. Then none is drawn only to probe, and processes share them."""


class _Task(NamedTuple):
    points: list[int]
    run: Run
    batch: int


def summaries(
    observer: Observer, wanted: Collection[int], batches: Batches, summary: Callable[[Observed], Summary]
) -> Iterator[tuple[list[int], list[list[Summary]]]]:
    """Some of the `wanted` points, and for each the summary of each piece of a batch.

    Points share their draws where they can. A point's batches come in order.
    """
    sharing = defaultdict(list)
    for index, point in observer.points.items():
        if index in wanted:
            sharing[Run.of(point), observer.fading.draw_key(point), observer.pieces.get(index)].append(index)
    total = sum(len(group) * len(batches(run)) for (run, *_), group in sharing.items())
    # On short arrays, threads only wait for each other at the interpreter's lock.
    is_worth_it = total > 1 and (observer.is_dear or any(run.blocks >= BATCH / 4 for run, *_ in sharing))
    workers = min(allowed_cores(), total) if observer.allows_threads and is_worth_it else 1

    def tasks() -> Iterator[_Task]:
        for (run, *_), group in sharing.items():
            # With fewer batches than workers, the points are divided too. Dear ones always are.
            shares = min(max(workers // max(len(batches(run)), 1), 1), len(group))
            for batch in batches(run):
                for share in np.array_split(group, len(group) if observer.is_dear else shares):
                    yield _Task(share.tolist(), run, batch)

    def work(task: _Task) -> tuple[list[int], list[list[Summary]]]:
        return task.points, over_batch(
            observer.fading,
            [observer.points[index] for index in task.points],
            task.run,
            task.batch,
            lambda number, blocks: summary(observer.observe(task.points[number], blocks)),
            observer.pieces.get(task.points[0], 1),
        )

    done, in_threads = 0, in_order((partial(work, task) for task in tasks()), workers)
    for group, outcomes in in_processes(work, tasks(), workers) if observer.is_dear else in_threads:
        yield group, outcomes
        progress.report((done := done + len(group)) / total)


def plain_sums(
    observer: Observer,
    wanted: Collection[int],
    batches: Batches,
    sums: Callable[[Observed], Floats] = sums_of,
) -> Iterator[tuple[list[int], Floats]]:
    """Some of the `wanted` points, and a row of sums for each."""
    for group, outcomes in summaries(observer, wanted, batches, sums):
        yield group, np.array([sum(pieces) for pieces in outcomes])
