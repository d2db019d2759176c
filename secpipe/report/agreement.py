"""Whether simulation agrees with the formulas, allowing for the number of comparisons.

Points share their draws, so misses are not independent and cannot simply be counted. Bonferroni's
bound holds all the same: each of N comparisons gets 1/N of the allowed risk.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from decimal import ROUND_CEILING, ROUND_HALF_EVEN, Context
from typing import Literal, NamedTuple

import numpy as np
import xarray as xr

from secpipe.core.parameters import BLOCKS, CONFIDENCE
from secpipe.core.variables import RELATIONS, Meaning
from secpipe.engine.request import combinations, places_of
from secpipe.numerics.arrays import Arrays, Bools, Floats
from secpipe.results import formatting
from secpipe.results.entries import along_own_entries, ragged_dims
from secpipe.results.meanings import meanings_of
from secpipe.results.mismatch import Conditions, condition_names, conditions_at
from secpipe.results.rows import pieces
from secpipe.results.selection import Results
from secpipe.sampling.comparison import (
    RISK,
    Comparison,
    Tolerance,
    blocks_in,
    compare,
    names_compared,
    twins_of,
)

Outcome = Literal["agrees", "disagrees", "unresolved"]
ERROR_FACTOR = 1.5
BY_FACTOR = Tolerance(ERROR_FACTOR - 1, 1 - 1 / ERROR_FACTOR)
"""Unless a tolerance is given, a comparison agrees if it rules out an error of this factor, up or down."""
_MOST_PLAIN_BLOCKS = 1e9


def percent(share: float, is_bound: bool = True) -> str:
    """A share in two digits. A bound is rounded up."""
    rounding = ROUND_CEILING if is_bound else ROUND_HALF_EVEN
    return f"{Context(2, rounding).create_decimal(f'{100 * share:.10g}').normalize():,f}%"


class Point(NamedTuple):
    """One comparison. Of two, the greater `rank` is the more notable."""

    rank: tuple[bool, float]
    name: str
    parameters: dict[str, object]
    axes: list[str]
    numbers: tuple[float, ...]
    """The formula, the simulated value, and the ends of its interval."""
    gap: float
    error: float

    @property
    def place(self) -> str:
        values = ", ".join(f"{name} = {formatting.label(self.parameters[name])}" for name in self.axes)
        return values and f" at {values}"

    def __str__(self) -> str:
        formula, value, low, high = (f"{number:.4g}" for number in self.numbers)
        words = (
            f"{self.name}{self.place} is {formula} by formula, and {value} ({low} to {high}) when simulated"
        )
        if not np.isfinite(self.gap):
            return words
        return f"{words}: {percent(abs(self.gap), False)} too {'high' if self.gap > 0 else 'low'}"


@dataclass(frozen=True)
class Agreement:
    """The comparisons of one formula under one kind of conditions, or the total of several."""

    experiment: str = ""
    conditions: Conditions = field(default=Conditions("", "", False))
    meaning: Meaning = field(default=Meaning())
    compared: int = 0
    refuted: int = 0
    undefined: int = 0
    """How many lack a value of the formula or of the simulation."""
    errors: tuple[float, ...] = ()
    """The error that is left possible by each comparison that agrees."""
    inside: int = 0
    expected: float = 0.0
    """How many formulas lie within the result's own intervals, and how many should."""
    blocks_needed: float = 0.0
    """The blocks a point that would settle the rest, where some number would."""
    error: float = np.nan
    """The greatest error that is left possible. For an asymptote, that at its closest point."""
    worst: Point | None = None
    widest: Point | None = None
    """Of the comparisons that agree, the one that leaves the greatest error possible."""

    @property
    def too_rare(self) -> int:
        return self.compared - self.refuted - self.undefined - len(self.errors)

    @property
    def outcome(self) -> Outcome:
        if self.refuted:
            return "disagrees"
        return "agrees" if len(self.errors) == self.compared > 0 else "unresolved"

    @property
    def verdict(self) -> str:
        """The outcome in the words of a report's table."""
        if not (self.compared and self.meaning.is_judged):
            return "reported" if self.compared else "not checked"
        if self.outcome == "unresolved":
            return "agrees in part" if self.errors else "too rare to check" if self.too_rare else "no value"
        return "differs" if self.refuted and self.conditions.mismatch else self.outcome

    @property
    def title(self) -> str:
        meaning = self.meaning
        return (
            f"{meaning.name}, {RELATIONS[meaning.relation]} {meaning.about}"
            if meaning.relation
            else meaning.name
        )

    @property
    def finding(self) -> str:
        """The error that is left possible, and where; or else the worst point."""
        worst, meaning = self.worst, self.meaning
        if worst is None:
            return ""
        if meaning.relation and not self.refuted and np.isfinite(worst.gap):
            which = "smallest" if meaning.is_asymptote else "largest"
            return f"Its {which} gap is {percent(abs(worst.gap), False)}{worst.place}."
        if self.refuted or not self.widest:
            return f"{'The worst: ' if self.refuted else ''}{worst}."
        widest = self.widest
        return f"An error of up to {percent(widest.error)} could have passed, in {widest.name}{widest.place}."

    @property
    def remedy(self) -> str:
        """What would check the comparisons that are too rare."""
        if not (self.too_rare and self.meaning.is_judged):
            return ""
        if self.conditions.is_measured:
            return "Only a longer trace could check the rest."
        if not self.blocks_needed:
            return "No number of blocks confirms a value of 0."
        if self.blocks_needed > _MOST_PLAIN_BLOCKS:
            return "Importance sampling may reach the rest."
        enough = f"{self.blocks_needed:.1g}".replace("e+0", "e").replace("e+", "e")
        return f"About {enough} blocks a point would check the rest."


