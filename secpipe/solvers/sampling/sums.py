"""Running the blocks of many points, and adding up what they give."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from secpipe.model.blocks import Blocks
from secpipe.model.channels.fading import Fading
from secpipe.model.parameters import DESIGN
from secpipe.model.setting import Setting
from secpipe.numerics.arrays import Array, Floats
from secpipe.solvers.sampling.blocks import over_batch
from secpipe.solvers.sampling.draws import Run
from secpipe.solvers.schemes.base import Design
from secpipe.support import progress


def flattened(design: Design, shape: tuple[int, ...]) -> Callable[[Array], Design]:
    """A function that gives the design at some flat indices."""
    figures = {v.name: np.broadcast_to(getattr(design, v.name), shape).ravel() for v in DESIGN}
    table = {
        name: np.broadcast_to(rows, (*shape, rows.shape[-1])).reshape(-1, rows.shape[-1])
        for name, rows in design.table.items()
    }
    return lambda at: Design(
        **{name: row[at] for name, row in figures.items()},
        table={name: rows[at] for name, rows in table.items()},
        bounds={},
    )


def _for_group(
    work: Callable[[int, Blocks], ArrayLike], group: list[int], number: int, blocks: Blocks
) -> ArrayLike:
    return work(group[number], blocks)


def plain_sums(
    fading: Fading,
    points: Mapping[int, Setting],
    work: Callable[[int, Blocks], ArrayLike],
    part: int,
    parts: int,
) -> Iterator[tuple[int, Floats]]:
    """`work(index, blocks)` on each piece of each point's blocks. Points share their draws where they can."""
    sharing = defaultdict(list)
    for index, point in points.items():
        sharing[Run.of(point), fading.draw_key(point)].append(index)
    for number, group in enumerate(sharing.values()):
        settings, run = [points[index] for index in group], Run.of(points[group[0]])
        batches = run.batches(part, parts)
        for done, batch in enumerate(batches, start=1):
            outcomes = over_batch(fading, settings, run, batch, partial(_for_group, work, group))
            for index, pieces in zip(group, outcomes, strict=True):
                yield from ((index, np.asarray(piece, dtype=np.float64)) for piece in pieces)
            progress.report((number + done / len(batches)) / len(sharing))
