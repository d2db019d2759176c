"""What an output can be in blocks that are too rare to be drawn.

Blocks are drawn with their powers stretched by many decades, singly and together. Any doubt counts as
"anything".
"""

from typing import cast

import numpy as np

from secpipe.numerics.arrays import Array, Floats
from secpipe.sampling.blocks import PointBlocks, over_batch
from secpipe.sampling.draws import Draws, Key, Law, Run, stream
from secpipe.sampling.observer import Observer
from secpipe.support.notices import gathering

_BLOCKS = 2**13


class Stretched(Draws):
    decades = 12.0
    reaches: tuple[float, ...] = (0, 0.03, 0.2, 1)
    """The shares of that by which a block may be stretched."""
    is_partial = False
    """Whether some numbers came from `blocks.rng`, which cannot be stretched."""

    def fresh(self, key: Key, law: Law) -> Array:
        values, rng = super().fresh(key, law), stream(1, *key)
        logs = np.zeros(values.shape)
        for shape in (values.shape, (len(values), 1)):
            reach = rng.choice(self.reaches, (len(values), 1)) * self.decades * np.log(10) / 2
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


class _StretchedFurther(Stretched):
    decades = 20.0


def largest_values(observer: Observer, index: int, draws_type: type[Draws] = Stretched) -> Floats:
    """For each mean at one point, the largest size that a stretched block gave; inf where that is unknown."""

    def largest(_: int, blocks: PointBlocks) -> Floats:
        means = observer.observe(index, blocks).means
        sizes = [np.abs(row * (1.0 if among is None else among)).max(axis=0) for row, among in means]
        if cast(Stretched, blocks.draws).is_partial:
            # Only one number for all blocks is then known to be constant.
            sizes = [
                size + np.inf if row.strides[0] else size for (row, _), size in zip(means, sizes, strict=True)
            ]
        return np.hstack(sizes)

    if observer.is_dear:
        return np.array(np.inf)
    point = observer.points[index]
    try:
        with gathering():
            run = Run(_BLOCKS, Run.of(point).seed)
            (pieces,) = over_batch(observer.fading, [point], run, 0, largest, draws_type=draws_type)
    except Exception:
        return np.array(np.inf)
    return np.asarray(np.max(pieces, axis=0), dtype=np.float64)


def ceilings(observer: Observer, index: int) -> Floats:
    """For each mean at one point, a bound on its size. It is inf if stretching further finds far more."""
    near, far = largest_values(observer, index), largest_values(observer, index, _StretchedFurther)
    return np.where((near > 0) & (far <= 10 * near), np.maximum(near, far), np.inf)
