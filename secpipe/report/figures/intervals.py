"""A curve's uncertainty: the bounds of a design from samples, and simulated markers with their bars."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.patches import Patch

from secpipe.numerics.arrays import Floats
from secpipe.report.figures.axis_scale import Ruler
from secpipe.report.figures.base import ABSCISSA, ViewPanel
from secpipe.report.figures.curve_styles import NEUTRAL
from secpipe.report.figures.curves import Curve, stands_alone
from secpipe.report.figures.labels import sampled_label
from secpipe.results.formatting import plugin_title

_BAND_ALPHA = 0.3
_MARKERS: dict[str, Any] = {
    "linestyle": "none",
    "markerfacecolor": "none",
    "elinewidth": 0.6,
    "capsize": 1.2,
    "zorder": 4,
}


def _bounds(data: xr.Dataset, name: str, ruler: Ruler) -> list[Floats]:
    ends = (data.get(f"{name}_{end}", data[name]).fillna(data[name]) for end in ("low", "high"))
    return [ruler.place(end.values) for end in ends]


def draw_bounds(panel: ViewPanel, curve: Curve, x_ruler: Ruler, y_ruler: Ruler) -> None:
    """A band along the curve, and a bar where a point stands alone or the curve may turn back."""
    view, x, shown = curve.view, curve.x, ~curve.infeasible
    has_x_bounds = f"{ABSCISSA}_high" in curve.data
    if not (view.bounds or has_x_bounds):
        return
    joined = shown & x_ruler.is_ordinary(x) & (x.dtype.kind not in "UO" and not curve.has_abscissa)
    places, alone = x_ruler.place(x), shown & stands_alone(joined)
    low, high = _bounds(curve.data, view.variable, y_ruler)
    paint = {"color": curve.look.color, "alpha": _BAND_ALPHA}
    panel.axes.fill_between(places, low, high, joined.tolist(), linewidth=0, **paint)
    panel.axes.vlines(places[alone], low[alone], high[alone], linewidth=3, **paint)
    if has_x_bounds:
        left, right = _bounds(curve.data, ABSCISSA, x_ruler)
        panel.axes.hlines(y_ruler.place(curve.y)[shown], left[shown], right[shown], linewidth=3, **paint)
    panel.legend.marks[sampled_label(view, "interval")] = Patch(
        facecolor=NEUTRAL, alpha=_BAND_ALPHA, linewidth=0
    )


def _errors(centre: Floats, low: Floats, high: Floats, ruler: Ruler) -> Floats:
    errors: Floats = np.maximum([centre - ruler.place(low), high - centre], 0)
    return errors


def draw_markers(panel: ViewPanel, curve: Curve, x_ruler: Ruler, y_ruler: Ruler) -> None:
    if (markers := curve.markers) is None:
        return
    value, low, high = (markers[name].values for name in ("value", "low", "high"))
    x = x_ruler.place(markers["x" if curve.has_abscissa else curve.view.roles["x"]].values)
    y = y_ruler.place(value)
    # An interval that is zero throughout belongs to an infeasible design, which was not simulated.
    shown = (high != 0) & ~np.isnan(high) | (low < 0)
    x_errors = None
    if curve.has_abscissa:
        x_errors = _errors(x, markers["x_low"].values, markers["x_high"].values, x_ruler)[:, shown]
    y_errors, look = _errors(y, low, high, y_ruler)[:, shown], curve.look
    panel.axes.errorbar(
        x[shown], y[shown], y_errors, x_errors, marker=look.shape, color=look.color, **_MARKERS
    )
    # A user's stage may give simulated values without `confidence` or `channel`.
    levels = np.unique(markers.coords.get("confidence", []))
    name = f"Simulated, {100 * levels[0]:g}% CI" if levels.size == 1 else "Simulated"
    channels = np.unique(markers.coords.get("channel", [])).tolist()
    if len(channels) == 1 and channels != ["rayleigh"]:
        name = name.replace("Simulated", f"Simulated ({plugin_title(channels[0])})")
    if name not in panel.legend.marks:
        panel.legend.marks[name] = panel.axes.errorbar(
            [np.nan], [np.nan], [[0], [0]], marker="o", color=NEUTRAL, **_MARKERS
        )
