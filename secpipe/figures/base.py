"""The figure contract."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, ClassVar, Self

from secpipe.plugins import Plugin

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.axes import Axes

    from secpipe.study.schema import Figure


@dataclass(frozen=True)
class View:
    """A figure's slice of a result, with a role for every dimension."""

    kind: FigureKind
    spec: Figure
    roles: Mapping[str, str]
    variable: str
    data: xr.Dataset
    markers: xr.Dataset | None
    """The simulated values as `value`, `low` and `high`."""
    options: Mapping[str, float]
    limits: Mapping[str, tuple[float, float]]
    """The study's `xlim` and `ylim`."""

    @property
    def bounds(self) -> list[str]:
        """The names in `data` of the bounds that designs from samples put on the variable."""
        return [name for name in (f"{self.variable}_low", f"{self.variable}_high") if name in self.data]

    def loaded(self) -> Self:
        """The same view in memory, with its dimensions in the order of their roles and its axes sorted."""

        def load(data: xr.Dataset) -> xr.Dataset:
            numeric = [
                self.roles[role] for role in self.kind.axes if data[self.roles[role]].dtype.kind not in "UO"
            ]
            data = data.compute().transpose(*self.roles.values())
            return data.sortby(numeric) if numeric else data

        return replace(
            self, data=load(self.data), markers=None if self.markers is None else load(self.markers)
        )


@dataclass(frozen=True)
class Panel:
    """One set of axes, already labelled, and the values that belong in it."""

    axes: Axes
    values: xr.DataArray
    roles: Mapping[str, str]
    """The dimension that the study gave to each role, such as {"x": "alpha"}."""
    options: Mapping[str, float]
    """The values of the kind's own `parameters`."""
    view: View
    """The whole figure. This and the next two serve the built-in kinds, and are not public."""
    where: Mapping[str, int]
    """This panel's place in `view.data`."""
    legend: dict[str, Any] = field(default_factory=dict)
    """Legend keys by label, shared by the figure's panels."""


class FigureKind(Plugin, ABC):
    """A way to draw one variable. Labelled artists go into a legend above the axes."""

    kind = "figure"

    axes: ClassVar[tuple[str, ...]] = ("x",)
    """The roles that need a dimension: ("x",) draws the variable `y`, and ("x", "y") the variable `z`."""
    series: ClassVar[tuple[str, ...]] = ()
    """The roles that may have a dimension, of "color" and "style"."""
    projection: ClassVar[str | None] = None

    extra_keys: ClassVar[tuple[str, ...]] = ()
    """The optional figure keys, such as `mark`, that it honours. Not public."""

    @abstractmethod
    def draw(self, panel: Panel) -> None: ...
