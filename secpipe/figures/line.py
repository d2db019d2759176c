"""The figure kind `line`."""

from collections.abc import Iterator
from typing import Any, ClassVar, NamedTuple

import matplotlib as mpl
import numpy as np
import xarray as xr
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.transforms import offset_copy

from secpipe.figures.base import FigureKind, Panel
from secpipe.figures.labels import sampled_label, value_labels
from secpipe.figures.marks import INFEASIBLE_FILL, infeasible, mark_optimum
from secpipe.figures.ruler import Ruler, is_log_sweep
from secpipe.numerics.arrays import Array, Bools, Floats
from secpipe.results.wording import plugin_title

_INFEASIBLE_MARK: dict[str, Any] = {"marker": "x", "linestyle": "none", "markersize": 3.2, "zorder": 3}
_DASHES: tuple[Any, ...] = (
    "-",
    (0, (4, 1.6)),
    (0, (1, 1.3)),
    (0, (5, 1.3, 1, 1.3)),
    (0, (8, 2)),
    (0, (4, 1.2, 1, 1.2, 1, 1.2)),
)
_SHAPES = "os^Dv<>p"
_MOST_LEGEND_COLOURS = 8
_FEW_POINTS = 12
_BAND_ALPHA = 0.3


class Curve(NamedTuple):
    where: dict[str, int]
    color: Any
    dashes: Any
    shape: str


class Line(FigureKind):
    """Curves of a variable `y` against `x`, told apart by `color` and `style`."""

    name = "line"
    series = ("color", "style")
    extra_keys: ClassVar[tuple[str, ...]] = ("simulation", "mark", "steps", "diagonal")

    def draw(self, panel: Panel) -> None:
        view, axes = panel.view, panel.axes
        x_ruler, y_ruler = self.rulers(panel)
        x = panel.values[panel.roles["x"]].values
        curves = list(_curves(panel))
        for number, curve in enumerate(curves):
            y = panel.values.isel(curve.where).values.astype(float)
            self.draw_curve(panel, curve, x, y, x_ruler, y_ruler)
            if view.bounds:
                _draw_bounds(panel, curve, x, y, x_ruler, y_ruler)
            _mark_infeasible(panel, curve, x_ruler.place(x), y, y_ruler, (number + 0.5) / len(curves))
            if view.markers is not None:
                _draw_markers(
                    panel, curve, view.markers.isel({**panel.where, **curve.where}), x_ruler, y_ruler
                )
            excluded = infeasible(panel).isel(curve.where).values
            mark_optimum(panel, y, excluded, [x_ruler.place(x), y_ruler.place(y)], curve.color)
        if view.spec.diagonal:
            ends = [x_ruler.at(share) for share in np.linspace(0, 1, 64)]
            axes.plot(ends, ends, color="0.45", linewidth=0.7, zorder=1, label="Equality")
        axes.update_datalim([(place, 1) for place in x_ruler.place(x)[[0, -1]]], updatey=False)
        _shade_infeasible(panel, x_ruler, x)
        x_ruler.apply(axes, "x")
        y_ruler.apply(axes, "y")
        if not np.nan_to_num(view.data[view.variable].values).any() and not y_ruler.log:
            axes.set_ylim(-0.05, 1)

    def rulers(self, panel: Panel) -> tuple[Ruler, Ruler]:
        """Of the whole figure, so that its panels can be compared."""
        view = panel.view
        x, values = view.data[panel.roles["x"]], view.data[view.variable].values.astype(float).ravel()
        scale = view.spec.xscale or ("log" if is_log_sweep(x) else "linear")
        for name in view.bounds:
            values = np.append(values, view.data[name].values[np.isfinite(view.data[name].values)])
        if view.markers is not None:
            value, low, high = (view.markers[name].values.ravel() for name in ("value", "low", "high"))
            values = np.concatenate([values, value, low[low > 0], high[high > 0]])
            if x.dtype.kind not in "UO":
                x = xr.DataArray(np.union1d(x.values, view.markers[x.name].values))
        return Ruler.along(x, scale), _value_ruler(panel, values)

    def draw_curve(
        self, panel: Panel, curve: Curve, x: Array, y: Floats, x_ruler: Ruler, y_ruler: Ruler
    ) -> None:
        places, heights = x_ruler.place(x), y_ruler.place(y)
        joined = x_ruler.is_ordinary(x) & y_ruler.is_ordinary(y)
        steps = panel.view.spec.steps
        if steps is None and x_ruler.is_discrete:
            steps = False
        line = np.where(joined, heights, np.nan)
        style = {"color": curve.color, "linestyle": curve.dashes}
        if x.dtype.kind not in "UO":
            panel.axes.plot(
                *with_steps(places, line, steps),
                **style,
            )
        neighbours = np.pad(joined, 1)
        alone = ~joined | ~(neighbours[:-2] | neighbours[2:]) | (x.dtype.kind in "UO")
        sparse = x.size <= _FEW_POINTS and panel.view.markers is None
        dotted = (alone | sparse) & ~np.isnan(y) & ~infeasible(panel).isel(curve.where).values
        panel.axes.plot(
            places[dotted],
            heights[dotted],
            linestyle="none",
            marker=curve.shape,
            color=curve.color,
            markersize=2.8,
            zorder=4,
        )


