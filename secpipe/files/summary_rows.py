"""Detects totals, means and the like at the foot of a table, which are not data."""

import re
from collections.abc import Sequence

import numpy as np

from secpipe.files.cells import is_number
from secpipe.numerics.arrays import Array

LAST_ROWS = 30
"""How many of a table's last rows to pass to `summary_labels`."""

_STATISTIC = (
    r"(grand |sub|column |overall )?"
    r"(totals?|totale|sums?|summe|somme|suma|gesamt|\u03c3|\u2211|means?|averages?|avg|mittelwert|moyenne|median"
    r"|std|st\.? ?dev|standard deviation|variance|min|minimum|max|maximum|count)"
)
_SURE_LABEL = re.compile("total|s[uo]m|gesamt|mean|av|mittel|moyenne")
_CHANCE = 1e-6


def summary_labels(last: Sequence[Sequence[str]], summarised: Sequence[str]) -> list[str]:
    """The labels of the rows at the very end of `last` that are named as summaries."""
    subjects = "|".join(["of .*", "value", *map(re.escape, summarised)])
    pattern = re.compile(rf"{_STATISTIC}( ({subjects})| ?[(\[].*[)\]])?[ .:=]*")
    rows = [[cell.strip() for cell in row if pattern.fullmatch(cell.strip().lower())] for row in last]
    everywhere = [label for row in rows for label in set(row)]
    labels: list[str] = []
    for row in reversed(rows[1:]):
        # A word that other rows have too is a setting, such as a detector's "average".
        own = [label for label in row if everywhere.count(label) == 1]
        if not own:
            break
        labels.insert(0, own[0])
    if not labels or any(_SURE_LABEL.search(label.lower()) for label in labels):
        return labels
    # A lone "max" may be a note, unless it stands where the other rows have a number.
    column = [cell.strip() for cell in last[-len(labels)]].index(labels[0])
    return labels if any(map(is_number, last[-len(labels) - 1][column : column + 1])) else []


def ends_with_sums(arrays: Sequence[Array]) -> bool:
    """Whether the last row equals the sum of the others in every column, more closely than chance allows."""
    log_chance = 0.0
    for array in arrays:
        if len(array) < 3:
            return False
        matrix = array.reshape(len(array), -1)
        for part in (matrix.real, matrix.imag) if matrix.dtype.kind == "c" else (matrix,):
            for column in part.T:
                chance = _log_chance_of_sum(column[:-1], float(column[-1]))
                if chance is None:
                    return False
                log_chance += chance
    return bool(log_chance < np.log(_CHANCE))


def _log_chance_of_sum(column: Array, last: float) -> float | None:
    """Log probability that an ordinary value is as near to the sum as `last`. None if `last` is far off."""
    values = column[np.isfinite(column)].astype(float, copy=False)
    with np.errstate(all="ignore"):
        total = values.sum()
        miss = abs(last - total)
        # The cells may have been rounded after they were summed.
        if not miss <= 0.02 * np.sqrt(values @ values):
            return None
        step = 1.0 if (values == values.round()).all() else 1e-3 * values.std()
        spread = max(values.std(), step) if values.any() else 0
        if not spread > 0:
            return 0.0
        # Use Student's t rather than a Gaussian, since a few rows say little about the spread.
        distance = (total - values.mean()) / spread
        log_density = -values.size / 2 * np.log1p(distance**2 / (values.size + 1))
        return min(0.0, float(np.log(max(2 * miss, step) / (2.5 * spread)) + log_density))
