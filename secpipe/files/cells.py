"""Numbers from the text of cells."""

import cmath
import re
from collections.abc import Sequence
from contextlib import suppress
from math import inf, nan

import numpy as np

from secpipe.files.table import Fault, Loaded
from secpipe.files.units import unit_of
from secpipe.numerics.arrays import Array, Indices
from secpipe.support.errors import InputError

_LOST = {"", "na", "n/a", "n.a.", "#n/a", "#na", "<na>", "#nv", "null", "none", "missing", "<missing>"}
_LOST |= {"-", "--", "---", "\u2013", "\u2014", "?", "[]", "masked", "nan", "-nan(ind)"}
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_AROUND_SIGNS = re.compile(r"\s*([+-])\s*")
_IMAGINARY_UNIT = re.compile(r"\s*\*?\s*[ij](\)?)$")
_WITH_UNIT = re.compile(r"(.*?(?:[\d.]|inf|nan))\s*([^\W\d_]+|\xb0)")
_BRACKETED_REAL = re.compile(r"\([^ijIJ)]*\)")
_MOST_FAULTS = 10_000


def parse(cell: str) -> tuple[complex, str]:
    """A cell's value and unit. The value is NaN if it is missing, and +inf if it is not a number."""
    text = cell.strip().lower().replace("\u2212", "-").replace(",", ".").replace("\u221e", "inf")
    if text in _LOST:
        return nan, ""
    # Accountants write a negative number in brackets, which complex() would read as positive.
    if "_" in text or _BRACKETED_REAL.search(text):
        return inf, ""
    unit = ""
    if (match := _WITH_UNIT.fullmatch(text)) and (unit := unit_of(match[2])):
        text = match[1]
    try:
        return float(text), unit
    except ValueError:
        try:
            return complex(_IMAGINARY_UNIT.sub(r"j\1", _AROUND_SIGNS.sub(r"\1", text))), unit
        except ValueError:
            return inf, ""


def is_number(cell: str) -> bool:
    return cmath.isfinite(parse(cell)[0]) and any(map(str.isdigit, cell))


def is_text(cell: str) -> bool:
    return not is_number(cell) and parse(cell)[0] != -inf and not cmath.isnan(parse(cell)[0])


def _bare_numbers(text: str) -> Array | None:
    """Fast path for the usual cells, one to a line: empty, or numbers without a unit. Otherwise None."""
    if "_" not in text and not ("(" in text and _BRACKETED_REAL.search(text)):
        text = text.replace(",", ".").replace("\u2212", "-")
        with suppress(ValueError):
            return np.array([float(cell) if cell else nan for cell in text.split("\n")])
        with suppress(ValueError):
            return np.array([complex(cell) if cell else nan for cell in text.replace("i", "j").split("\n")])
    return None


class CellReader:
    """Reads the cells of some columns, a batch of rows at a time, and records their units and faults."""

    def __init__(self, positions: Sequence[int], labels: Sequence[str], loaded: Loaded) -> None:
        self._positions, self._labels, self._loaded = positions, labels, loaded
        self._first_with_mark: dict[str, tuple[int, str]] = {}
        self._decimal_marks: set[str] = set()
        self._seen: dict[str, Array] = {}

    def read(self, cells: list[str], rows: Indices) -> Array:
        """The values of `cells`, a flat list in row order, with the shape (rows, columns)."""
        text = "\n".join(cells)
        values = _bare_numbers(text)
        if values is None or values.size != len(cells):
            parsed = {cell: parse(cell) for cell in set(cells)}
            values = np.array([parsed[cell][0] for cell in cells])
            cell_units = np.array([parsed[cell][1] for cell in cells]).reshape(len(rows), -1)
            units = {unit: cell_units == unit for unit in {unit for _, unit in parsed.values()}}
        else:
            units = {"": np.True_}
        values = values.reshape(len(rows), -1)
        for unit, has_unit in units.items():
            self.see_unit(unit, has_unit & np.isfinite(values), rows)
        for mark in ".,":
            if mark in text and mark not in self._decimal_marks:
                self._see_mark(mark, cells, np.isfinite(values), rows)
        unreadable = np.argwhere(values.real == inf)[: _MOST_FAULTS - len(self._loaded.faults)]
        for place, column in unreadable.tolist():
            cell = cells[place * len(self._positions) + column].strip().replace("\n", " ")[:40]
            message = f'row {rows[place]}, {self._labels[column]}: "{cell}" is not a finite number.'
            self.add_fault(int(rows[place]), self._positions[column], Fault(message, cell))
        return values

    def add_fault(self, row: int, position: int, fault: Fault) -> None:
        if len(self._loaded.faults) < _MOST_FAULTS:
            self._loaded.faults.setdefault((row, position), fault)

    def see_unit(self, unit: str, has_unit: Array, rows: Indices) -> None:
        seen = self._seen.setdefault(unit, np.zeros(len(self._positions), bool))
        for column in np.flatnonzero(has_unit.any(axis=0) & ~seen).tolist():
            first = int(rows[has_unit[:, column].argmax()])
            self._loaded.units.setdefault(self._positions[column], {})[unit] = first
            seen[column] = True

    def _see_mark(self, mark: str, cells: list[str], is_finite: Array, rows: Indices) -> None:
        for place in np.flatnonzero(is_finite).tolist():
            if mark in (cell := cells[place]):
                self._first_with_mark.setdefault(mark, (rows[place // len(self._positions)], cell.strip()))
                if not _GROUPED.fullmatch(cell.strip().replace("\u2212", "-")):
                    self._decimal_marks.add(mark)
                    return

    def check_marks(self) -> None:
        """Refuses a cell such as "1,234" unless other cells show which mark is the decimal one."""
        doubtful = set(self._first_with_mark) - self._decimal_marks
        if "," in doubtful or (doubtful and "," in self._first_with_mark):
            row, cell = self._first_with_mark["," if "," in doubtful else "."]
            raise InputError(
                f'row {row}: "{cell}" could be a decimal or thousands. '
                "Save the file with decimal points only."
            )
