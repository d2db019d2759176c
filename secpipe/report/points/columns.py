"""A file of points as columns, found by their headings and converted to the result's units."""

import re
from collections.abc import Collection, Mapping
from contextlib import suppress
from pathlib import Path

import numpy as np
import xarray as xr

from secpipe.files.cells import is_number, parse
from secpipe.files.formats import open_tables
from secpipe.files.percent_cells import percent_cells
from secpipe.files.raw_bytes import read_content
from secpipe.files.table import Fault
from secpipe.numerics.arrays import Array, Bools
from secpipe.report.points.units import divisor, is_unit, name_and_unit
from secpipe.results.selection import as_labelled
from secpipe.support.errors import InputError
from secpipe.traces.reading.headings import RADIO_WORDS

_INFINITY = re.compile(r"\+?(\.?inf(inity)?|\\infty|\u221e)", re.IGNORECASE)
_MOST_LISTED = 12
# PDF, PostScript, markup and JSON would pass for text, with their scraps as columns.
_DOCUMENT = re.compile(rb'(?i)(\xef\xbb\xbf)?\s*(%PDF-|%!PS|<(\?xml|!doctype|svg|html)|\{\s*"|\[\s*[\[{])')
SEVERAL_CURVES = "give each curve a file, or name it in a further column, for `select` or a layer's `color`"


def _plain(text: str) -> str:
    return "_".join(re.findall(r"[^\W_]+", text.casefold()))


def _is_alike(heading: str, name: str) -> bool:
    """Whether they differ only in letter case, spacing and punctuation."""
    return _plain(heading) == _plain(name)


def _is_alike_without_unit(heading: str, name: str) -> bool:
    return _is_alike(name_and_unit(heading)[0], name)


class Columns:
    def __init__(self, path: Path, asked: Collection[str]) -> None:
        """Opens the file. `asked` has the expected headings, which help to find the header row."""
        # Papers head their axes in the field's words, such as "SNR (dB)", and not by our parameters' names.
        vocabulary = RADIO_WORDS._replace(
            noun="points", asked={name.lower() for name in asked}, is_unit=is_unit, has_comments=True
        )
        try:
            content = read_content(path)
        except OSError as error:
            raise InputError(f"cannot read {path}: {error.strerror}.") from None
        if _DOCUMENT.match(content) or (path.suffix.lower() == ".fig" and content.startswith(b"MATLAB")):
            raise InputError("this is a drawing or a document, not a table. Save its points as CSV.")
        sheets = open_tables(path.name, content, vocabulary)
        if len(sheets) > 1:
            raise InputError(f"it has the sheets {', '.join(sheets)}. Save the one with the points as CSV.")
        (self._table,) = sheets.values()
        self._workbook = None if "" in sheets else content
        self.has_order = self._table.has_columns
        self.headings = self._table.names
        self.notes = [str(self._table.doubt)] if self._table.doubt else []
        self.rows = np.empty(0, int)
        """The number in the file of each row that was loaded."""
        self._named: set[int] = set()
        self._numbered: set[int] = set()
        self._faults: dict[tuple[int, int], Fault] = {}

    @property
    def listing(self) -> str:
        labels = [self.label(position) for position in range(len(self.headings))]
        return ", ".join(labels if len(labels) <= _MOST_LISTED else [*labels[:_MOST_LISTED], "..."])

    def label(self, position: int) -> str:
        label = self._table.label(position)
        is_repeated = self.headings[position] and self.headings.count(self.headings[position]) > 1
        return f"{label} (column {position + 1})" if is_repeated else label

    def is_numeric(self, position: int) -> bool:
        return self._table.variables[position].is_numeric

    def is_empty(self, position: int) -> bool:
        texts = self._table.texts
        return texts is not None and not any(texts(position).values())

    def headed(self, *names: str) -> int | None:
        """The column headed by the first of `names` that is found, ignoring case, spacing and unit.

        A repeated name is refused, unless the user has chosen among its columns by number.
        """
        advice = "Rename one, or give the numbers of the columns to take, as in `x: 1, y: 2`."
        wanted = list(filter(_plain, names))
        return self._table.find(wanted, [_is_alike, _is_alike_without_unit], advice, self._named)

    def with_symbol(self, symbol: str) -> int | None:
        """The one column that is headed by this TeX symbol, in its own letter case."""
        bare = [re.sub(r"[\\${}_\s]", "", name_and_unit(text)[0]) for text in (symbol, *self.headings)]
        return bare.index(bare[0], 1) - 1 if bare[0] and bare.count(bare[0]) == 2 else None

    def named(self, name: str, key: str) -> int:
        """The column that a user named by its heading, or by its number from 1."""
        labels = [self.label(position) for position in range(len(self.headings))]
        found = labels.index(name) if labels.count(name) == 1 else self.headed(name)
        if found is None and name.isdecimal() and 1 <= int(name) <= len(self.headings):
            found = int(name) - 1
        if found is None:
            raise InputError(f'the file has no column "{name}". It has: {self.listing}.', key)
        self._named.add(found)
        return found

    def check_own_x(self, x: int, y: int) -> None:
        """Refuses to pair a y with the x of another curve, as in a digitiser's X,Y,X,Y."""
        stems = [re.sub(r"[\W\d_]", "", heading.casefold()) for heading in self.headings]
        own = max((at for at in range(x + 2, y) if stems[at] == stems[x] not in ("", stems[y])), default=x)
        if own != x and self.has_order:
            cells = self._table.load([x, own, y]).arrays
            if ((cells[x] != cells[own]) & np.isfinite(cells[y])).any():
                raise InputError(
                    f"{self.label(y)} has an x of its own. Take it alone, with `x: {own + 1}, y: {y + 1}`."
                )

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
                units.update(re.findall(r"[(\[](%)[)\]]", self.headings[place]))
                values = np.atleast_1d(arrays[place]).real[:size].astype(float)
                columns[place] = self._converted(place, values, self._divisor(place, units, meaning), meaning)
            else:
                columns[place] = self._words(place, meaning)
        self._numbered = set(self.rows[np.isfinite([columns[at] for at in numeric]).any(axis=0)].tolist())
        return columns

    def _converted(self, place: int, values: Array, by: float, meaning: xr.DataArray) -> Array:
        """Divides `values` by their unit's factor, except in cells that are formatted as percentages."""
        shown = percent_cells(self._workbook) if self._workbook and by != 1 else set()
        if shown is None and not (values[np.isfinite(values)] > 1).any():
            self.notes.append(
                f"{self.label(place)} was divided by 100, which is wrong if its cells have a percent format. "
                "Save it as .xlsx, which tells"
            )
        values = values / [1 if (row, place) in (shown or ()) else by for row in self.rows.tolist()]
        if meaning.attrs.get("units") == "1":
            for (row, at), (_, cell) in list(self._faults.items()):
                if at == place and cell.endswith("%") and is_number(cell[:-1]):
                    values[self.rows == row] = parse(cell[:-1])[0].real / 100
                    del self._faults[row, at]
        return values

    def check(self, kept: Bools) -> None:
        """Refuses the first unreadable cell in the rows that are kept."""
        rows = set(self.rows[kept].tolist())
        for (row, _), fault in sorted(self._faults.items()):
            if row in rows:
                is_heading = fault.cell and row not in self._numbered
                hint = f" If another curve begins here, {SEVERAL_CURVES}." if is_heading else ""
                raise InputError(fault.message + hint)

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
