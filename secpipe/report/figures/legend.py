"""The legend and the title. By default they go above the axes, where they can cover no data."""

import itertools
import textwrap
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import partial
from math import ceil
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.legend import Legend
from matplotlib.patches import Patch
from matplotlib.transforms import Bbox

from secpipe.report.figures.base import Keys, View
from secpipe.report.figures.labels import sampled_label, user_text

_UNCERTIFIED = {"Infeasible": "No design certified", "All infeasible": "None certified"}
_MOST_COLUMNS = 6
_SPACINGS: tuple[dict[str, Any], ...] = (
    {},
    {"handlelength": 1.6, "handletextpad": 0.4, "columnspacing": 0.6},
)

_INSIDE: dict[str, Any] = {"frameon": True, "framealpha": 0.9, "edgecolor": "none", "borderpad": 0.3}

Entry = tuple[str, Any]


def _marks(view: View, marks: Mapping[str, Any]) -> dict[str, Any]:
    sampled = [each for each in view.with_layers if each.meanings.is_sampled]
    # Too few samples do not show that no design exists.
    named = {_UNCERTIFIED.get(label, label) if sampled else label: key for label, key in marks.items()}
    for each in sampled:
        if sampled_label(each, "interval") not in named:
            named[sampled_label(each)] = Patch(visible=False)
    if any(each.assumes_rayleigh for each in view.with_layers):
        is_mixed = any("design_for" in each.roles.values() for each in view.with_layers)
        named["Lines for Rayleigh assume it" if is_mixed else "Formulas: Rayleigh fading"] = Patch(
            visible=False
        )
    return named


def _blanks(count: int) -> list[Entry]:
    return [("", Patch(visible=False))] * count


def _in_columns(groups: Sequence[list[Entry]], rows: int) -> list[list[Entry]]:
    """Each group in columns of its own, which are as even as can be."""
    columns = []
    for group in groups:
        height = ceil(len(group) / ceil(len(group) / rows))
        columns += [group[start : start + height] for start in range(0, len(group), height)]
    return columns


def _layouts(groups: Sequence[list[Entry]]) -> Iterator[list[list[Entry]]]:
    """The ways to set the keys in columns, from the flattest to the narrowest."""
    for rows in range(1, max(map(len, groups)) + 1):
        columns = _in_columns(groups, rows)
        # In a single row, nothing would show where one group ends.
        if len(columns) <= _MOST_COLUMNS and (rows > 1 or len(groups) in (1, len(columns))):
            yield columns
    if len(groups) == 3:
        yield [groups[0] + _blanks(1) + groups[1], groups[2]]
    yield [[entry for group in groups for entry in (*_blanks(1), *group)][1:]]


def _fitted(
    make: Callable[..., Legend], layouts: Iterable[list[list[Entry]]], fits: Callable[[Bbox], bool]
) -> Legend:
    """In the first layout that fits, or else the last."""
    legend = None
    for columns, spacing in itertools.product(layouts, _SPACINGS):
        if legend:
            legend.remove()
        # Matplotlib shares the keys out evenly, so blank ones fill up each column.
        rows = max(map(len, columns))
        entries = [entry for column in columns for entry in column + _blanks(rows - len(column))]
        labels, handles = zip(*entries, strict=True)
        legend = make(handles, labels, ncols=len(columns), **spacing)
        if fits(legend.get_window_extent()):
            break
    assert legend
    return legend


def add_heading(figure: Figure, view: View, keys: Keys, own_axes: Axes | None = None) -> None:
    """With `own_axes`, the figure is the user's, and only those axes are touched."""
    spec, (width, height), axes = view.spec, figure.get_size_inches(), own_axes or figure.axes[0]
    room = own_axes.bbox if own_axes else figure.bbox
    title = user_text(
        spec, spec.title if spec.math else textwrap.fill(spec.title, int(16 * room.width / figure.dpi))
    )
    groups = [list(group.items()) for group in (keys.colours, keys.styles, _marks(view, keys.marks)) if group]
    place = spec.legend if groups else "none"
    if title and place != "above":
        own_axes.set_title(title) if own_axes else figure.suptitle(title, fontsize="medium")
    if place == "above":
        above = partial(figure.legend, loc="outside upper center")
        if own_axes:
            above = partial(axes.legend, loc="lower center", bbox_to_anchor=(0.5, 1))
        legend = _fitted(
            partial(above, title=title or None), _layouts(groups), lambda box: box.width <= 0.98 * room.width
        )
        if not own_axes:
            figure.set_size_inches(width, height + legend.get_window_extent().height / figure.dpi)
    elif place != "none":
        make = partial(axes.legend, loc=place, **_INSIDE)
        if place == "right":
            make = partial(figure.legend, loc="outside right center")
            if own_axes:
                make = partial(axes.legend, loc="center left", bbox_to_anchor=(1, 0.5))
        column = [[entry for group in groups for entry in group]]
        _fitted(
            make, [column, *list(_layouts(groups))[-2::-1]], lambda box: box.height <= 0.9 * axes.bbox.height
        )
