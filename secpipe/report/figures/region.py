"""The figure kind `region`."""

from matplotlib.patches import Patch

from secpipe.report.figures.axis_scale import Ruler
from secpipe.report.figures.base import ViewPanel
from secpipe.report.figures.curves import Curve
from secpipe.report.figures.line import Line


class Region(Line):
    """Boundaries `y` against `x`, with the feasible region above each one shaded (the paper's Fig. 5)."""

    name = "region"
    extra_keys = ("mark", "steps", "along", "layers", "label")

    def draw(self, panel: ViewPanel) -> None:  # type: ignore[override]
        super().draw(panel)
        panel.axes.margins(x=0)
        is_limit = panel.view.meanings[panel.view.variable].tightest
        name = "Feasible (above each curve)" if is_limit else "Above each curve"
        panel.legend.marks[name] = Patch(facecolor="0.25", alpha=0.2, linewidth=0)

    def draw_curve(self, panel: ViewPanel, curve: Curve, x_ruler: Ruler, y_ruler: Ruler) -> None:
        super().draw_curve(panel, curve, x_ruler, y_ruler)
        if curve.view is not panel.view:
            return
        x, y = curve.x, curve.y
        limits = panel.view.limits.get("ylim")
        top = limits[1] if limits else y_ruler.at(1.04)
        area = panel.axes.fill_between(
            x_ruler.place(x),
            y_ruler.place(y),
            top,
            x_ruler.is_ordinary(x).tolist(),
            color=curve.look.color,
            alpha=0.14,
            linewidth=0,
        )
        area.sticky_edges.y.append(top)
