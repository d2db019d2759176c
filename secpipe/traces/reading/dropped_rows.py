"""Finds the blocks to leave out of a trace, and checks the values of those that are kept."""

import re
from collections.abc import Sequence
from math import isfinite

import numpy as np

from secpipe.files.cells import is_text, parse
from secpipe.numerics.arrays import Array, Bools, Indices
from secpipe.support.errors import InputError
from secpipe.traces.reading.forms import Channel, Part
from secpipe.traces.reading.keys import FORM_KEYS, parse_ranges, prefixing_errors, shown
from secpipe.traces.reading.receivers import Receiver
from secpipe.traces.recording import Layout


def skipped_rows(receivers: Sequence[Receiver], layout: Layout) -> list[range]:
    if not layout.skip_rows:
        return []
    first = min(int(receiver.rows.min()) for receiver in receivers)
    with prefixing_errors(shown("trace_skip_rows", layout.skip_rows)):
        ranges = parse_ranges(layout.skip_rows, max(receiver.last_row for receiver in receivers), "rows")
        if any(rows[-1] < first for rows in ranges):
            raise InputError(f"the gains begin in row {first}.")
    return ranges


def subcarrier_numbers(receiver: Receiver, layout: Layout) -> Indices | None:
    """Each block's subcarrier, to be broadcast over (packets, subcarriers); None if packets have none."""
    rows, width = receiver.shape
    if not layout.subcarriers:
        return np.arange(1, width + 1) if width > 1 else None
    key = shown("trace_subcarriers", layout.subcarriers)
    if width > 1:
        raise InputError(f"{key}: each row already holds {width} subcarriers. Remove the key.")
    if not (layout.subcarriers.isdecimal() and 1 <= int(layout.subcarriers) <= rows):
        raise InputError(f"{key}: give a whole number from 1 to {rows}.")
    return np.arange(rows)[:, None] % int(layout.subcarriers) + 1


def skipped_blocks(receiver: Receiver, rows: Sequence[range], layout: Layout) -> Bools:
    """The blocks that the `trace_skip_` keys leave out, as (packets, subcarriers)."""
    by_number = np.zeros(receiver.last_row + 1, bool)
    for numbers in rows:
        by_number[numbers.start : numbers.stop : numbers.step] = True
    skipped = np.repeat(by_number[receiver.rows, None], receiver.shape[1], axis=1)
    if layout.skip_subcarriers:
        subcarriers = subcarrier_numbers(receiver, layout)
        with prefixing_errors(shown("trace_skip_subcarriers", layout.skip_subcarriers)):
            if subcarriers is None:
                raise InputError("each row is one block. Give trace_subcarriers, the rows to a packet.")
            for numbers in parse_ranges(layout.skip_subcarriers, int(subcarriers.max()), "subcarriers"):
                skipped |= np.isin(subcarriers, numbers)
    return skipped


def _codes(layout: Layout) -> list[float]:
    words = re.split(r"[,;\s]+", layout.missing.strip("[]"))
    words = [word for word in words if word.lower() not in ("", "drop")]
    if any(is_text(word) or parse(word)[0].imag for word in words):
        key = shown("trace_missing", layout.missing)
        raise InputError(f"{key}: give drop, or the numbers that mark a lost packet, such as 127.")
    return [parse(word)[0].real for word in words]


def _is_absent(part: Part) -> Bools:
    absent: Bools = np.isnan(part.values)
    return absent | (part.values == -np.inf) if part.kind == "db" else absent


def _has_code(channel: Channel, code: float) -> Bools:
    first = channel.first.values
    second = channel.second.values if channel.second else first.imag if first.dtype.kind == "c" else None
    with np.errstate(over="ignore"):
        found: Bools = first.real == code
        if second is None or (channel.second and channel.second.kind == "phase" and abs(code) <= 360):
            return found
        # A valid gain often has one zero part, so the code 0 must be in both.
        in_second: Bools = second == code
    return found & in_second if code == 0 else found | in_second


