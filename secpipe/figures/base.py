"""The figure contract."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, ClassVar

from secpipe.plugins import Plugin

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.axes import Axes

    from secpipe.figures.view import View


@dataclass(frozen=True)
class Panel:
    """One set of axes, already labelled, and the values that belong in it."""

    axes: "Axes"
    values: "xr.DataArray"
    roles: Mapping[str, str]
    """The dimension that the study gave to each role, such as {"x": "alpha"}."""
    options: Mapping[str, float]
    """The values of the kind's own `parameters`."""
    _view: "View"
    _where: Mapping[str, int]
    _legend: dict[str, Any] = field(default_factory=dict)


class FigureKind(Plugin, ABC):
    """A way to draw one variable. Labelled artists go into a legend above the axes."""

    kind = "figure"

    axes: ClassVar[tuple[str, ...]] = ("x",)
    """The roles that need a dimension: ("x",) draws the variable `y`, and ("x", "y") the variable `z`."""
    series: ClassVar[tuple[str, ...]] = ()
    """The roles that may have a dimension, of "color" and "style"."""
    projection: ClassVar[str | None] = None

    _settings: ClassVar[tuple[str, ...]] = ()

    @abstractmethod
    def draw(self, panel: Panel) -> None: ...