def _value_ruler(panel: Panel, values: Floats) -> Ruler:
    view = panel.view
    positive = values[np.isfinite(values) & (values > 0)]
    is_outage = view.variable.removeprefix("sim_") in ("p_co", "p_so", "epsilon_min", "classical_outage")
    automatic = is_outage and positive.size > 0 and positive.max() > 100 * positive.min()
    return Ruler(values, bool(automatic) if view.spec.yscale is None else view.spec.yscale == "log")


def with_steps(x: Floats, y: Floats, steps: bool | None) -> tuple[Floats, Floats]:
    """The path with a corner at each jump. Unless told, a jump is a change between two level stretches."""
    if steps is False or y.size < 2:
        return x, y
    level = np.pad(np.diff(y) == 0, 1)
    jumps = np.flatnonzero(~level[1:-1] & (True if steps else level[:-2] & level[2:]))
    # The jump lies somewhere between its two samples; drawing it at the later one adds no false value.
    return np.insert(x, jumps + 1, x[jumps + 1]), np.insert(y, jumps + 1, y[jumps])


def _colours(count: int) -> list[Any]:
    palette = mpl.rcParams["axes.prop_cycle"].by_key().get("color", ["k"])
    return list(
        palette[:count] if count <= len(palette) else mpl.colormaps["viridis"](np.linspace(0, 0.88, count))
    )


def _curves(panel: Panel) -> Iterator[Curve]:
    """Each curve's look. As they are yielded, the legend gains their keys."""
    view, roles = panel.view, panel.roles
    names = {
        role: value_labels(panel.values[roles[role]]) if role in roles else [""]
        for role in ("color", "style")
    }
    colours = _colours(len(names["color"]))
    # With no other use for them, dashes repeat the colours for a reader in greyscale.
    dashed_colours = "style" not in roles
    x = panel.values[roles["x"]]
    has_shapes = (
        view.markers is not None or x.size <= _FEW_POINTS or x.dtype.kind in "UO" or np.isinf(x.values).any()
    )
    hollow = {"markerfacecolor": "none"} if view.markers is not None else {"markersize": 2.8}

    def key(color: Any, dashes: Any, shape: str | None) -> Line2D:
        return Line2D(
            [], [], color=color, linestyle=dashes, marker=shape if has_shapes and shape else "none", **hollow
        )

    listed = np.unique(np.linspace(0, len(colours) - 1, _MOST_LEGEND_COLOURS).round().astype(int))
    for i, color in enumerate(colours):
        if "color" in roles and i in listed:
            shape = None if "style" in roles else _SHAPES[i % len(_SHAPES)]
            panel.legend[names["color"][i]] = key(
                color, _DASHES[i % len(_DASHES) if dashed_colours else 0], shape
            )
    for j, name in enumerate(names["style"] if "style" in roles else []):
        panel.legend[name] = key("0.25" if "color" in roles else colours[0], _DASHES[j], _SHAPES[j])
    for i, color in enumerate(colours):
        for j in range(len(names["style"])):
            where = {roles[role]: index for role, index in (("color", i), ("style", j)) if role in roles}
            yield Curve(
                where,
                color,
                _DASHES[i % len(_DASHES) if dashed_colours else j],
                _SHAPES[j if "style" in roles else i % len(_SHAPES)],
            )


