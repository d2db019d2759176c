"""The legend and the title. They go above the axes, where they can cover no data."""

import itertools
import textwrap
from collections.abc import Iterator, Mapping, Sequence
from math import ceil
from typing import Any

from matplotlib.figure import Figure
from matplotlib.patches import Patch

from secpipe.report.figures.base import Keys, View
from secpipe.report.figures.labels import sampled_label, user_text

_UNCERTIFIED = {"Infeasible": "No design certified", "All infeasible": "None certified"}
_MOST_COLUMNS = 6
_SPACINGS: tuple[dict[str, Any], ...] = (
    {},
    {"handlelength": 1.6, "handletextpad": 0.4, "columnspacing": 0.6},
)

Entry = tuple[str, Any]


def _marks(view: View, marks: Mapping[str, Any]) -> dict[str, Any]:
    sampled = [each for each in view.with_layers if each.description.is_sampled]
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


def add_heading(figure: Figure, view: View, keys: Keys) -> None:
    width, height = figure.get_size_inches()
    title = user_text(
        view.spec, view.spec.title if view.spec.math else textwrap.fill(view.spec.title, int(16 * width))
    )
    groups = [list(group.items()) for group in (keys.colours, keys.styles, _marks(view, keys.marks)) if group]
    if not groups:
        if title:
            figure.suptitle(title, fontsize="medium")
        return
    for columns, spacing in itertools.product(_layouts(groups), _SPACINGS):
        # Matplotlib shares the keys out evenly, so blank ones fill up each column.
        rows = max(map(len, columns))
        entries = [entry for column in columns for entry in column + _blanks(rows - len(column))]
        labels, handles = zip(*entries, strict=True)
        legend = figure.legend(
            handles, labels, loc="outside upper center", ncols=len(columns), title=title or None, **spacing
        )
        extent = legend.get_window_extent()
        if extent.width <= 0.98 * figure.bbox.width or len(columns) == 1:
            break
        legend.remove()
    figure.set_size_inches(width, height + extent.height / figure.dpi)
