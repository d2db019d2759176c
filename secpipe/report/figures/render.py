"""From a view to finished files: size, style, panels, labels and legend."""

import io
import re
import threading
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path
from string import ascii_lowercase
from typing import Any, cast

import matplotlib as mpl
import matplotlib.style
import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from secpipe.report.figures.base import STYLE, VARIABLES, Keys, View, ViewPanel
from secpipe.report.figures.csv_table import write_table
from secpipe.report.figures.customise import Finish
from secpipe.report.figures.labels import fitted_label, typesets, value_axis, value_labels
from secpipe.report.figures.labels_3d import fit_slanted_labels
from secpipe.report.figures.legend import add_heading
from secpipe.results.atomic import replacing
from secpipe.study import schema
from secpipe.study.yaml_text import read_text
from secpipe.support.errors import InputError, unknown

_WIDTHS = {"column": 3.5, "page": 7.16}
# Publishers refuse Type 3 fonts, which Matplotlib's own styles bring back.
_ALWAYS = {"pdf.fonttype": 42, "figure.autolayout": False, "figure.constrained_layout.use": False}
_COMMENT = re.compile(r'("[^"]*")|#.*')
# Without dates, equal figures are equal files.
METADATA: dict[str, dict[str, Any]] = {"pdf": {"CreationDate": None}, "svg": {"Date": None}, "png": {}}
# Matplotlib has one set of settings and one typesetter for all threads, so they take turns.
_MATPLOTLIB = threading.RLock()


def read_style(style: str | None) -> dict[str, str]:
    """A style file's settings as text, checked; for a style that Matplotlib ships, only its name."""
    if style is None:
        return {}
    if style in mpl.style.available or style == "default":
        return {"": style}
    if not Path(style).is_file():
        raise InputError(f"no such file, and an {unknown('style', style, mpl.style.available)}", "mplstyle")
    settings = {}
    for number, line in enumerate(read_text(Path(style)).split("\n"), start=1):
        key, _, value = (part.strip() for part in _COMMENT.sub(r"\1", line).partition(":"))
        if key:
            settings[key] = value[1:-1] if value.startswith('"') and value.endswith('"') else value
            try:
                mpl.RcParams({key: settings[key]})
            except (KeyError, ValueError) as error:
                raise InputError(f"{style}, line {number}: {error.args[0]}", "mplstyle") from None
    return settings


@contextmanager
def styled(style: Mapping[str, str]) -> Iterator[None]:
    """The house style, with what `read_style` gave on top."""
    with _MATPLOTLIB, mpl.style.context(["default", STYLE, style.get("") or dict(style), _ALWAYS]):
        yield


def warm_up() -> None:
    """Loads the fonts, the typesetter and the writers, which takes longer than a simple figure does."""
    with styled({}):
        figure = Figure(figsize=(0.2, 0.2))
        figure.text(0, 0, r"a $\alpha_b$")
        for suffix in METADATA:
            figure.savefig(io.BytesIO(), format=suffix)


def check_labels(spec: schema.Figure) -> None:
    for key, text in spec.texts.items():
        if spec.math and not typesets(text):
            raise InputError("Matplotlib cannot typeset this. Mend the formula, or remove `math: true`.", key)


def _label(axes: Axes, view: View, width: float, has_values_label: bool) -> None:
    spec, is_solid = view.spec, view.kind.projection is not None
    axes.set_xlabel(fitted_label(spec, spec.xlabel, view.x, 26 if is_solid else int(15 * width)))
    if "y" in view.roles or has_values_label:
        shown = view.data[view.roles["y"]] if "y" in view.roles else value_axis(view)
        axes.set_ylabel(fitted_label(spec, spec.ylabel, shown, 26 if is_solid else 40))


def _draw_panel(axes: Axes, view: View, where: Mapping[str, int], legend: Keys) -> None:
    roles = {role: dim for role, dim in view.roles.items() if role != "panel"}
    view.kind.draw(
        ViewPanel(axes, view.data[view.variable].isel(where), roles, view.options, view, where, legend)
    )
    handles, labels = axes.get_legend_handles_labels()
    legend.marks.update(pair for pair in zip(labels, handles, strict=True) if pair[1] not in legend.curves)
    for key, (low, high) in view.limits.items() if view.kind.projection is None else ():
        # As in MATLAB, a log axis that is to start at 0 starts where the values do.
        is_open = low == 0 and getattr(view.spec, f"{key[0]}scale") == "log"
        axes.set(**{key: (None if is_open else low, high)})


