"""Reads each receiver's numbers and their form from a source's tables, before any block is dropped."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from secpipe.core.blocks import Side
from secpipe.files.summary_rows import ends_with_sums
from secpipe.files.table import Fault, Loaded, Table
from secpipe.numerics.arrays import Array, Indices
from secpipe.support.errors import InputError, unknown
from secpipe.traces.reading.advice import form_keys, holdings, keys_to_add, missing_key
from secpipe.traces.reading.column_warnings import matrix_notes, naming_notes
from secpipe.traces.reading.default_columns import guessed_items, matrix_half
from secpipe.traces.reading.forms import Channel, Part, channels_of, form_said, part_of
from secpipe.traces.reading.headings import may_name_senders
from secpipe.traces.reading.keys import FORM_KEYS, listed, shown
from secpipe.traces.reading.named_columns import Item, named_items
from secpipe.traces.recording import Layout

# Reading each column of labels takes another pass over the file, so the total number of cells is capped.
_CELLS_FOR_LABELS = 20_000_000


@dataclass(frozen=True)
class Receiver:
    source: str
    side: Side
    channels: Sequence[Channel]
    form: str
    rows: Indices
    last_row: int
    """The number of the last row, counting summary rows so that `trace_skip_rows` can name them."""
    faults: Mapping[tuple[int, int], Fault]
    doubts: Mapping[int, str]
    """Notes about rows, which apply unless the user skips the row."""
    notes: Sequence[str]
    labels: Mapping[str, Array]
    """The other columns, as text, since they may identify senders."""

    @property
    def parts(self) -> list[Part]:
        return [part for channel in self.channels for part in channel.parts]

    @property
    def antennas(self) -> list[Channel]:
        return [channel.antenna(number) for channel in self.channels for number in range(channel.antennas)]

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of packets and of subcarriers."""
        return len(self.rows), self.channels[0].first.values.shape[1]


def _stated_form(layout: Layout, side: Side) -> str:
    return (layout.eve_form if side == "eve" else "") or layout.form


def choose_table(tables: Mapping[str, Table], names: Mapping[Side, str], layout: Layout) -> Table:
    if layout.sheet and "" not in tables:
        alike = [name for name in tables if name.strip().casefold() == layout.sheet.casefold()]
        if not alike:
            problem = unknown("sheet", layout.sheet, tables)
            raise InputError(f"{shown('trace_sheet', layout.sheet)}: {problem}")
        return tables[alike[0]]
    if len(tables) == 1:
        return next(iter(tables.values()))
    fitting = [name for name, table in tables.items() if not _choose(table, names, layout)[1]]
    if len(fitting) != 1:
        raise InputError(
            f"{'more than one' if fitting else 'no'} sheet names the gains. The sheets are {listed(tables)}. "
            f"Say which to read, for example with: {shown('trace_sheet', (fitting or list(tables))[0])}"
        )
    return tables[fitting[0]]


def _choose(
    table: Table, names: Mapping[Side, str], layout: Layout
) -> tuple[dict[Side, list[Item] | None], str]:
    """Each side's items, or None if they cannot be found, and the first error message."""
    chosen: dict[Side, list[Item] | None] = dict.fromkeys(names)
    problems = []
    for side, text in names.items():
        try:
            if text:
                chosen[side] = named_items(table, text)
            else:
                chosen[side] = guessed_items(table, side, _stated_form(layout, side), len(names) > 1)
        except InputError as error:
            header = f"row {table.header_row}: " if table.header_row else ""
            problems.append(f"{shown(f'trace_{side}', text)}: {error}" if text else f"{header}{error}")
    return chosen, problems[0] if problems else ""


