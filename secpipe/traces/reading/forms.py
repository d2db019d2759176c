"""The form of a receiver's numbers (dB, power, complex and so on), and their conversion to gains."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from secpipe.core.blocks import Gains, power
from secpipe.files.table import Loaded, Table
from secpipe.files.units import UNITS
from secpipe.numerics.arrays import Array, Floats, Indices
from secpipe.support.errors import InputError
from secpipe.traces.reading.keys import listed
from secpipe.traces.reading.named_columns import Item, meaning_of_variable, values_of

FORM_PARTS = {
    "db": ("db",),
    "power": ("power",),
    "amplitude": ("amplitude",),
    "complex": ("complex",),
    "re_im": ("re", "im"),
    "magnitude_phase": ("amplitude", "phase"),
    "magnitude_degrees": ("amplitude", "phase"),
}
_WORDS = {"re": "real parts", "im": "imaginary parts", "db": "dB", "complex": "complex numbers"}


class Part(NamedTuple):
    """An item's numbers, with the kind and unit that the file states for them."""

    item: Item
    values: Array
    """The numbers, with shape (packets, subcarriers, antennas)."""
    rows: Indices | None
    """The rows' numbers, unless they count from 1."""
    named_side: str
    """The receiver that its heading names, if any."""
    kind: str
    """What the numbers are: "complex", or a `Sense.part` such as "db". Empty if the file does not say."""
    unit: str
    is_certain: bool
    """Whether the file states `kind` clearly enough to refuse a key that contradicts it."""


@dataclass(frozen=True)
class Channel:
    """The gains of one or more antennas, as one part or as two, such as magnitude and phase."""

    first: Part
    second: Part | None = None

    @property
    def parts(self) -> tuple[Part, ...]:
        return (self.first, self.second) if self.second else (self.first,)

    @property
    def antennas(self) -> int:
        return int(self.first.values.shape[2])

    def antenna(self, number: int) -> "Channel":
        return Channel(*(part._replace(values=part.values[:, :, number : number + 1]) for part in self.parts))

    def larger_part(self) -> Array:
        """Each block's value in the file. For a complex gain, it is the part with the larger magnitude."""
        first = self.first.values
        if self.first.kind not in ("re", "complex"):
            return first.real
        second = self.second.values.real if self.second else first.imag
        return np.where(np.abs(first.real, dtype=float) >= np.abs(second, dtype=float), first.real, second)

    def levels_db(self) -> Floats:
        """Each block's power in dB, on the file's own scale."""
        kind, first = self.first.kind, self.first.values
        if kind == "db":
            return first.real.astype(float)
        if kind == "re" and self.second:
            size = np.hypot(first.real, self.second.values.real, dtype=float)
        else:
            size = np.abs((first if kind == "complex" else first.real).astype(complex))
        with np.errstate(divide="ignore"):
            return np.asarray((10 if kind == "power" else 20) * np.log10(size))


def part_of(item: Item, table: Table, loaded: Loaded) -> Part:
    values, rows = values_of(item, table, loaded)
    meanings = [meaning_of_variable(table.variables[position]) for position in item.positions]
    units = {_unit(table, loaded, p, m.unit) for p, m in zip(item.positions, meanings, strict=True)}
    kinds = {meaning.part for meaning in meanings}
    if len(units) > 1 or (len(kinds) > 1 and not any(units)):
        names = listed(map(table.label, item.positions), 8)
        raise InputError(f"{item.label} mixes columns of different units or kinds: {names}. Name fewer.")
    side, unit, kind = meanings[0].side, units.pop(), kinds.pop()
    if values.dtype.kind == "c":
        if np.any((values.imag != 0) & ~np.isnan(values)):
            # A heading such as bob_re promises real numbers, so a complex cell is refused later, by its row.
            is_fault = bool(kind) and (meanings[0].is_gain or UNITS.get(unit) in ("db", "phase"))
            return Part(item, values, rows, side, kind if is_fault else "complex", unit, True)
        values = np.where(np.isnan(values), np.nan, values.real)
    if unit and not (kind in ("re", "im") and UNITS[unit] == "amplitude"):
        return Part(item, values, rows, side, UNITS[unit], unit, True)
    if not kind and all(meaning.is_strength for meaning in meanings) and is_mostly_negative(values):
        return Part(item, values, rows, side, "db", unit, False)
    # Columns in dB are often headed "power" or "magnitude" too.
    return Part(item, values, rows, side, kind, unit, bool(kind) and meanings[0].is_gain)


def is_mostly_negative(values: Array) -> bool:
    return bool(np.count_nonzero(values.real < 0) > 4 * np.count_nonzero(values.real > 0))


