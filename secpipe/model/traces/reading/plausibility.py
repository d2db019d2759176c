"""Numbers that do not look like the form in which they are read."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from secpipe.numerics.arrays import Array

_TURN = 2 * np.pi + 0.01
_ENOUGH_ROWS = 12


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
        return _INDEXED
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


def _is_index(column: Array) -> bool:
    """Whether it rises in equal steps, or never falls over many rows, as a counter or a clock does."""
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
    """Whether the two are too unequal in spread, or the second too flat, to be Gaussian scatter."""
    root = np.sqrt(len(second))
    with np.errstate(all="ignore"):
        is_unequal = abs(np.log(first.std() / second.std())) > 0.3 + 4 / root
        kurtosis = np.mean((second - second.mean()) ** 4) / second.var() ** 2
    return bool(is_unequal or kurtosis < min(2.2, 3 - 10 / root))


def _skewness(column: Array) -> float:
    with np.errstate(all="ignore"):
        return float(np.mean(((column - column.mean()) / column.std()) ** 3))


def _skew_by_chance(column: Array) -> float:
    return max(0.4, 2 * float(np.sqrt(6 / len(column))))
