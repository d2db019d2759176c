"""The figure kind `region`."""

from matplotlib.patches import Patch

from secpipe.figures.base import Panel
from secpipe.figures.line import Curve, Line
from secpipe.figures.ruler import Ruler
from secpipe.numerics.arrays import Array, Floats


class Region(Line):
    """Boundaries `y` against `x`, with the feasible region above each one shaded (the paper's Fig. 5)."""

    name = "region"
    extra_keys = ("mark", "steps")

    def draw(self, panel: Panel) -> None:
        super().draw(panel)
        panel.axes.margins(x=0)
        name = "Feasible (above each curve)" if panel.view.variable == "epsilon_min" else "Above each curve"
        panel.legend[name] = Patch(facecolor="0.25", alpha=0.2, linewidth=0)

    def draw_curve(
        self, panel: Panel, curve: Curve, x: Array, y: Floats, x_ruler: Ruler, y_ruler: Ruler
    ) -> None:
        super().draw_curve(panel, curve, x, y, x_ruler, y_ruler)
        limits = panel.view.limits.get("ylim")
        top = limits[1] if limits else y_ruler.at(1.04)
        area = panel.axes.fill_between(
            x_ruler.place(x),
            y_ruler.place(y),
            top,
            x_ruler.is_ordinary(x).tolist(),
            color=curve.color,
            alpha=0.14,
            linewidth=0,
        )
        area.sticky_edges.y.append(top)
