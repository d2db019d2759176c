"""Reads a trace: opens its tables, picks each receiver's columns, drops blocks, and scales the gains."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import astuple, replace
from math import prod
from typing import NamedTuple

import numpy as np

from secpipe.core.blocks import Side
from secpipe.files.formats import open_tables
from secpipe.numerics.arrays import Array, Bools
from secpipe.support.errors import InputError, unknown
from secpipe.traces.reading import dropped_rows, level_checks
from secpipe.traces.reading.forms import Part, unit_gains
from secpipe.traces.reading.headings import RADIO_WORDS
from secpipe.traces.reading.keys import FORM_KEYS, listed, prefixing_errors, shown, split_items
from secpipe.traces.reading.plausibility import exceeds_a_turn, is_within_a_turn
from secpipe.traces.reading.receivers import Receiver, choose_table, read_receivers
from secpipe.traces.recording import FORMS, Layout, Measured, Recording

_VOCABULARY = RADIO_WORDS._replace(
    noun="gains",
    not_text="this is a binary capture, or other bytes that are not text. "
    "Convert it first: the package csiread reads Wi-Fi captures, "
    'and numpy.savez("capture.npz", bob=..., eve=...) writes a file that secpipe reads.',
)


class Source(NamedTuple):
    name: str
    """A path or a label. Its suffix hints at the format."""
    content: bytes | object
    """A file's bytes, or data in memory: arrays, lists, mappings, a (bob, eve) tuple, pandas or xarray."""


def read_recording(sources: Mapping[Side, Source], layout: Layout) -> Recording:
    """Reads the gains of the sides in `sources`. If both have the same Source object, one file holds both."""
    name = " and ".join(dict.fromkeys(source.name for source in sources.values()))
    with prefixing_errors(name):
        layout = _checked(layout)
    receivers = _receivers(sources, layout, name)
    with prefixing_errors(name):
        skipped = dropped_rows.skipped_rows(receivers, layout)
    is_paired = len({prod(receiver.shape) for receiver in receivers}) == 1
    sides, notes, flawed = {}, [], set()
    # Paired receivers must lose the same blocks.
    groups = [receivers] if is_paired else [[receiver] for receiver in receivers]
    for group in groups:
        kept = _kept_blocks(group, skipped, layout)
        for receiver in group:
            with prefixing_errors(receiver.source):
                own = kept.reshape(receiver.shape)
                found = [*receiver.notes, *_phase_notes(receiver, own)]
                sides[receiver.side] = _measured(receiver, own, layout)
            if complaints := list(level_checks.complaints(receiver, own, layout)):
                flawed.add(receiver.side)
            found += complaints + [
                note for row, note in receiver.doubts.items() if all(row not in r for r in skipped)
            ]
            notes += [f"{receiver.source}: {note}" for note in found]
    notes += _pairing_notes(receivers, sides, layout)
    return Recording(name, sides, tuple(dict.fromkeys(notes)), frozenset(flawed), layout)


def _checked(layout: Layout) -> Layout:
    layout = Layout(*(text.strip() for text in astuple(layout)))
    for key, form in (("trace_form", layout.form), ("eve_trace_form", layout.eve_form)):
        if form and form.lower() not in FORMS:
            raise InputError(f"{shown(key, form)}: {unknown('form', form, FORMS)}")
    return replace(layout, form=layout.form.lower(), eve_form=layout.eve_form.lower())


def _receivers(sources: Mapping[Side, Source], layout: Layout, name: str) -> list[Receiver]:
    is_apart = len(sources) > 1 and sources["bob"] is not sources["eve"]
    wanted: dict[Side, str] = {"bob": layout.bob, "eve": layout.eve or (layout.bob if is_apart else "")}
    wanted = {side: text for side, text in wanted.items() if side in sources}
    receivers, has_workbook = [], False
    names_by_file = [{side: text} for side, text in wanted.items()] if is_apart else [wanted]
    for names in names_by_file:
        source = sources[next(iter(names))]
        asked = {item.lower() for text in names.values() for item in (text, *split_items(text)) if item}
        content = source.content
        if isinstance(content, tuple) and len(content) == 2 and not any(map(np.isscalar, content)):
            content = {"bob": content[0], "eve": content[1]}
        with prefixing_errors(source.name):
            tables = open_tables(source.name, content, _VOCABULARY._replace(asked=asked))
            has_workbook |= "" not in tables
            receivers += read_receivers(source.name, choose_table(tables, names, layout), names, layout)
    if layout.sheet and not has_workbook:
        key = shown("trace_sheet", layout.sheet)
        raise InputError(f"{name}: {key}: only a workbook has sheets. Remove the key.")
    return receivers


