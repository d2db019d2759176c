"""What reading a trace takes, and what it gives."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from secpipe.model.blocks import Gains, Side
from secpipe.numerics.arrays import Floats, Indices

FORMS = ("db", "power", "amplitude", "complex", "re_im", "magnitude_phase", "magnitude_degrees")


@dataclass(frozen=True)
class Layout:
    """What the user says of a file, as typed. Each field is the key `trace_FIELD`, and empty if not given."""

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


@dataclass(frozen=True, eq=False)
class Measured:
    """One receiver's gains. A block is a row of the file, or one subcarrier of a row, in the file's order."""

    gains: Gains
    """(blocks, antennas), each antenna scaled to unit mean power."""
    levels_db: Floats
    """Each antenna's mean power, on the file's own scale."""
    unit: str
    """Of the levels: "dBm" where the file says so, and otherwise "dB"."""
    has_phase: bool
    origin: str
    """Its columns or variables and their form, in words, such as "rssi_1, as db"."""
    rows: Indices
    """Each block's row, as the user's editor numbers it."""
    subcarriers: Indices | None
    """Each block's subcarrier, counted from 1; None if a row is one block."""
    blocks_read: int
    """With those that were then dropped."""

    @property
    def size(self) -> int:
        return len(self.gains)

    def places(self, blocks: Indices, most: int = 5) -> str:
        """Where some blocks stand in the file, in words."""
        rows = np.unique(self.rows[blocks])
        more = f" and {rows.size - most:,} more" if rows.size > most else ""
        return f"row{'s' * (rows.size > 1)} {', '.join(map(str, rows[:most].tolist()))}{more}"


@dataclass(frozen=True, eq=False)
class Recording:
    """The measured sides. If they have equally many blocks, these are paired."""

    name: str
    sides: Mapping[Side, Measured]
    notes: tuple[str, ...] = ()
    """What reading found doubtful or left out, each a sentence for a warning."""
