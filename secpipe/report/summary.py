"""An experiment in a few numbers, found in one streaming pass."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from secpipe.core.variables import FEASIBLE, Meaning
from secpipe.results import formatting
from secpipe.results.entries import entry_dims
from secpipe.results.meanings import bounds_in, meanings_of
from secpipe.results.rows import dimensions, pieces

_POINTS_AT_ONCE = 2**21


@dataclass(frozen=True)
class Summary:
    points: int
    feasible_share: float | None
    criterion: str
    """In words, what makes a point the best; empty if no point is."""
    best_place: str
    best: dict[str, str]
    headline: str
    """The value in `best` that the point is ranked by, or else the first."""
    on_bounds: dict[str, int]
    """At how many points each optimised parameter lies on a bound of its range, if at any."""


def summarise(result: xr.Dataset) -> Summary:
    points = int(np.prod([size for dim, size in result.sizes.items() if dim not in entry_dims(result)]))
    # A vector has no single value to show or to rank by.
    result = result.drop_dims(entry_dims(result))
    meanings = meanings_of(result)
    ranked, sign = next(((name, each.rank) for name, each in meanings.items() if each.rank), (None, 1))
    zeros = (name for name, each in meanings.items() if each.zero_if_infeasible)
    witness = FEASIBLE.name if FEASIBLE.name in result.data_vars else next(zeros, None)
    dims = dimensions(result)
    shape = [result.sizes[dim] for dim in dims]
    feasible, seen, best_score, best_index = 0, 0, -np.inf, 0
    for piece in pieces(result, list(filter(None, {ranked, witness})), _POINTS_AT_ONCE):
        usable = piece[witness] > 0 if witness else True
        feasible += int(np.count_nonzero(usable))
        if ranked:
            scores = np.where(usable & ~np.isnan(piece[ranked]), sign * piece[ranked], -np.inf)
            if scores.max() > best_score:
                best_score, best_index = scores.max(), seen + int(scores.argmax())
            seen += scores.size
    share = feasible / points if witness else None
    counts = {
        name: sum(int(piece[flag].sum()) for piece in pieces(result, [flag], _POINTS_AT_ONCE))
        for name, meaning in meanings.items()
        if (flag := meaning.on_bound) in result.data_vars
    }
    on_bounds = {name: count for name, count in counts.items() if count}
    if best_score == -np.inf and points > 1:
        return Summary(points, share, "", "", {}, "", on_bounds)
    point = result.isel(dict(zip(dims, np.unravel_index(best_index, shape), strict=True)))
    values = {
        str(name): f"{formatting.number(float(value))} {formatting.unit_of(value)}".strip()
        for name, value in point.data_vars.items()
        if name != FEASIBLE.name and not meanings[str(name)].qualifies
    }
    if ranked and len(interval := bounds_in(result, ranked)) == 2:
        numbers = (formatting.number(float(point[name]), 4) for name in interval.values())
        values[ranked] += f" (interval {' to '.join(numbers)})"
    criterion = "Result" if points == 1 else _criterion(result[ranked], meanings[ranked or ""])
    headline = values[ranked] if ranked else next(iter(values.values()), "")
    return Summary(points, share, criterion, formatting.place(point, dims), values, headline, on_bounds)


def _criterion(ranked: xr.DataArray, meaning: Meaning) -> str:
    words = formatting.name_of(ranked)
    if meaning.tightest:
        return words
    return f"{'Highest' if meaning.rank > 0 else 'Lowest'} {formatting.in_a_sentence(words)}"
