"""Traces in CSV, as people and spreadsheets save it."""

import cmath
import csv
import io
import re
from array import array
from collections.abc import Iterator

import numpy as np

from secpipe.errors import InputError
from secpipe.numerics.arrays import Array
from secpipe.traces.columns import EXPECTED, Role, locate, role_of

_DELIMITERS = (",", ";", "\t", "|", " ")
_HEADER_WITHIN = 100
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_AROUND_SIGNS = re.compile(r"\s*([+-])\s*")


def _rows(text: str, delimiter: str) -> Iterator[tuple[range, list[str]]]:
    """The rows that hold anything, each with the numbers of its lines."""
    reader, first = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True), 1
    try:
        for row in reader:
            cells = [cell.strip() for cell in row]
            if any(cells):
                yield range(first, reader.line_num + 1), cells
            first = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"row {first}: {error}. Look for an unclosed quote.") from None


def _find_header(text: str) -> tuple[str, int, list[str]]:
    """The delimiter, row and cells of the first line that names the most gain columns."""
    head = "\n".join(text.split("\n", _HEADER_WITHIN)[:_HEADER_WITHIN])
    candidates = [
        (sum(role_of(cell) is not None for cell in cells), delimiter, lines[-1], cells)
        for delimiter in _DELIMITERS
        for lines, cells in _rows(head, delimiter)
    ]
    named = [candidate for candidate in candidates if candidate[0]]
    if not named:
        raise InputError(f"no header row names Bob's and Eve's gains. {EXPECTED}")
    # Splitting at spaces finds names in any title, so it is the last resort, and takes its last find.
    _, delimiter, row, cells = max(
        named,
        key=lambda found: (
            found[1] != " " and found[0] > 1,
            found[0],
            found[2] * (1 if found[1] == " " else -1),
        ),
    )
    # NumPy and MATLAB begin a header with a comment sign, which heads no column.
    return delimiter, row, cells[1:] if delimiter == " " and cells[0] in ("#", "%") else cells


def _number(cell: str, is_complex: bool) -> complex:
    text = cell.replace("\u2212", "-").replace(",", ".")
    if "_" in text:
        raise ValueError(cell)
    if is_complex:
        value = complex(re.sub(r"\s*\*?\s*[ij](\)?)$", r"j\1", _AROUND_SIGNS.sub(r"\1", text.lower())))
    else:
        value = float(text)
    if not cmath.isfinite(value):
        raise ValueError(cell)
    return value


class _DecimalMarks:
    """Notices a file in which a comma or a point could be grouping thousands."""

    def __init__(self) -> None:
        self._first: dict[str, str] = {}
        self._certain: set[str] = set()

    def see(self, cell: str, row: int) -> None:
        for mark in ".,":
            if mark not in self._certain and mark in cell:
                self._first.setdefault(mark, f'row {row}: "{cell}"')
                if not _GROUPED.fullmatch(cell.replace("\u2212", "-")):
                    self._certain.add(mark)

    def check(self) -> None:
        doubtful = set(self._first) - self._certain
        if "," in doubtful or (doubtful and "," in self._first):
            place = self._first["," if "," in doubtful else "."]
            raise InputError(
                f"{place} could be a decimal or thousands. Save the file with decimal points only."
            )


def _is_data(cells: list[str], columns: dict[Role, int]) -> bool:
    try:
        for column in columns.values():
            _number(cells[column], is_complex=True)
    except (ValueError, IndexError):
        return False
    return True


def read_csv(text: str) -> dict[Role, Array]:
    delimiter, header_row, headings = _find_header(text)
    try:
        columns = locate(headings)
    except InputError as error:
        raise InputError(f"row {header_row}: {error}") from None
    width = max(column for column, heading in enumerate(headings) if heading) + 1
    values = {role: array("d") for role in columns}
    marks = _DecimalMarks()
    for lines, cells in _rows(text, delimiter):
        row = lines[0]
        if row <= header_row:
            if row < header_row and _is_data(cells, columns):
                raise InputError(
                    f"row {row} holds numbers, but the header is in row {header_row}. Put it first."
                )
            continue
        if len(lines) > 1:
            raise InputError(
                f"row {row}: a quote opens here and runs on to row {lines[-1]}. Close or remove it."
            )
        if any(cells[width:]):
            raise InputError(
                f"row {row} has more cells than the header's {width}. "
                "If commas are decimals, separate the cells with semicolons."
            )
        if delimiter == " " and sum(map(bool, cells)) < width:
            raise InputError(f"row {row} has fewer cells than the header's {width}, so one is missing.")
        for role, column in columns.items():
            cell = cells[column] if column < len(cells) else ""
            try:
                value = _number(
                    cell.lower().removesuffix("db") if role[1] == "db" else cell, role[1] == "complex"
                )
            except ValueError:
                found = f'"{cell[:40]}" is not a finite number' if cell else "the cell is empty"
                raise InputError(
                    f"row {row}, column {headings[column]}: {found}. Mend or remove the row."
                ) from None
            marks.see(cell, row)
            values[role].append(value.real)
            if role[1] == "complex":
                values[role].append(value.imag)
    marks.check()
    return {
        role: np.array(numbers).view(np.complex128 if role[1] == "complex" else np.float64)
        for role, numbers in values.items()
    }