def _unit(table: Table, loaded: Loaded, position: int, in_heading: str) -> str:
    """A variable's unit. Its heading and all its cells must agree on it."""
    rows = dict(loaded.units.get(position, {}))
    if in_heading:
        rows.pop("", None)
    if len(rows) > 1:
        (unit, row), (other, later) = sorted(rows.items(), key=lambda found: found[1])[:2]
        raise InputError(
            f"row {later}, {table.label(position)}: the unit is {_spelt(other)}, "
            f"but {_spelt(unit)} in row {row}. Give the whole column one unit."
        )
    in_cells = next(iter(rows), "")
    if not in_cells or not in_heading or in_cells == in_heading:
        return in_cells or in_heading
    if "db" in (in_cells, in_heading) and UNITS[in_cells] == UNITS[in_heading]:
        return max(in_cells, in_heading, key=len)
    raise InputError(
        f"row {rows[in_cells]}, {table.label(position)}: the unit is {_spelt(in_cells)}, "
        f"but {_spelt(in_heading)} in the heading. Mend one of them."
    )


def _spelt(unit: str) -> str:
    if unit in ("", "rad", "deg"):
        return unit or "absent"
    return unit.replace("b", "B").replace("w", "W").replace("v", "V").replace("fs", "FS")


def form_said(parts: Sequence[Part]) -> str:
    """The form that the headings, units and complex values imply, or "" if they imply none."""
    kinds = {part.kind for part in parts}
    if "phase" in kinds and len(kinds) == 2 and kinds & {"amplitude", "db", "power"}:
        in_degrees = any(part.unit == "deg" for part in parts)
        return "magnitude_degrees" if in_degrees else "magnitude_phase"
    return next((form for form, own in FORM_PARTS.items() if set(own) == kinds), "")


def channels_of(parts: Sequence[Part], form: str) -> list[Channel]:
    """Groups `parts` as `form` requires, and refuses a part that is known to be of another kind."""
    kinds = FORM_PARTS[form]
    if len(kinds) == 1:
        return [Channel(_as_kind(part, kinds[0], form)) for part in parts]
    firsts = [part for part in parts if part.kind != kinds[1]]
    seconds = [part for part in parts if part.kind == kinds[1]]
    if len(firsts) != len(seconds):
        firsts, seconds = list(parts[::2]), list(parts[1::2])
    firsts = [_as_kind(part, kinds[0], form) for part in firsts]
    if len(firsts) != len(seconds):
        raise InputError(
            "it takes two items for each antenna, such as i,q or 1:2:59,2:2:60, "
            f"and {parts[-1].item.label} is alone."
        )
    return [Channel(a, _as_kind(b, kinds[1], form)) for a, b in zip(firsts, seconds, strict=True)]


def _as_kind(part: Part, kind: str, form: str) -> Part:
    is_polar = form.startswith("magnitude")
    if is_polar and kind == "amplitude" and part.kind in ("db", "power"):
        return part
    if kind == "complex" and part.kind != "complex":
        raise InputError(f"{part.item.label} holds only real numbers.")
    may_be_db = kind == "db" and part.kind in ("power", "amplitude") and not part.unit
    if part.is_certain and part.kind != kind and not may_be_db:
        in_words = _WORDS.get(part.kind, f"{part.kind}s")
        what = _spelt(part.unit) if part.unit and part.kind != "complex" else in_words
        raise InputError(f"{part.item.label} holds {what}.")
    if kind == "phase":
        unit = "deg" if form == "magnitude_degrees" else "rad"
        if part.unit not in ("", unit):
            raise InputError(f"{part.item.label} holds {part.unit}.")
        return part._replace(kind=kind, unit=unit)
    return part._replace(kind=kind)


def unit_gains(first: Array, second: Array | None, channel: Channel) -> tuple[Gains, float]:
    """One antenna's gains at unit mean power, and the level in dB that they had."""
    kind, level = channel.first.kind, 0.0
    gains = first.astype(complex if kind == "complex" else float, copy=False)
    if kind == "db":
        # The pilot's noise is circular, so the missing phase changes nothing.
        level = gains.max()
        gains = 10 ** ((gains - level) / 20)
    elif kind == "power":
        gains = np.sqrt(gains)
    if second is not None and channel.second:
        second = second.astype(float, copy=False)
        if kind == "re":
            gains = gains + 1j * second
        else:
            gains = gains * np.exp(1j * (np.deg2rad(second) if channel.second.unit == "deg" else second))
    largest = np.abs(gains).max()
    if not largest:
        raise InputError(f"{channel.first.item.label}: the gain is zero in every row.")
    scaled = gains.astype(np.complex128)
    del gains
    scaled /= largest
    root_mean_square = np.sqrt(power(scaled).mean())
    scaled /= root_mean_square
    return scaled, float(level + 20 * np.log10(largest) + 20 * np.log10(root_mean_square))
