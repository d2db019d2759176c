"""Whether simulation agrees with the formulas, allowing for the number of comparisons.

Points share their draws, so misses are not independent and cannot simply be counted. Bonferroni's
bound holds all the same: each of N comparisons gets 1/N of the allowed risk.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import xarray as xr
from scipy import special

from secpipe.model.parameters import PERFORMANCE
from secpipe.numerics.arrays import Array
from secpipe.results.selection import Results
from secpipe.results.tables import pieces
from secpipe.sampling.intervals import Estimate, proportion

FAMILY_CONFIDENCE = 0.99
_QUANTITIES = tuple(variable.name for variable in PERFORMANCE)
_NEEDED = (
    *_QUANTITIES,
    *(f"sim_{name}{suffix}" for name in _QUANTITIES for suffix in ("", "_low", "_high")),
    *("feasible", "blocks", "confidence", "channel"),
)
_ROUNDING = 1e-9


@dataclass
class Agreement:
    experiment: str
    channel: str
    compared: int = 0
    inside: int = 0
    """Within the experiment's own intervals."""
    expected: float = 0.0
    outside_adjusted: int = 0

    @property
    def verdict(self) -> str:
        if not self.compared:
            return "not checked"
        if not self.outside_adjusted:
            return "agrees"
        return "disagrees" if self.channel == "rayleigh" else "differs"


def _points(result: xr.Dataset) -> Iterator[tuple[str, dict[str, Array]]]:
    for piece in pieces(result, _NEEDED):
        for channel in np.unique(piece["channel"]).tolist():
            kept = piece["feasible"] & (piece["channel"] == channel)
            yield channel, {name: values[kept] for name, values in piece.items()}


def _adjusted(points: dict[str, Array], confidence: float) -> dict[str, Estimate]:
    """Each interval again at another confidence, from the counts that the result implies."""
    blocks = points["blocks"]
    sent = np.rint(points["sim_p_tx"] * blocks)
    lost, leaked = (np.rint(np.nan_to_num(points[name]) * sent) for name in ("sim_p_co", "sim_p_so"))
    before, after = (proportion(sent - lost, blocks, level) for level in (points["confidence"], confidence))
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
        "p_tx": proportion(sent, blocks, confidence),
        "p_co": proportion(lost, sent, confidence),
        "p_so": proportion(leaked, sent, confidence),
    }


def _count_outside(value: Array, low: Array, high: Array) -> int:
    return int(np.count_nonzero((value < low * (1 - _ROUNDING)) | (value > high * (1 + _ROUNDING))))


@np.errstate(all="ignore")
def agreements(results: Results) -> list[Agreement]:
    """A row for each simulated experiment and channel."""
    simulated = {name: result for name, result in results.items() if set(_NEEDED) <= set(result.variables)}
    rows: dict[tuple[str, str], Agreement] = {}
    for name, result in simulated.items():
        for channel, points in _points(result):
            row = rows.setdefault((name, channel), Agreement(name, channel))
            for quantity in _QUANTITIES:
                seen = ~np.isnan(points[f"sim_{quantity}"])
                ends = points[f"sim_{quantity}_low"], points[f"sim_{quantity}_high"]
                row.compared += int(seen.sum())
                row.inside += int(seen.sum()) - _count_outside(points[quantity], *ends)
                row.expected += float(points["confidence"][seen].sum())
    confidence = 1 - (1 - FAMILY_CONFIDENCE) / max(sum(row.compared for row in rows.values()), 1)
    for name, result in simulated.items():
        for channel, points in _points(result):
            for quantity, interval in _adjusted(points, confidence).items():
                rows[name, channel].outside_adjusted += _count_outside(
                    points[quantity], interval.low, interval.high
                )
    # A simulation that `keep` left without its counts is listed, so that silence never passes for agreement.
    unchecked = [
        name
        for name, result in results.items()
        if result.attrs.get("stage") == "simulate" and name not in simulated
    ]
    return [*rows.values(), *(Agreement(name, "") for name in unchecked)]
