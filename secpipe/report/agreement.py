"""Whether simulation agrees with the formulas, allowing for the number of comparisons.

Points share their draws, so misses are not independent and cannot simply be counted. Bonferroni's
bound holds all the same: each of N comparisons gets 1/N of the allowed risk.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from scipy import special

from secpipe.channels.trace import Trace
from secpipe.core.parameters import BLOCKS, BLOCKS_USED, PERFORMANCE, PRECISION
from secpipe.numerics.arrays import Array
from secpipe.results.meanings import bounds_in, described
from secpipe.results.rows import pieces
from secpipe.results.selection import Results
from secpipe.sampling.intervals import Estimate, implied_worth, proportion, widened
from secpipe.wiretap.learned.sample import LEARNING_SHARE

FAMILY_CONFIDENCE = 0.99
ERROR_FACTOR = 1.5
"""A comparison agrees only if its interval rules out an error of this factor, up or down."""
QUANTITIES = tuple(variable.name for variable in PERFORMANCE)
_OF_SAMPLES = ("samples", "throughput_low", "throughput_high")
_ROUNDING = 1e-9
_ROLES = ("formula", *Estimate._fields)

Columns = dict[Any, Array]
"""Some points of a result, by a column's name or by (quantity, role)."""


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
            words += ["sampling: importance may need far fewer"] * (self.blocks_needed >= 1e9)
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


def quantities_of(result: xr.Dataset) -> list[str]:
    """The variables that have both a formula and a simulation. `keep` may have left none."""
    description = described(result)
    names = [
        exact
        for twin, exact in description.simulated.items()
        if len({twin, exact} & set(result.data_vars)) == 2 and len(bounds_in(result, twin)) == 2
    ]
    if description.simulation == "means":
        return names
    needed = {"feasible", "blocks", "confidence", "channel", *(_OF_SAMPLES if description.is_sampled else ())}
    return list(QUANTITIES) if set(QUANTITIES) <= set(names) and needed <= set(result.variables) else []


def _points(result: xr.Dataset) -> Iterator[tuple[tuple[str, str], Columns]]:
    """The feasible points, by their fading and by their mismatch."""
    texts = [
        name
        for name in ("channel", "eve_channel", "design_for", "sampling")
        if name in result.coords and result[name].dtype.kind in "UO"
    ]
    description, quantities = described(result), quantities_of(result)
    of_metric = description.simulation == "means"
    sampled = _OF_SAMPLES if description.is_sampled and not of_metric else ()
    # Columns are keyed by their roles, so that no metric's output is taken for one of a design's.
    keys: dict[Any, str] = {name: name for name in ("blocks", "confidence", *texts, *sampled)}
    keys |= {"blocks": BLOCKS_USED.name} if PRECISION.name in description.statistics else {}
    keys |= {(None, dim): str(dim) for dim in result.dims if dim in result.coords}
    keys |= {} if of_metric else {name: name for name in ("feasible", *QUANTITIES)}
    for exact, twin in (
        (exact, twin) for twin, exact in description.simulated.items() if exact in quantities
    ):
        parts = {"formula": exact, "value": twin, **description.bounds[twin]}
        keys |= {(exact, role): name for role, name in parts.items()}
    for columns in pieces(result, list(dict.fromkeys(keys.values()))):
        piece = {key: columns[name] for key, name in keys.items()}
        formulas = np.array([piece[name, "formula"] for name in quantities])
        piece.setdefault("feasible", np.asarray(~np.isnan(formulas).all(axis=0)))
        # A model names the fading of each path itself.
        bob = piece.get("channel", np.full(piece["blocks"].shape, "")).astype(str)
        eve = piece.get("eve_channel", bob).astype(str)
        channels = np.where(bob == eve, bob, np.char.add(np.char.add(bob, ", Eve's "), eve))
        matched = (
            of_metric
            | (channels == "rayleigh")
            | (piece.get("design_for", np.array("channel" if sampled else "")) == "channel")
        )
        piece["is_trace"] = (bob == Trace.name) | (eve == Trace.name)
        piece["is_counted"] = (
            (piece.get("sampling", "") != "importance") & ~piece["is_trace"] & (not of_metric)
        )
        mismatch = np.where(
            matched, np.where(piece["is_trace"], "learned on the first half", ""), "designed for Rayleigh"
        )
        for key in sorted(
            set(zip(channels.tolist(), mismatch.tolist(), strict=True)),
            key=lambda key: (key[0], not key[1], key[1]),
        ):
            kept = piece["feasible"] & (channels == key[0]) & (mismatch == key[1])
            yield key, {name: values[kept] for name, values in piece.items()}


