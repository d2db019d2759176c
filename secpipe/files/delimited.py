"""A table from CSV or other delimited text: finds the delimiter and the header."""

import csv
from functools import partial
from itertools import islice

from secpipe.files.cells import is_number
from secpipe.files.comments import commented_header, without_comments
from secpipe.files.csv_batches import lines_of, read_batches
from secpipe.files.header import (
    HEADER_WITHIN,
    Header,
    Row,
    find_header,
    is_standard_header,
    standard_headings,
    with_units,
)
from secpipe.files.sheets import Sheet, filled_rows
from secpipe.files.table import Table
from secpipe.files.vocabulary import Vocabulary
from secpipe.support.errors import InputError

_DELIMITERS = (",", ";", "\t", "|", " ")


def read_csv(text: str, vocabulary: Vocabulary) -> Table:
    text, comments = without_comments(text, vocabulary) if vocabulary.has_comments else (text, {})
    start = "".join(islice(lines_of(text), HEADER_WITHIN + len(comments)))
    heads = {delimiter: _head(start, delimiter) for delimiter in _DELIMITERS}
    if not any(heads.values()):
        raise InputError("there are no rows of numbers.")
    delimiter, header = _delimiter_and_header(heads, vocabulary)
    header = commented_header(comments, heads[delimiter], header, vocabulary)
    # NumPy and MATLAB begin a header with a comment sign, which is not a column's name.
    if delimiter == " " and header.headings[:1] in (["#"], ["%"]):
        header = header._replace(headings=header.headings[1:])
    elif header.headings:
        header = header._replace(headings=[header.headings[0].removeprefix("# "), *header.headings[1:]])
    batches = partial(read_batches, text, delimiter, header)
    return Sheet(heads[delimiter], header, batches, vocabulary, keeps_empty_cells=delimiter != " ").table()


def _head(start: str, delimiter: str) -> list[Row]:
    """The first rows that hold anything, each numbered by its last line."""
    reader = csv.reader(lines_of(start), delimiter=delimiter, skipinitialspace=True)
    try:
        rows = [(reader.line_num, cells) for cells in reader]
    except csv.Error:  # With the wrong delimiter, a wide row is one cell that is too long.
        return []
    return filled_rows((number for number, _ in rows), (cells for _, cells in rows))


def _delimiter_and_header(heads: dict[str, list[Row]], vocabulary: Vocabulary) -> tuple[str, Header]:
    """A row of standard headings settles both. Otherwise the numbers decide the delimiter."""

    def rank(found: tuple[str, Row]) -> tuple[bool, int, int]:
        # Splitting at spaces finds names in any title, so it ranks last, and prefers the lowest such row.
        delimiter, row = found
        count = len(standard_headings(row, vocabulary))
        return delimiter != " " and count > 1, count, row.number * (1 if delimiter == " " else -1)

    delimiter, row = max(((delimiter, row) for delimiter in heads for row in heads[delimiter]), key=rank)
    # The words of a title may look like standard headings, so spaces must suit the numbers too.
    if is_standard_header(row, heads[delimiter], vocabulary) and (
        delimiter != " " or _likeliest_delimiter(heads, first=" ") == " "
    ):
        return delimiter, with_units(row, heads[delimiter], vocabulary)
    delimiter = _likeliest_delimiter(heads, first=",")
    return delimiter, find_header(heads[delimiter], vocabulary)


def _likeliest_delimiter(heads: dict[str, list[Row]], first: str) -> str:
    """The delimiter that puts the most digits into cells that parse as numbers. `first` wins a tie."""

    def digits(delimiter: str) -> float:
        cells = (cell for row in heads[delimiter][-20:] for cell in row.cells if not cell.endswith(","))
        count = sum(sum(map(str.isdigit, cell)) for cell in cells if is_number(cell))
        # Splitting at spaces also finds the numbers inside notes, so it must win by a margin.
        return 0.8 * count if delimiter == " " != first else count

    return max((delimiter for delimiter in (first, *_DELIMITERS) if heads[delimiter]), key=digits)
