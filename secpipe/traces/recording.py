"""The reader's input and output: the user's `Layout` of a file, and the `Recording` of its gains."""

import re
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from secpipe.core.blocks import Gains, Side
from secpipe.numerics.arrays import Floats, Indices

FORMS = ("db", "power", "amplitude", "complex", "re_im", "magnitude_phase", "magnitude_degrees")
MIXED_SENDERS = "If the rows mix several senders or links, that passes for fading"


def antenna_title(side: Side, number: int, antennas: int) -> str:
    """An antenna's name in messages: "Eve 2", or just "Eve" if she has only one."""
    return f"{side.title()} {number}" if antennas > 1 else side.title()


def as_ranges(numbers: Indices) -> str:
    """Ascending numbers in the syntax of the trace keys, such as 1:3,33 or 2:2:600."""
    steps = np.diff(numbers)
    if steps.size > 4 and steps.min() == steps.max() > 1:
        return f"{numbers[0]}:{steps[0]}:{numbers[-1]}"
    ends = zip(numbers[np.append(True, steps > 1)], numbers[np.append(steps > 1, True)], strict=True)
    return ",".join(f"{first}:{last}" if last > first else str(first) for first, last in ends)


def rows_in_words(rows: Indices, most: int = 5) -> str:
    rows = np.unique(rows)
    more = f" and {rows.size - most:,} more" if rows.size > most else ""
    noun = "rows" if rows.size > 1 else "row"
    return f"{noun} {', '.join(map(str, rows[:most].tolist()))}{more}"


@dataclass(frozen=True)
class Layout:
    """The user's keys for reading a file, as typed. Each field is `trace_FIELD`, and empty if not given."""

    bob: str = ""
    eve: str = ""
    form: str = ""
    eve_form: str = ""
    """The key `eve_trace_form`. Empty means Bob's."""
    sheet: str = ""
    subcarriers: str = ""
    missing: str = ""
    skip_rows: str = ""
    skip_subcarriers: str = ""
    floor_db: str = ""

    def adding(self, field: str, items: str) -> str:
        """The key `trace_FIELD` with `items` added to those that the user gave, ready to paste."""
        given = re.sub(r"\s*([:-])\s+|\s+(:)", r"\1\2", getattr(self, field))
        kept = [item for item in re.split(r"[,;\s\[\]]+", given) if item.lower() not in ("", "drop")]
        return f"trace_{field}={','.join([*kept, items])}"

    def skipping(self, rows: Indices) -> str:
        """The key that leaves out these rows too; empty if it would be too long to show."""
        ranges = as_ranges(np.unique(rows))
        return self.adding("skip_rows", ranges) if len(ranges) <= 300 else ""

    def skipping_subcarriers(self, subcarriers: Indices, rows_per_packet: int = 0) -> str:
        """The keys that leave out these subcarriers too. Give `rows_per_packet` if each is a row."""
        key = self.adding("skip_subcarriers", as_ranges(subcarriers))
        return f"trace_subcarriers={rows_per_packet} {key}" if rows_per_packet else key


@dataclass(frozen=True, eq=False)
class Measured:
    """One receiver's gains. A block is a row of the file, or one subcarrier of a row, in the file's order."""

    gains: Gains
    """The gains, with shape (blocks, antennas), each antenna scaled to unit mean power."""
    levels_db: Floats
    """Each antenna's mean power, on the file's own scale."""
    unit: str
    """The unit of the levels: "dBm" where the file says so, and otherwise "dB"."""
    has_phase: bool
    origin: str
    """The columns or variables that were read, and their form, such as "rssi_1, as db"."""
    rows: Indices
    """Each block's row, as the user's editor numbers it."""
    subcarriers: Indices | None
    """Each block's subcarrier, counted from 1; None if a row is one block."""
    blocks_read: int
    """The number of blocks in the file, including those that were dropped."""

    @property
    def size(self) -> int:
        return len(self.gains)


@dataclass(frozen=True, eq=False)
class Recording:
    """The gains of the measured sides. If both have equally many blocks, the blocks are paired in order."""

    name: str
    sides: Mapping[Side, Measured]
    notes: tuple[str, ...] = ()
    """Warnings about what the reader found doubtful or left out."""
    flawed: frozenset[Side] = frozenset()
    """The sides whose numbers cannot all be one link's received power. A note says why."""
    layout: Layout = Layout()