def _design_interval(points: Columns, quantity: str, confidence: float) -> tuple[Array, Array]:
    """Where the design's true value lies. One from samples has an error of its own."""
    value = points[quantity, "formula"]
    if "samples" not in points:
        return value, value
    if quantity == "throughput":
        stretch = special.ndtri((1 + confidence) / 2) / special.ndtri((1 + points["confidence"]) / 2)
        return tuple(value * (points[f"throughput_{end}"] / value) ** stretch for end in ("low", "high"))
    tested = (1 - LEARNING_SHARE) * points["samples"] * (1 if quantity == "p_tx" else points["p_tx"])
    return proportion(np.rint(value * tested), np.rint(tested), confidence, points["worth"])[1:]


def _adjusted(points: Columns, confidence: float) -> dict[str, Estimate]:
    """Each interval again at another confidence, from the counts that the result implies."""
    blocks = points["blocks"]
    sent = np.rint(points["p_tx", "value"] * blocks)
    lost, leaked = (np.rint(np.nan_to_num(points[name, "value"]) * sent) for name in ("p_co", "p_so"))
    before, after = (proportion(sent - lost, blocks, level) for level in (points["confidence"], confidence))
    stretch = special.ndtri((1 + confidence) / 2) / special.ndtri((1 + points["confidence"]) / 2)
    value, low, high = _stored(points, "throughput")

    def spread(stored: Array, end: int) -> Array:
        # The stored width combines the errors of the decoded count and of the mean rate, in quadrature.
        of_rate = np.sqrt(np.fmax(np.log(stored / value) ** 2 - np.log(before[end] / before.value) ** 2, 0))
        factor: Array = np.exp(np.hypot(np.log(after[end] / after.value), stretch * of_rate))
        return factor

    return {
        "throughput": Estimate(
            value,
            np.where(value > 0, value / spread(low, 1), 0),
            np.where(value > 0, value * spread(high, 2), high * after.high / before.high),
        ),
        "p_tx": proportion(sent, blocks, confidence),
        "p_co": proportion(lost, sent, confidence),
        "p_so": proportion(leaked, sent, confidence),
    }


def _outside(value: Array, low: Array, high: Array) -> Array:
    outside: Array = (value < low - np.abs(low) * _ROUNDING) | (value > high + np.abs(high) * _ROUNDING)
    return outside


def _stored(points: Columns, quantity: str) -> Estimate:
    return Estimate(*(points[quantity, role] for role in Estimate._fields))


def _blocks_needed(points: Columns, quantity: str, interval: Estimate, confidence: float) -> Array:
    # With this many events the interval stays within the factor, even if the count is 3 deviations off.
    deviations = special.ndtri((1 + confidence) / 2)
    events, formula = ((deviations + 3) / np.log(ERROR_FACTOR)) ** 2, np.abs(points[quantity, "formula"])
    seen = (deviations * formula / (interval.high - np.nan_to_num(interval.value))) ** 2
    by_width = points["blocks"] * events / seen
    if "p_tx" not in points:
        return np.asarray(
            np.where(
                interval.value != 0, np.nan_to_num(by_width, nan=events * points["blocks"]), events / formula
            )
        )
    # Varying rates add variance to throughput, allowed for by doubling the blocks needed.
    share = {"throughput": (1 - points["p_co"]) / 2, "p_tx": 1}.get(quantity, formula)
    return np.asarray(np.where(points["is_counted"], events / (points["p_tx"] * share), by_width))


