"""Statistical tests of whether a file's numbers look like received power, in the form that is read."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from secpipe.numerics.arrays import Array, Floats, Indices
from secpipe.traces.dependence import correlation_time

_TURN = 2 * np.pi + 0.01
_ENOUGH_ROWS = 12
_LONGEST_PACKET = 2048
USUAL_CODES = (0, 100, 127, 128, 200, 255, 999, 9999, 32767, 32768, 65535, 99999)


class Likeness(NamedTuple):
    looks_like: str
    keys: str
    """Example keys that would read such columns."""


_INDEXED = Likeness("an index or a time, and three other columns", "trace_bob=2 trace_eve=3 trace_form=power")
_POLAR = Likeness("magnitudes and phases", "trace_form=magnitude_phase or trace_form=magnitude_degrees")
_LEVELS = Likeness("levels in dB", "trace_bob=2 trace_eve=3 trace_form=db")
_POWERS = Likeness("powers or amplitudes", "trace_bob=2 trace_eve=3 trace_form=power")


def exceeds_a_turn(phases: Array) -> bool:
    return bool((np.abs(phases.astype(float)) > _TURN).any())


def is_within_a_turn(degrees: Array) -> bool:
    return degrees.size >= _ENOUGH_ROWS and not exceeds_a_turn(degrees) and float(np.ptp(degrees)) > 3


def unlike_parts(columns: Sequence[Array]) -> Likeness | None:
    """What four columns look like, if not like the real and imaginary parts of two gains.

    A strong line of sight keeps a part to one sign, so a sign alone proves nothing. But the scatter around
    it is Gaussian and equally wide in both parts, which magnitudes, phases, powers and decibels are not.
    """
    columns = [column[np.isfinite(column)][:100_000].astype(float) for column in columns]
    if min(map(len, columns)) < 4:
        return None
    if any(map(_is_index, columns)):
        return _INDEXED._replace(keys=_LEVELS.keys) if min(map(np.min, columns[1:3])) < 0 else _INDEXED
    if min(map(len, columns)) < _ENOUGH_ROWS:
        return None
    for first, second in (columns[:2], columns[2:]):
        if first.min() >= 0 and _is_phase(second) and _is_unlike_scatter(first, second):
            return _POLAR
    is_negative = [column.max() < 0 for column in columns]
    means, spreads = (np.array([measure(column) for column in columns]) for measure in (np.mean, np.std))
    is_whole = all((column * 2 == np.round(column * 2)).all() for column in columns)
    if all(is_negative) and ((means < -20) & (means > -150)).all() and (is_whole or (spreads < 15).all()):
        return _LEVELS
    if all(_skewness(column) < -_skew_by_chance(column) for column in columns):
        return _LEVELS
    if min(map(len, columns)) >= 30 and all(column.min() >= 0 for column in columns):
        has_deep_fades = all(column.min() < 0.1 * column.mean() for column in columns)
        if has_deep_fades or all(_skewness(column) > _skew_by_chance(column) for column in columns):
            return _POWERS
    return None


def could_be_a_gain(values: Array) -> bool:
    """Whether a column could be a gain, and is not a counter, a clock, a setting or a uniform angle."""
    column = values[np.isfinite(values)][:100_000].real.astype(float)
    if values.dtype.kind == "c" or values.squeeze().ndim > 1 or column.size < 5:
        return True
    steps = np.diff(column)
    # A counter may wrap around, or skip.
    if np.mean(steps >= 0) > 0.9 or _is_index(-column) or np.unique(column).size < min(5, column.size / 4):
        return False
    return bool(column.size < 100 or column.max() < 0 or _kurtosis(column) > 2)


def held_blocks(levels: Floats, width: int) -> Indices:
    """The blocks in which a subcarrier keeps one level far longer than usual. Dropped blocks are NaN."""
    order = np.flatnonzero(~np.isnan(levels))
    order = order[np.argsort(order % width, kind="stable")] if width > 1 else order
    is_first = np.diff(order % width, prepend=-1) != 0
    starts = np.flatnonzero(is_first | np.append(True, levels[order[1:]] != levels[order[:-1]]))
    lengths, rank = np.diff(starts, append=order.size), max(3 * width, starts.size // 100)
    usual = np.partition(lengths, -rank)[-rank] if starts.size > rank else 1
    # A smooth peak of quantised fading is long too, but then so are the runs on both sides of it.
    beside = np.minimum(np.append(0, lengths[:-1]), np.append(lengths[1:], 0))
    is_whole = is_first[starts] & np.append(is_first[starts][1:], True)
    is_long = np.where(is_whole, lengths > 4 * usual + 4, lengths > 10 * np.maximum(usual, beside) + 10)
    # Coarse levels repeat by chance, so a run must also be improbable at the other runs' rate of repeats.
    repeats = 1 - 1 / lengths[~is_long].mean() if not is_long.all() else 0.0
    return order[np.repeat(is_long & (repeats**lengths < 1e-11), lengths)]


def repeat_length(levels: Floats) -> int:
    """The lag at which levels recur exactly, as when a stuck subcarrier is a row of its own; 1 if none."""
    lags = np.arange(1, min(levels.size // 8, _LONGEST_PACKET) + 1)
    starts = np.random.default_rng(0).integers(levels.size - 3 * lags[-1], size=min(levels.size // 4, 2048))
    if np.unique(head := levels[:: 1 + levels.size // 2**20]).size == head.size:
        return 1
    first, lag = np.nonzero(levels[starts[:, None] + lags] == levels[starts, None])
    for multiple in (2, 3):
        recurs = levels[starts[first] + multiple * lags[lag]] == levels[starts[first]]
        first, lag = first[recurs], lag[recurs]
    counts = np.bincount(lag, minlength=lags.size)
    rise = counts - np.minimum.accumulate(counts)
    return int(lags[(rise >= 0.95 * rise.max()).argmax()]) if rise.max() >= 4 else 1


def codes(values: Array, db_a_decade: int) -> Array:
    """Likely sentinel values: those far from all others, or far more frequent than their neighbours."""
    # A run of one value counts once, since slow fading also gives runs.
    found, visits = np.unique(values[np.append(True, values[1:] != values[:-1])], return_counts=True)
    with np.errstate(divide="ignore"):
        levels = db_a_decade * np.log10(np.abs(found, dtype=float)) if db_a_decade else found.astype(float)
    rest = np.argsort(levels)
    # A zero is infinitely far below any value, but a quantised fade reaches it.
    zero, rest = rest[np.isinf(levels[rest])], rest[np.isfinite(levels[rest])]
    for end, inner in ((0, 1), (-1, -2)) * 3:
        if rest.size > 2:
            is_usual = abs(float(found[rest[end]])) in USUAL_CODES
            widest_gap_db = 12 if visits[rest[end]] > 2 else 24 if is_usual or visits[rest[end]] > 1 else 300
            rest = (
                np.delete(rest, end) if abs(levels[rest[end]] - levels[rest[inner]]) > widest_gap_db else rest
            )
    rest = np.append(zero, rest)
    is_code, levels, visits = np.ones(found.size, bool), levels[rest], visits[rest]
    is_code[rest] = False
    for place in np.argsort(-visits)[: min(np.count_nonzero(visits > 12), 256)]:
        low, high = np.searchsorted(levels, levels[place] + np.array([-3.01, 3.01]))
        near = np.append(
            visits[max(min(low, place - 1), 0) : place], visits[place + 1 : max(high, place + 2)]
        )
        is_code[rest[place]] = visits[place] > 3 * near.max(initial=0) + 15 and near.size > 0
    return found[is_code]


def distant_group(levels: Floats, labels: Array) -> tuple[object, object, float] | None:
    """The commonest label, another whose mean level is significantly 3 dB or more from it, and that gap."""
    names, groups, counts = np.unique(labels, return_inverse=True, return_counts=True)
    if not 1 < names.size <= min(levels.size / 8, 256):
        return None
    means, usual = np.bincount(groups, levels) / counts, counts.argmax()
    within, turns = levels - means[groups], 1 + np.count_nonzero(np.diff(groups))
    # Slow fading can separate the groups' means only if the groups alternate slowly.
    # A group must also span ten correlation times, since a few fades prove nothing.
    blocks = min(correlation_time(within).blocks, 2 * levels.size / turns)
    gaps, errors = means - means[usual], np.sqrt(within.var() * blocks * (1 / counts + 1 / counts[usual]))
    is_apart = (np.abs(gaps) > np.maximum(5 * errors, 3)) & (counts >= 10 * blocks)
    other = (np.abs(gaps) * is_apart).argmax()
    return (names[usual], names[other], gaps[other]) if is_apart.any() else None


def lacks_its_sign(levels: Floats, is_dbm: bool) -> bool:
    """Whether positive levels exceed any received power, or have their long tail upward, unlike fades."""
    low, median, high = np.quantile(levels, [0.01, 0.5, 0.99])
    if low < 0 or median < 20 or is_dbm:
        return bool(low >= 0 and median >= 20)
    skewness = _skewness(np.clip(levels, low, high))
    return bool(skewness > 0.2 and skewness > 4 * np.sqrt(6 * correlation_time(levels).blocks / levels.size))


def _is_index(column: Array) -> bool:
    """Whether a column rises in equal steps, or never falls over many rows, as a counter or a clock does."""
    steps = np.diff(column)
    return bool(steps.min() > 0 and np.ptp(steps) <= 1e-6 * steps.min()) or bool(
        len(column) >= 200 and steps.min() >= 0 and steps.any() and column[0] >= 0
    )


def _is_phase(column: Array) -> bool:
    """Whether the column spreads over most of a turn, in radians or degrees, and stays within it."""
    low, high = column.min(), column.max()
    return any(
        high - low > 1.2 * half and (max(-low, high) <= 1.002 * half or (low >= 0 and high <= 2.002 * half))
        for half in (np.pi, 180)
    )


def _is_unlike_scatter(first: Array, second: Array) -> bool:
    """Whether two columns are too unequal in spread, or the second too flat, to be Gaussian scatter."""
    root = np.sqrt(len(second))
    with np.errstate(all="ignore"):
        is_unequal = abs(np.log(first.std() / second.std())) > 0.3 + 4 / root
    return bool(is_unequal or _kurtosis(second) < min(2.2, 3 - 10 / root))


def _kurtosis(column: Array) -> float:
    with np.errstate(all="ignore"):
        return float(np.mean((column - column.mean()) ** 4) / column.var() ** 2)


def _skewness(column: Array) -> float:
    with np.errstate(all="ignore"):
        return float(np.mean(((column - column.mean()) / column.std()) ** 3))


def _skew_by_chance(column: Array) -> float:
    return max(0.4, 2 * float(np.sqrt(6 / len(column))))
