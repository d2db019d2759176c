"""A study's figure, drawn from a Dataset in memory."""

import io
import os
import re
from collections.abc import Mapping, Sequence
from contextlib import nullcontext
from typing import Any, cast

import matplotlib.figure
import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from secpipe.report.figures.automatic import with_roles_chosen
from secpipe.report.figures.customise import Finish, finish_from, read_source
from secpipe.report.figures.layers import view_of
from secpipe.report.figures.render import build_figure, check_labels, draw_into, read_style, styled
from secpipe.study.schema import Figure, validated
from secpipe.support.errors import InputError
from secpipe.support.notices import warn

_OWN = "Computed"
_ROLES = {"x", "along", "color", "colour", "style", "panel"}
_SCREEN_DPI = 150


class _StyledFigure(matplotlib.figure.Figure):
    """Matplotlib reads its settings again at each drawing, when the caller's own are back in force."""

    style: Mapping[str, str]

    def draw(self, renderer: Any) -> None:
        with styled(self.style):
            super().draw(renderer)

    def savefig(self, fname: Any, **options: Any) -> None:
        with styled(self.style):
            super().savefig(fname, **options)

    def _repr_png_(self) -> bytes:
        """Without this, a notebook shows a figure only after pyplot has been used."""
        self.savefig(image := io.BytesIO(), format="png", dpi=_SCREEN_DPI)
        return image.getvalue()


def _as_result(value: object, key: str) -> xr.Dataset:
    if isinstance(value, xr.DataArray):
        value = value.to_dataset(name=value.name or "value")
    if not isinstance(value, xr.Dataset) or not value.data_vars:
        raise InputError(
            f"give a Dataset, such as secpipe.design returns, and not a {type(value).__name__}.", key
        )
    return value


def _plain(value: object) -> object:
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, np.ndarray | xr.DataArray):
        return np.asarray(value).tolist()
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def _as_layer(layer: object, number: int, results: dict[str, xr.Dataset]) -> object:
    keys = {"experiment": layer} if isinstance(layer, xr.Dataset | xr.DataArray) else layer
    if not isinstance(keys, Mapping):
        return keys
    label = {} if "data" in keys else {"label": f"Layer {number + 1}"}
    return label | _as_typed(keys, results, f"layers.{number}")


def _as_typed(keys: Mapping[str, object], results: dict[str, xr.Dataset], place: str) -> dict[str, object]:
    """The keys as a study would have them. Their Datasets go into `results`, under names of their own."""
    typed = {}
    for key, value in keys.items():
        if key in ("experiment", "simulation") and value is not None:
            results[name := f"{place} {key}"] = _as_result(value, f"{place}.{key}".lstrip("."))
            value = name
        typed[key] = _plain(value)
    if isinstance(data := typed.get("data"), str):
        typed["data"] = os.path.expanduser(data)  # noqa: PTH111
    return typed


def plot(
    dataset: xr.Dataset | xr.DataArray,
    *,
    x: str | None = None,
    y: str | Sequence[str] | None = None,
    color: str | None = None,
    style: str | None = None,
    select: Mapping[str, object] | None = None,
    simulation: xr.Dataset | None = None,
    layers: Sequence[Mapping[str, object]] | None = None,
    ax: Axes | None = None,
    customise: str | os.PathLike[str] | Finish | None = None,
    **figure_keys: object,
) -> matplotlib.figure.Figure:
    """The Matplotlib figure that a study would draw of a result. Your Matplotlib settings stay as they are.

    Args:
        dataset: What a stage or `secpipe.run` returned.
        x: The parameter on the x axis, or a variable, with `along` naming the parameter that its curves
            follow. If neither it nor any other role is given, secpipe chooses them all.
        y: The variable, or a list of them. By default the first numeric one.
        color: The parameter that colours tell apart.
        style: The parameter that line styles tell apart.
        select: Values for the parameters that have no role, such as {"alpha": 5}.
        simulation: A result of `secpipe.simulate`, drawn as markers with error bars.
        layers: Further curves, each as {"experiment": a Dataset, "label": ...} or {"data": a CSV file, ...}.
        ax: Your own axes, to draw one panel into, in your own style. `secpipe.STYLE` is ours.
        customise: A function of the figure that finishes it, or a file that defines `customise(figure)`.
        **figure_keys: Any other key of a study's figure, such as kind, panel, yscale, legend or names.

    Returns:
        The figure. A notebook shows it, and its `savefig` writes PDF with TrueType fonts, SVG or PNG.

    Example:
        >>> import secpipe
        >>> ds = secpipe.design(scenario="estimating_eve", alpha="0.1:0.1:6", snr_bob_db=[10, 20],
        ...                     snr_eve_db=0, epsilon=0.05, delta=0.1, rate_b=2, rate_s=1)
        >>> figure = secpipe.plot(ds, x="alpha", y="throughput", color="snr_bob_db")
        >>> figure.axes[0].get_xscale()
        'linear'
    """
    if "experiment" in figure_keys:
        raise InputError("the figure's own result is the first argument.", "experiment")
    results = {_OWN: _as_result(dataset, "dataset")}
    named = {"x": x, "y": y, "color": color, "style": style, "select": select, "simulation": simulation}
    keys = _as_typed(
        {key: value for key, value in (named | figure_keys).items() if value is not None}, results, ""
    )
    if layers is not None:
        listed = layers if isinstance(layers, list | tuple) else [layers]
        keys["layers"] = [_as_layer(layer, number, results) for number, layer in enumerate(listed)]
    spec = validated(Figure, keys | {"experiment": _OWN})
    if not keys.keys() & _ROLES:
        spec = with_roles_chosen(spec, results[_OWN])
    if "math" not in keys and any(re.search(r"\$.*[_^\\].*\$", text) for text in spec.texts.values()):
        warn("labels are plain text. To typeset $...$, add math=True")
    if customise is not None and not callable(customise):
        customise = finish_from(path := os.path.expanduser(customise), read_source(path))  # noqa: PTH111
    if ax is not None and not isinstance(ax, Axes):
        raise InputError(f"give one Axes, and not a {type(ax).__name__}.", "ax")
    for key in keys.keys() & {"width", "mplstyle", "letters"} if ax else ():
        raise InputError("with `ax`, the figure and its style are yours. Leave it out.", key)
    settings = read_style(spec.mplstyle)
    with np.errstate(all="ignore"), nullcontext() if ax else styled(settings):
        check_labels(spec)
        view = view_of(spec, results).loaded()
        if ax:
            draw_into(ax, view)
            figure = cast(matplotlib.figure.Figure, ax.get_figure(root=True))
        else:
            figure = _StyledFigure()
            figure.style = settings
            build_figure(view, figure)
        if customise:
            customise(figure)
    return figure