def total(rows: Iterable[Agreement]) -> Agreement:
    """The sum of some rows. It keeps the labels of the first."""
    listed = list(rows) or [Agreement()]
    pick = np.fmin if listed[0].meaning.is_asymptote else np.fmax

    def most(points: Iterable[Point | None]) -> Point | None:
        return max(filter(None, points), key=lambda point: point.rank, default=None)

    return replace(
        listed[0],
        compared=sum(row.compared for row in listed),
        refuted=sum(row.refuted for row in listed),
        undefined=sum(row.undefined for row in listed),
        inside=sum(row.inside for row in listed),
        expected=sum(row.expected for row in listed),
        errors=tuple(error for row in listed for error in row.errors),
        blocks_needed=max(row.blocks_needed for row in listed),
        error=float(pick.reduce([row.error for row in listed])),
        worst=most(row.worst for row in listed),
        widest=most(row.widest for row in listed),
    )


def judged(rows: Iterable[Agreement]) -> Agreement:
    """The total of the formulas that claim something. Only the exact ones count in its error."""
    counted = [row for row in rows if row.meaning.is_judged]
    exact, whole = total(row for row in counted if not row.meaning.relation), total(counted)
    worst = whole.worst if whole.refuted else exact.worst or whole.worst
    return replace(whole, meaning=Meaning(), error=exact.error, widest=exact.widest, worst=worst)


def headline(rows: Iterable[Agreement]) -> str:
    """The outcome on the fading that was designed for; empty if nothing was compared."""
    matched = [row for row in rows if not row.conditions.mismatch]
    whole, exact = judged(matched), total(row for row in matched if not row.meaning.relation)
    of_all = f"{whole.compared:,} comparison{'s' if whole.compared > 1 else ''}"
    if whole.refuted:
        return f"Simulation disagrees with the formulas in {whole.refuted:,} of {of_all}. {whole.finding}"
    if not whole.compared:
        return ""
    share = f"all {of_all}" if whole.outcome == "agrees" else f"{len(whole.errors):,} of {of_all}"
    parts = [
        f"Simulation agrees with the formulas in {share}"
        if whole.errors
        else f"Simulation could check none of {of_all}"
    ]
    if widest := exact.widest:
        typical = (
            f"{percent(float(np.median(exact.errors)))} in half of them and " if len(exact.errors) > 3 else ""
        )
        parts[0] += f", to within {typical}{percent(widest.error)} at worst ({widest.name}{widest.place})"
    rest = {"too rare to check": whole.too_rare, "without a value": whole.undefined}
    parts += [f"{count:,} {'is' if count == 1 else 'are'} {words}" for words, count in rest.items() if count]
    return "; ".join(parts) + "."


def quantities_of(result: xr.Dataset) -> list[str]:
    """The formulas that have a simulation to be compared with. `keep` may have left none."""
    meanings = meanings_of(result)
    return [
        name for name in twins_of(meanings) if name in result.data_vars and meanings[BLOCKS.name].statistic
    ]


def _parameters(result: xr.Dataset) -> list[str]:
    """The names that say which point it is: the axes, and then the stage's other parameters."""
    meanings = meanings_of(result)
    own = (
        name
        for name, each in meanings.items()
        if each.on_bound or (name in result.coords and not each.statistic)
    )
    return list(dict.fromkeys([*(str(dim) for dim in result.dims if dim in result.coords), *own]))


def _blocks_needed(found: Comparison, blocks: Floats, tolerance: Tolerance) -> Floats:
    """Enough for the interval to stay within the tolerance, even if the estimate is well off."""
    is_seen, wanted = np.isfinite(found.spread), min(tolerance) / 2
    seen = blocks * (found.spread / wanted) ** 2 * np.abs(found.simulated.value / found.formula)
    needed = np.where(is_seen, seen, (3 / wanted) ** 2 / np.abs(found.formula))
    return np.where(np.isfinite(needed), np.maximum(needed, 2 * blocks), 0)