def read_receivers(source: str, table: Table, names: Mapping[Side, str], layout: Layout) -> list[Receiver]:
    """Reads the sides in `names`, which maps each to its `trace_bob` or `trace_eve`, if given."""
    found, problem = _choose(table, names, layout)
    if problem:
        raise InputError(f"{problem} {holdings(table)} {keys_to_add(table, found, layout)}")
    chosen = {side: items or [] for side, items in found.items()}
    loaded = table.load(sorted({p for items in chosen.values() for item in items for p in item.positions}))
    if layout.missing:
        loaded.count_empty_rows_as_lost()
    parts = {side: [part_of(item, table, loaded) for item in items] for side, items in chosen.items()}
    everything = [part for own in parts.values() for part in own]
    packets = _common_length(everything)
    summaries = _summaries(everything, loaded)
    kept = packets - len(summaries)
    receivers = []
    labels = _labels(table, loaded, packets, kept)
    for side, own in parts.items():
        rows = np.arange(1, packets + 1) if own[0].rows is None else own[0].rows
        own = [part._replace(values=part.values[:kept]) for part in own]
        notes = naming_notes(table, side, names[side], chosen)
        if loaded.empty_rows and len(names) == 1:
            # In a file for one receiver, skipping a row misaligns it with the other's file.
            notes.append(
                f"row {loaded.empty_rows[0]} is empty, and was passed over. "
                "If such rows are lost packets, add trace_missing=drop"
            )
        form = _stated_form(layout, side) or form_said(own)
        if not form and not names[side] and chosen[side] == matrix_half(table, side, ""):
            form = "re_im"
            notes += matrix_notes(loaded, chosen[side][0], kept)
        channels = _channels(own, form, side, layout, everything)
        doubts = _row_notes(table, rows[kept:], summaries, layout)
        receivers.append(
            Receiver(
                source,
                side,
                channels,
                form,
                rows[:kept],
                int(rows.max()),
                loaded.faults,
                doubts,
                notes,
                labels,
            )
        )
    return receivers


def _labels(table: Table, gains: Loaded, packets: int, kept: int) -> dict[str, Array]:
    others = [
        position
        for position, variable in enumerate(table.variables)
        if position not in gains.arrays and may_name_senders(variable.name) and variable.kind != "complex"
        if variable.shape in (None, (packets,), (packets, 1), (1, packets))
    ]
    rows, labels = range(1, packets + 1) if gains.rows is None else gains.rows, {}
    for position in others[: min(_CELLS_FOR_LABELS // (packets * len(table.variables)), 24)]:
        with suppress(InputError):
            if table.texts:
                texts = table.texts(position)
            else:
                own = table.load([position])
                texts = dict(enumerate(map(str, own.arrays[position].ravel()), start=1))
                texts |= {row: fault.cell for (row, _), fault in own.faults.items()}
                # The loader keeps the text of only some unreadable cells. The rest read as inf.
                texts = {row: text for row, text in texts.items() if text != "inf"}
            if len(set(texts.values())) <= 256:
                labels[table.label(position)] = np.array([texts.get(row, "")[:40] for row in rows[:kept]])
    return labels


def _row_notes(table: Table, left_out: Indices, reasons: Sequence[str], layout: Layout) -> dict[int, str]:
    notes = {}
    if doubt := table.doubt:
        notes[doubt.row] = str(doubt)
        if doubt.was_read_as_data:
            notes[doubt.row] += f". If it holds headings, add {layout.adding('skip_rows', str(doubt.row))}"
    for row, reason in zip(left_out.tolist(), reasons, strict=True):
        notes[row] = f"row {row} {reason}, and was left out"
    return notes


def _common_length(parts: Sequence[Part]) -> int:
    if not all(part.values.size for part in parts):
        raise InputError("there are no rows of gains.")
    if len({part.values.shape[:2] for part in parts}) > 1:
        sizes = listed(f"{part.item.label}: {part.values.shape[0]}x{part.values.shape[1]}" for part in parts)
        raise InputError(
            f"the columns differ in length ({sizes}, as packets by subcarriers). "
            "Pick equally many of each, or give each receiver a file."
        )
    return len(parts[0].values)


def _summaries(parts: Sequence[Part], loaded: Loaded) -> list[str]:
    """For each summary row at the end, the reason to leave it out."""
    if loaded.summaries:
        return [f'is labelled "{label}"' for label in loaded.summaries]
    return ["holds the sums of the rows above"] if ends_with_sums([part.values for part in parts]) else []


def _channels(
    parts: Sequence[Part], form: str, side: Side, layout: Layout, everything: Sequence[Part]
) -> list[Channel]:
    labels = listed(dict.fromkeys(part.item.label for part in parts))
    if not form:
        keys = form_keys(parts, FORM_KEYS[side], missing_key(everything, layout), len(parts) % 2 == 0)
        raise InputError(
            f"{side.title()}'s gain ({labels}) is ambiguous: "
            f"real numbers could be amplitudes, powers or dB. Add{keys}"
        )
    try:
        channels = channels_of(parts, form)
    except InputError as error:
        key = FORM_KEYS[side if layout.eve_form else "bob"]
        said = form_said(parts)
        cure = f" Give {shown(FORM_KEYS[side], said)}" if said and said != form else ""
        raise InputError(f"{shown(key, form)} does not fit {side.title()}'s gain: {error}{cure}") from None
    if any(len({part.values.shape for part in channel.parts}) > 1 for channel in channels):
        raise InputError(f"the parts of {side.title()}'s gain ({labels}) differ in their number of antennas.")
    return channels
