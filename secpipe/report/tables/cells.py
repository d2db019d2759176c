"""A table's cells as a reader sees them, in any notation."""

import math
from decimal import ROUND_CEILING, ROUND_FLOOR, Context
from pathlib import Path
from typing import NamedTuple

import numpy as np
import xarray as xr

from secpipe.numerics.arrays import Array
from secpipe.report.tables.layout import Column, Layout
from secpipe.results import formatting
from secpipe.results.mismatch import RAYLEIGH_NOTE

_SUPERSCRIPTS = str.maketrans("-0123456789", "\u207b\u2070\xb9\xb2\xb3\u2074\u2075\u2076\u2077\u2078\u2079")


class Notation:
    """Plain text, for the report."""

    dash = "\u2013"

    def text(self, text: str) -> str:
        return text

    def own(self, text: str, is_math: bool) -> str:
        """A user's caption or heading."""
        return text

    def number(self, mantissa: str, exponent: int | None = None) -> str:
        mantissa = mantissa.replace("-", "\u2212").replace("inf", "\u221e")
        return mantissa if exponent is None else f"{mantissa}\xd710{str(exponent).translate(_SUPERSCRIPTS)}"

    def name(self, quantity: xr.DataArray) -> str:
        return self.text(formatting.name_of(quantity))


class Cell(NamedTuple):
    text: str
    span: int = 1


class Cells:
    def __init__(self, layout: Layout, notation: Notation) -> None:
        self._layout, self._notation = layout, notation

    def _number(self, value: float, form: str) -> str:
        if math.isnan(value):
            return self._notation.dash
        mantissa, _, exponent = f"{value:{form}}".partition("e")
        return self._notation.number(mantissa.removesuffix("."), int(exponent) if exponent else None)

    def _value(self, value: float) -> str:
        if isinstance(value, bool):
            return "yes" if value else "no"
        # Trailing zeros are significant digits, and stay. An integer is printed in full.
        return self._number(
            value, "d" if isinstance(value, int) else f"#.{self._layout.spec.digits}g" if value else "g"
        )

    def _end(self, bound: float, rounding: str) -> str:
        """Rounded outward, so that the interval never looks narrower than it is."""
        return self._value(float(Context(self._layout.spec.digits, rounding).create_decimal(f"{bound:.15g}")))

    def _labels(self, quantity: xr.DataArray, values: Array) -> list[str]:
        """The labels of some values, with as many digits as tell them apart."""
        listed = values.ravel().tolist()
        if titles := formatting.titles(quantity, listed):
            return list(map(self._notation.text, titles))
        if values.dtype.kind in "UO":
            short = [Path(value).name if Path(value).is_absolute() else value for value in listed]
            return list(map(self._notation.text, short if len(set(short)) == len(set(listed)) else listed))
        digits = formatting.telling_digits(listed, max(self._layout.spec.digits, 4))
        return [self._number(value, "d" if isinstance(value, int) else f".{digits}g") for value in listed]

    def _name(self, quantity: xr.DataArray) -> tuple[str, str]:
        """A quantity's name and unit. A user's own heading is both."""
        spec, notation = self._layout.spec, self._notation
        if (own := spec.headings.get(str(quantity.name))) is not None:
            return notation.own(own, spec.math), ""
        if quantity.dtype.kind in "UO" or quantity.name == "feasible":
            return notation.text(
                str(quantity.name).replace("eve_", "Eve's ").replace("_", " ").capitalize()
            ), ""
        return notation.name(quantity), notation.text(formatting.unit_of(quantity))

    def _heading(self, quantity: xr.DataArray) -> str:
        name, unit = self._name(quantity)
        return f"{name} ({unit})" if unit else name

    def head(self) -> list[list[Cell]]:
        layout = self._layout
        stub = [Cell(self._heading(column.quantity)) for column in layout.labels]
        variables = [Cell(self._heading(group[0].quantity), len(group)) for group in layout.groups()]
        if (across := layout.across) is None:
            return [stub + variables]
        labels = self._labels(across, across.values)
        if across.dtype.kind not in "UO":
            name, unit = self._name(across)
            labels = [f"{name} = {label} {unit}".strip() for label in labels]
        return [[Cell("")] * len(stub) + variables, stub + list(map(Cell, labels)) * len(variables)]

    def _results(self, column: Column) -> list[str]:
        texts = list(map(self._value, column.values.tolist()))
        if column.bounds:
            # An outage that has only an upper bound is at least 0.
            lows = column.bounds.get("_low", np.zeros_like(column.bounds["_high"])).tolist()
            ends = zip(lows, column.bounds["_high"].tolist(), strict=True)
            texts = [
                text
                if math.isnan(high)
                else f"{text} [{self._end(low, ROUND_FLOOR)}, {self._end(high, ROUND_CEILING)}]"
                for text, (low, high) in zip(texts, ends, strict=True)
            ]
        return [
            self._notation.dash if blank else text
            for text, blank in zip(texts, column.infeasible, strict=True)
        ]

    def rows(self) -> list[tuple[str, ...]]:
        labels = [self._labels(column.quantity, column.values) for column in self._layout.labels]
        return list(zip(*labels, *map(self._results, self._layout.body), strict=True))

    def notes(self) -> list[str]:
        """What a reader must know who sees the table alone."""
        layout, notes = self._layout, []
        reasons = {
            "no design certified" if layout.is_sampled else "infeasible": [c.infeasible for c in layout.body],
            "undefined": [np.isnan(c.values.astype(float)) & ~c.infeasible for c in layout.body],
        }
        if met := [reason for reason, cells in reasons.items() if np.any(cells)]:
            notes.append(f"A dash means {' or '.join(met)}.")
        if layout.is_sampled:
            notes.append("Designs are learned from samples.")
        if layout.assumes_rayleigh:
            notes.append(RAYLEIGH_NOTE)
        if any(column.bounds for column in layout.body):
            level = layout.fixed.get("confidence")
            notes.append(f"In brackets: {'' if level is None else f'{100 * level.item():g}% '}intervals.")
        return list(map(self._notation.text, notes))
