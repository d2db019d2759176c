"""The figure contract."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Self

from secpipe.core.plugin import Plugin

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.axes import Axes

    from secpipe.results.meanings import Meanings
    from secpipe.study.schema import Figure


STYLE = str(Path(__file__).with_name("ieee.mplstyle"))
"""For `plt.style.use`."""

# Names in a view's data. With their brackets, they cannot be those of a study's parameters.
VARIABLES = "(variable)"
"""The dimension along which several variables are stacked."""
VALUES = "(value)"
"""Those variables, or the simulated values of markers."""
ABSCISSA = "(abscissa)"
"""What is on the x axis, where that is not the dimension that the curves run along."""
ENDINGS = ("", "_low", "_high")
"""They follow VALUES or ABSCISSA in the names of a value and of the ends of its interval."""


class Related(NamedTuple):
    """A bound, approximation or asymptote, which is drawn with the variable that it belongs to."""

    name: str
    key: str
    """Its name in the view's data."""
    label: str
    is_asymptote: bool


@dataclass(frozen=True)
class View:
    """A figure's slice of a result, with a role for every dimension."""

    kind: FigureKind
    spec: Figure
    roles: Mapping[str, str]
    variable: str
    """The name in `data` of what is drawn."""
    data: xr.Dataset
    meanings: Meanings
    """Those of the result that `data` was taken from."""
    shown: Mapping[str, Mapping[str, Any]]
    """The attributes of each of the result's variables that it holds."""
    markers: xr.Dataset | None
    """The simulated VALUES, and any simulated ABSCISSA, each with all of the ENDINGS."""
    options: Mapping[str, float]
    limits: Mapping[str, tuple[float, float]]
    """The study's `xlim` and `ylim`."""
    related: tuple[Related, ...] = ()
    layers: tuple[View, ...] = ()
    assumes_rayleigh: bool = False
    """Whether some curve is under Rayleigh fading, although its result names another channel."""
    is_from_file: bool = False
    is_joined: bool = True
    """Whether a line runs through its points."""

    @property
    def with_layers(self) -> tuple[View, ...]:
        return (self, *self.layers)

    @property
    def x(self) -> xr.DataArray:
        """What is on the x axis, under its own name."""
        if ABSCISSA in self.data:
            return self.data[ABSCISSA].rename(self.spec.x)
        return self.data[self.roles["x"]]

    @property
    def bounds(self) -> list[str]:
        """The names in `data` of the bounds that designs from samples put on the variable."""
        return [name for name in (f"{VALUES}_low", f"{VALUES}_high") if name in self.data]

    def of_variable(self, name: str) -> View:
        """With only this variable, in every layer that has a panel for each."""
        layers = tuple(
            layer.of_variable(name) if layer.roles.get("panel") == VARIABLES else layer
            for layer in self.layers
            if layer.roles.get("panel") != VARIABLES or name in layer.shown
        )
        only = {VARIABLES: [name]}
        markers = None if self.markers is None else self.markers.sel(only)
        return replace(
            self, data=self.data.sel(only), shown={name: self.shown[name]}, markers=markers, layers=layers
        )

    def loaded(self) -> Self:
        """The same view in memory, with its dimensions in the order of their roles and its axes sorted."""

        def load(data: xr.Dataset) -> xr.Dataset:
            numeric = [
                self.roles[role] for role in self.kind.axes if data[self.roles[role]].dtype.kind not in "UO"
            ]
            data = data.compute().transpose(*self.roles.values())
            return data.sortby(numeric) if numeric else data

        return replace(
            self,
            data=load(self.data),
            markers=None if self.markers is None else load(self.markers),
            layers=tuple(layer.loaded() for layer in self.layers),
        )


@dataclass(frozen=True)
class Keys:
    """A legend's keys by label, in its three groups."""

    colours: dict[str, Any] = field(default_factory=dict)
    styles: dict[str, Any] = field(default_factory=dict)
    marks: dict[str, Any] = field(default_factory=dict)
    curves: list[Any] = field(default_factory=list)
    """The labelled lines that the keys stand for."""


@dataclass(frozen=True)
class Panel:
    """One set of axes, already labelled, and the values that belong in it."""

    axes: Axes
    values: xr.DataArray
    roles: Mapping[str, str]
    """The dimension that the study gave to each role, such as {"x": "alpha"}."""
    options: Mapping[str, float]
    """The values of the kind's own `parameters`."""


@dataclass(frozen=True)
class ViewPanel(Panel):
    """A panel with the rest of its figure, which the built-in kinds read."""

    view: View
    where: Mapping[str, int]
    """This panel's place in `view.data`."""
    legend: Keys = field(default_factory=Keys)
    """Shared by the figure's panels."""


class FigureKind(Plugin, ABC):
    """A way to draw one variable. Labelled artists go into the legend."""

    kind = "figure"

    axes: ClassVar[tuple[str, ...]] = ("x",)
    """The roles that need a dimension: ("x",) draws the variable `y`, and ("x", "y") the variable `z`."""
    series: ClassVar[tuple[str, ...]] = ()
    """The roles that may have a dimension, of "color" and "style"."""
    projection: ClassVar[str | None] = None
    extra_keys: ClassVar[tuple[str, ...]] = ()
    """The optional figure keys, such as `mark`, that it honours."""

    @abstractmethod
    def draw(self, panel: Panel) -> None: ...