def lost_blocks(receiver: Receiver, layout: Layout) -> Bools:
    lost, codes = np.zeros(receiver.shape, bool), _codes(layout)
    for channel in receiver.channels:
        for found in (*map(_is_absent, channel.parts), *(_has_code(channel, code) for code in codes)):
            lost |= found.any(axis=2)
    return lost


def _first(receiver: Receiver, part: Part, found: Bools) -> tuple[int, int, str, Array]:
    """The first cell that is `found`: its row, its variable's position, its place in words, its value."""
    packet, subcarrier, antenna = map(int, np.unravel_index(found.argmax(), found.shape))
    row, positions = int(receiver.rows[packet]), part.item.positions
    place = f"row {row}, {part.item.label}"
    if found.shape[1] > 1:
        place += f", subcarrier {subcarrier + 1}"
    if found.shape[2] > 1:
        place += f", antenna {antenna + 1}"
    return row, positions[subcarrier % len(positions)], place, part.values[packet, subcarrier, antenna]


def check_readable(receiver: Receiver, wanted: Bools, layout: Layout) -> None:
    """Refuses a cell that is not a number, even in a lost packet, unless its row is skipped."""
    problems, is_bad = [], np.zeros(len(receiver.rows), bool)
    for part in receiver.parts:
        bad = ~(np.isfinite(part.values) | _is_absent(part))
        if part.values.dtype.kind == "c" and part.kind != "complex":
            bad |= (part.values.imag != 0) & ~np.isnan(part.values)
        bad &= wanted[:, :, None]
        if bad.any():
            is_bad |= bad.any(axis=(1, 2))
            row, position, place, value = _first(receiver, part, bad)
            fault = receiver.faults.get((row, position))
            what = "real" if np.isfinite(value) else "finite"
            problems.append((row, fault.message if fault else f"{place}: {value} is not a {what} number."))
    if problems:
        row, problem = min(problems, key=lambda found: found[0])
        count, key = is_bad.sum(), layout.skipping(receiver.rows[is_bad]) if not is_bad.all() else ""
        cure = f", or leave {'them' if count > 1 else 'it'} out with {key}" if key else "."
        raise InputError(f"{problem} Mend the {f'{count:,} such rows' if count > 1 else 'row'}{cure}")


def refuse_lost(receiver: Receiver, wanted: Bools, count: int) -> None:
    """Refuses the first lost value. `count` is the number of rows with a lost value on either side."""
    found = [(part, _is_absent(part) & wanted[:, :, None]) for part in receiver.parts]
    places = [_first(receiver, part, absent) for part, absent in found if absent.any()]
    _, _, place, value = min(places, key=lambda first: first[0])
    what = "the level is -inf" if value == -np.inf else "the cell is empty or NaN"
    raise InputError(
        f"{place}: {what}, as for a lost packet. "
        f"{count:,} of {len(receiver.rows):,} rows {'has' if count == 1 else 'have'} lost values. "
        "To leave them out, add trace_missing=drop"
    )


def check_signs(receiver: Receiver, kept: Bools, layout: Layout) -> None:
    for part in receiver.parts:
        if part.kind in ("power", "amplitude") and (bad := (part.values.real < 0) & kept[:, :, None]).any():
            _, _, place, value = _first(receiver, part, bad)
            codes = [str(code).removesuffix(".0") for code in np.unique(part.values.real[bad])[:4]]
            cure = f"If these are decibels, give {FORM_KEYS[receiver.side]}=db"
            if len(codes) < 4 and (part.values.real > 0).any():
                cure = f"If it marks a lost packet, give {layout.adding('missing', ','.join(codes))}"
            raise InputError(f"{place}: {value.real:g} is negative, which no {part.kind} is. {cure}")


def blocks_below_floor(receiver: Receiver, layout: Layout) -> Bools:
    below = np.zeros(receiver.shape, bool)
    if layout.floor_db:
        floor, unit = parse(layout.floor_db)
        if floor.imag or not isfinite(floor.real) or unit not in ("", "db", "dbm"):
            raise InputError(f"{shown('trace_floor_db', layout.floor_db)}: give a level in dB, such as -90.")
        for channel in receiver.channels:
            below |= (channel.levels_db() < floor.real).any(axis=2)
    return below