def draw_into(axes: Axes, view: View) -> None:
    """In the user's own style. Colours go on from those of the curves that are there."""
    panel_dim, legend = view.roles.get("panel"), Keys()
    if panel_dim and view.data.sizes[panel_dim] > 1:
        raise InputError("`ax` takes one panel. Select one value, and call again for each other.", "panel")
    if axes.name != (view.kind.projection or axes.name):
        raise InputError(
            f'a {view.kind.name} figure needs axes with projection="{view.kind.projection}".', "ax"
        )
    earlier, cycle = axes.get_legend_handles_labels()[0], mpl.rcParams["axes.prop_cycle"]
    taken = len({mpl.colors.to_hex(each.get_color()) for each in earlier if isinstance(each, Line2D)}) % len(
        cycle
    )
    with (
        _MATPLOTLIB,
        mpl.rc_context({"axes.prop_cycle": cycle[taken:].concat(cycle[:taken]) if taken else cycle}),
    ):
        _label(axes, view, axes.bbox.width / axes.figure.dpi, has_values_label=True)
        _draw_panel(axes, view, {panel_dim: 0} if panel_dim else {}, legend)
        if earlier and not (legend.colours or legend.styles):
            legend.colours.update((curve.get_label(), curve) for curve in legend.curves)
        add_heading(cast(Figure, axes.get_figure(root=True)), view, legend, axes)


def build_figure(view: View, blank: Figure | None = None) -> Figure:
    spec, kind, panel_dim = view.spec, view.kind, view.roles.get("panel")
    count = view.data.sizes[panel_dim] if panel_dim else 1
    width = _WIDTHS[spec.width or ("page" if count > 1 else "column")]
    columns = 1 if width < 4 else min(count, 2 if count == 4 or len(kind.axes) > 1 else 3)
    rows = -(-count // columns)
    figure = blank or Figure()
    figure.set_size_inches(width, rows * (2.75 if kind.projection == "3d" else 2.45))
    figure.set_layout_engine("constrained")
    FigureCanvasAgg(figure)
    legend = Keys()
    for index in range(count):
        # Variables have scales and names of their own, and so each has its own axis.
        is_apart = panel_dim == VARIABLES
        shared = figure.axes[0] if index and len(kind.axes) == 1 and not is_apart else None
        axes = figure.add_subplot(rows, columns, index + 1, projection=kind.projection, sharey=shared)
        own = view.of_variable(list(view.shown)[index]) if is_apart else view
        _label(axes, own, width / columns, has_values_label=is_apart or index % columns == 0)
        if panel_dim and not is_apart:
            axes.set_title(value_labels(view.data[panel_dim])[index])
        if spec.letters:
            axes.set_title(f"({ascii_lowercase[index]})", loc="left")
        _draw_panel(axes, own, {panel_dim: 0 if is_apart else index} if panel_dim else {}, legend)
    add_heading(figure, view, legend)
    if kind.projection == "3d":
        fit_slanted_labels(figure)
    return figure


@np.errstate(all="ignore")
def save_figure(view: View, style: Mapping[str, str], stem: Path, finish: Finish | None = None) -> list[Path]:
    """Write the figure as PDF, SVG, PNG and CSV. None replaces its predecessor until all are drawn."""
    view = view.loaded()
    paths = {suffix: stem.with_name(f"{stem.name}.{suffix}") for suffix in (*METADATA, "csv")}
    with styled(style), ExitStack() as stack:
        partials = {suffix: stack.enter_context(replacing(path)) for suffix, path in paths.items()}
        figure = build_figure(view)
        if finish:
            finish(figure)
        # Laid out once: left to itself, each format would draw twice, and place things a little differently.
        if engine := figure.get_layout_engine():
            engine.execute(figure)
            figure.set_layout_engine(None)
        for suffix, metadata in METADATA.items():
            figure.savefig(partials[suffix], format=suffix, metadata=metadata)
        with partials["csv"].open("w", encoding="utf-8", newline="") as file:
            write_table(view, file)
    return list(paths.values())
