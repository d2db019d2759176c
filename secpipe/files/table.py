"""The common form of every file format: named variables, whose numbers are loaded once they are chosen."""

import operator
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field
from math import prod
from typing import NamedTuple

import numpy as np

from secpipe.numerics.arrays import Array, Indices
from secpipe.support.errors import InputError


@dataclass(frozen=True)
class Field:
    """A column or an array."""

    name: str
    shape: tuple[int, ...] | None
    """The shape, or None for a column of a text file or sheet, whose length is unknown until loaded."""
    kind: str
    """The type: "real" or "complex" for numbers, and otherwise a description."""
    path: tuple[str, ...] = ()
    """For a struct's field, the parts of its name."""
    unit: str = ""
    """A unit that is stored as metadata, as xarray does."""

    @property
    def is_numeric(self) -> bool:
        return self.kind in ("real", "complex")

    @property
    def has_rows(self) -> bool:
        """Whether it is a numeric column or array. A scalar is a setting, not data."""
        return self.is_numeric and (self.shape is None or prod(self.shape) > 1)


class Fault(NamedTuple):
    """Why a value cannot be read."""

    message: str
    cell: str = ""
    """The text that is not a finite number. Empty if the whole row has the wrong number of cells."""


@dataclass
class Loaded:
    """The values of variables, by position. A missing value is NaN, and one that cannot be read is +inf."""

    arrays: dict[int, Array] = field(default_factory=dict)
    rows: Indices | None = None
    """The numbers of the rows, unless they simply count from 1."""
    units: dict[int, dict[str, int]] = field(default_factory=dict)
    """The units in a variable's cells ("" for none), each with the first row that has it."""
    faults: dict[tuple[int, int], Fault] = field(default_factory=dict)
    """The unreadable cells, by row and position. A fault is an error only if the caller keeps its row."""
    empty_rows: Sequence[int] = ()
    """Rows among the data that have nothing but empty cells. They are not in `rows`."""
    summaries: Sequence[str] = ()
    """The labels of any summary rows at the end, such as "Total". Those rows are still in `arrays`."""

    def count_empty_rows_as_lost(self) -> None:
        if self.rows is not None and self.empty_rows:
            places = np.searchsorted(self.rows, self.empty_rows)
            self.arrays = {
                position: np.insert(array, places, np.nan) for position, array in self.arrays.items()
            }
            self.rows, self.empty_rows = np.insert(self.rows, places, self.empty_rows), ()


class HeaderDoubt(NamedTuple):
    """A row that could be either the headings or data."""

    row: int
    was_read_as_data: bool

    def __str__(self) -> str:
        if self.was_read_as_data:
            return f"row {self.row} counts up as headings do, but was read as data"
        return f"row {self.row} holds numbers, but was taken for the headings"


@dataclass(frozen=True)
class Table:
    variables: Sequence[Field]
    load: Callable[[Sequence[int]], Loaded]
    has_columns: bool
    """Whether the variables stand side by side, so that a number can name one."""
    header_row: int | None = None
    doubt: HeaderDoubt | None = None
    texts: Callable[[int], dict[int, str]] | None = None
    """A column's cells as they are written, by row."""
    encoding_warnings: Sequence[str] = ()
    """Warnings of a doubtful encoding. It garbles only words, so they matter only to callers of `texts`."""

    @property
    def names(self) -> list[str]:
        return [variable.name for variable in self.variables]

    def find(
        self,
        names: Sequence[str],
        loose_matches: Sequence[Callable[[str, str], bool]],
        advice: str,
        chosen: Collection[int] = (),
    ) -> int | None:
        """The position of the first of `names` that matches a heading exactly, or else loosely.

        Each of `loose_matches` compares a heading with a name. A name that matches several headings is
        refused with `advice`, unless the user has already `chosen` one of them. Then nothing is found.
        """
        for matches in (operator.eq, *loose_matches):
            for name in filter(None, names):
                found = [position for position, heading in enumerate(self.names) if matches(heading, name)]
                if len(found) > 1 and set(found).isdisjoint(chosen):
                    kind = "columns" if self.has_columns else "variables"
                    raise InputError(f'{kind} {found[0] + 1} and {found[1] + 1} are both "{name}". {advice}')
                if found:
                    return found[0] if len(found) == 1 else None
        return None

    def label(self, position: int) -> str:
        name = self.variables[position].name
        if self.has_columns and (not name or name.isdecimal()):
            return f'column "{name}"' if name else f"column {position + 1}"
        return name or "the array"
