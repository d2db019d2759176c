"""Which cells of a workbook have a percent format, which calamine does not tell. 90% is held as 0.9."""

import io
import re
import zipfile
from collections.abc import Iterator
from itertools import product
from xml.etree.ElementTree import Element, fromstring

from secpipe.files.workbooks import column_number

_ODF = "{urn:oasis:names:tc:opendocument:xmlns:%s:1.0}%s"
_LITERAL = re.compile(r'"[^"]*"|[\\_*].')


def percent_cells(content: bytes) -> set[tuple[int, int]] | None:
    """Rows from 1 and columns from 0, of all sheets together. None for Excel's binary formats."""
    if not content.startswith(b"PK") or b"xl/workbook.bin" in content:
        return None
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        names = filter(
            re.compile(r"(content|xl/styles|xl/worksheets/[^/]+)\.xml").fullmatch, archive.namelist()
        )
        (parts := Element("parts")).extend([fromstring(archive.read(name)) for name in names])
    return {*_in_xlsx(parts), *_in_ods(parts)}


def _in_xlsx(parts: Element) -> Iterator[tuple[int, int]]:
    codes = {form.get("numFmtId"): form.get("formatCode", "") for form in parts.iterfind("*/{*}numFmts/*")}
    codes |= {"9": "0%", "10": "0.00%"}
    styles = [codes.get(style.get("numFmtId"), "") for style in parts.iterfind("*/{*}cellXfs/*")]
    percent = {str(number) for number, code in enumerate(styles) if "%" in _LITERAL.sub("", code)}
    for sheet in parts.iterfind("*/{*}sheetData"):
        for number, row in enumerate(sheet, start=1):
            for place, cell in enumerate(row, start=1):
                if cell.get("s", "0") in percent and cell.get("t", "n") == "n" and cell.findtext("{*}v"):
                    letters = cell.get("r", "").rstrip("0123456789")
                    yield int(row.get("r", number)), (column_number(letters.encode()) or place) - 1


def _in_ods(parts: Element) -> Iterator[tuple[int, int]]:
    def after(before: range, element: Element, what: str) -> range:
        # Equal neighbours are written once, with a count.
        return range(
            before.stop, before.stop + int(element.get(_ODF % ("table", f"number-{what}-repeated"), 1))
        )

    for sheet in parts.iterfind(".//{*}table"):
        rows = range(1)
        for row in sheet.iterfind(".//{*}table-row"):
            rows, columns = after(rows, row, "rows"), range(0)
            for cell in row:
                columns = after(columns, cell, "columns")
                if cell.get(_ODF % ("office", "value-type")) == "percentage":
                    yield from product(rows, columns)
