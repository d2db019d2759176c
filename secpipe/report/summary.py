"""An experiment in a few numbers, found in one streaming pass."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from secpipe.engine.search import ON_BOUND
from secpipe.results import formatting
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
    ranked = next((name for name in ("epsilon_min", "throughput") if name in result.data_vars), None)
    witness = next((name for name in ("feasible", "throughput") if name in result.data_vars), None)
    if result.attrs.get("stage") == "evaluate":
        witness = None
    sign = -1 if ranked == "epsilon_min" else 1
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
    flags = [str(name) for name in result.data_vars if str(name).endswith(ON_BOUND)]
    counts = {
        name: sum(int(piece[name].sum()) for piece in pieces(result, [name], _POINTS_AT_ONCE))
        for name in flags
    }
    on_bounds = {name.removesuffix(ON_BOUND): count for name, count in counts.items() if count}
    if best_score == -np.inf and points > 1:
        return Summary(points, share, "", "", {}, on_bounds)
    point = result.isel(dict(zip(dims, np.unravel_index(best_index, shape), strict=True)))
    values = {
        str(name): f"{formatting.number(float(value))} {formatting.unit_of(value)}".strip()
        for name, value in point.data_vars.items()
        if name != "feasible" and not str(name).endswith(("_low", "_high", ON_BOUND))
    }
    if "throughput_low" in point and "throughput_high" in point and "throughput" in values:
        ends = (formatting.number(float(point[f"throughput_{end}"]), 4) for end in ("low", "high"))
        values["throughput"] += f" (interval {' to '.join(ends)})"
    criterion = "Result" if points == 1 else "Tightest secrecy limit" if sign < 0 else "Highest throughput"
    return Summary(points, share, criterion, formatting.place(point, dims), values, on_bounds)
