"""Warnings that a receiver's numbers cannot be one link's received power, with the keys that mend them.

These run on the file's raw numbers, and void a design's guarantee. The milder warnings in `description`
run on the scaled gains, and only for a side that passes here.
"""

from collections.abc import Iterator

import numpy as np

from secpipe.numerics.arrays import Bools, Floats, Indices
from secpipe.traces.reading import plausibility
from secpipe.traces.reading.forms import Channel
from secpipe.traces.reading.receivers import Receiver
from secpipe.traces.recording import MIXED_SENDERS, Layout, antenna_title, as_ranges, rows_in_words

_FEWEST_BLOCKS = 16


def complaints(receiver: Receiver, kept: Bools, layout: Layout) -> Iterator[str]:
    """The receiver's warnings: at most one for each antenna, since one flaw can look like others."""
    if kept.sum() < _FEWEST_BLOCKS:
        return
    for number, channel in enumerate(receiver.antennas, start=1):
        name = antenna_title(receiver.side, number, len(receiver.antennas))
        # Rounded, so that a constant magnitude with a rotating phase counts as one value.
        levels = np.where(kept, channel.levels_db()[:, :, 0].round(9), np.nan)
        codes = _codes(name, channel, kept, receiver.rows, layout)
        found = _held(name, levels, receiver.rows, layout, codes, channel.first.kind == "db")
        if found := found or _senders(name, levels, receiver, layout) or _sign(name, channel, levels[kept]):
            yield found


def _skipping(rows: Indices, layout: Layout) -> str:
    key = layout.skipping(rows)
    return f"{key} leaves them out" if key else "Remove them from the file"


def _held(name: str, levels: Floats, rows: Indices, layout: Layout, codes: str, is_db: bool) -> str:
    """The warning of stuck subcarriers, or else the warning `codes`, or else that of a frozen receiver."""
    series, width = levels.ravel(), int(layout.subcarriers or levels.shape[1])
    held, rows_per_packet = plausibility.held_blocks(series, width), 0
    if width == 1 and (length := plausibility.repeat_length(series)) > 1:
        in_packets = plausibility.held_blocks(series, length)
        is_code = codes and is_db and np.isin(np.abs(series[in_packets]), plausibility.USUAL_CODES).all()
        if in_packets.size > 1.1 * held.size and not is_code:
            held, width, rows_per_packet = in_packets, length, length
    if not held.size:
        return codes
    stuck, present = np.unique(held % width) + 1, np.unique(np.flatnonzero(~np.isnan(series)) % width)
    if stuck.size < 0.9 * present.size:
        return (
            f"in the subcarriers {as_ranges(stuck)} {name}'s gain is stuck at one value, as no fading is. "
            f"{layout.skipping_subcarriers(stuck, rows_per_packet)} leaves them out"
        )
    frozen = np.unique(rows[held // levels.shape[1]])
    has_others = np.count_nonzero(~np.isnan(series)) - held.size >= _FEWEST_BLOCKS
    cure = _skipping(frozen, layout) if has_others else "Check the receiver, and which column is read"
    does = f"repeats itself every {width} rows" if rows_per_packet else "does not change"
    return codes or f"in {rows_in_words(frozen)} {name}'s gain {does}, as if frozen. {cure}"


def _codes(name: str, channel: Channel, kept: Bools, rows: Indices, layout: Layout) -> str:
    """The warning of sentinel values, such as 127 for a packet that was not measured."""
    values = channel.larger_part()[:, :, 0][kept]
    codes = plausibility.codes(values, {"db": 0, "power": 10}.get(channel.first.kind, 20))
    if not codes.size:
        return ""
    where = np.broadcast_to(rows[:, None], kept.shape)[kept][np.isin(values, codes)]
    size = np.positive if channel.first.kind == "db" else np.abs
    is_low = size(codes).max() < size(values[~np.isin(values, codes)]).min()
    how = "far below the rest, at exactly" if is_low else "exactly"
    spelt = [str(code + 0).removesuffix(".0") for code in codes]
    return (
        f"in {rows_in_words(where)} {name}'s gain is {how} "
        f"{' or '.join(spelt)}, which fading does not explain. If that is a code for a packet that was not "
        f"measured, and not the receiver's limit, {layout.adding('missing', ','.join(spelt))} leaves it out"
    )


def _senders(name: str, levels: Floats, receiver: Receiver, layout: Layout) -> str:
    known = np.isfinite(levels)
    is_read = known.any(axis=1)
    means = np.where(known, levels, 0).sum(axis=1)[is_read] / known.sum(axis=1)[is_read]
    for column, labels in receiver.labels.items():
        own = labels[is_read]
        if found := plausibility.distant_group(means[own != ""], own[own != ""]):
            usual, other, gap = found
            return (
                f"{name}'s level is {abs(gap):.3g} dB {'higher' if gap > 0 else 'lower'} where {column} is "
                f"{other} than where it is {usual}. {MIXED_SENDERS}, and those where it is not {usual} "
                f"do not belong. {_skipping(receiver.rows[is_read][own != usual], layout)}"
            )
    return ""


def _sign(name: str, channel: Channel, levels: Floats) -> str:
    if channel.first.kind != "db" or not plausibility.lacks_its_sign(levels, channel.first.unit == "dbm"):
        return ""
    return (
        f"{name}'s levels are positive, about {np.median(levels):.3g}, and unlike received power in dB. "
        "If they are RSSI without its minus sign, or a loss, fades were read as peaks: change their sign"
    )
