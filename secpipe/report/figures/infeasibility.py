"""Where curves are infeasible: hatched where all are, and otherwise one cross for each stretch."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from secpipe.numerics.arrays import Bools
from secpipe.report.figures.annotations import INFEASIBLE_FILL
from secpipe.report.figures.axis_scale import Ruler
from secpipe.report.figures.base import ViewPanel
from secpipe.report.figures.curve_styles import NEUTRAL
from secpipe.report.figures.curves import Curve

_CROSS: dict[str, Any] = {"marker": "x", "linestyle": "none", "markersize": 3.4, "zorder": 3}
# Crosses nearer than this share of the axis would touch.
_APART = 0.03


class _Cross(NamedTuple):
    x: float
    y: float
    """NaN where there is no value."""
    color: Any


def _stretches(flags: Bools) -> Iterator[tuple[int, int]]:
    return ((start, stop) for start, stop in np.flatnonzero(np.diff(np.pad(flags, 1))).reshape(-1, 2))


def mark_infeasible(panel: ViewPanel, curves: Sequence[Curve], x_ruler: Ruler, y_ruler: Ruler) -> None:
    computed = [curve for curve in curves if not curve.view.is_from_file]
    if all(curve.infeasible.all() for curve in computed if curve.has_abscissa) and computed[0].has_abscissa:
        panel.legend.marks["All infeasible"] = Patch(visible=False)
    placed = [curve for curve in computed if not curve.has_abscissa]
    if not placed:
        return
    is_hatched = np.False_
    # Another experiment's curves have points of their own, and may be feasible where these are not.
    if all(curve.view is panel.view for curve in computed):
        is_hatched = np.all([curve.infeasible for curve in placed], axis=0)
        edges = x_ruler.cell_edges(placed[0].x)
        for start, stop in _stretches(np.asarray(is_hatched)):
            panel.axes.axvspan(edges[start], edges[stop], zorder=0.4, **INFEASIBLE_FILL)
            name = "All infeasible" if len(placed) > 1 else "Infeasible"
            panel.legend.marks[name] = Patch(**INFEASIBLE_FILL)
    crosses = [cross for curve in placed for cross in _crosses(curve, ~is_hatched, x_ruler, y_ruler)]
    for cross in _merged(crosses, x_ruler):
        # With no visible y value, the cross goes on the x axis, where it cannot be mistaken for data.
        on_axis = not y_ruler.shows(np.array(cross.y))
        transform = panel.axes.get_xaxis_transform() if on_axis else panel.axes.transData
        height = 0 if on_axis else cross.y
        panel.axes.plot(
            cross.x, height, color=cross.color, transform=transform, clip_on=False, in_layout=False, **_CROSS
        )
        panel.legend.marks["Infeasible"] = Line2D([], [], color=NEUTRAL, **_CROSS)


def _crosses(curve: Curve, is_plain: Any, x_ruler: Ruler, y_ruler: Ruler) -> Iterator[_Cross]:
    """At the end of each stretch that meets the feasible curve, or in its middle if both or neither do."""
    x, y = x_ruler.place(curve.x), y_ruler.place(curve.y)
    free = curve.infeasible & is_plain & x_ruler.shows(x)
    is_named = curve.x.dtype.kind in "UO"
    stretches = ((n, n + 1) for n in range(x.size)) if is_named else _stretches(curve.infeasible)
    for start, stop in stretches:
        if (index := start + np.flatnonzero(free[start:stop])).size:
            follows, precedes = start > 0, stop < x.size
            at = index[index.size // 2 if follows == precedes else 0 if follows else -1]
            yield _Cross(x[at], y[at], curve.look.color)


def _merged(crosses: Sequence[_Cross], ruler: Ruler) -> list[_Cross]:
    """Neighbours become one, which is grey if their colours differ."""
    near = _APART * ruler.length
    kept: list[_Cross] = []
    for cross in sorted(crosses, key=lambda cross: -cross.x):
        for number, other in enumerate(kept):
            is_level = np.array_equal(cross.y, other.y, equal_nan=True)
            if is_level and np.ptp(ruler.linear(np.array([cross.x, other.x]))) <= near:
                kept[number] = (
                    other if np.array_equal(cross.color, other.color) else other._replace(color=NEUTRAL)
                )
                break
        else:
            kept.append(cross)
    return kept
