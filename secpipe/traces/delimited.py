"""Traces in CSV, as people and spreadsheets save it."""

import csv
import io
from collections.abc import Collection, Iterator, Sequence
from itertools import chain, islice

import numpy as np

from secpipe.errors import InputError
from secpipe.traces.cells import is_number
from secpipe.traces.header import (
    HEADER_WITHIN,
    Header,
    Row,
    find_header,
    is_plain_header,
    plain_count,
    with_units,
)
from secpipe.traces.sheets import CELLS_A_BATCH, Batch, Sheet, filled_rows
from secpipe.traces.table import Table

_DELIMITERS = (",", ";", "\t", "|", " ")
_CHUNK = 2**18


def read_csv(text: str, asked: Collection[str]) -> Table:
    start = "".join(islice(_lines(text), HEADER_WITHIN))
    heads = {delimiter: _head(start, delimiter) for delimiter in _DELIMITERS}
    if not any(heads.values()):
        raise InputError("there are no rows of gains.")
    delimiter, header = _plain_header(heads) or _other_header(heads, asked)
    # NumPy and MATLAB begin a header with a comment sign, which heads no column.
    if delimiter == " " and header.headings[:1] in (["#"], ["%"]):
        header = header._replace(headings=header.headings[1:])
    elif header.headings:
        header = header._replace(headings=[header.headings[0].removeprefix("# "), *header.headings[1:]])

    def batches(positions: Sequence[int]) -> Iterator[Batch]:
        return _batches(text, delimiter, header, len(positions))

    return Sheet(heads[delimiter], header, batches, keeps_empty_cells=delimiter != " ").table()


def _lines(text: str) -> Iterator[str]:
    # StringIO takes four bytes a character, so it is given a piece at a time.
    def pieces() -> Iterator[io.StringIO]:
        start = 0
        while start < len(text):
            stop = text.find("\n", start + _CHUNK) + 1 or len(text)
            yield io.StringIO(text[start:stop])
            start = stop

    return chain.from_iterable(pieces())


def _head(start: str, delimiter: str) -> list[Row]:
    """The first rows that hold anything, each numbered by its last line."""
    reader = csv.reader(_lines(start), delimiter=delimiter, skipinitialspace=True)
    try:
        rows = [(reader.line_num, cells) for cells in reader]
    except csv.Error:  # With the wrong delimiter, a wide row is one cell that is too long.
        return []
    return filled_rows((np.array([number for number, _ in rows]), [cells for _, cells in rows]))


def _plain_header(heads: dict[str, list[Row]]) -> tuple[str, Header] | None:
    def rank(found: tuple[str, Row]) -> tuple[bool, int, int]:
        # Splitting at spaces finds names in any title, so it is the last resort, and takes its last find.
        delimiter, row = found
        count = plain_count(row.cells)
        return delimiter != " " and count > 1, count, row.number * (1 if delimiter == " " else -1)

    delimiter, row = max(((delimiter, row) for delimiter in heads for row in heads[delimiter]), key=rank)
    if not is_plain_header(row.cells):
        return None
    # A title such as "Bob and Eve", or the heading "RSSI Bob (dBm)", only looks plain when split at spaces.
    if delimiter == " " and _likeliest_delimiter(heads, first=" ") != " ":
        return None
    if delimiter == " ":
        below = [other for other in heads[" "] if other.number > row.number][:1]
        if below and not any(map(is_number, below[0].cells)) and any(map(is_number, heads[" "][-1].cells)):
            return None
    return delimiter, with_units(row, heads[delimiter])


def _other_header(heads: dict[str, list[Row]], asked: Collection[str]) -> tuple[str, Header]:
    delimiter = _likeliest_delimiter(heads, first=",")
    return delimiter, find_header(heads[delimiter], asked)


def _likeliest_delimiter(heads: dict[str, list[Row]], first: str) -> str:
    """The one that leaves most digits in cells that are numbers. `first` wins a tie."""

    def digits(delimiter: str) -> int:
        cells = (cell for row in heads[delimiter][-20:] for cell in row.cells if not cell.endswith(","))
        return sum(sum(map(str.isdigit, cell)) for cell in cells if is_number(cell))

    return max((delimiter for delimiter in (first, *_DELIMITERS) if heads[delimiter]), key=digits)


def _batches(text: str, delimiter: str, header: Header, columns_read: int) -> Iterator[Batch]:
    skipped = header.data_from - 1
    reader = csv.reader(islice(_lines(text), skipped, None), delimiter=delimiter, skipinitialspace=True)
    width = len(header.headings)
    while True:
        ends, rows = [reader.line_num], []
        try:
            for cells in islice(reader, CELLS_A_BATCH // width + 1):
                rows.append(cells)
                ends.append(reader.line_num)
        except csv.Error as error:
            raise InputError(f"row {skipped + ends[-1] + 1}: {error}. Look for an unclosed quote.") from None
        if not rows:
            return
        lines = np.array(ends) + skipped
        for place in np.flatnonzero(np.diff(lines) > 1).tolist():
            if _holds_several_rows(rows[place], delimiter, width, columns_read):
                raise InputError(
                    f"row {lines[place] + 1}: a quote opens here and runs on to row {lines[place + 1]}. "
                    "Close or remove it."
                )
        yield lines[:-1] + 1, rows


def _holds_several_rows(cells: list[str], delimiter: str, width: int, columns_read: int) -> bool:
    """Whether a quote over several lines has swallowed data, and is not just a long note."""

    def is_data(line: str) -> bool:
        pieces = line.split(delimiter)
        return sum(map(is_number, pieces)) >= (1 if len(pieces) >= width else min(columns_read, 2))

    # Only the text within the quotes is judged, and its first line only by the cells that it would add.
    for column, cell in enumerate(cells):
        first, *others = cell.split("\n")
        if others and (
            any(map(is_data, others))
            or (column < width - 1 and any(map(is_number, first.split(delimiter)[1:])))
        ):
            return True
    return False
