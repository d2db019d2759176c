"""Which of the first rows of a sheet or a text file holds the headings."""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from secpipe.files.cells import is_number, is_text
from secpipe.files.units import unit_of
from secpipe.files.vocabulary import Vocabulary

HEADER_WITHIN = 100
_BRACKETS = "()[] "


class Row(NamedTuple):
    number: int
    cells: list[str]


class Header(NamedTuple):
    row: int | None
    headings: list[str]
    """Empty strings, if there is no header."""
    data_from: int


def standard_headings(row: Row, vocabulary: Vocabulary) -> list[str]:
    return [cell for cell in row.cells if is_text(cell) and vocabulary.is_standard(cell)]


def is_standard_header(row: Row, head: Sequence[Row], vocabulary: Vocabulary) -> bool:
    """Whether the row has a complete set of standard headings, and is not a title above another header."""
    below = next((other.cells for other in head if other.number > row.number), [])
    if any(map(is_text, below)) and not any(map(is_number, below)) and not _is_units(below, vocabulary):
        return False
    return vocabulary.is_complete(standard_headings(row, vocabulary))


def _numeric_columns(head: Sequence[Row]) -> set[int]:
    """The columns that hold more numbers than text, judged by the last rows so that titles do not count."""
    votes: Counter[int] = Counter()
    for _, cells in [row for row in head if any(map(is_number, row.cells))][-20:]:
        for column, cell in enumerate(cells):
            votes[column] += is_number(cell) - is_text(cell)
    return {column for column, vote in votes.items() if vote > 0}


def find_header(head: Sequence[Row], vocabulary: Vocabulary) -> Header:
    """`head` is the first rows of the file, without the empty ones."""
    best = max(head, key=lambda row: len(standard_headings(row, vocabulary)))
    if is_standard_header(best, head, vocabulary):
        return with_units(best, head, vocabulary)
    numeric = _numeric_columns(head)

    def over_numbers(row: Row) -> list[str]:
        return [cell for column, cell in enumerate(row.cells) if column in numeric or not numeric]

    def names(row: Row) -> int:
        words = filter(is_text, row.cells)
        return sum(word.lower() in vocabulary.asked or vocabulary.is_quantity(word) for word in words)

    def is_words(row: Row) -> bool:
        # A row that begins with a number is data with a bad cell, such as "#DIV/0!", unless it has a name.
        is_spoilt = any(map(is_number, over_numbers(row))) and is_number(row.cells[0]) and not names(row)
        return any(map(is_text, over_numbers(row))) and not is_spoilt

    def spans_data(row: Row) -> bool:
        return 2 * sum(map(bool, over_numbers(row))) > len(numeric)

    data = (row.number for row in head if not is_words(row) and any(map(is_number, row.cells)))
    first_data = next(data, head[-1].number + 1)
    texts = [
        row for row in head if is_words(row) and (row is head[0] or not _is_units(row.cells, vocabulary))
    ]
    # In a tie, the row nearest above the data is the header, and the others are titles.
    above = [row for row in texts if row.number < first_data][::-1]
    named = [row for row in above + texts if names(row) and spans_data(row)]
    if named:
        return with_units(max(named, key=names), head, vocabulary)
    if others := [row for row in above if spans_data(row)] or list(filter(names, above[:1])):
        return with_units(others[0], head, vocabulary)
    start = above[0].number + 1 if above else 1
    filled = [column for row in head if row.number >= start for column, cell in enumerate(row.cells) if cell]
    return Header(None, [""] * (max(filled, default=-1) + 1), start)


def _is_units(cells: Sequence[str], vocabulary: Vocabulary) -> bool:
    words = list(filter(is_text, cells))
    has_unit = any(unit_of(word.strip(_BRACKETS)) for word in words)
    others = [word for word in words if not vocabulary.is_unit(word.strip(_BRACKETS))]
    return (
        not any(map(is_number, cells))
        and (has_unit or bool(words and all(word[0] in "([" for word in others)))
        and not any(vocabulary.is_label(word) or len(word) > 12 for word in others)
    )


def with_units(header: Row, head: Sequence[Row], vocabulary: Vocabulary) -> Header:
    """The header, joined with a row of units below it if there is one."""
    headings = header.cells[: max(column for column, cell in enumerate(header.cells) if cell) + 1]
    below = next((row for row in head if row.number > header.number), None)
    if below is None or not _is_units(below.cells, vocabulary):
        return Header(header.number, headings, header.number + 1)
    units = [cell.strip(_BRACKETS) for cell in below.cells] + [""] * len(headings)
    units = [unit if unit_of(unit) or vocabulary.is_unit(unit) else "" for unit in units]
    headings = [
        heading if (unit_of(unit) or unit) in ("", vocabulary.unit_in(heading)) else f"{heading} ({unit})"
        for heading, unit in zip(headings, units, strict=False)
    ]
    return Header(header.number, headings, below.number + 1)
