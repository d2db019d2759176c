"""Whether simulation agrees with the formulas, allowing for the number of comparisons.

Points share their draws, so misses are not independent and cannot simply be counted. Bonferroni's
bound holds all the same: each of N comparisons gets 1/N of the allowed risk.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr
from scipy import special

from secpipe.core.parameters import BLOCKS, CONFIDENCE, PRECISION
from secpipe.core.variables import BLOCKS_USED, FEASIBLE
from secpipe.engine.request import combinations, places_of
from secpipe.numerics.arrays import Array, Arrays
from secpipe.results.meanings import bounds_in, meanings_of
from secpipe.results.mismatch import Conditions, condition_names, conditions_at
from secpipe.results.rows import pieces
from secpipe.results.selection import Results
from secpipe.sampling.intervals import Estimate, widened
from secpipe.sampling.variable_intervals import (
    interval_of,
    is_infeasible,
    is_undecided,
    names_behind_interval,
)

FAMILY_CONFIDENCE = 0.99
ERROR_FACTOR = 1.5
"""A comparison agrees only if its interval rules out an error of this factor, up or down."""
_ROUNDING = 1e-9


@dataclass
class Agreement:
    experiment: str
    channel: str
    mismatch: str = ""
    """How the design differs from one for this channel. A difference is then its cost, and no fault."""
    compared: int = 0
    inside: int = 0
    """How many formulas lie within the stored, unadjusted intervals, out of `with_interval`."""
    with_interval: int = 0
    expected: float = 0.0
    outside_adjusted: int = 0
    too_rare: int = 0
    """Neither refuted, nor confirmed to within `ERROR_FACTOR`."""
    hopeless: int = 0
    """How many of `too_rare` have a formula that is 0, or too small for the longest run."""
    blocks_needed: float = 0.0
    """The blocks per point that would check the rest of `too_rare`."""
    is_measured: bool = False
    widest: float = 0.0
    """The largest relative error that a comparison which agrees leaves possible."""
    first_miss: str = ""
    """In words, one of the comparisons that are `outside_adjusted`."""

    @property
    def is_designed_for(self) -> bool:
        return not self.mismatch

    @property
    def agreeing(self) -> int:
        return self.compared - self.outside_adjusted - self.too_rare

    @property
    def verdict(self) -> str:
        if not self.compared:
            return "not checked"
        if self.outside_adjusted:
            return "disagrees" if self.is_designed_for else "differs"
        return "agrees" if not self.too_rare else "agrees in part" if self.agreeing else "too rare to check"

    @property
    def remedy(self) -> str:
        """How many blocks would check what is too rare."""
        if self.too_rare and self.is_measured:
            return "Only a longer trace could check them."
        words = []
        if self.too_rare > self.hopeless:
            enough = f"about {self.blocks_needed:.1g}".replace("e+0", "e").replace("e+", "e")
            words.append(
                f"{enough} blocks a point would check {'the others' if self.hopeless else 'them all'}"
            )
            if self.blocks_needed >= 1e9:
                words.append("sampling: importance may need far fewer")
        if self.hopeless:
            words.insert(0, f"in {self.hopeless:,} the formula is 0, or too small for any run to confirm")
        sentence = "; ".join(words)
        return f"{sentence[:1].upper()}{sentence[1:]}." if words else ""


def total(rows: Iterable[Agreement]) -> Agreement:
    whole = Agreement("", "")
    for row in rows:
        whole.is_measured |= row.is_measured
        whole.widest = max(whole.widest, row.widest)
        whole.first_miss = whole.first_miss or row.first_miss
        for name in ("compared", "outside_adjusted", "too_rare", "hopeless"):
            setattr(whole, name, getattr(whole, name) + getattr(row, name))
        whole.blocks_needed = max(whole.blocks_needed, row.blocks_needed)
    return whole


def headline(rows: Iterable[Agreement]) -> str:
    """The outcome on the fading that was designed for; empty if nothing was compared."""
    matched = [row for row in rows if row.is_designed_for and row.compared]
    whole = total(matched)
    channels = {row.channel for row in matched}
    fading = "Rayleigh fading" if channels == {"rayleigh"} else "the fading designed for"
    subject = "Simulation" if "" in channels else f"Under {fading}, simulation"
    of_all = f"of {whole.compared:,} comparison{'s' * (whole.compared > 1)}"
    if whole.outside_adjusted:
        found = f"Simulation disagrees with the formulas in {whole.outside_adjusted:,} {of_all}."
        found = f"{found} {whole.first_miss}".strip()
    elif whole.agreeing:
        share = f"{whole.agreeing:,} {of_all}" if whole.too_rare else f"all{of_all[2:]}"
        found = f"{subject} agrees with the formulas in {share}"
        found += f", to within a factor of {ERROR_FACTOR}."
    else:
        found = f"Simulation could check none {of_all}." if whole.compared else ""
    return f"{found} Too rare to check: {whole.too_rare:,}. {whole.remedy}" if whole.too_rare else found


def _twins(result: xr.Dataset) -> dict[str, str]:
    return {
        exact: twin
        for twin, exact in meanings_of(result).twins.items()
        if exact != twin and exact in result.data_vars and len(bounds_in(result, twin)) == 2
    }


def quantities_of(result: xr.Dataset) -> list[str]:
    """The variables that have both a formula and a simulation. `keep` may have left none."""
    return list(_twins(result)) if meanings_of(result)[BLOCKS.name].statistic else []


def _points(result: xr.Dataset, exact: str) -> Iterator[tuple[Conditions, Arrays]]:
    """The points at which `exact` has a formula, by their conditions, with all that a comparison reads."""
    meanings, keys = meanings_of(result), condition_names(result)
    names = [*names_behind_interval(exact, meanings), *names_behind_interval(_twins(result)[exact], meanings)]
    names += [*keys, *map(str, result.dims), FEASIBLE.name, BLOCKS.name, BLOCKS_USED.name, CONFIDENCE.name]
    for piece in pieces(result, [name for name in dict.fromkeys(names) if name in meanings]):
        is_blank = (
            is_infeasible(exact, meanings, piece) & meanings[exact].zero_if_infeasible & (piece[exact] == 0)
        )
        texts = {key: piece[key].astype(str) for key in keys}
        for picked in combinations(texts):
            kept = places_of(picked, texts) & ~np.isnan(piece[exact]) & ~is_blank
            yield conditions_at(result, picked), {name: values[kept] for name, values in piece.items()}


def _outside(value: Array, low: Array, high: Array) -> Array:
    outside: Array = (value < low - np.abs(low) * _ROUNDING) | (value > high + np.abs(high) * _ROUNDING)
    return outside


def _blocks_needed(formula: Array, interval: Estimate, blocks: Array, confidence: float) -> Array:
    # With this many events the interval stays within the factor, even if the count is 3 deviations off.
    deviations = special.ndtri((1 + confidence) / 2)
    events = ((deviations + 3) / np.log(ERROR_FACTOR)) ** 2
    seen = np.abs(formula * interval.value) * (2 * deviations / (interval.high - interval.low)) ** 2
    by_width = np.nan_to_num(blocks * events / seen, nan=events * blocks)
    needed = np.where(np.nan_to_num(interval.value) != 0, by_width, events / np.abs(formula))
    # Importance sampling voids an interval whose weights are poor, and its width then says nothing.
    is_void = (interval.value > 0) & (interval.low == 0) & (interval.high >= 1)
    return np.where(is_void, 10 * blocks, np.maximum(needed, 2 * blocks))


def _in_words(result: xr.Dataset, points: Arrays, exact: str, stored: Estimate, at: int) -> str:
    axes = {dim: points[str(dim)][at] for dim in result.dims if dim in points}
    place = ", ".join(
        f"{name} = {value if isinstance(value, str) else f'{value:g}'}" for name, value in axes.items()
    )
    formula, value, low, high = (f"{row[at]:.4g}" for row in (points[exact], *stored))
    lead = f"At {place}," if place else "Here"
    return f"{lead} {exact} is {formula} by formula, and {value} ({low} to {high}) when simulated."


def _count(row: Agreement, result: xr.Dataset, points: Arrays, exact: str, confidence: float) -> None:
    meanings, formula, level = meanings_of(result), points[exact], points[CONFIDENCE.name]
    stored = interval_of(_twins(result)[exact], meanings, points)
    _, low, high = interval = widened(stored, level, confidence)
    # A design from samples has an error of its own.
    _, least, most = widened(interval_of(exact, meanings, points), level, confidence)
    # If it gives no bounds, as on an unsteady trace, its error is about that of the rows that test it.
    has_none = is_undecided(exact, meanings, points)
    least, most = np.where(
        has_none, [formula + low - stored.value, formula + high - stored.value], [least, most]
    )
    refuted = _outside(np.clip(stored.value, least, most), low, high)
    nearest, farthest = np.sort([formula / ERROR_FACTOR, formula * ERROR_FACTOR], axis=0)
    rare, seen = ~refuted & ~((low > nearest) & (high < farthest)), ~np.isnan(stored.value)
    blocks = points[BLOCKS_USED.name if meanings[PRECISION.name].statistic else BLOCKS.name]
    needed = _blocks_needed(formula, interval, blocks, confidence)
    errors = np.maximum(high - formula, formula - low) / np.abs(formula)
    row.widest = max(row.widest, float(errors[~refuted & ~rare].max(initial=0)))
    hopeless = rare & ~(needed <= BLOCKS.high)
    if refuted.any() and not row.first_miss:
        row.first_miss = _in_words(result, points, exact, stored, int(refuted.argmax()))
    row.compared += formula.size
    row.with_interval += int(seen.sum())
    row.inside += int((seen & ~_outside(formula, stored.low, stored.high)).sum())
    row.expected += float(level[seen].sum())
    row.outside_adjusted += int(refuted.sum())
    row.too_rare += int(rare.sum())
    row.hopeless += int(hopeless.sum())
    row.blocks_needed = max(row.blocks_needed, float(needed[rare & ~hopeless].max(initial=0)))


@np.errstate(all="ignore")
def agreements(results: Results, only: Sequence[str] | None = None) -> list[Agreement]:
    """A row for each simulated experiment and channel, of all its quantities or `only` some."""
    compared = [(name, exact) for name, result in results.items() for exact in only or quantities_of(result)]
    count = sum(points[exact].size for name, exact in compared for _, points in _points(results[name], exact))
    confidence = 1 - (1 - FAMILY_CONFIDENCE) / max(count, 1)
    rows: dict[object, Agreement] = {}
    for name, exact in compared:
        for conditions, points in _points(results[name], exact):
            row = Agreement(name, conditions.channel, conditions.mismatch, is_measured=conditions.is_measured)
            _count(rows.setdefault((name, conditions), row), results[name], points, exact, confidence)
    # A simulation with nothing to compare is listed, so that silence never passes for agreement.
    unchecked = [
        name
        for name, each in results.items()
        if meanings_of(each)[BLOCKS.name].statistic and not quantities_of(each)
    ]
    return [*rows.values(), *(Agreement(name, "") for name in unchecked)]
