"""Whether simulation agrees with the formulas, allowing for the number of comparisons.

Points share their draws, so misses are not independent and cannot simply be counted. Bonferroni's
bound holds all the same: each of N comparisons gets 1/N of the allowed risk.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr
from scipy import special

from secpipe.channels.trace import Trace
from secpipe.model.parameters import BLOCKS, PERFORMANCE
from secpipe.numerics.arrays import Array
from secpipe.results.selection import Results, is_sampled
from secpipe.results.tables import pieces
from secpipe.sampling.designs.sample import LEARNING_SHARE
from secpipe.sampling.intervals import Estimate, implied_worth, proportion

FAMILY_CONFIDENCE = 0.99
ERROR_FACTOR = 1.5
"""A comparison agrees only if its interval rules out an error of this factor, up or down."""
QUANTITIES = tuple(variable.name for variable in PERFORMANCE)
_NEEDED = (
    *QUANTITIES,
    *(f"sim_{name}{suffix}" for name in QUANTITIES for suffix in ("", "_low", "_high")),
    *("feasible", "blocks", "confidence", "channel"),
)
_OF_SAMPLES = ("samples", "throughput_low", "throughput_high")
_ROUNDING = 1e-9


@dataclass
class Agreement:
    experiment: str
    channel: str
    mismatch: str = ""
    """How the design differs from one for this channel. A difference is then its cost, and no fault."""
    compared: int = 0
    inside: int = 0
    """Within the experiment's own intervals, of those that have one."""
    with_interval: int = 0
    expected: float = 0.0
    outside_adjusted: int = 0
    too_rare: int = 0
    """Neither refuted, nor confirmed to within `ERROR_FACTOR`."""
    hopeless: int = 0
    """Of those, where the formula is 0, or too small for the longest run."""
    blocks_needed: float = 0.0
    """For all the others."""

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
        if self.too_rare and Trace.name in self.channel.replace(",", "").split():
            return "Only a longer trace could check them."
        words = []
        if self.too_rare > self.hopeless:
            enough = f"about {self.blocks_needed:.1g}".replace("e+0", "e").replace("e+", "e")
            words.append(
                f"{enough} blocks a point would check {'the others' if self.hopeless else 'them all'}"
            )
        if self.hopeless:
            words.insert(0, f"in {self.hopeless:,} the formula is 0, or too small for any run to confirm")
        sentence = "; ".join(words)
        return f"{sentence[:1].upper()}{sentence[1:]}." if words else ""


def total(rows: Iterable[Agreement]) -> Agreement:
    whole = Agreement("", "")
    for row in rows:
        whole.channel += f" {row.channel}"
        for name in ("compared", "outside_adjusted", "too_rare", "hopeless"):
            setattr(whole, name, getattr(whole, name) + getattr(row, name))
        whole.blocks_needed = max(whole.blocks_needed, row.blocks_needed)
    return whole


def headline(rows: Iterable[Agreement]) -> str:
    """The outcome on the fading that was designed for; empty if nothing was compared."""
    matched = [row for row in rows if row.is_designed_for and row.compared]
    whole = total(matched)
    fading = (
        "Rayleigh fading" if all(row.channel == "rayleigh" for row in matched) else "the fading designed for"
    )
    of_all = f"of {whole.compared:,} comparison{'s' * (whole.compared > 1)}"
    if whole.outside_adjusted:
        found = f"Simulation disagrees with the formulas in {whole.outside_adjusted:,} {of_all}."
    elif whole.agreeing:
        share = f"{whole.agreeing:,} {of_all}" if whole.too_rare else f"all{of_all[2:]}"
        found = f"Under {fading}, simulation agrees with the formulas in {share}"
        found += f", to within a factor of {ERROR_FACTOR}."
    else:
        found = f"Simulation could check none {of_all}." if whole.compared else ""
    return f"{found} Too rare to check: {whole.too_rare:,}. {whole.remedy}" if whole.too_rare else found


def _points(result: xr.Dataset) -> Iterator[tuple[tuple[str, str], dict[str, Array]]]:
    """The feasible points, by their fading and by their mismatch."""
    texts = [
        name
        for name in ("eve_channel", "design_for")
        if name in result.coords and result[name].dtype.kind in "UO"
    ]
    sampled = _OF_SAMPLES if is_sampled(result) else ()
    for piece in pieces(result, [*_NEEDED, *texts, *sampled]):
        bob = piece["channel"].astype(str)
        eve = piece.get("eve_channel", bob).astype(str)
        channels = np.where(bob == eve, bob, np.char.add(np.char.add(bob, ", Eve's "), eve))
        matched = (channels == "rayleigh") | (
            piece.get("design_for", np.array("channel" if sampled else "")) == "channel"
        )
        piece["is_trace"] = (bob == Trace.name) | (eve == Trace.name)
        mismatch = np.where(
            matched, np.where(piece["is_trace"], "learned on the first half", ""), "designed for Rayleigh"
        )
        for key in sorted(set(zip(channels.tolist(), mismatch.tolist(), strict=True))):
            kept = piece["feasible"] & (channels == key[0]) & (mismatch == key[1])
            yield key, {name: values[kept] for name, values in piece.items()}


