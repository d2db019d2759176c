"""What tells a figure's curves apart, over all its layers, and the legend's keys that say so.

A value of `color` or `style` looks the same in every layer. Layers are distinguished by the first property
that is still unused: colour, then dashes, then marker shape.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import matplotlib as mpl
import numpy as np
import xarray as xr
from matplotlib.lines import Line2D

from secpipe.report.figures.base import ABSCISSA, Keys, View
from secpipe.report.figures.labels import axis_label, series_labels, user_text, value_axis
from secpipe.results.selection import positions_of
from secpipe.support.errors import InputError

FEW_POINTS = 12
DOT_SIZE = 2.8
NEUTRAL = "0.25"
RIM: dict[str, Any] = {"markeredgecolor": "k", "markeredgewidth": 0.4}
"""Keeps a layer's point in sight when it lies on a curve of its own colour."""

_DASHES: tuple[Any, ...] = (
    "-",
    (0, (4, 1.6)),
    (0, (1, 1.3)),
    (0, (5, 1.3, 1, 1.3)),
    (0, (8, 2)),
    (0, (4, 1.2, 1, 1.2, 1, 1.2)),
)
_SHAPES = "os^Dv<>p"
_LAYER_SHAPES = "oDs^vP<>"
# The rest of Paul Tol's muted colours, for layers that the style's own do not reach to.
_SPARE_COLOURS = ("#117733", "#AA4499", "#999933", "#44AA99", "#882255", "#777777", "#332288", "#CC6677")
_MOST_LEGEND_COLOURS = 8


class Look(NamedTuple):
    color: Any
    dashes: Any
    shape: str
    is_shaped: bool
    """Whether only its shape tells it from another layer's curve."""
    label: str = ""
    """The legend's words for it, from all its keys."""


def _colours(values: int, layers: int) -> list[Any]:
    palette = mpl.rcParams["axes.prop_cycle"].by_key().get("color", ["k"])
    if values <= len(palette):
        return [*palette, *_SPARE_COLOURS][: values + layers]
    return [*mpl.colormaps["viridis"](np.linspace(0, 0.88, values)), *("k", *_SPARE_COLOURS[::-1])[:layers]]


class _Series:
    """The values that one role has in any layer, numbered in the order of their first use."""

    def __init__(self, view: View, role: str) -> None:
        self._role = role
        self._values: dict[str, xr.DataArray] = {}
        for each in view.with_layers:
            if dim := each.roles.get(role):
                known = self._values.setdefault(dim, each.data[dim])
                new = [label for label in each.data[dim].values if not positions_of(known.values, label).size]
                self._values[dim] = xr.DataArray([*known.values, *new], name=dim, attrs=known.attrs)
        self.labels = [label for values in self._values.values() for label in series_labels(view, values)]
        joined = {
            self.number(each, {dim: index})
            for each in view.with_layers
            if each.is_joined and (dim := each.roles.get(role))
            for index in range(each.data.sizes[dim])
        }
        self.is_joined = [number in joined for number in range(len(self.labels))]

    def number(self, view: View, where: Mapping[str, int]) -> int:
        dim, dims = view.roles[self._role], list(self._values)
        before = sum(self._values[other].size for other in dims[: dims.index(dim)])
        return before + int(positions_of(self._values[dim].values, view.data[dim].values[where[dim]])[0])


