"""Tables from Excel and OpenDocument workbooks."""

import io
import re
import zipfile
from collections.abc import Iterator
from itertools import islice
from typing import TYPE_CHECKING

import numpy as np

from secpipe.files.header import HEADER_WITHIN, find_header
from secpipe.files.raw_bytes import check_size, fits
from secpipe.files.sheets import CELLS_A_BATCH, Batch, Sheet, filled_rows
from secpipe.files.table import Table
from secpipe.files.vocabulary import Vocabulary
from secpipe.support.errors import InputError

if TYPE_CHECKING:
    from python_calamine import CalamineSheet

_FILLED_CELL = re.compile(rb""" r=["']([A-Z]{1,3})(\d+)["'][^<>/]*>""")


def read_workbook(content: bytes, vocabulary: Vocabulary) -> dict[str, Table]:
    """The sheets that hold anything."""
    from python_calamine import CalamineWorkbook, SheetTypeEnum

    if content.startswith(b"PK"):
        _check_unpacked(content, vocabulary.noun)
    workbook = CalamineWorkbook.from_filelike(io.BytesIO(content))
    tables = {
        sheet.name: _table(workbook.get_sheet_by_name(sheet.name), vocabulary)
        for sheet in workbook.sheets_metadata
        if sheet.typ == SheetTypeEnum.WorkSheet
    }
    if not any(tables.values()):
        raise InputError("there are no rows of numbers.")
    return {name: table for name, table in tables.items() if table}


def _check_unpacked(content: bytes, noun: str) -> None:
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        check_size(sum(member.file_size for member in archive.infolist()))
        for member in archive.infolist():
            # Reading a member also verifies its stated size.
            data = archive.read(member)
            if "worksheets/" in member.filename and member.filename.endswith(".xml"):
                _check_extent(data, noun)


def column_number(letters: bytes) -> int:
    return sum((letter - ord("A") + 1) * 26**place for place, letter in enumerate(reversed(letters)))


def _check_extent(sheet: bytes, noun: str) -> None:
    """Refuses a far-off cell, since calamine allocates the whole rectangle up to it."""
    letters, height = b"A", 0
    for match in _FILLED_CELL.finditer(sheet):
        height = max(height, int(match[2]))
        if (len(match[1]), match[1]) > (len(letters), letters):
            letters = match[1]
    if not fits(8 * column_number(letters) * height):
        raise InputError(
            f"a sheet reaches to column {letters.decode()} and row {height}, which is too large to read. "
            f"Delete its stray cells, or save the {noun} as CSV."
        )


def _table(sheet: "CalamineSheet", vocabulary: Vocabulary) -> Table | None:
    if sheet.start is None or sheet.end is None:
        return None
    width = sheet.end[1] + 1

    def batches(first: int, size: int) -> Iterator[Batch]:
        rows = islice(sheet.iter_rows(), first - 1, None)
        # Calamine leaves out empty columns on the left, which column numbers must count.
        while cells := [[""] * (width - len(row)) + list(map(_text, row)) for row in islice(rows, size)]:
            yield Batch(np.arange(first, first + len(cells)), cells)
            first += len(cells)

    start = next(batches(sheet.start[0] + 1, HEADER_WITHIN))
    head = filled_rows(start.rows.tolist(), start.cells)
    if not head:
        return None
    header = find_header(head, vocabulary)
    # A workbook's cells cannot shift as a CSV's can, so cells beyond the last heading are no error.
    header = header._replace(headings=header.headings + [""] * (width - len(header.headings)))
    size = CELLS_A_BATCH // width + 1
    return Sheet(head, header, lambda positions: batches(header.data_from, size), vocabulary).table()


def _text(cell: object) -> str:
    return repr(cell).removesuffix(".0") if isinstance(cell, float) else str(cell)
