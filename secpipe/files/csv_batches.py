"""The rows of a CSV file, a batch at a time. Batches of plain numbers are parsed by NumPy, for speed."""

import csv
import io
import re
from collections.abc import Iterator, Sequence
from itertools import chain, islice, repeat

import numpy as np

from secpipe.files.cells import is_number
from secpipe.files.header import Header
from secpipe.files.sheets import CELLS_A_BATCH, Batch
from secpipe.files.summary_rows import LAST_ROWS
from secpipe.numerics.arrays import Floats
from secpipe.support.errors import InputError

_CHUNK = 2**18
_QUOTED_DECIMAL_COMMA = re.compile(r'"[^",\n]+,\d')


def lines_of(text: str) -> Iterator[str]:
    # StringIO takes four bytes a character, so it is given a piece at a time.
    def pieces() -> Iterator[io.StringIO]:
        start = 0
        while start < len(text):
            stop = text.find("\n", start + _CHUNK) + 1 or len(text)
            yield io.StringIO(text[start:stop])
            start = stop

    return chain.from_iterable(pieces())


def read_batches(text: str, delimiter: str, header: Header, positions: Sequence[int]) -> Iterator[Batch]:
    row, width = header.data_from, len(header.headings)
    rest = islice(lines_of(text), row - 1, None)
    # In a file with decimal commas, "1.234" may mean 1234, so the fast path is not safe.
    has_commas = _QUOTED_DECIMAL_COMMA.search(text) if delimiter == "," else re.search(r",\d", text)
    while lines := list(islice(rest, max(CELLS_A_BATCH // width, 2 * LAST_ROWS))):
        values = None if has_commas else _bare_numbers(lines, delimiter, width, positions)
        if values is not None:
            last = [line.split(None if delimiter == " " else delimiter) for line in lines[-LAST_ROWS:]]
            yield Batch(np.arange(row, row + len(lines)), last, values)
            row += len(lines)
            continue
        # A quote may run on past the batch's lines.
        reader = csv.reader(chain(lines, rest), delimiter=delimiter, skipinitialspace=True)
        starts, rows = [row], []
        try:
            while reader.line_num < len(lines):
                rows.append(next(reader))
                starts.append(row + reader.line_num)
        except csv.Error as error:
            raise InputError(f"row {starts[-1]}: {error}. Look for an unclosed quote.") from None
        for place in np.flatnonzero(np.diff(starts) > 1).tolist():
            if _holds_several_rows(rows[place], delimiter, width, len(positions)):
                raise InputError(
                    f"row {starts[place]}: a quote opens here and runs on to row {starts[place + 1] - 1}. "
                    "Close or remove it."
                )
        row = starts.pop()
        yield Batch(np.array(starts), rows)


def _bare_numbers(lines: list[str], delimiter: str, width: int, positions: Sequence[int]) -> Floats | None:
    """The chosen columns, or None if any line has quotes, gaps, text or the wrong number of cells."""
    text = "".join(lines)
    if '"' in text or text.isspace():
        return None
    try:
        if delimiter == " ":
            values = np.loadtxt(lines, comments=None, ndmin=2)
            if values.shape[1] != width:
                return None
            values = values[:, positions]
        elif set(map(str.count, lines, repeat(delimiter))) == {width - 1}:
            values = np.loadtxt(lines, delimiter=delimiter, usecols=positions, comments=None, ndmin=2)
        else:
            return None
    except ValueError:
        return None
    return values if len(values) == len(lines) and not np.isposinf(values).any() else None


def _holds_several_rows(cells: list[str], delimiter: str, width: int, columns_read: int) -> bool:
    """Whether a quote over several lines has swallowed data, and is not just a long note."""

    def is_data(line: str) -> bool:
        pieces = line.split(delimiter)
        return sum(map(is_number, pieces)) >= (1 if len(pieces) >= width else min(columns_read, 2))

    # The quote's first line belongs to this row, so it counts only if it has swallowed the row's numbers.
    for column, cell in enumerate(cells):
        first, *others = cell.split("\n")
        if others and (
            any(map(is_data, others))
            or (column < width - 1 and any(map(is_number, first.split(delimiter)[1:])))
        ):
            return True
    return False
