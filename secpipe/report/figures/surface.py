"""The figure kind `surface`."""

import itertools
from collections.abc import Iterator
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.colors import to_rgba
from matplotlib.patches import Patch
from mpl_toolkits.mplot3d.art3d import Poly3DCollection

from secpipe.numerics.arrays import Array, Floats
from secpipe.report.figures.annotations import mark_optimum
from secpipe.report.figures.axis_scale import Ruler
from secpipe.report.figures.base import FigureKind, ViewPanel
from secpipe.report.figures.heatmap import INFINITE_COLOUR, Field, field_of

_INFEASIBLE_COLOUR = (0.85, 0.85, 0.85, 1.0)
_MOST_FACETS = 100
_MOST_VECTOR_FACETS = 3000


def _strips(ruler: Ruler, values: Array) -> Iterator[tuple[Array, Floats]]:
    """The indices and places of each piece of an axis. A slot, such as inf, is a narrow strip apart."""
    places, ordinary = ruler.linear(ruler.place(values)), ruler.is_ordinary(values)
    index = np.flatnonzero(ordinary)
    half_width = 0.04 * (np.ptp(places) or 1)
    if index.size > 1:
        index = index[np.unique(np.linspace(0, index.size - 1, _MOST_FACETS).round().astype(int))]
        yield index, places[index]
    for alone in np.flatnonzero(~ordinary) if index.size > 1 else range(values.size):
        yield np.array([alone, alone]), places[alone] + np.array([-half_width, half_width])


def _corners(array: Array) -> Array:
    return np.stack([array[:-1, :-1], array[1:, :-1], array[:-1, 1:], array[1:, 1:]])


def _draw_piece(
    axes: Any, field: Field, heights: Floats, x: tuple[Array, Floats], y: tuple[Array, Floats]
) -> None:
    piece, grid = np.ix_(x[0], y[0]), np.meshgrid(x[1], y[1], indexing="ij")
    values, infinite = field.values[piece], np.isinf(field.values[piece])
    colours = mpl.colormaps[mpl.rcParams["image.cmap"]](
        field.norm(_corners(np.where(infinite, np.nan, values)).max(axis=0))
    )
    colours[_corners(field.excluded[piece]).all(axis=0)] = _INFEASIBLE_COLOUR
    colours[_corners(infinite).all(axis=0)] = to_rgba(INFINITE_COLOUR)
    # No facet may join an infinite value to a finite one.
    whole = ~np.isnan(_corners(heights[piece])).any(axis=0) & (
        np.ptp(_corners(infinite.astype(int)), axis=0) == 0
    )
    facets = np.stack([_corners(part)[[0, 1, 3, 2]][:, whole].T for part in (*grid, heights[piece])], axis=-1)
    if facets.size:
        fine = values.size > _MOST_VECTOR_FACETS
        edges = colours[whole] if fine else (0, 0, 0, 0.35)
        axes.add_collection3d(
            Poly3DCollection(
                facets, facecolors=colours[whole], edgecolors=edges, linewidths=0.15, rasterized=fine
            )
        )


class Surface(FigureKind):
    """A variable `z` as a surface over `x` and `y`."""

    name = "surface"
    axes = ("x", "y")
    projection = "3d"
    extra_keys = ("mark", "zscale")

    def draw(self, panel: ViewPanel) -> None:  # type: ignore[override]
        field = field_of(panel)
        axes: Any = panel.axes
        view = panel.view
        z_ruler = Ruler(view.data[view.variable].values.astype(float).ravel(), view.spec.zscale == "log")
        rulers = field.x_ruler, field.y_ruler, z_ruler
        for ruler in rulers:
            ruler.slot_distance = 0.3
        # Three-dimensional axes are drawn in linear coordinates, and labelled with the true values.
        x, y, z = (
            r.linear(r.place(v)) for r, v in zip(rulers, (field.x, field.y, field.values), strict=True)
        )
        grid = [*np.meshgrid(x, y, indexing="ij"), z]
        for strips in itertools.product(_strips(field.x_ruler, field.x), _strips(field.y_ruler, field.y)):
            _draw_piece(axes, field, z, *strips)
        axes.auto_scale_xyz(
            x, y, z[~np.isnan(z)] if not np.isnan(z).all() else [0, 1], had_data=axes.has_data()
        )
        # The first ticks of the two lower axes meet in the front corner, and need room there.
        axes.margins(x=0.08, y=0.08)
        if np.isinf(field.values).any():
            panel.legend.marks["$\\infty$"] = Patch(facecolor=INFINITE_COLOUR, linewidth=0)
        if field.excluded.any():
            gaps = np.isnan(field.values[field.excluded]).all()
            panel.legend.marks["Infeasible"] = Patch(
                facecolor="w" if gaps else _INFEASIBLE_COLOUR, edgecolor="0.5", linewidth=0.4
            )
        axes.computed_zorder = not view.spec.mark
        mark_optimum(panel, field.values, field.excluded, grid)
        axes.set_zlabel(field.label, rotation=90)
        for axis, ruler in zip((axes.xaxis, axes.yaxis, axes.zaxis), rulers, strict=True):
            places, texts = ruler.ticks(5)
            axis.set_ticks(ruler.linear(np.array(places)), texts)
            axis.set_pane_color((1, 1, 1, 0))
            axis.labelpad = 0 if "\n" in axis.get_label_text() else -2
        axes.tick_params(pad=-1)
        axes.zaxis.set_rotate_label(False)
        axes.view_init(elev=22, azim=-128)
        axes.set_box_aspect((4, 4, 3.6), zoom=0.92)
