"""Where values go on an axis, including those that have no place on it: inf, and 0 on a log axis."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib import ticker

from secpipe.numerics.arrays import Array, Bools, Floats
from secpipe.report.figures.labels import tex_number, value_labels
from secpipe.results.selection import is_log_sweep

Limits = tuple[float, float]


class Ruler:
    """Special values get a slot of their own, past a break in the axis."""

    slot_distance = 0.13
    """How far a slot lies past the end of the axis, as a share of the ordinary values' span."""

    def __init__(
        self, values: Array, log: bool, names: list[str] | None = None, limits: Limits | None = None
    ) -> None:
        self.limits = limits
        self._names, self._categories = names, values.tolist() if names else []
        values = np.arange(values.size) if names else values
        self._whole = values.dtype.kind in "iu"
        self.log = log and not names
        ordinary = values[self.is_ordinary(values)]
        self.low, self.high = (float(ordinary.min()), float(ordinary.max())) if ordinary.size else (1.0, 1.0)
        zero_shows, inf_shows = self.shows(
            np.array([self.at(-self.slot_distance), self.at(1 + self.slot_distance)])
        )
        self.has_inf = bool(inf_shows and (values == np.inf).any())
        self.has_zero = bool(zero_shows and self.log and (values <= 0).any())

    @classmethod
    def along(cls, coordinate: xr.DataArray, scale: str | None, limits: Limits | None = None) -> "Ruler":
        if coordinate.dtype.kind in "UO":
            return cls(coordinate.values, False, value_labels(coordinate), limits)
        log = is_log_sweep(coordinate) if scale is None else scale == "log"
        return cls(coordinate.values, log and not (coordinate.values < 0).any(), limits=limits)

    @property
    def is_discrete(self) -> bool:
        return self._whole and not self.log

    @property
    def length(self) -> float:
        """The axis's length, in `linear` coordinates."""
        low, high = self.limits or (self.at(0), self.at(1))
        return float(np.ptp(self.linear(np.array([low or (self.low if self.log else 0), high]))))

    def is_ordinary(self, values: Array) -> Bools:
        if values.dtype.kind in "UO":
            return np.ones(values.shape, dtype=bool)
        return np.isfinite(values) & ((values > 0) | (not self.log))

    def shows(self, places: Floats) -> Bools:
        low, high = self.limits or (-np.inf, np.inf)
        return (places >= low) & (places <= high)

    def linear(self, places: Array) -> Floats:
        """Places in coordinates proportional to distance on the page: log10 on a log axis."""
        return np.log10(places) if self.log else np.asarray(places, dtype=float)

    def at(self, share: float) -> float:
        """The place that is this share of the way from the lowest ordinary value to the highest."""
        low, high = self.linear(np.array([self.low, self.high]))
        place = low + share * ((high - low) or 1)
        return float(10**place if self.log else place)

    def place(self, values: Array) -> Floats:
        if self._names:
            return np.array(
                [self._categories.index(value) if value in self._categories else np.nan for value in values]
            )
        places = np.where(values == np.inf, self.at(1 + self.slot_distance), values)
        return np.where(values <= 0, self.at(-self.slot_distance), places) if self.log else places

    def ticks(self, most: int = 6) -> tuple[list[float], list[str]]:
        if self._names:
            return list(range(len(self._names))), [name.replace(" ", "\n") for name in self._names]
        if self.log:
            decades = np.log10(self.high / self.low)
            locator: Any = ticker.LogLocator(subs=(1,) if decades >= 2 else (1, 2, 5), numticks=most + 2)
        else:
            locator = ticker.MaxNLocator(most, steps=[1, 2, 5, 10], integer=self._whole)
        places = [
            p for p in locator.tick_values(self.low, self.high) if self.at(-1e-9) <= p <= self.at(1 + 1e-9)
        ]
        places = places if len(places) > 1 and self.low < self.high else sorted({self.low, self.high})
        powers = self.log and np.log10(self.high / self.low) >= 2
        texts = [
            f"10^{{{round(np.log10(p))}}}" if powers and np.log10(p) % 1 == 0 else tex_number(p, 6)
            for p in places
        ]
        if self.has_zero:
            places, texts = [self.at(-self.slot_distance), *places], ["0", *texts]
        if self.has_inf:
            places, texts = [*places, self.at(1 + self.slot_distance)], [*texts, r"\infty"]
        return places, [f"${text}$" for text in texts]

    def apply(self, axes: Any, name: str) -> None:
        """Set the scale of the axis "x" or "y", and mark its slots."""
        axis = getattr(axes, f"{name}axis")
        if self.log:
            getattr(axes, f"set_{name}scale")("log")
        if not (self.has_inf or self.has_zero or self._names or self.is_discrete):
            return
        axis.set_ticks(*self.ticks())
        axis.set_minor_formatter(ticker.NullFormatter())
        axis.set_ticks(
            [
                p
                for p in axis.get_minor_locator().tick_values(self.low, self.high)
                if self.low <= p <= self.high
            ]
            if self.log
            else [],
            minor=True,
        )
        for present, share in (
            (self.has_zero, -self.slot_distance / 2),
            (self.has_inf, 1 + self.slot_distance / 2),
        ):
            if present:
                (axes.axvline if name == "x" else axes.axhline)(
                    self.at(share), color="0.6", linewidth=0.5, linestyle=(0, (1, 2))
                )

    def cell_edges(self, values: Array) -> Floats:
        """The edges of cells centred on sorted `values`; those of a slot meet at the break."""
        centres = self.linear(self.place(values))
        middles = (centres[1:] + centres[:-1]) / 2
        if centres.size < 2:
            edges = centres[0] + np.array([-0.5, 0.5])
        else:
            edges = np.concatenate([[2 * centres[0] - middles[0]], middles, [2 * centres[-1] - middles[-1]]])
        places: Floats = 10**edges if self.log else edges
        return places