class Looks:
    def __init__(self, view: View) -> None:
        self._views = views = view.with_layers
        self._color, self._style = _Series(view, "color"), _Series(view, "style")
        self._by_colour = [n for n, each in enumerate(views) if "color" not in each.roles]
        lines = [n for n, each in enumerate(views) if each.is_joined and "style" not in each.roles]
        in_colours = [n for n, each in enumerate(views) if each.is_joined and "color" in each.roles]
        # With no other use for them, dashes repeat the colours for a reader in greyscale.
        self._taken = len(self._style.labels) if any(self._style.is_joined) else 0
        self._dashes_repeat = not self._taken and len(in_colours) < 2 and not view.related
        self._by_dashes = [] if self._dashes_repeat else lines
        if max(len(self._style.labels), self._taken + len(set(self._by_dashes) - set(self._by_colour))) > len(
            _DASHES
        ):
            raise InputError(
                f"the curves need more than the {len(_DASHES)} line styles that there are.", "layers"
            )
        self._by_dashes.sort(key=lambda n: n in self._by_colour)
        self._colours = _colours(len(self._color.labels), len(self._by_colour))
        if 0 in self._by_colour and self._color.labels:
            # The figure's own curve keeps the first colour, whatever its layers bring.
            self._colours.insert(len(self._color.labels), self._colours.pop(0))
        shaped = [views[n] for n in range(len(views)) if self._is_shaped(n)]
        # Points have no dashes, so their shapes show `style`, unless those must tell layers apart.
        self._shapes_show_style = len(shaped) == 1 and not shaped[0].is_joined and "style" in shaped[0].roles

    def _is_shaped(self, layer: int) -> bool:
        is_told = layer in self._by_colour or layer in self._by_dashes
        return layer > 0 and not (is_told and self._views[layer].is_joined)

    def _dashes(self, layer: int, colour: int, style: int | None) -> Any:
        if style is None:
            by_dashes = layer in self._by_dashes
            style = self._taken + self._by_dashes.index(layer) if by_dashes else colour
        return _DASHES[style % len(_DASHES)] if self._views[layer].is_joined else "none"

    def _look(self, layer: int, colour: int | None, style: int | None) -> Look:
        if colour is None:
            colour = len(self._color.labels) + self._by_colour.index(layer)
        shape = _SHAPES[(colour if style is None else style) % len(_SHAPES)]
        is_shaped = self._is_shaped(layer)
        if is_shaped and not self._shapes_show_style:
            shape = _LAYER_SHAPES[sum(map(self._is_shaped, range(layer)))]
        return Look(self._colours[colour], self._dashes(layer, colour, style), shape, is_shaped)

    def of(self, layer: int, where: Mapping[str, int]) -> Look:
        """Of the curve at this place in a layer's data. The figure's own curves are layer 0."""
        view = self._views[layer]
        colour = self._color.number(view, where) if "color" in view.roles else None
        style = self._style.number(view, where) if "style" in view.roles else None
        words = [user_text(view.spec, view.spec.label)] * bool(view.spec.label)
        words += [
            series.labels[n] for series, n in ((self._color, colour), (self._style, style)) if n is not None
        ]
        return self._look(layer, colour, style)._replace(
            label=", ".join(words) or axis_label(value_axis(view))
        )

    def add_keys(self, keys: Keys) -> None:
        views, colours, styles = self._views, self._color.labels, self._style.labels
        hollow = {"markerfacecolor": "none"} if views[0].markers is not None else {"markersize": DOT_SIZE}
        has_shapes = _has_shapes(views[0]) or self._shapes_show_style

        def key(color: Any, dashes: Any, shape: str | None) -> Line2D:
            marker = (shape or "o") if dashes == "none" else shape if has_shapes and shape else "none"
            return Line2D([], [], color=color, linestyle=dashes, marker=marker, **hollow)

        listed = np.unique(np.linspace(0, len(colours) - 1, _MOST_LEGEND_COLOURS).round().astype(int))
        for i in listed.tolist() if colours else ():
            dashes = _DASHES[i % len(_DASHES) if self._dashes_repeat else 0]
            keys.colours[colours[i]] = key(
                self._colours[i],
                dashes if self._color.is_joined[i] else "none",
                None if styles else _SHAPES[i % len(_SHAPES)],
            )
        for j, label in enumerate(styles):
            keys.styles[label] = key(
                NEUTRAL if len(self._colours) > 1 else self._colours[0],
                _DASHES[j] if self._style.is_joined[j] else "none",
                _SHAPES[j],
            )
        for layer, view in enumerate(views):
            if view.spec.label:
                self._add_layer_key(keys, layer, view)

    def _add_layer_key(self, keys: Keys, layer: int, view: View) -> None:
        by_colour = layer in self._by_colour
        look = self._look(layer, None if by_colour else 0, 0 if "style" in view.roles else None)
        group = keys.colours if by_colour else keys.styles if layer in self._by_dashes else keys.marks
        has_shape = look.is_shaped or (by_colour and "style" not in view.roles and _has_shapes(view))
        is_hollow = view.markers is not None and not look.is_shaped
        group[user_text(view.spec, view.spec.label)] = Line2D(
            [],
            [],
            color=look.color if by_colour else NEUTRAL if view.is_joined else "0.6",
            linestyle=look.dashes,
            marker=look.shape if has_shape else "none",
            **({"markerfacecolor": "none"} if is_hollow else {"markersize": DOT_SIZE}),
            **({} if view.is_joined else RIM),
        )


def _has_shapes(view: View) -> bool:
    """Whether some of its points are drawn as shapes."""
    x = view.data[view.roles["x"]]
    is_apart = ABSCISSA not in view.data and (x.dtype.kind in "UO" or np.isinf(x.values).any())
    return bool(view.markers is not None or x.size <= FEW_POINTS or is_apart)
