"""Whether an output that has always been 0 is only rare, or is 0 by construction.

Blocks are drawn with their powers stretched by up to twelve decades, singly and together. An output that is
still 0 in all of them is taken to be 0 always. Any doubt counts as rare.
"""

from typing import cast

import numpy as np

from secpipe.numerics.arrays import Array, Bools
from secpipe.sampling.blocks import PointBlocks, over_batch
from secpipe.sampling.draws import Draws, Key, Law, Run, stream
from secpipe.sampling.observer import Observer
from secpipe.support.notices import gathering

_BLOCKS = 2**13
_FARTHEST = 12 * np.log(10)


class _Stretched(Draws):
    is_partial = False
    """Whether some numbers came from `blocks.rng`, which cannot be stretched."""

    def fresh(self, key: Key, law: Law) -> Array:
        values, rng = super().fresh(key, law), stream(1, *key)
        logs = np.zeros(values.shape)
        for shape in (values.shape, (len(values), 1)):
            reach = rng.choice([0, 0.03, 0.2, 1], (len(values), 1)) * _FARTHEST / 2
            logs += reach * rng.uniform(-1, 1, shape)
        if law.kind == "uniform":
            pushed = values * np.exp(-np.abs(logs))
            return np.where(logs < 0, pushed, 1 - pushed - 2**-53)
        if law.kind == "normal":
            return np.asarray(values + logs / 2)
        return np.asarray(values * np.exp(logs if law.kind == "powers" else logs / 2))

    def plugin_stream(self) -> np.random.Generator:
        self.is_partial = True
        return super().plugin_stream()


def may_be_nonzero(observer: Observer, index: int) -> Bools | bool:
    """For each mean at one point, whether some block could give it a value other than 0."""

    def seen(_: int, blocks: PointBlocks) -> list[bool]:
        means = observer.observe(index, blocks).means
        if cast(_Stretched, blocks.draws).is_partial:
            # Only one number for all blocks is then known to be constant.
            return [bool(row[0] or row.strides[0]) for row, _ in means]
        return [bool(np.any((row != 0) & (True if among is None else among))) for row, among in means]

    try:
        with gathering():
            point = observer.points[index]
            (pieces,) = over_batch(observer.fading, [point], Run(_BLOCKS), 0, seen, draws_type=_Stretched)
    except Exception:
        return True
    return np.asarray(np.any(pieces, axis=0))
