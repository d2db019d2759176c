"""A table from rows of text cells, as CSV files and workbooks hold them."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain
from operator import itemgetter
from typing import NamedTuple

import numpy as np

from secpipe.files.cells import CellReader, is_number, is_text, parse
from secpipe.files.header import Header, Row
from secpipe.files.summary_rows import LAST_ROWS, summary_labels
from secpipe.files.table import Fault, Field, HeaderDoubt, Loaded, Table
from secpipe.files.vocabulary import Vocabulary
from secpipe.numerics.arrays import Array, Indices
from secpipe.support.errors import InputError

CELLS_A_BATCH = 20_000


class Batch(NamedTuple):
    rows: Indices
    cells: list[list[str]]
    values: Array | None = None
    """The chosen columns, if they are known to be bare numbers. `cells` then has only the last rows."""


def filled_rows(numbers: Iterable[int], cells: Iterable[list[str]]) -> list[Row]:
    """The rows that hold anything, trimmed."""
    rows = (Row(number, [cell.strip() for cell in row]) for number, row in zip(numbers, cells, strict=True))
    return [row for row in rows if any(row.cells)]


@dataclass(frozen=True)
class Sheet:
    head: Sequence[Row]
    header: Header
    batches: Callable[[Sequence[int]], Iterator[Batch]]
    """Yields the data rows, given the positions of the columns that will be read."""
    vocabulary: Vocabulary
    keeps_empty_cells: bool = True
    """False for text separated by spaces, where the cells after an empty one shift left."""

    def table(self) -> Table:
        data = [row for row in self.head if row.number >= self.header.data_from]
        variables = [
            Field(heading, None, _kind([row.cells[column] for row in data if column < len(row.cells)]))
            for column, heading in enumerate(self.header.headings)
        ]
        return Table(variables, self._load, True, self.header.row, self._doubt(data), self._texts)

    def _doubt(self, data: Sequence[Row]) -> HeaderDoubt | None:
        row, headings, _ = self.header
        if row is None and len(data) > 1 and _counts_up(data[0].cells) and not _counts_up(data[1].cells):
            return HeaderDoubt(data[0].number, was_read_as_data=True)
        has_numbers = any(map(is_number, headings)) and not _counts_up(headings)
        if row and has_numbers and not any(map(self.vocabulary.is_quantity, headings)):
            return HeaderDoubt(row, was_read_as_data=False)
        return None

    def _texts(self, position: int) -> dict[int, str]:
        texts: dict[int, str] = {}
        for rows, cells, bare in self.batches([position]):
            column = (
                ["".join(row[position : position + 1]).strip() for row in cells]
                if bare is None
                else [repr(value).removesuffix(".0") for value in bare[:, 0].tolist()]
            )
            texts.update(zip(rows.tolist(), column, strict=True))
        return texts

    def _load(self, positions: Sequence[int]) -> Loaded:
        self._check_above_header(positions)
        loaded = Loaded()
        labels = [f"column {self.header.headings[column] or column + 1}" for column in positions]
        reader = CellReader(positions, labels, loaded)
        numbers, values = [np.empty(0, np.intp)], [np.empty((0, len(positions)))]
        last: deque[list[str]] = deque(maxlen=LAST_ROWS)
        empty: list[int] = []
        for rows, cells, bare in self.batches(positions):
            if bare is not None:
                reader.see_unit("", np.isfinite(bare), rows)
                numbers.append(rows)
                values.append(bare)
                last.extend(cells)
                continue
            lengths = list(map(len, cells))
            batch = self._read(reader, positions, rows, cells)
            kept = np.ones(len(rows), bool)
            for place in np.flatnonzero(np.isnan(batch).all(axis=1)).tolist():
                kept[place] = bool("".join(cells[place]).strip())
                if not kept[place] and lengths[place] > 1 and self.keeps_empty_cells:
                    empty.append(int(rows[place]))
            numbers.append(rows[kept])
            values.append(batch[kept])
            last.extend(cells[place] for place in np.flatnonzero(kept)[-LAST_ROWS:].tolist())
        reader.check_marks()
        loaded.rows, matrix = np.concatenate(numbers), np.concatenate(values)
        loaded.summaries = summary_labels(list(last), self.vocabulary.summarised)
        if len(self.header.headings) == 1:
            loaded.rows, matrix = _with_blank_rows(loaded.rows, matrix, self.header)
        elif loaded.rows.size:
            data_end = loaded.rows[max(0, loaded.rows.size - 1 - len(loaded.summaries))]
            loaded.empty_rows = [row for row in empty if row < data_end]
        loaded.arrays = dict(zip(positions, matrix.T, strict=True))
        return loaded

    def _read(
        self, reader: CellReader, positions: Sequence[int], rows: Indices, cells: list[list[str]]
    ) -> Array:
        width = len(self.header.headings)
        misshapen = []
        if set(map(len, cells)) != {width} or not self.keeps_empty_cells:
            for place, row in enumerate(cells):
                if problem := self._shape_problem(row, width):
                    misshapen.append(place)
                    for position in positions:
                        reader.add_fault(int(rows[place]), position, Fault(f"row {rows[place]} {problem}"))
                if len(row) < width:
                    row.extend([""] * (width - len(row)))
        chosen = map(itemgetter(*positions), cells)
        values = reader.read(list(chain.from_iterable(chosen) if len(positions) > 1 else chosen), rows)
        values[misshapen] = np.inf
        return values

    def _shape_problem(self, row: list[str], width: int) -> str:
        others = "first rows'" if self.header.row is None else "header's"
        if "".join(row[width:]).strip():
            return (
                f"has more cells than the {others} {width}. "
                "If commas are decimals, separate the cells with semicolons."
            )
        if not self.keeps_empty_cells and len(row) - row.count("") < width and "".join(row).strip():
            return f"has fewer cells than the {others} {width}, so one is missing."
        return ""

    def _check_above_header(self, positions: Sequence[int]) -> None:
        """Refuses data above the header, which would otherwise be dropped silently."""
        # One number beside a word is a setting, such as "Channel,37".
        columns = positions if len(positions) > 1 else [0, *positions]
        for number, cells in self.head:
            is_data = all(column < len(cells) and is_number(cells[column]) for column in columns)
            if is_data and number < (self.header.row or 0):
                raise InputError(
                    f"row {number} holds numbers, but the header is in row {self.header.row}. Put it first, "
                    "or if another table begins there, give each a file."
                )


def _kind(cells: Sequence[str]) -> str:
    numbers = [parse(cell)[0] for cell in cells[:20] if is_number(cell)]
    if not numbers and any(map(is_text, cells)) and not any(map(is_number, cells)):
        return "text"
    return "complex" if any(number.imag for number in numbers) else "real"


def _counts_up(row: Sequence[str]) -> bool:
    cells = list(filter(is_number, row))
    return len(cells) > 1 and any(cells == [str(n + first) for n in range(len(cells))] for first in (0, 1))


def _with_blank_rows(rows: Indices, values: Array, header: Header) -> tuple[Indices, Array]:
    """In a file of one column, a blank line is a missing value, unless the file is double-spaced."""
    if rows.size < 2 or np.diff(rows).min() > 1:
        return rows, values
    first = header.data_from if header.row else rows[0]
    filled = np.full((rows[-1] - first + 1, 1), np.nan, values.dtype)
    filled[rows - first] = values
    return np.arange(first, rows[-1] + 1), filled
