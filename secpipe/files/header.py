"""Which of the first rows of a sheet or a text file holds the headings."""

from collections import Counter
from collections.abc import Collection, Sequence
from typing import NamedTuple

from secpipe.files.cells import is_number, is_text
from secpipe.files.headings import meaning_of, unit_of

HEADER_WITHIN = 100
_BRACKETS = "()[] "


class Row(NamedTuple):
    number: int
    cells: list[str]


class Header(NamedTuple):
    row: int | None
    headings: list[str]
    """Empty texts, if there is no header."""
    data_from: int


def plain_count(cells: Sequence[str]) -> int:
    return sum(meaning.is_plain for meaning in map(meaning_of, filter(is_text, cells)))


def is_plain_header(row: Row, head: Sequence[Row]) -> bool:
    """Whether the plainest names give both gains, which leaves no doubt that this is the header."""
    below = _below(row, head)
    if (
        below
        and not _is_units(below)
        and any(map(is_text, below.cells))
        and not any(map(is_number, below.cells))
    ):
        return False
    meanings = [meaning for meaning in map(meaning_of, filter(is_text, row.cells)) if meaning.is_plain]
    return all(
        sorted(m.part if m.part in ("re", "im", "db") else "" for m in meanings if m.side == side)
        in ([""], ["db"], ["im", "re"])
        for side in ("bob", "eve")
    )


def numeric_columns(head: Sequence[Row]) -> set[int]:
    """The columns that hold more numbers than text, judged by the later rows, which no title reaches."""
    votes: Counter[int] = Counter()
    for _, cells in [row for row in head if any(map(is_number, row.cells))][-20:]:
        for column, cell in enumerate(cells):
            votes[column] += is_number(cell) - is_text(cell)
    return {column for column, vote in votes.items() if vote > 0}


def find_header(head: Sequence[Row], asked: Collection[str]) -> Header:
    """`asked` holds the names that the user gave, in lower case."""
    plainest = max(head, key=lambda row: plain_count(row.cells))
    if is_plain_header(plainest, head):
        return with_units(plainest, head)
    numeric = numeric_columns(head)

    def over_numbers(row: Row) -> list[str]:
        return [cell for column, cell in enumerate(row.cells) if column in numeric or not numeric]

    def names(row: Row) -> int:
        return sum(cell.lower() in asked or meaning_of(cell).is_gain for cell in row.cells if is_text(cell))

    def is_words(row: Row) -> bool:
        # A row that begins with a number and holds more of them is data with a spoilt cell.
        is_spoilt = any(map(is_number, over_numbers(row))) and is_number(row.cells[0]) and not names(row)
        return any(map(is_text, over_numbers(row))) and not is_spoilt

    def spans_data(row: Row) -> bool:
        return 2 * sum(map(bool, over_numbers(row))) > len(numeric)

    data = (row.number for row in head if not is_words(row) and any(map(is_number, row.cells)))
    first_data = next(data, head[-1].number + 1)
    texts = [row for row in head if is_words(row) and (row is head[0] or not _is_units(row))]
    # Of equals, the last before the data is the header, and the others are titles.
    above = [row for row in texts if row.number < first_data][::-1]
    named = [row for row in above + texts if names(row) and spans_data(row)]
    if named:
        return with_units(max(named, key=names), head)
    if others := [row for row in above if spans_data(row)] or list(filter(names, above[:1])):
        return with_units(others[0], head)
    start = above[0].number + 1 if above else 1
    filled = [column for row in head if row.number >= start for column, cell in enumerate(row.cells) if cell]
    return Header(None, [""] * (max(filled, default=-1) + 1), start)


def _below(row: Row, head: Sequence[Row]) -> Row | None:
    return next((other for other in head if other.number > row.number), None)


def _is_units(row: Row) -> bool:
    words = [cell for cell in row.cells if is_text(cell)]
    has_unit = any(unit_of(word.strip(_BRACKETS)) for word in words)
    return (
        not any(map(is_number, row.cells))
        and (has_unit or bool(words and all(word[0] in "([" for word in words)))
        and not any(meaning_of(word).side or len(word) > 12 for word in words)
    )


def with_units(header: Row, head: Sequence[Row]) -> Header:
    """The header, joined with a row of units below it if there is one."""
    headings = header.cells[: max(column for column, cell in enumerate(header.cells) if cell) + 1]
    below = _below(header, head)
    if below is None or not _is_units(below):
        return Header(header.number, headings, header.number + 1)
    units = [cell.strip(_BRACKETS) for cell in below.cells] + [""] * len(headings)
    headings = [
        f"{heading} ({unit})" if unit_of(unit) and unit_of(unit) != meaning_of(heading).unit else heading
        for heading, unit in zip(headings, units, strict=False)
    ]
    return Header(header.number, headings, below.number + 1)