def _in_words(points: Columns, quantity: str, at: int) -> str:
    axes = {key[1]: values[at] for key, values in points.items() if key[0] is None}
    place = ", ".join(
        f"{name} = {value if isinstance(value, str) else f'{value:g}'}" for name, value in axes.items()
    )
    formula, value, low, high = (f"{points[quantity, role][at]:.4g}" for role in _ROLES)
    lead = f"At {place}," if place else "Here"
    return f"{lead} {quantity} is {formula} by formula, and {value} ({low} to {high}) when simulated."


def _count(row: Agreement, points: Columns, quantities: Sequence[str], confidence: float) -> None:
    points["worth"] = np.ones(points["blocks"].shape)
    row.is_measured |= bool(points["is_trace"].any())
    if points["is_trace"].any() and "p_tx" in points:
        points["worth"] = implied_worth(_stored(points, "p_tx"), points["blocks"], points["confidence"])
    counted = _adjusted(points, confidence) if points["is_counted"].any() else {}
    for quantity in quantities:
        formula, stored = points[quantity, "formula"], _stored(points, quantity)
        interval = widened(stored, points["confidence"], confidence)
        _, low, high = interval = Estimate(
            *np.where(points["is_counted"], counted.get(quantity, interval), interval)
        )
        has_formula = ~np.isnan(formula) | ("p_tx" in points)
        seen = has_formula & ~np.isnan(stored.value)
        least, most = _design_interval(points, quantity, confidence)
        refuted = _outside(np.clip(stored.value, least, most), low, high)
        nearest, farthest = np.sort([formula / ERROR_FACTOR, formula * ERROR_FACTOR], axis=0)
        rare = has_formula & ~refuted & ~((low > nearest) & (high < farthest))
        needed = np.maximum(_blocks_needed(points, quantity, interval, confidence), 2 * points["blocks"])
        # Importance sampling voids an interval whose weights are poor, and its width then says nothing.
        needed = np.where(
            (stored.value > 0) & (stored.low == 0) & (stored.high >= 1), 10 * points["blocks"], needed
        )
        errors = np.maximum(high - formula, formula - low) / np.abs(formula)
        row.widest = max(row.widest, float(errors[has_formula & ~refuted & ~rare].max(initial=0)))
        hopeless = rare & ~(needed <= BLOCKS.high)
        if refuted.any() and not row.first_miss:
            row.first_miss = _in_words(points, quantity, int(refuted.argmax()))
        row.compared += int(has_formula.sum())
        row.with_interval += int(seen.sum())
        row.inside += int((seen & ~_outside(formula, stored.low, stored.high)).sum())
        row.expected += float(points["confidence"][seen].sum())
        row.outside_adjusted += int(refuted.sum())
        row.too_rare += int(rare.sum())
        row.hopeless += int(hopeless.sum())
        row.blocks_needed = max(row.blocks_needed, float(needed[rare & ~hopeless].max(initial=0)))


@np.errstate(all="ignore")
def agreements(results: Results, only: Sequence[str] | None = None) -> list[Agreement]:
    """A row for each simulated experiment and channel, of all its quantities or `only` some."""
    compared = {name: list(only or quantities_of(r)) for name, r in results.items() if quantities_of(r)}
    count = sum(
        len(quantities) * points["blocks"].size
        for name, quantities in compared.items()
        for _, points in _points(results[name])
    )
    confidence = 1 - (1 - FAMILY_CONFIDENCE) / max(count, 1)
    rows: dict[object, Agreement] = {}
    for name, quantities in compared.items():
        for key, points in _points(results[name]):
            _count(rows.setdefault((name, key), Agreement(name, *key)), points, quantities, confidence)
    # A simulation with nothing to compare is listed, so that silence never passes for agreement.
    unchecked = [
        name for name, result in results.items() if described(result).simulation and name not in compared
    ]
    return [*rows.values(), *(Agreement(name, "") for name in unchecked)]
