"""How every kind of figure shows what is infeasible and what is best."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.lines import Line2D

from secpipe.numerics.arrays import Array
from secpipe.report.figures.base import ViewPanel

INFEASIBLE_FILL: dict[str, Any] = {"facecolor": "0.95", "edgecolor": "0.7", "hatch": "////", "linewidth": 0}
_STAR: dict[str, Any] = {
    "marker": "*",
    "linestyle": "none",
    "markersize": 8,
    "markeredgecolor": "k",
    "markeredgewidth": 0.4,
    "zorder": 5,
}


def infeasible(panel: ViewPanel) -> xr.DataArray:
    data = panel.view.data.isel(panel.where)
    return ~data["feasible"] if "feasible" in data else panel.values.isnull()


def mark_optimum(
    panel: ViewPanel, values: Array, excluded: Array, places: list[Array], color: Any = "w"
) -> None:
    """A star on the best of `values`, if the study asks for one. `places` has a coordinate array an axis."""
    wanted = panel.view.spec.mark
    scores = np.where(excluded, np.nan, values if wanted == "max" else -values)
    if wanted and not np.isnan(scores).all():
        best = [np.nanargmax(scores)]
        panel.axes.plot(
            *(place.ravel()[best] for place in places),
            color=color,
            clip_on=bool(panel.view.limits),
            in_layout=False,
            **_STAR,
        )
        panel.legend.marks["Maximum" if wanted == "max" else "Minimum"] = Line2D([], [], color="w", **_STAR)
