"""A file of points as columns, found by their headings and converted to the result's units."""

import re
from collections.abc import Collection, Mapping
from contextlib import suppress
from pathlib import Path

import numpy as np
import xarray as xr

from secpipe.files.formats import open_tables
from secpipe.files.raw_bytes import read_content
from secpipe.files.table import Fault
from secpipe.model.traces.reading.headings import RADIO_WORDS
from secpipe.numerics.arrays import Array, Bools
from secpipe.report.points.units import divisor, name_and_unit
from secpipe.results.selection import as_labelled
from secpipe.support.errors import InputError

_INFINITY = re.compile(r"\+?(\.?inf(inity)?|\\infty|\u221e)", re.IGNORECASE)
_MOST_LISTED = 12


def _plain(text: str) -> str:
    return "_".join(re.findall(r"[^\W_]+", text.casefold()))


class Columns:
    def __init__(self, path: Path, asked: Collection[str]) -> None:
        """`asked` has the names that a heading might be, which helps to find the header."""
        # Papers head their axes in the field's words, such as "SNR (dB)", and not by our parameters' names.
        vocabulary = RADIO_WORDS._replace(noun="points", asked={name.lower() for name in asked})
        try:
            sheets = open_tables(path.name, read_content(path), vocabulary)
        except OSError as error:
            raise InputError(f"cannot read {path}: {error.strerror}.") from None
        if len(sheets) > 1:
            raise InputError(f"it has the sheets {', '.join(sheets)}. Save the one with the points as CSV.")
        (self._table,) = sheets.values()
        self.headings = [variable.name for variable in self._table.variables]
        self.notes = [str(self._table.doubt)] if self._table.doubt else []
        self.rows = np.empty(0, int)
        """The number in the file of each row that was loaded."""
        self._named: set[int] = set()
        self._faults: dict[tuple[int, int], Fault] = {}

    @property
    def listing(self) -> str:
        labels = [self.label(position) for position in range(len(self.headings))]
        return ", ".join(labels[:_MOST_LISTED]) + ", ..." * (len(labels) > _MOST_LISTED)

    def label(self, position: int) -> str:
        return self._table.label(position)

    def is_numeric(self, position: int) -> bool:
        return self._table.variables[position].is_numeric

    def is_empty(self, position: int) -> bool:
        texts = self._table.texts
        return texts is not None and not any(texts(position).values())

    def headed(self, *names: str) -> int | None:
        """The column with the first of these names that any has, whatever its case, spacing and unit."""
        for spelling in (str, _plain, lambda heading: _plain(name_and_unit(heading)[0])):
            for name in filter(_plain, names):
                wanted = name if spelling is str else _plain(name)
                found = [place for place, heading in enumerate(self.headings) if spelling(heading) == wanted]
                if len(found) > 1:
                    raise InputError(
                        f'columns {found[0] + 1} and {found[1] + 1} are both "{name}". '
                        "Rename one, or give the numbers of the columns under `x` and `y`."
                    )
                if found:
                    return found[0]
        return None

    def with_symbol(self, symbol: str) -> int | None:
        """The one column that is headed by this TeX symbol, in its own letter case."""
        bare = [re.sub(r"[\\${}_\s]", "", name_and_unit(text)[0]) for text in (symbol, *self.headings)]
        return bare.index(bare[0], 1) - 1 if bare[0] and bare.count(bare[0]) == 2 else None

    def named(self, name: str, key: str) -> int:
        """The column that a user named by its heading, or by its number from 1."""
        found = self.headed(name)
        if found is None and name.isdecimal() and 1 <= int(name) <= len(self.headings):
            found = int(name) - 1
        if found is None:
            raise InputError(f'the file has no column "{name}". It has: {self.listing}.', key)
        self._named.add(found)
        return found

    def load(self, meanings: Mapping[int, xr.DataArray]) -> dict[int, Array]:
        """Each column, in the unit or spelling of its quantity in `meanings`. An empty cell is NaN or ""."""
        numeric = sorted(place for place, meaning in meanings.items() if meaning.dtype.kind not in "UO")
        loaded = self._table.load(numeric)
        arrays = {place: np.squeeze(loaded.arrays[place]) for place in numeric}
        if len({values.shape for values in arrays.values()}) > 1 or any(
            values.ndim > 1 or np.iscomplex(values).any() for values in arrays.values()
        ):
            raise InputError("the points must be real vectors of one length.")
        size = arrays[numeric[0]].size - len(loaded.summaries)
        self.notes += [f'its row "{label}" was left out' for label in loaded.summaries]
        self.rows = np.arange(1, size + 1) if loaded.rows is None else loaded.rows[:size]
        # The reader takes "inf" for a fault, but a parameter such as the pilot's power may be infinite.
        self._faults = {
            at: fault for at, fault in loaded.faults.items() if not _INFINITY.fullmatch(fault.cell)
        }
        columns = {}
        for place, meaning in meanings.items():
            if place in arrays:
                units = {name_and_unit(self.headings[place])[1], *loaded.units.get(place, ())}
                values = np.atleast_1d(arrays[place]).real[:size].astype(float)
                columns[place] = values / self._divisor(place, units, meaning)
            else:
                columns[place] = self._words(place, meaning)
        return columns

    def check(self, kept: Bools) -> None:
        """A cell that cannot be read matters only in a row that is kept."""
        rows = set(self.rows[kept].tolist())
        for (row, _), fault in sorted(self._faults.items()):
            if row in rows:
                raise InputError(fault.message)

    def _divisor(self, place: int, units: set[str], meaning: xr.DataArray) -> float:
        ours, found = str(meaning.attrs.get("units", "")), 1.0
        for unit in filter(None, units):
            if (own := divisor(unit, ours, place in self._named)) is None:
                wanted = "has no unit" if ours == "1" else f"is in {ours}"
                may_name = ", or if they are the same, name it under `x` or `y`"
                raise InputError(
                    f'{self.label(place)} has the unit "{unit}", and {meaning.name} {wanted}. '
                    f"Convert it{may_name if divisor(unit, ours, True) else ''}."
                )
            found = max(found, own)
        return found

    def _words(self, place: int, meaning: xr.DataArray) -> Array:
        if self._table.texts is None:
            raise InputError(f"{self.label(place)} must hold text. Save the points as CSV.")
        texts = self._table.texts(place)
        words = [texts.get(row, "") for row in self.rows.tolist()]
        spelt = {word: word for word in words}
        if not all(map(str.isascii, spelt)):
            self.notes += self._table.encoding_warnings
        for word in filter(None, spelt):
            # Keep an unknown name as written: it may be a scheme that only that paper has.
            with suppress(InputError):
                spelt[word] = as_labelled(meaning, word)
        return np.array([spelt[word] for word in words], dtype=str)
