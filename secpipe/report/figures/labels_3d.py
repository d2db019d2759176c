"""The labels of three-dimensional axes, which Matplotlib lets collide and hang out of the figure."""

import itertools
from typing import Any

from matplotlib.figure import Figure
from matplotlib.transforms import Bbox

_CLEAR_POINTS = 0.75


def fit_slanted_labels(figure: Figure) -> None:
    figure.draw_without_rendering()
    solid = [axes for axes in figure.axes if axes.name == "3d"]
    labels = [axis.label for axes in solid for axis in (axes.xaxis, axes.yaxis)]
    overhang = max(-min(label.get_window_extent().y0 for label in labels) / figure.dpi, 0) + 0.04
    width, height = figure.get_size_inches()
    figure.set_size_inches(width, height + overhang)
    figure.set_layout_engine(
        "constrained", rect=(0, overhang / (height + overhang), 1, height / (height + overhang))
    )
    figure.draw_without_rendering()
    for axes in solid:
        _thin_ticks(axes, _CLEAR_POINTS * figure.dpi / 72)


def _thin_ticks(axes: Any, clearance: float) -> None:
    """Keeps every n-th label of an axis, counted from its last. At a corner, the earlier axis wins."""
    taken: list[Bbox] = []
    for axis in (axes.xaxis, axes.yaxis, axes.zaxis):
        # Asking for the labels directly would move them from where they were drawn.
        labels = [tick.label1 for tick in axis.get_major_ticks()]
        boxes = [label.get_window_extent().padded(clearance) for label in labels]
        for step in range(1, len(boxes) + 1):
            kept = list(range(len(boxes) - 1, -1, -step))
            if not any(boxes[one].overlaps(boxes[other]) for one, other in itertools.pairwise(kept)):
                break
        else:
            continue
        kept = [number for number in kept if not boxes[number].count_overlaps(taken)]
        taken += [boxes[number] for number in kept]
        if len(kept) < len(labels):
            texts = [label.get_text() if number in kept else "" for number, label in enumerate(labels)]
            axis.set_ticks(axis.get_ticklocs(), texts)
