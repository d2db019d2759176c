"""The figure kind `line`."""

import itertools
from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np
import xarray as xr
from matplotlib.lines import Line2D

from secpipe.numerics.arrays import Array, Floats
from secpipe.report.figures.annotations import mark_optimum
from secpipe.report.figures.axis_scale import Ruler
from secpipe.report.figures.base import ABSCISSA, ENDINGS, VALUES, FigureKind, View, ViewPanel
from secpipe.report.figures.curve_styles import DOT_SIZE, FEW_POINTS, NEUTRAL, RIM, Looks
from secpipe.report.figures.curves import Curve, curves_of, stands_alone
from secpipe.report.figures.infeasibility import mark_infeasible
from secpipe.report.figures.intervals import draw_bounds, draw_markers, is_unseen
from secpipe.report.figures.labels import literal
from secpipe.results.selection import is_log_sweep

_RELATED_DASHES: tuple[Any, ...] = ("--", (0, (7, 1.5)), (0, (5, 1.3, 1.5, 1.3)))


class Line(FigureKind):
    """Curves of a variable `y` against `x`, told apart by `color` and `style`."""

    name = "line"
    series = ("color", "style")
    extra_keys: ClassVar[tuple[str, ...]] = (
        "simulation",
        "mark",
        "steps",
        "diagonal",
        "along",
        "layers",
        "label",
    )

    def draw(self, panel: ViewPanel) -> None:  # type: ignore[override]
        view, axes = panel.view, panel.axes
        # The scales cover the whole figure, so that its panels can be compared.
        x_ruler, y_ruler = _x_ruler(view), _y_ruler(view)
        looks = Looks(view)
        looks.add_keys(panel.legend)
        curves = list(curves_of(panel, looks))
        for curve in curves:
            self.draw_curve(panel, curve, x_ruler, y_ruler)
            draw_related(panel, curve, x_ruler, y_ruler)
            draw_bounds(panel, curve, x_ruler, y_ruler)
            draw_markers(panel, curve, x_ruler, y_ruler)
            if curve.view is view:
                places = [x_ruler.place(curve.x), y_ruler.place(curve.y)]
                mark_optimum(panel, curve.y, curve.infeasible, places, curve.look.color)
        if view.spec.diagonal:
            ends = [x_ruler.at(share) for share in np.linspace(0, 1, 64)]
            axes.plot(ends, ends, color="0.45", linewidth=0.7, zorder=1, label="Equality")
        if ABSCISSA not in view.data:
            axes.update_datalim(
                [(place, 1) for place in x_ruler.place(view.x.values)[[0, -1]]], updatey=False
            )
        mark_infeasible(panel, curves, x_ruler, y_ruler)
        x_ruler.apply(axes, "x")
        y_ruler.apply(axes, "y")
        has_values = any(np.nan_to_num(each.data[each.variable].values).any() for each in view.with_layers)
        if not (has_values or y_ruler.log):
            axes.set_ylim(-0.05, 1)

    def draw_curve(self, panel: ViewPanel, curve: Curve, x_ruler: Ruler, y_ruler: Ruler) -> None:
        x, y, look, view = curve.x, curve.y, curve.look, curve.view
        y = np.where(y_ruler.log & is_unseen(view, curve.data, y), np.nan, y)
        if view.related and all(view.meanings[name].simulated for name in view.shown):
            # A line through the markers would be taken for an exact formula.
            y = np.full(y.shape, np.nan)
        places, heights = x_ruler.place(x), y_ruler.place(y)
        joined = (
            x_ruler.is_ordinary(x) & y_ruler.is_ordinary(y) & (view.is_joined and x.dtype.kind not in "UO")
        )
        steps = view.spec.steps
        if steps is None and (x_ruler.is_discrete or curve.has_abscissa):
            steps = False
        lines = []
        if view.is_joined and x.dtype.kind not in "UO":
            path = with_steps(places, np.where(joined, heights, np.nan), steps)
            lines += panel.axes.plot(*path, color=look.color, linestyle=look.dashes)
        dotted = stands_alone(joined) | (x.size <= FEW_POINTS and view.markers is None)
        if look.is_shaped:
            dotted[:: -(-x.size // FEW_POINTS)] = True
        dotted &= ~np.isnan(y) & ~curve.infeasible
        is_given = not view.is_joined
        lines += panel.axes.plot(
            places[dotted],
            heights[dotted],
            linestyle="none",
            marker=look.shape,
            color=look.color,
            markersize=DOT_SIZE,
            zorder=3.5 if is_given else 4,
            **(RIM if is_given else {}),
        )
        lines[0].set_label(look.label)
        panel.legend.curves.append(lines[0])


def draw_related(panel: ViewPanel, curve: Curve, x_ruler: Ruler, y_ruler: Ruler) -> None:
    view, dashes = curve.view, itertools.cycle(_RELATED_DASHES)
    if len(view.shown) == 1:
        ((name, attributes),) = view.shown.items()
        if (meaning := view.meanings[name]).relation or (view.related and not meaning.simulated):
            label = literal(attributes["long_name"]) if meaning.relation else "Exact"
            panel.legend.marks[label] = Line2D([], [], color=NEUTRAL)
    for related in view.related:
        y = curve.data[related.key].values
        style: Any = ":" if related.is_asymptote else next(dashes)
        is_drawn = x_ruler.is_ordinary(curve.x) & y_ruler.is_ordinary(y)
        heights = np.where(is_drawn, y, np.nan)
        line = Line2D(x_ruler.place(curve.x), heights, color=curve.look.color, linestyle=style, linewidth=0.9)
        # Unlike `add_line`, `add_artist` leaves the limits alone.
        (panel.axes.add_artist if related.is_asymptote else panel.axes.add_line)(line)
        if is_drawn.any():
            panel.legend.marks[related.label] = Line2D([], [], color=NEUTRAL, linestyle=style, linewidth=0.9)


def _values(view: View, name: str, is_log: bool = False) -> Floats:
    """All that a view draws along one axis: the curves, their bounds, and their markers."""
    values = view.data[name].astype(float)
    if ABSCISSA in view.data and "feasible" in view.data:
        values = values.where(view.data["feasible"])
    stem = ABSCISSA if name == ABSCISSA else VALUES
    bounds = [view.data[stem + end].values for end in ENDINGS[1:] if stem + end in view.data]
    if name != ABSCISSA and is_log:
        values = values.where(~is_unseen(view, view.data, values.values))
    if name != ABSCISSA:
        # A bound may be 0 or less, which is no reason for a slot on a log axis.
        others = (view.data[each.key].values for each in view.related if not each.is_asymptote)
        bounds += [own[own > 0] if is_log else own for own in others]
    parts = [values.values, *(bound[np.isfinite(bound)] for bound in bounds)]
    if view.markers is not None:
        value, low, high = (view.markers[stem + end].values for end in ENDINGS)
        is_bound = (value == 0) & (high > 0) & (is_log and name != ABSCISSA)
        parts += [value[~is_bound], low[low > 0], high[(high > 0) & ~(is_bound & np.isinf(high))]]
    return np.concatenate([part.ravel() for part in parts])


def _spans_decades(view: View, names: Sequence[str], values: Floats) -> bool:
    """Whether these are probabilities that only a log axis can show, and that are never 0 by design."""
    positive, meanings = values[np.isfinite(values) & (values > 0)], view.meanings
    twins = [
        meanings[twin] for name in names for twin in {name, meanings.exact_name(name)} if twin in meanings
    ]
    are_outages = all(each.probability and not each.zero_if_infeasible for each in twins)
    if not (twins and are_outages and positive.size) or (values < 0).any():
        return False
    return bool(positive.max() > 100 * positive.min())


def _x_ruler(view: View) -> Ruler:
    parts: list[Array] = []
    for each in view.with_layers:
        if ABSCISSA in each.data:
            parts.append(_values(each, ABSCISSA))
        else:
            parts.append(each.x.values)
            if each.markers is not None and each.x.dtype.kind not in "UO":
                parts.append(each.markers[each.x.name].values)
    x, values = view.x, np.concatenate(parts)
    if x.dtype.kind in "UO":
        values = np.array(list(dict.fromkeys(values.tolist())))
    elif x.dtype.kind in "iu" and not (np.nan_to_num(values) % 1).any():
        values = values[~np.isnan(values)].astype(x.dtype)
    if ABSCISSA in view.data:
        is_log = _spans_decades(view, [str(x.name)], values) or x.attrs.get("scale") == "log"
    else:
        is_log = is_log_sweep(x)
    every = xr.DataArray(values, name=x.name, attrs=x.attrs)
    return Ruler.along(every, view.spec.xscale or ("log" if is_log else "linear"), view.limits.get("xlim"))


def _y_ruler(view: View) -> Ruler:
    def values(is_log: bool) -> Floats:
        return np.concatenate([_values(each, each.variable, is_log) for each in view.with_layers])

    scale = view.spec.yscale
    log = _spans_decades(view, list(view.shown), values(False)) if scale is None else scale == "log"
    return Ruler(values(log), log, limits=view.limits.get("ylim"))


def with_steps(x: Floats, y: Floats, steps: bool | None) -> tuple[Floats, Floats]:
    """The path with a corner at each jump. If `steps` is None, a jump is a change between flat segments."""
    if steps is False or y.size < 2:
        return x, y
    level = np.pad(np.diff(y) == 0, 1)
    jumps = np.flatnonzero(~level[1:-1] & (True if steps else level[:-2] & level[2:]))
    # The jump lies somewhere between its two samples; drawing it at the later one adds no false value.
    return np.insert(x, jumps + 1, x[jumps + 1]), np.insert(y, jumps + 1, y[jumps])
