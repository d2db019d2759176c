"""A trace's summary statistics, and warnings about glitches, null subcarriers and drift."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import special

from secpipe.core.blocks import Side, power
from secpipe.numerics.arrays import Floats
from secpipe.traces import diagnostics
from secpipe.traces.recording import MIXED_SENDERS, Layout, Measured, antenna_title, as_ranges, rows_in_words
from secpipe.traces.replay import Replay

_PLOTTED_POINTS = 121
_UNEQUAL_DB = 3.0
_STEADIEST = 1e6


@dataclass(frozen=True)
class Antenna:
    """One antenna's measured level and fading."""

    side: Side
    title: str
    origin: str
    level_db: float
    unit: str
    halves_db: list[float]
    """The mean level of the first and the second half of the trace."""
    nakagami_m: float
    rician_k: float
    shares: list[float]
    quantiles_db: list[float]
    """The quantiles of the power at the probabilities `shares`, in dB relative to its mean."""


@dataclass(frozen=True)
class Description:
    name: str
    rows_read: int
    rows_dropped: int
    subcarriers: int
    """The number of subcarriers in a packet. The other fields count each subcarrier as a row."""
    independent_rows: float
    correlation: float | None
    """The correlation of the powers at Bob's and Eve's first antennas, if they are paired and vary."""
    antennas: list[Antenna]
    warnings: list[str]


def decibels(powers: Floats | float) -> Floats:
    return np.asarray(10 * np.log10(np.maximum(powers, 1e-30)))


def nakagami_m(powers: Floats) -> float:
    """The maximum-likelihood Nakagami m. Exact zeros, which no fading gives, are left out."""
    from scipy.optimize import brentq

    positive = powers[powers > 0]
    gap = np.log(positive.mean()) - np.log(positive).mean()
    if gap < 0.5 / _STEADIEST:
        return _STEADIEST
    return float(brentq(lambda m: np.log(m) - special.digamma(m) - gap, 0.4 / gap, 1.1 / gap))


def rician_k(powers: Floats) -> float:
    """Rician K from two moments (Greenstein, Michelson and Erceg, 1999); 0 for Rayleigh or deeper fading."""
    steady = np.sqrt(max(1 - powers.var() / powers.mean() ** 2, 0))
    return float(steady / max(1 - steady, 1 / _STEADIEST))


def _antennas(name: Side, side: Measured) -> Iterator[tuple[Antenna, Floats]]:
    reach = special.logit(1 - 0.5 / max(side.size, 2))
    shares = special.expit(np.linspace(-reach, reach, _PLOTTED_POINTS))
    for number, (gains, level) in enumerate(zip(side.gains.T, side.levels_db.tolist(), strict=True), start=1):
        powers = power(gains)
        antenna = Antenna(
            name,
            antenna_title(name, number, side.levels_db.size),
            side.origin,
            level,
            side.unit,
            [level + float(decibels(half.mean())) for half in np.array_split(powers, min(side.size, 2))],
            nakagami_m(powers),
            rician_k(powers),
            shares.tolist(),
            decibels(np.quantile(powers, shares, method="inverted_cdf")).tolist(),
        )
        yield antenna, powers


def _glitches(antenna: Antenna, powers: Floats, side: Measured, layout: Layout) -> str:
    strong = diagnostics.dominant(powers)
    if not strong.size:
        return ""
    levels = antenna.level_db + decibels(np.array([powers[strong[0]], np.median(np.delete(powers, strong))]))
    rows = np.unique(side.rows[strong])
    key = layout.skipping(rows)
    if side.subcarriers is not None:
        few = np.unique(side.subcarriers[strong])
        if few.size < min(rows.size, side.subcarriers.max()) / 2:
            key = layout.skipping_subcarriers(few)
    hold, them = ("hold", "them") if rows.size > 1 else ("holds", "it")
    cure = f"{key} leaves {them} out" if key else "Does the log mix several senders?"
    return (
        f"{rows_in_words(rows)} {hold} {100 * powers[strong].sum() / powers.sum():.4g}% of {antenna.title}'s "
        f"power, at up to {levels[0]:.4g} {side.unit} where the median is {levels[1]:.4g}. "
        f"The other rows then count as deep fades, and every result is in doubt. {cure}"
    )


