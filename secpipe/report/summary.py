"""An experiment in a few numbers, found in one streaming pass."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from secpipe.core.parameters import EPSILON_MIN
from secpipe.results import formatting
from secpipe.results.meanings import bounds_in, described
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
    on_bounds: dict[str, int]
    """At how many points each optimised parameter lies on a bound of its range, if at any."""


def summarise(result: xr.Dataset) -> Summary:
    description = described(result)
    ranked, sign = next(
        (pair for pair in description.ranking.items() if pair[0] in result.data_vars), (None, 1)
    )
    witness = next(
        (name for name in ("feasible", *description.zero_if_infeasible) if name in result.data_vars), None
    )
    dims = dimensions(result)
    shape = [result.sizes[dim] for dim in dims]
    points = int(np.prod(shape))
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
        for name, flag in description.optimised.items()
        if flag in result.data_vars
    }
    on_bounds = {name: count for name, count in counts.items() if count}
    if best_score == -np.inf and points > 1:
        return Summary(points, share, "", "", {}, on_bounds)
    point = result.isel(dict(zip(dims, np.unravel_index(best_index, shape), strict=True)))
    ends = (name for own in description.bounds.values() for name in own.values())
    hidden = {"feasible", *ends, *description.optimised.values()}
    values = {
        str(name): f"{formatting.number(float(value))} {formatting.unit_of(value)}".strip()
        for name, value in point.data_vars.items()
        if name not in hidden
    }
    if ranked and len(interval := bounds_in(result, ranked)) == 2:
        numbers = (formatting.number(float(point[name]), 4) for name in interval.values())
        values[ranked] += f" (interval {' to '.join(numbers)})"
    criterion = "Result" if points == 1 else _criterion(result[ranked], sign)
    return Summary(points, share, criterion, formatting.place(point, dims), values, on_bounds)


def _criterion(ranked: xr.DataArray, sign: int) -> str:
    words = formatting.name_of(ranked)
    if ranked.name == EPSILON_MIN.name:
        return EPSILON_MIN.description
    return f"{'Highest' if sign > 0 else 'Lowest'} {formatting.in_a_sentence(words)}"