def _mark_infeasible(panel: Panel, curve: Curve, x: Floats, y: Floats, y_ruler: Ruler, phase: float) -> None:
    """Crosses where this curve is infeasible and some other is not, staggered from curve to curve."""
    everywhere = infeasible(panel)
    own: Bools = (everywhere.isel(curve.where) & ~everywhere.all(list(curve.where))).values
    index = np.flatnonzero(own)
    if not index.size:
        return
    stride = max(min(x.size // 12, index.size // 2), 1)
    index = index[min(int(phase * stride), index.size - 1) :: stride]
    # Without a value, a cross sits on the axis itself, where it cannot be read as one.
    on_axis = np.isnan(y[index]).all()
    transform = panel.axes.get_xaxis_transform() if on_axis else panel.axes.transData
    if not on_axis:
        panel.axes.update_datalim([(x[index[0]], y_ruler.place(y[index])[0])])
    shift = 10 * (phase - 0.5) if stride == 1 else 0
    panel.axes.plot(
        x[index],
        np.zeros(index.size) if on_axis else y_ruler.place(y[index]),
        color=curve.color,
        transform=offset_copy(transform, panel.axes.get_figure(root=True), x=shift, units="points"),
        clip_on=bool(panel.view.limits),
        in_layout=False,
        **_INFEASIBLE_MARK,
    )
    panel.legend["Infeasible"] = Line2D([], [], color="0.25", **_INFEASIBLE_MARK)


def _shade_infeasible(panel: Panel, ruler: Ruler, x: Array) -> None:
    everywhere = infeasible(panel)
    for_all = everywhere.all([dim for dim in everywhere.dims if dim != panel.roles["x"]]).values
    if not for_all.any():
        return
    edges = ruler.cell_edges(x)
    changes = np.flatnonzero(np.diff(np.pad(for_all, 1)))
    for start, stop in changes.reshape(-1, 2):
        panel.axes.axvspan(edges[start], edges[stop], zorder=0.4, **INFEASIBLE_FILL)
    panel.legend["All infeasible" if everywhere.ndim > 1 else "Infeasible"] = Patch(**INFEASIBLE_FILL)


def _draw_bounds(panel: Panel, curve: Curve, x: Array, y: Floats, x_ruler: Ruler, y_ruler: Ruler) -> None:
    """A band along the curve, and a bar where a point stands alone."""
    view, data = panel.view, panel.view.data.isel({**panel.where, **curve.where})
    low, high = (data.get(f"{view.variable}_{end}", data[view.variable]).values for end in ("low", "high"))
    shown = ~infeasible(panel).isel(curve.where).values
    joined = shown & x_ruler.is_ordinary(x) & (x.dtype.kind not in "UO")
    neighbours, places = np.pad(joined, 1), x_ruler.place(x)
    alone = shown & ~(joined & (neighbours[:-2] | neighbours[2:]))
    low, high = y_ruler.place(low), y_ruler.place(high)
    panel.axes.fill_between(
        places, low, high, joined.tolist(), color=curve.color, alpha=_BAND_ALPHA, linewidth=0
    )
    panel.axes.vlines(
        places[alone], low[alone], high[alone], color=curve.color, alpha=_BAND_ALPHA, linewidth=3
    )
    panel.legend[sampled_label(view.data, "interval")] = Patch(
        facecolor="0.25", alpha=_BAND_ALPHA, linewidth=0
    )


def _draw_markers(panel: Panel, curve: Curve, markers: xr.Dataset, x_ruler: Ruler, y_ruler: Ruler) -> None:
    value, low, high = (markers[name].values for name in ("value", "low", "high"))
    centre, x = y_ruler.place(value), x_ruler.place(markers[panel.roles["x"]].values)
    # An interval that is zero throughout belongs to an infeasible design, which was not simulated.
    shown = high > 0
    errors = np.maximum([centre - y_ruler.place(low), high - centre], 0)[:, shown]
    style: dict[str, Any] = {
        "linestyle": "none",
        "markerfacecolor": "none",
        "elinewidth": 0.6,
        "capsize": 1.2,
        "zorder": 4,
    }
    panel.axes.errorbar(x[shown], centre[shown], errors, marker=curve.shape, color=curve.color, **style)
    # A user's stage may give simulated values without these two.
    levels = np.unique(markers.coords.get("confidence", []))
    name = f"Simulated, {100 * levels[0]:g}% CI" if levels.size == 1 else "Simulated"
    channels = np.unique(markers.coords.get("channel", [])).tolist()
    if len(channels) == 1 and channels != ["rayleigh"]:
        name = name.replace("Simulated", f"Simulated ({plugin_title(channels[0])})")
    if name not in panel.legend:
        panel.legend[name] = panel.axes.errorbar(
            [np.nan], [np.nan], [[0], [0]], marker="o", color="0.25", **style
        )
