"""Comments in delimited text, as NumPy, gnuplot and MATLAB write them. One of them may be the header."""

import re
from collections.abc import Sequence

from secpipe.files.cells import is_number, is_text
from secpipe.files.header import Header, Row, find_header
from secpipe.files.vocabulary import Vocabulary

# A sign that is a whole cell is a heading or a unit, and "#N/A" or "#DIV/0!" is a spreadsheet's error.
_LINE = re.compile(r"\s*(?!#(?:N/?[AV]\b|[A-Z/0]+[!?]))(?:#+|%+|//+)(?![,;|])(.*)")
_AFTER_NUMBER = re.compile(r"(?<=\d)[ \t]+(#|//) .*")
_SEPARATORS = (r"[,;|\t]", r'\s{2,}|"\s+"', r"\s+(?![(\[%]|in )", r"\s+")


def without_comments(text: str, vocabulary: Vocabulary) -> tuple[str, dict[int, str]]:
    """The text with its comments blanked, so that rows keep their numbers, and the comments by row."""
    lines = text.split("\n")
    last = next((line for line in reversed(lines) if re.search(r"\d", line) and not _LINE.match(line)), "a")
    # Where the rows begin with a label, "#1" is one too.
    has_labels = is_text(re.split(r"[,;|\s]", last.strip())[0])
    comments = {}
    for number, line in enumerate(lines, start=1):
        is_label = has_labels and re.match(r"#\w+[,;|\s].*\d", line)
        is_units = len(line.split()) > 1 and all(map(vocabulary.is_unit, line.split()))
        if (found := _LINE.match(line)) and not is_label and not is_units:
            comments[number] = found[1]
        lines[number - 1] = "" if number in comments else _AFTER_NUMBER.sub("", line)
    return "\n".join(lines), comments


def commented_header(
    comments: dict[int, str], head: Sequence[Row], header: Header, vocabulary: Vocabulary
) -> Header:
    """The header, given that a comment just above the data may be it, if it has a cell for each column."""
    data = next((row for row in head if row.number >= header.data_from), Row(0, []))
    # What was found may be the units under such a header, or a first row of data with "inf" in it.
    is_sure = not any(map(is_number, header.headings)) and not all(
        map(vocabulary.is_unit, filter(is_text, header.headings))
    )
    rows = []
    for number in filter(comments.__contains__, range((header.row or 0) * is_sure, data.number)):
        words = re.sub(r"(?i)^\s*(columns?|fields)\s*:", "", comments[number]).strip()
        for separator in _SEPARATORS:
            cells = [cell.strip(' "') for cell in re.split(separator, words)]
            # Neither a row that is struck out nor "Figure 3" is a header.
            fits = len(cells) in (len(header.headings), len(data.cells))
            if fits and not any(map(is_number, cells if len(cells) < 3 else cells[:1])):
                rows.append(Row(number, cells))
                break
    if is_sure:
        rows = [
            row
            for row in rows
            if any(c.lower() in vocabulary.asked or vocabulary.is_unit(c) for c in row.cells)
        ]
    return find_header(sorted([*head, *rows]), vocabulary) if rows else header
