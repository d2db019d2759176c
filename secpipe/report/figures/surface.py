"""The figure kind `surface`."""

from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.patches import Patch

from secpipe.report.figures.base import FigureKind, Panel
from secpipe.report.figures.heatmap import field_of
from secpipe.report.figures.marks import mark_optimum
from secpipe.report.figures.ruler import Ruler

_INFEASIBLE_COLOUR = (0.85, 0.85, 0.85, 1.0)
_MOST_FACETS = 100
_MOST_VECTOR_FACETS = 3000


def _thinned(size: int) -> Any:
    """Indices of an axis short enough to draw, which keep both ends and their neighbours."""
    return np.unique(
        np.concatenate([np.linspace(0, size - 1, _MOST_FACETS).round(), [1, size - 2]]).astype(int)
    )


class Surface(FigureKind):
    """A variable `z` as a surface over `x` and `y`."""

    name = "surface"
    axes = ("x", "y")
    projection = "3d"
    _settings = ("mark", "zscale")

    def draw(self, panel: Panel) -> None:
        field = field_of(panel)
        axes: Any = panel.axes
        view = panel._view
        z_ruler = Ruler(view.data[view.variable].values.astype(float).ravel(), view.spec.zscale == "log")
        rulers = field.x_ruler, field.y_ruler, z_ruler
        # Three-dimensional axes are drawn in linear coordinates, and labelled with the true values.
        x, y, z = (
            r.linear(r.place(v)) for r, v in zip(rulers, (field.x, field.y, field.values), strict=True)
        )
        grid = [*np.meshgrid(x, y, indexing="ij"), z]
        drawn = np.ix_(_thinned(x.size), _thinned(y.size))
        values, excluded = np.minimum(field.values[drawn], field.norm.vmax or 0), field.excluded[drawn]

        def corners(array: Any) -> Any:
            return np.stack([array[:-1, :-1], array[1:, :-1], array[:-1, 1:], array[1:, 1:]])

        colours = mpl.colormaps[mpl.rcParams["image.cmap"]](field.norm(corners(values).max(axis=0)))
        colours[corners(excluded).all(axis=0)] = _INFEASIBLE_COLOUR
        fine = values.size > _MOST_VECTOR_FACETS
        axes.computed_zorder = False
        facets = axes.plot_surface(
            *(part[drawn] for part in grid),
            facecolors=colours,
            rstride=1,
            cstride=1,
            shade=False,
            rasterized=fine,
        )
        if not fine:
            facets.set(edgecolor=(0, 0, 0, 0.35), linewidth=0.15)
        if field.excluded.any():
            gaps = np.isnan(field.values[field.excluded]).all()
            panel._legend["Infeasible"] = Patch(
                facecolor="w" if gaps else _INFEASIBLE_COLOUR, edgecolor="0.5", linewidth=0.4
            )
        mark_optimum(panel, field.values, field.excluded, grid)
        for axis, ruler in zip((axes.xaxis, axes.yaxis, axes.zaxis), rulers, strict=True):
            places, texts = ruler.ticks(5)
            axis.set_ticks(ruler.linear(np.array(places)), texts)
            axis.set_pane_color((1, 1, 1, 0))
            axis.labelpad = -4
        axes.tick_params(pad=-2)
        axes.set_zlabel(field.label, rotation=90)
        axes.zaxis.set_rotate_label(False)
        axes.view_init(elev=22, azim=-128)
        axes.set_box_aspect((4, 4, 3.6), zoom=0.92)
