"""A model's vectors as the simulator sees them: one mean for each entry."""

from collections.abc import Sequence

import numpy as np

from secpipe.core.variables import Variable
from secpipe.models.outputs import conditions_of, observed_outputs
from secpipe.numerics.arrays import Array, Bools
from secpipe.sampling.sums import Observed


def _padded(values: Array, width: int) -> Array:
    return np.pad(values, ((0, 0), (0, width - values.shape[1])))


def _in_columns(
    values: Array | None, among: Bools | None, size: int, width: int
) -> tuple[Array, Bools | None]:
    """An entry that this point lacks is a mean over no blocks."""
    if values is None:
        return (never := np.broadcast_to(False, (size, width))), never
    among = among if among is None else among.reshape(size, -1)
    if values.shape[1] == width:
        return values, among
    return _padded(values, width), _padded(
        np.broadcast_to(True if among is None else among, values.shape), width
    )


class Entries:
    def __init__(self, means: Sequence[Variable], widths: Sequence[int]) -> None:
        self._means, self._widths, self._conditions = means, widths, conditions_of(means)

    def observed(self, rows: Sequence[Array | None], size: int, has_targets: bool) -> Observed:
        if has_targets:
            return self._one_by_one(rows, size)
        means = list(observed_outputs(rows, self._conditions, size, False).means)
        for number in (number for number, each in enumerate(self._means) if each.along):
            means[number] = _in_columns(rows[number], means[number][1], size, self._widths[number])
        return Observed(means, [])

    def _one_by_one(self, rows: Sequence[Array | None], size: int) -> Observed:
        """Importance sampling steers towards each entry by itself."""
        columns, conditions = list[Array | None](), list[int | None]()
        for mean, row, width, condition in zip(
            self._means, rows, self._widths, self._conditions, strict=True
        ):
            for entry in range(width):
                is_there = row is not None and (not mean.along or entry < row.shape[1])
                columns.append(None if row is None or not is_there else row[:, entry] if mean.along else row)
                if condition is None:
                    conditions.append(None)
                else:
                    conditions.append(
                        sum(self._widths[:condition]) + entry * bool(self._means[condition].along)
                    )
        return observed_outputs(columns, conditions, size, True)
