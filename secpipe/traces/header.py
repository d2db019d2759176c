"""Which of the first rows of a sheet or a text file holds the headings."""

from collections import Counter
from collections.abc import Collection, Sequence
from typing import NamedTuple

from secpipe.traces.cells import is_number, is_text
from secpipe.traces.headings import meaning_of, unit_of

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


def is_plain_header(cells: Sequence[str]) -> bool:
    """Whether the plainest names give both gains, which leaves no doubt that this is the header."""
    meanings = [meaning for meaning in map(meaning_of, filter(is_text, cells)) if meaning.is_plain]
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
    numeric = numeric_columns(head)
    reach = max(numeric, default=0) + 1

    def holds_text(row: Row) -> bool:
        return any(is_text(cell) for column, cell in enumerate(row.cells) if column in numeric or not numeric)

    def names(row: Row) -> int:
        return sum(cell.lower() in asked or meaning_of(cell).is_gain for cell in row.cells if is_text(cell))

    def spans_data(row: Row) -> bool:
        return sum(bool(cell) for column, cell in enumerate(row.cells) if column in numeric) * 2 > len(
            numeric
        )

    def is_data(row: Row) -> bool:
        return not holds_text(row) and any(map(is_number, row.cells))

    plainest = max(head, key=lambda row: plain_count(row.cells))
    if is_plain_header(plainest.cells):
        return with_units(plainest, head)
    first_data = next((row.number for row in head if is_data(row)), head[-1].number + 1)
    texts = [row for row in head if holds_text(row) and not _is_units(row)]
    above = [row for row in texts if row.number < first_data][::-1]
    # Of equals, the last before the data is the header, and the others are titles.
    named = [row for row in above + texts if names(row) and (spans_data(row) or row in above[:1])]
    wide = [
        row for row in above if spans_data(row) or len(row.cells) >= reach > 1 < sum(map(bool, row.cells))
    ]
    if wide and not any(map(spans_data, named)):
        return with_units(wide[0], head)
    if named:
        return with_units(max(named, key=lambda row: (spans_data(row), names(row))), head)
    start = above[0].number + 1 if above else 1
    filled = [column for row in head if row.number >= start for column, cell in enumerate(row.cells) if cell]
    return Header(None, [""] * (max(filled, default=-1) + 1), start)


def _is_units(row: Row) -> bool:
    return (
        not any(map(is_number, row.cells))
        and any(unit_of(cell.strip(_BRACKETS)) for cell in row.cells)
        and (not any(meaning_of(cell).side or len(cell) > 9 for cell in row.cells))
    )


def with_units(header: Row, head: Sequence[Row]) -> Header:
    """The header, joined with a row of units below it if there is one."""
    headings = header.cells[: max(column for column, cell in enumerate(header.cells) if cell) + 1]
    below = next((row for row in head if row.number > header.number), None)
    if below is None or not _is_units(below):
        return Header(header.number, headings, header.number + 1)
    units = [cell.strip(_BRACKETS) for cell in below.cells] + [""] * len(headings)
    headings = [
        f"{heading} ({unit})" if unit_of(unit) and unit_of(unit) != meaning_of(heading).unit else heading
        for heading, unit in zip(headings, units, strict=False)
    ]
    return Header(header.number, headings, below.number + 1)