def _nulls(antenna: Antenna, powers: Floats, side: Measured, layout: Layout) -> str:
    subcarriers, length = side.subcarriers, 0
    if subcarriers is None:
        # trace_subcarriers counts dropped rows too, so a period that was found without them would mislead.
        length = diagnostics.packet_length(powers) if side.size == side.blocks_read else 0
        subcarriers = np.arange(powers.size) % max(length, 1) + 1
    if (empty := diagnostics.null_subcarriers(powers, subcarriers)).size:
        low = rows_in_words(side.rows[np.isin(subcarriers, empty)])
        where = (
            f"{low}, which recur every {length} rows," if length else f"the subcarriers {as_ranges(empty)}"
        )
        cure = layout.skipping_subcarriers(empty, length)
    elif floor := diagnostics.null_floor(powers):
        where = rows_in_words(side.rows[powers < floor])
        cure = f"trace_floor_db={antenna.level_db + decibels(floor):.1f}"
    else:
        return ""
    return (
        f"in {where} {antenna.title}'s gain is far below the rest, as in null subcarriers "
        f"or a mix of senders, and counts as a deep fade. {cure} leaves that out"
    )


def _two_levels(antenna: Antenna, powers: Floats, side: Measured) -> str:
    packets = np.cumsum(np.diff(side.rows, prepend=side.rows[0]) != 0)
    if not (peaks := diagnostics.two_peaks(decibels(np.bincount(packets, powers) / np.bincount(packets)))):
        return ""
    return (
        f"{antenna.title}'s levels gather about both {antenna.level_db + peaks[0]:.0f} and "
        f"{antenna.level_db + peaks[1]:.0f} {side.unit}. {MIXED_SENDERS}: give each a file of its own"
    )


def _correlation(replay: Replay) -> float | None:
    sides = replay.recording.sides.values()
    powers = [power(side.gains[:, 0]) for side in sides]
    if len(powers) < 2 or powers[0].size != powers[1].size or min(row.std() for row in powers) < 1e-12:
        return None
    return float(np.corrcoef(powers[0], powers[1])[0, 1])


@lru_cache(maxsize=4)
def describe(replay: Replay) -> Description:
    recording, antennas, told = replay.recording, [], []
    for name, side in recording.sides.items():
        own = []
        for antenna, powers in _antennas(name, side):
            own.append(antenna)
            # Only the first flaw is reported, since one can cause another: a glitch makes the rest look null.
            if name not in recording.flawed:
                told.append(
                    _glitches(antenna, powers, side, recording.layout)
                    or _nulls(antenna, powers, side, recording.layout)
                    or _two_levels(antenna, powers, side)
                )
        if np.ptp(side.levels_db) > _UNEQUAL_DB and name not in recording.flawed:
            told.append(
                f"the measured levels of {name.title()}'s antennas "
                f"differ by {np.ptp(side.levels_db):.3g} dB, and each is scaled to snr_{name}_db"
            )
        if name in replay.unsteady_sides:
            medians = (np.median(half) for half in np.array_split(power(side.gains).mean(axis=1), 2))
            first, second = (side.levels_db.mean() + decibels(median) for median in medians)
            told.append(
                f"the halves of {name.title()}'s gains differ by more than chance, in level or in spread: "
                f"the median is {first:.4g} {side.unit}, "
                f"and from row {side.rows[side.size // 2]} on {second:.4g}. "
                "The trace is unsteady, so its intervals and designs promise nothing about later rows"
            )
        antennas += own
    first_side = next(iter(recording.sides.values()))
    return Description(
        recording.name,
        first_side.blocks_read,
        replay.dropped,
        1 if first_side.subcarriers is None else int(first_side.subcarriers.max()),
        replay.independent_draws(replay.size),
        _correlation(replay),
        antennas,
        [note.rstrip(".") for note in recording.notes]
        + [f"{recording.name}: {words}" for words in told if words],
    )