def _design_interval(points: dict[str, Array], quantity: str, confidence: float) -> tuple[Array, Array]:
    """Where the design's true value lies. One from samples has an error of its own."""
    value = points[quantity]
    if "samples" not in points:
        return value, value
    if quantity == "throughput":
        stretch = special.ndtri((1 + confidence) / 2) / special.ndtri((1 + points["confidence"]) / 2)
        return tuple(value * (points[f"throughput_{end}"] / value) ** stretch for end in ("low", "high"))
    tested = (1 - LEARNING_SHARE) * points["samples"] * (1 if quantity == "p_tx" else points["p_tx"])
    return proportion(np.rint(value * tested), np.rint(tested), confidence, points["worth"])[1:]


def _adjusted(points: dict[str, Array], confidence: float) -> dict[str, Estimate]:
    """Each interval again at another confidence, from the counts that the result implies."""
    blocks, worth = points["blocks"], points["worth"]
    sent = np.rint(points["sim_p_tx"] * blocks)
    lost, leaked = (np.rint(np.nan_to_num(points[name]) * sent) for name in ("sim_p_co", "sim_p_so"))
    before, after = (
        proportion(sent - lost, blocks, level, worth) for level in (points["confidence"], confidence)
    )
    stretch = special.ndtri((1 + confidence) / 2) / special.ndtri((1 + points["confidence"]) / 2)
    value = points["sim_throughput"]

    def spread(stored: Array, end: int) -> Array:
        # What the count of decoded blocks does not explain of the stored interval is the mean rate's.
        of_rate = np.sqrt(np.fmax(np.log(stored / value) ** 2 - np.log(before[end] / before.value) ** 2, 0))
        factor: Array = np.exp(np.hypot(np.log(after[end] / after.value), stretch * of_rate))
        return factor

    low, high = points["sim_throughput_low"], points["sim_throughput_high"]
    return {
        "throughput": Estimate(
            value,
            np.where(value > 0, value / spread(low, 1), 0),
            np.where(value > 0, value * spread(high, 2), high * after.high / before.high),
        ),
        "p_tx": proportion(sent, blocks, confidence, worth),
        "p_co": proportion(lost, sent, confidence, worth),
        "p_so": proportion(leaked, sent, confidence, worth),
    }


def _outside(value: Array, low: Array, high: Array) -> Array:
    outside: Array = (value < low * (1 - _ROUNDING)) | (value > high * (1 + _ROUNDING))
    return outside


def _count(row: Agreement, points: dict[str, Array], quantities: Sequence[str], confidence: float) -> None:
    points["worth"] = np.ones(points["blocks"].shape)
    if points["is_trace"].any():
        stored = Estimate(*(points[f"sim_p_tx{end}"] for end in ("", "_low", "_high")))
        points["worth"] = implied_worth(stored, points["blocks"], points["confidence"])
    intervals = _adjusted(points, confidence)
    # So many events make the interval, wherever chance puts it, narrower than the factor.
    events = ((special.ndtri((1 + confidence) / 2) + 3) / np.log(ERROR_FACTOR)) ** 2
    for quantity in quantities:
        formula, (_, low, high) = points[quantity], intervals[quantity]
        seen = ~np.isnan(points[f"sim_{quantity}"])
        own = _outside(formula, points[f"sim_{quantity}_low"], points[f"sim_{quantity}_high"])
        least, most = _design_interval(points, quantity, confidence)
        refuted = _outside(np.clip(points[f"sim_{quantity}"], least, most), low, high)
        rare = ~refuted & ~((low > formula / ERROR_FACTOR) & (high < formula * ERROR_FACTOR))
        # Rates that vary make throughput as uncertain as half as many blocks would.
        share = {"throughput": (1 - points["p_co"]) / 2, "p_tx": 1}.get(quantity, formula)
        needed = np.maximum(events / (points["p_tx"] * share), 2 * points["blocks"])
        hopeless = rare & ~(needed <= BLOCKS.high)
        row.compared += formula.size
        row.with_interval += int(seen.sum())
        row.inside += int((seen & ~own).sum())
        row.expected += float(points["confidence"][seen].sum())
        row.outside_adjusted += int(refuted.sum())
        row.too_rare += int(rare.sum())
        row.hopeless += int(hopeless.sum())
        row.blocks_needed = max(row.blocks_needed, float(needed[rare & ~hopeless].max(initial=0)))


def is_comparable(result: xr.Dataset) -> bool:
    return {*_NEEDED, *(_OF_SAMPLES if is_sampled(result) else ())} <= set(result.variables)


@np.errstate(all="ignore")
def agreements(results: Results, quantities: Sequence[str] = QUANTITIES) -> list[Agreement]:
    """A row for each simulated experiment and channel."""
    simulated = {name: result for name, result in results.items() if is_comparable(result)}
    feasible = sum(
        int(piece["feasible"].sum())
        for result in simulated.values()
        for piece in pieces(result, ["feasible"])
    )
    confidence = 1 - (1 - FAMILY_CONFIDENCE) / max(feasible * len(quantities), 1)
    rows: dict[object, Agreement] = {}
    for name, result in simulated.items():
        for key, points in _points(result):
            _count(rows.setdefault((name, key), Agreement(name, *key)), points, quantities, confidence)
    # A simulation that `keep` left without its counts is listed, so that silence never passes for agreement.
    unchecked = [
        name
        for name, result in results.items()
        if result.attrs.get("stage") == "simulate" and name not in simulated
    ]
    return [*rows.values(), *(Agreement(name, "") for name in unchecked)]
