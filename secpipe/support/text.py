"""Users' text on its way in from files, and on its way out to spreadsheets."""

import codecs
import re

from secpipe.support.errors import InputError
from secpipe.support.notices import warn

# UTF-32 comes first: its little-endian mark begins with UTF-16's.
_MARKED_ENCODINGS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
# Western text has few accented letters in a row, and no UTF-8 pairs.
_OTHER_CODE_PAGE = re.compile("[^\x00-\x7f]{4}|[\xc2\xc3][\xa0-\xbf]")


def _likely_encodings(content: bytes) -> tuple[str, ...]:
    for mark, encoding in _MARKED_ENCODINGS:
        if content.startswith(mark):
            return (encoding,)
    head = content[:1024]
    if 4 * head.count(0) > len(head):
        return ("utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be",)
    return ("utf-8", "cp1252")


def decode(content: bytes) -> str:
    """The text of a file as an editor or a spreadsheet saved it, with plain line ends."""
    for encoding in _likely_encodings(content):
        try:
            text = content.decode(encoding)
        except UnicodeDecodeError:
            continue
        if "\0" not in text:
            if encoding == "cp1252" and _OTHER_CODE_PAGE.search(text):
                warn("a file was read as cp1252, and its text looks garbled. Save it as UTF-8")
            return text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n")
    raise InputError("this is not text in UTF-8, UTF-16 or cp1252. Save the file as UTF-8.")


def spreadsheet_text(text: str) -> str:
    """`text` as a CSV cell that no spreadsheet will run as a formula."""
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text
