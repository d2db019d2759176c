"""Warnings about a choice of columns that may not be what the user meant."""

from collections.abc import Mapping, Sequence

from secpipe.core.blocks import Side
from secpipe.files.table import Loaded, Table
from secpipe.traces.reading.keys import is_range, listed, shown, split_items
from secpipe.traces.reading.named_columns import Item, meaning_of_variable
from secpipe.traces.reading.plausibility import unlike_parts

_MOST_LIKELY_ANTENNAS = 8


def matrix_notes(loaded: Loaded, item: Item, rows: int) -> list[str]:
    """Warns if a bare four-column matrix does not look like two gains' real and imaginary parts."""
    likeness = unlike_parts(list(loaded.arrays[item.positions[0]][:rows].T))
    if not likeness:
        return []
    return [
        "the four columns were read as Bob's and Eve's real and imaginary parts, "
        f"but look like {likeness.looks_like}. "
        f"Say what they are with keys such as {likeness.keys} or confirm with trace_form=re_im"
    ]


def naming_notes(table: Table, side: Side, text: str, chosen: Mapping[Side, Sequence[Item]]) -> list[str]:
    """Warns where the headings suggest that the wrong columns were chosen for `side`."""
    notes, items, names = [], chosen[side], table.names
    meanings = [meaning_of_variable(table.variables[item.positions[0]]) for item in items]
    for item, meaning in zip(items, meanings, strict=True):
        if meaning.is_loss:
            notes.append(
                f"{item.label} was read as a gain, but is named as a loss. If it is one, change its sign"
            )
    for name in split_items(text):
        if is_range(name) and name in names and str(names.index(name) + 1) != name:
            notes.append(
                f'{shown(f"trace_{side}", text)} took the column headed "{name}", '
                f"which is column {names.index(name) + 1}"
            )
    antennas = len({meaning.antenna for meaning in meanings})
    if not text and antennas > _MOST_LIKELY_ANTENNAS:
        notes.append(
            f"{items[0].label} to {items[-1].label} were read as {antennas} antennas. "
            f"If they are subcarriers, name them with a wildcard or a range in trace_{side}"
        )
    if side == "eve":
        bobs = {(position, item.taken) for item in chosen.get("bob", ()) for position in item.positions}
        if shared := [item.label for item in items if any((p, item.taken) in bobs for p in item.positions)]:
            notes.append(f"Bob and Eve both read from {listed(shared)}. Check trace_bob and trace_eve")
    return notes
