"""The curves of one panel, from all of a figure's layers."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import xarray as xr

from secpipe.numerics.arrays import Array, Bools, Floats
from secpipe.report.figures.base import ABSCISSA, View, ViewPanel
from secpipe.report.figures.curve_styles import Look, Looks
from secpipe.results.selection import positions_of


@dataclass(frozen=True)
class Curve:
    view: View
    where: dict[str, int]
    look: Look

    @cached_property
    def data(self) -> xr.Dataset:
        return self.view.data.isel(self.where)

    @property
    def markers(self) -> xr.Dataset | None:
        return None if self.view.markers is None else self.view.markers.isel(self.where)

    @property
    def has_abscissa(self) -> bool:
        return ABSCISSA in self.data

    @cached_property
    def infeasible(self) -> Bools:
        if "feasible" in self.data:
            return ~self.data["feasible"].values.astype(bool)
        is_undefined: Bools = np.isnan(self.data[self.view.variable].values.astype(float))
        return is_undefined & (not self.view.is_from_file)

    @cached_property
    def x(self) -> Array:
        if self.has_abscissa:
            # When x is an output, an infeasible point has no position: its 0 or NaN is only a placeholder.
            return np.where(self.infeasible, np.nan, self.data[ABSCISSA].values.astype(float))
        return self.data[self.view.roles["x"]].values

    @cached_property
    def y(self) -> Floats:
        values = self.data[self.view.variable].values.astype(float)
        if self.has_abscissa:
            return np.where(np.isnan(self.x), np.nan, values)
        # Where samples certify no design one may still exist, so its throughput is not known to be 0.
        return np.where(self.infeasible, np.nan, values) if self.view.meanings.is_sampled else values


def stands_alone(joined: Bools) -> Bools:
    """Which points no line reaches, of a curve that runs through those that are `joined`."""
    neighbours = np.pad(joined, 1)
    return ~(joined & (neighbours[:-2] | neighbours[2:]))


def curves_of(panel: ViewPanel, looks: Looks) -> Iterator[Curve]:
    for layer, view in enumerate(panel.view.with_layers):
        places = {dim: list(range(view.data.sizes[dim])) for role, dim in view.roles.items() if role != "x"}
        for dim, index in panel.where.items():
            if view.roles.get("panel") == dim:
                places[dim] = positions_of(view.data[dim].values, panel.view.data[dim].values[index]).tolist()
        for place in itertools.product(*places.values()):
            where = dict(zip(places, place, strict=True))
            yield Curve(view, where, looks.of(layer, where))
