"""The figure kind `heatmap`."""

from typing import NamedTuple

import numpy as np
from matplotlib import patheffects, ticker
from matplotlib.colors import ListedColormap, LogNorm, Normalize
from matplotlib.patches import Patch

from secpipe.numerics.arrays import Array, Bools, Floats
from secpipe.report.figures.annotations import INFEASIBLE_FILL, infeasible, mark_optimum
from secpipe.report.figures.axis_scale import Ruler
from secpipe.report.figures.base import FigureKind, ViewPanel
from secpipe.report.figures.labels import fitted_label, tex_number, value_axis

INFINITE_COLOUR = "#BB5566"


class Field(NamedTuple):
    """A variable over two axes, with x along the first."""

    x: Array
    y: Array
    x_ruler: Ruler
    y_ruler: Ruler
    values: Floats
    excluded: Bools
    norm: Normalize
    label: str


def field_of(panel: ViewPanel) -> Field:
    view, spec = panel.view, panel.view.spec
    x, y = (panel.values[panel.roles[role]] for role in ("x", "y"))
    # One colour scale serves every panel.
    every = view.data[view.variable].where(view.data.get("feasible", True)).values.astype(float)
    log = spec.zscale == "log"
    known = every[np.isfinite(every) & ((every > 0) | (not log))]
    ends = (known.min(), known.max()) if known.size else (1, 1)
    if ends[0] == ends[1]:
        ends = (ends[0] / 10, ends[0]) if log else (min(ends[0], 0), max(ends[0], 1))
    return Field(
        x.values,
        y.values,
        Ruler.along(x, spec.xscale),
        Ruler.along(y, spec.yscale),
        panel.values.values.astype(float),
        infeasible(panel).values,
        LogNorm(*ends) if log else Normalize(*ends),
        fitted_label(spec, spec.zlabel, value_axis(view), 26 if view.kind.projection else 44),
    )


class Heatmap(FigureKind):
    """A variable `z` as colour over `x` and `y`, with labelled contours."""

    name = "heatmap"
    axes = ("x", "y")
    extra_keys = ("mark", "zscale")

    def draw(self, panel: ViewPanel) -> None:  # type: ignore[override]
        field, axes = field_of(panel), panel.axes
        edges = field.x_ruler.cell_edges(field.x), field.y_ruler.cell_edges(field.y)
        values = np.ma.masked_invalid(np.where(field.excluded, np.nan, field.values))
        field.x_ruler.apply(axes, "x")
        field.y_ruler.apply(axes, "y")
        axes.grid(False)
        axes.tick_params(which="both", direction="out")
        if field.excluded.any():
            axes.fill_between(edges[0][[0, -1]], edges[1][0], edges[1][-1], zorder=0, **INFEASIBLE_FILL)
            panel.legend.marks["Infeasible"] = Patch(**INFEASIBLE_FILL)
        mesh = axes.pcolormesh(*edges, values.T, norm=field.norm, rasterized=True)
        # Values off the colour scale get their own colours, so they look neither ordinary nor infeasible.
        for name, colour, special in (
            ("$\\infty$", INFINITE_COLOUR, np.isinf(field.values)),
            ("0", "k", (field.values <= 0) & isinstance(field.norm, LogNorm)),
            ("Undefined", "w", np.isnan(field.values)),
        ):
            if (cells := special & ~field.excluded).any():
                painted = np.ma.masked_array(cells, ~cells).T
                axes.pcolormesh(*edges, painted, cmap=ListedColormap([colour]), rasterized=True)
                panel.legend.marks[name] = Patch(facecolor=colour, edgecolor="0.7")
        if np.ma.count(values):
            axes.figure.colorbar(mesh, ax=axes, label=field.label, pad=0.03)
        x, y = field.x_ruler.place(field.x), field.y_ruler.place(field.y)
        self._draw_contours(panel, field, x, y, values)
        mark_optimum(panel, field.values, field.excluded, list(np.meshgrid(x, y, indexing="ij")))
        axes.set(xlim=edges[0][[0, -1]], ylim=edges[1][[0, -1]])

    @staticmethod
    def _draw_contours(panel: ViewPanel, field: Field, x: Floats, y: Floats, values: Array) -> None:
        inner = np.ix_(field.x_ruler.is_ordinary(field.x), field.y_ruler.is_ordinary(field.y))
        values = values[inner]
        named = field.x.dtype.kind in "UO" or field.y.dtype.kind in "UO"
        if named or min(values.shape) < 2 or not np.ma.count(values) or values.min() == values.max():
            return
        locator = ticker.LogLocator() if isinstance(field.norm, LogNorm) else ticker.MaxNLocator(7)
        ticks = locator.tick_values(field.norm.vmin or 0, field.norm.vmax or 0)
        if levels := [level for level in ticks if values.min() < level < values.max()]:
            lines = panel.axes.contour(
                x[inner[0].ravel()], y[inner[1].ravel()], values.T, levels, colors="k", linewidths=0.5
            )
            halo = [patheffects.withStroke(linewidth=1.6, foreground="w")]
            for label in lines.clabel(fmt=lambda level: f"${tex_number(level)}$", fontsize=7):
                label.set_path_effects(list(halo))
