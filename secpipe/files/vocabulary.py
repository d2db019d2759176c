"""What a caller tells the reader about its subject, to find the header and to word refusals."""

from collections.abc import Callable, Collection, Sequence
from typing import NamedTuple


class Vocabulary(NamedTuple):
    """With the defaults, the header is found from the layout of text and numbers alone."""

    noun: str = "data"
    """What the file holds, as in "save the data as CSV"."""
    not_text: str = "this is not text, nor a binary format that secpipe reads. Save it as CSV."
    """The refusal of a file in no known format."""
    asked: Collection[str] = ()
    """The headings to look for, in lower case."""
    summarised: Sequence[str] = ()
    """Lower-case words that may follow a summary row's label, as "height" does in "Mean height"."""
    is_quantity: Callable[[str], bool] = lambda cell: False
    """Whether a cell names a known quantity, which suggests that its row is the header."""
    is_label: Callable[[str], bool] = lambda cell: False
    """Whether a cell is a name that rules out its row as a row of units."""
    unit_in: Callable[[str], str] = lambda heading: ""
    """The unit that a heading states already, as a key of `units.UNITS`, or ""."""
    is_standard: Callable[[str], bool] = lambda cell: False
    """Whether a cell is one of the caller's standard headings."""
    is_complete: Callable[[Sequence[str]], bool] = lambda headings: False
    """Whether a row's standard headings name all that is needed, which settles that it is the header."""
    is_unit: Callable[[str], bool] = lambda word: False
    """Whether a word is a unit of the caller's, beyond those in `units.UNITS`."""
    has_comments: bool = False
    """Whether a line of text that begins with #, % or // is a comment."""