def _kept_blocks(group: Sequence[Receiver], skipped: Sequence[range], layout: Layout) -> Bools:
    """The blocks that all of `group` keep, in the file's order."""
    kept = np.ones(prod(group[0].shape), bool)
    lost = []
    for receiver in group:
        with prefixing_errors(receiver.source):
            kept &= ~dropped_rows.skipped_blocks(receiver, skipped, layout).ravel()
            lost.append(dropped_rows.lost_blocks(receiver, layout).ravel())
    for receiver in group:
        with prefixing_errors(receiver.source):
            dropped_rows.check_readable(receiver, kept.reshape(receiver.shape), layout)
    any_lost = np.logical_or.reduce(lost) & kept
    if any_lost.any() and not layout.missing:
        first = next(receiver for receiver, own in zip(group, lost, strict=True) if own[any_lost.argmax()])
        with prefixing_errors(first.source):
            count = np.count_nonzero(any_lost.reshape(first.shape).any(axis=1))
            dropped_rows.refuse_lost(first, kept.reshape(first.shape), int(count))
    kept &= ~any_lost
    for receiver in group:
        with prefixing_errors(receiver.source):
            dropped_rows.check_signs(receiver, kept.reshape(receiver.shape), layout)
            kept &= ~dropped_rows.blocks_below_floor(receiver, layout).ravel()
            if not kept.any():
                keys = ("missing", "skip_rows", "skip_subcarriers", "floor_db")
                given = " ".join(shown(f"trace_{k}", getattr(layout, k)) for k in keys if getattr(layout, k))
                raise InputError(f"no rows of gains are left by {given}. Leave out fewer.")
    return kept


def _taken(part: Part, kept: Bools) -> Array:
    values = part.values[:, :, 0]
    values = values if part.kind == "complex" else values.real
    return values.reshape(-1) if kept.all() else values[kept]


def _measured(receiver: Receiver, kept: Bools, layout: Layout) -> Measured:
    numbers, antennas = dropped_rows.subcarrier_numbers(receiver, layout), receiver.antennas
    # With one antenna, `gains` is replaced and not filled, to save a copy. An unused np.empty costs nothing.
    gains, levels = np.empty((np.count_nonzero(kept), len(antennas)), complex), np.empty(len(antennas))
    for column, channel in enumerate(antennas):
        second = _taken(channel.second, kept) if channel.second else None
        own, levels[column] = unit_gains(_taken(channel.first, kept), second, channel)
        if len(antennas) == 1:
            gains = own[:, None]
        else:
            gains[:, column] = own
    packets, width = receiver.shape
    block_rows = np.broadcast_to(receiver.rows[:, None], kept.shape)
    labels = listed(dict.fromkeys(part.item.label for part in receiver.parts), 8)
    return Measured(
        gains=gains,
        levels_db=levels,
        unit="dBm" if all(channel.first.unit in ("dbm", "mw") for channel in receiver.channels) else "dB",
        has_phase=receiver.form not in ("db", "power", "amplitude"),
        origin=f"{labels}, as {receiver.form}",
        rows=receiver.rows if width == 1 and kept.all() else block_rows[kept],
        subcarriers=None if numbers is None else np.broadcast_to(numbers, kept.shape)[kept],
        blocks_read=packets * width,
    )


def _phase_notes(receiver: Receiver, kept: Bools) -> Iterator[str]:
    key = FORM_KEYS[receiver.side]
    for part in receiver.parts:
        if part.kind != "phase":
            continue
        phases, read_as = part.values.real[kept], f"{part.item.label} was read as"
        if part.unit == "rad" and exceeds_a_turn(phases):
            yield f"{read_as} radians, but exceeds a turn. If it is in degrees, give {key}=magnitude_degrees"
        if part.unit == "deg" and is_within_a_turn(phases):
            yield f"{read_as} degrees, but stays within 2 pi. If it is in radians, give {key}=magnitude_phase"


def _size_in_words(receiver: Receiver) -> str:
    rows, width = receiver.shape
    return f"{rows:,} rows of {width} subcarriers" if width > 1 else f"{rows:,} rows"


def _pairing_notes(
    receivers: Sequence[Receiver], sides: Mapping[Side, Measured], layout: Layout
) -> Iterator[str]:
    if len(receivers) < 2:
        return
    bob, eve = receivers
    if bob.shape != eve.shape:
        outcome = (
            "Equally many blocks remain, and are paired in order, though they may not be the same packets"
            if sides["bob"].size == sides["eve"].size
            else "They are kept unpaired, each whole, so any correlation between Bob and Eve is lost"
        )
        yield f"{bob.source} has {_size_in_words(bob)}, and {eve.source} has {_size_in_words(eve)}. {outcome}"
    if not layout.eve and eve.parts[0].named_side == "bob":
        yield (
            f"{eve.source}: Eve's gain was read from {eve.parts[0].item.label}, as Bob's is. "
            "If that is wrong, give trace_eve"
        )
