"""A curve's uncertainty: the bounds of a design from samples, and simulated markers with their bars."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.lines import Line2D
from matplotlib.markers import CARETDOWNBASE
from matplotlib.patches import Patch

from secpipe.numerics.arrays import Bools, Floats
from secpipe.report.figures.axis_scale import Ruler
from secpipe.report.figures.base import ABSCISSA, ENDINGS, VALUES, VARIABLES, View, ViewPanel
from secpipe.report.figures.curve_styles import NEUTRAL
from secpipe.report.figures.curves import Curve, stands_alone
from secpipe.report.figures.labels import sampled_label, value_labels
from secpipe.results.meanings import meaning_of

_BAND_ALPHA = 0.3
_MARKERS: dict[str, Any] = {
    "linestyle": "none",
    "markerfacecolor": "none",
    "elinewidth": 0.6,
    "capsize": 1.2,
    "zorder": 4,
}
_UPPER_BOUND: dict[str, Any] = {"linestyle": "none", "marker": CARETDOWNBASE, "markersize": 5, "zorder": 4}


def _bounds(data: xr.Dataset, name: str, stem: str, ruler: Ruler) -> list[Floats]:
    ends = (data.get(stem + end, data[name]).fillna(data[name]) for end in ENDINGS[1:])
    return [ruler.place(end.values) for end in ends]


def draw_bounds(panel: ViewPanel, curve: Curve, x_ruler: Ruler, y_ruler: Ruler) -> None:
    """A band along the curve, and a bar where a point stands alone or the curve may turn back."""
    view, x, shown = curve.view, curve.x, ~curve.infeasible
    has_x_bounds = f"{ABSCISSA}_high" in curve.data
    if not (view.bounds or has_x_bounds):
        return
    joined = shown & x_ruler.is_ordinary(x) & (x.dtype.kind not in "UO" and not curve.has_abscissa)
    places, alone = x_ruler.place(x), shown & stands_alone(joined)
    low, high = _bounds(curve.data, view.variable, VALUES, y_ruler)
    paint = {"color": curve.look.color, "alpha": _BAND_ALPHA}
    panel.axes.fill_between(places, low, high, joined.tolist(), linewidth=0, **paint)
    panel.axes.vlines(places[alone], low[alone], high[alone], linewidth=3, **paint)
    if has_x_bounds:
        left, right = _bounds(curve.data, ABSCISSA, ABSCISSA, x_ruler)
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
    value, low, high = (markers[VALUES + end].values for end in ENDINGS)
    x = x_ruler.place(markers[ABSCISSA if curve.has_abscissa else curve.view.roles["x"]].values)
    y = y_ruler.place(value)
    # An interval that is zero throughout belongs to an infeasible design, which was not simulated.
    shown = (high != 0) & ~np.isnan(high) | (low < 0)
    is_bound = shown & (value == 0) & y_ruler.log
    shown, is_bound = shown & ~is_bound, is_bound & np.isfinite(high)
    x_errors = None
    if curve.has_abscissa:
        left, right = (markers[ABSCISSA + end].values for end in ENDINGS[1:])
        x_errors = _errors(x, left, right, x_ruler)[:, shown]
    y_errors, look = _errors(y, low, high, y_ruler)[:, shown], curve.look
    panel.axes.errorbar(
        x[shown], y[shown], y_errors, x_errors, marker=look.shape, color=look.color, **_MARKERS
    )
    if (name := _simulated_label(panel.view)) not in panel.legend.marks:
        key = panel.axes.errorbar([np.nan], [np.nan], [[0], [0]], marker="o", color=NEUTRAL, **_MARKERS)
        panel.legend.marks[name] = key
    if is_bound.any():
        panel.axes.plot(x[is_bound], high[is_bound], color=look.color, **_UPPER_BOUND)
        panel.legend.marks["No event: upper bound"] = Line2D([], [], color=NEUTRAL, **_UPPER_BOUND)


def _simulated_label(view: View) -> str:
    """One for all layers, with the confidence and the channel where they share them."""

    def shared(name: str) -> xr.DataArray | None:
        # A user's stage may give simulated values without either.
        own = [each.markers.coords.get(name) for each in view.with_layers if each.markers is not None]
        is_one = len({value for each in own for value in np.ravel(np.asarray(each)).tolist()}) == 1
        return (
            None
            if own[0] is None or not is_one
            else xr.DataArray(own[0].values.ravel(), name=name, attrs=own[0].attrs)
        )

    channel, level = shared("channel"), shared("confidence")
    is_named = channel is not None and meaning_of(channel).plugin_kind and channel[0] != "rayleigh"
    where = f" ({value_labels(channel)[0]})" if channel is not None and is_named else ""
    return f"Simulated{where}" + ("" if level is None else f", {100 * level[0].item():g}% CI")


def is_unseen(view: View, data: xr.Dataset, values: Floats) -> Bools:
    """Where a curve through simulated values is 0, which a log axis shows as an upper bound."""
    names = data[VARIABLES] if VARIABLES in data.coords else xr.DataArray(next(iter(view.shown)))
    is_simulated = names.isin(list(view.meanings.twins)).broadcast_like(data[view.variable])
    return np.asarray(is_simulated.values & (values == 0) & (view.markers is not None))
