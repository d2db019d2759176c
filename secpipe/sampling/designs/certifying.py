"""The guarantee. Everything here reads only the testing blocks, on which no rule was chosen."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import special

from secpipe.model.parameters import SAMPLES
from secpipe.numerics.arrays import Array, Bools, Floats
from secpipe.sampling import intervals
from secpipe.sampling.designs.rule import Rule
from secpipe.sampling.designs.sample import LEARNING_SHARE, Sample

# Moves a certified rate off the block that set it, so that rounding cannot make that block an outage.
_ROUNDING = 1e-12


class Limits(NamedTuple):
    epsilon: float
    delta: float
    risk: float
    """1 - confidence."""

    def shared_risk(self) -> tuple[float, float]:
        """The parts of the risk for delta and for epsilon. Margins cost more for secrecy, and when tight."""
        weights = 3 * self.delta**0.5, self.epsilon**0.5
        share = min(max(weights[0] / (sum(weights) or 1), 0.1), 0.9)
        return (1 - share) * self.risk, share * self.risk


@dataclass(frozen=True)
class Certified:
    rule: Rule
    figures: dict[str, float]
    """Those of a design, with their bounds."""


@dataclass(frozen=True)
class Undecided:
    """No design is certified, and the draws do not show that none exists."""

    samples_needed: float


Outcome = Certified | Undecided | None
"""None where the draws show that no design exists."""


def upper_bound(outages: int, sent: int, risk: float) -> float:
    """Clopper and Pearson's: a higher probability gives so few outages less often than `risk`."""
    return float(special.betainccinv(outages + 1, sent - outages, risk)) if outages < sent else 1.0


def allowed_outages(sent: int, limit: float, risk: float) -> int:
    """The most outages whose `upper_bound` is within the limit; -1 if not even none is."""
    low, high = -1, sent + 1
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if upper_bound(middle, sent, risk) <= limit else (low, middle)
    return low


def expected_allowance(sent: Array, limit: float, risk: float) -> Floats:
    """`allowed_outages`, roughly but for many counts at once. Only learning uses it."""
    if limit >= 1:
        return sent + 0.0
    z, mean = -special.ndtri(risk), sent * limit
    allowed = np.maximum(mean - z * np.sqrt(mean * (1 - limit)) + (z * z - 1) * (1 - 2 * limit) / 6 - 1, 0)
    return np.where(sent * np.log1p(-limit) < 1.2 * np.log(risk), allowed, -1)


def too_few(sample: Sample, p_tx: float, limits: Limits) -> Undecided:
    """Asks for twice the samples at which a run without a single outage would be certified."""
    tightest = min(limits.epsilon, limits.delta)
    sent = np.log(min(limits.shared_risk())) / np.log1p(-tightest) if tightest else np.inf
    return Undecided(
        max(2 * sent / (max(p_tx, 1 / sample.size) * (1 - LEARNING_SHARE)), 4 * sample.size, SAMPLES.low)
    )


def measured(
    rule: Rule,
    blocks: int,
    rates: tuple[Floats, Floats],
    failed: Bools,
    leaked: Bools,
    limits: Limits,
    risks: tuple[float, float],
) -> Certified:
    """A rule's figures, from the codeword and secret rates and the outages of the blocks that it sent."""
    (rate_b, rate_s), sent, confidence = rates, failed.size, np.array(1 - limits.risk)
    delivered = np.broadcast_to(rate_s, sent)[~failed]
    top, count = rate_s.max(), np.array(delivered.size)
    rate = intervals.Estimate(top, top, top)
    if rate_s.min() < top:
        rate = intervals.mean_rate(count, delivered.sum(), delivered @ delivered, top, confidence)
    throughput = intervals.product(intervals.proportion(count, np.array(blocks), confidence), rate)
    figures = dict(
        zip(("throughput", "throughput_low", "throughput_high"), map(float, throughput), strict=True)
    )
    figures |= dict(zip(("mu_b", "mu_e"), rule.thresholds(), strict=True))
    for name, outages, risk in zip(
        ("p_co", "p_so"), (int(failed.sum()), int(leaked.sum())), risks, strict=True
    ):
        figures |= {name: outages / sent, f"{name}_high": upper_bound(outages, sent, risk)}
    means = {
        name: float(row.mean() if row.min() < row.max() else row[0])
        for name, row in (("codeword_rate", rate_b), ("secret_rate", rate_s))
    }
    return Certified(rule, figures | means | {"p_tx": sent / blocks})


def _least_share(needs: Floats, allowed: int) -> float:
    """The least share that all but `allowed` of the blocks are content with."""
    if allowed >= needs.size:
        return -np.finfo(np.float32).max.item()
    share = float(np.partition(needs, needs.size - 1 - allowed)[needs.size - 1 - allowed])
    return share + _ROUNDING * (1 + abs(share))


def certify_rates(sample: Sample, rule: Rule, limits: Limits) -> Outcome:
    """Moves a rule's rates just far enough for both limits, and leaves the blocks that it sends as they are.

    Each limit takes one order statistic, and its part of the risk.
    """
    part, risks = sample.testing, limits.shared_risk()
    rates, redundancies = (table.ravel() for table in rule.learned_rates(*rule.every_cell()))
    cells = (
        part.bob_cells * (rule.eve_edges.size + 1) + part.eve_cells if sample.has_feedback else part.bob_cells
    )
    rows = np.flatnonzero((rates > redundancies)[cells])
    failures, leaks = (
        allowed_outages(rows.size, limit, risk)
        for limit, risk in zip((limits.delta, limits.epsilon), risks, strict=True)
    )
    if not rows.size or min(failures, leaks) < 0:
        return too_few(sample, rows.size / part.size, limits)
    cells = cells[rows]
    rate, redundancy = rates[cells], redundancies[cells]
    bob_needs = (rate - part.bits_bob[rows]) / (rate - redundancy)
    eve_needs = (part.bits_eve[rows] - redundancy) / (rate - redundancy)
    rule = replace(
        rule, slower=max(_least_share(bob_needs, failures), 0), safer=_least_share(eve_needs, leaks)
    )
    final = rule.decision(*rule.every_cell())
    if not (final.secret_rate[final.transmit] > 0).all():
        return too_few(sample, rows.size / part.size, limits)
    sent_rates = final.codeword_rate.ravel()[cells], final.secret_rate.ravel()[cells]
    # A redundancy cannot go below zero, and there an Eve who hears nothing learns nothing.
    leaked = (eve_needs > rule.safer) & (part.bits_eve[rows] > 0)
    return measured(rule, part.size, sent_rates, bob_needs > rule.slower, leaked, limits, risks)