def _row(
    result: xr.Dataset, meaning: Meaning, values: Arrays, found: Comparison, kept: Bools, tolerance: Tolerance
) -> Agreement:
    formula, (value, low, high), gap = found.formula, found.simulated, found.gap
    agrees, is_refuted = kept & found.agrees, kept & found.is_refuted
    is_undefined = kept & np.isnan(formula + value) & ~is_refuted
    is_rare = kept & ~(is_undefined | agrees | is_refuted)
    error = np.nan_to_num(found.error, nan=np.inf, posinf=np.inf)
    names = _parameters(result)

    def point(sizes: Floats, among: Bools, is_miss: bool = False) -> Point | None:
        if not among.any():
            return None
        at = np.flatnonzero(among)[np.argmax(sizes[among])]
        parameters = {name: values[name][at : at + 1].tolist()[0] for name in names}
        numbers = tuple(float(row[at]) for row in (formula, value, low, high))
        axes = [name for name in names if name in result.dims]
        return Point((is_miss, sizes[at]), meaning.name, parameters, axes, numbers, gap[at], error[at])

    # The largest gap means little at a point whose own error is larger still.
    sure_gap = np.nan_to_num(np.abs(gap) - found.spread, nan=-np.inf, posinf=np.inf)
    if meaning.is_asymptote:
        worst = point(-error, kept)
    else:
        worst = point(np.nan_to_num(np.abs(gap), posinf=np.inf), is_refuted, True) or point(
            sure_gap if meaning.relation else error, kept
        )
    return Agreement(
        meaning=meaning,
        compared=int(kept.sum()),
        refuted=int(is_refuted.sum()),
        undefined=int(is_undefined.sum()),
        errors=tuple(error[agrees].tolist()),
        inside=int((kept & (low <= formula) & (formula <= high)).sum()),
        expected=float(values[CONFIDENCE.name][kept & ~is_undefined].sum()),
        blocks_needed=float(_blocks_needed(found, blocks_in(values), tolerance)[is_rare].max(initial=0)),
        error=float((np.min if meaning.is_asymptote else np.max)(error[kept])) if kept.any() else np.nan,
        worst=worst,
        widest=point(error, agrees),
    )


def _compared(
    result: xr.Dataset, name: str, risk: float, tolerance: Tolerance
) -> Iterator[tuple[Arrays, Comparison]]:
    meanings = meanings_of(result)
    read = names_compared(name, meanings)
    names = [*read, *condition_names(result), *_parameters(result)]
    for piece in pieces(result, list(dict.fromkeys(names))):
        found = compare(name, meanings, {key: piece[key] for key in read}, risk, tolerance)
        for dim in ragged_dims(result):
            is_padding = np.isnan(found.formula) & np.isnan(found.simulated.value) & (piece[dim] > 1)
            found = found._replace(is_compared=found.is_compared & ~is_padding)
        yield piece, found


@np.errstate(all="ignore")
def agreements(
    results: Results,
    only: Sequence[str] | None = None,
    tolerance: Tolerance = BY_FACTOR,
    risk: float | None = None,
) -> list[Agreement]:
    """A row for each experiment, formula and channel. `risk` is that of one comparison, if not its share."""
    formulas = [(title, name) for title, result in results.items() for name in only or quantities_of(result)]
    if risk is None:
        every = (
            _compared(along_own_entries(results[title], [name]), name, RISK, tolerance)
            for title, name in formulas
        )
        risk = RISK / max(sum(int(found.is_compared.sum()) for own in every for _, found in own), 1)
    rows: dict[object, list[Agreement]] = {}
    for title, name in formulas:
        result = along_own_entries(results[title], [name])
        meaning = replace(meanings_of(result)[name], name=name)
        for values, found in _compared(result, name, risk, tolerance):
            texts = {key: values[key].astype(str) for key in condition_names(result)}
            for picked in combinations(texts):
                row = _row(
                    result, meaning, values, found, found.is_compared & places_of(picked, texts), tolerance
                )
                row = replace(row, experiment=title, conditions=conditions_at(result, picked))
                rows.setdefault((title, row.conditions, name), []).append(row)
    return list(map(total, rows.values()))


def table_rows(results: Results, rows: Iterable[Agreement]) -> list[Agreement]:
    """For a report: a row for an experiment's exact formulas under each channel, and one for each other."""
    grouped: dict[object, list[Agreement]] = {}
    for row in rows:
        meaning = row.meaning if row.meaning.relation else Meaning()
        grouped.setdefault((row.experiment, row.conditions, meaning), []).append(
            replace(row, meaning=meaning)
        )
    # A simulation with nothing to compare is listed, so that silence never passes for agreement.
    unchecked = [
        name
        for name, each in results.items()
        if meanings_of(each)[BLOCKS.name].statistic and not quantities_of(each)
    ]
    return [*map(total, grouped.values()), *map(Agreement, unchecked)]
