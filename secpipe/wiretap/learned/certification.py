"""Certifies a rule's outages by Clopper-Pearson bounds, on testing blocks that had no part in choosing it."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import special

from secpipe.numerics.arrays import Array, Floats, Indices
from secpipe.sampling import intervals
from secpipe.wiretap.learned.rule import Rule
from secpipe.wiretap.learned.sample import Sample

# Moves a certified rate off the block that set it, so that rounding cannot make that block an outage.
_ROUNDING = 1e-12
_LEAST_SAFER = (-0.05, -1.0, -1e6)
_PIECE = 2**15


class Limits(NamedTuple):
    epsilon: float
    delta: float
    risk: float
    """1 - confidence."""
    worth: float = 1.0
    """The effective sample size per block: less than 1 only for a trace, whose rows are dependent."""

    def shared_risk(self) -> tuple[float, float]:
        """Splits the risk between delta and epsilon (union bound). Secrecy and tight limits get more."""
        weights = 2 * self.delta**0.5, self.epsilon**0.5
        share = min(max(weights[0] / (sum(weights) or 1), 0.1), 0.9)
        return (1 - share) * self.risk, share * self.risk


class Counts(NamedTuple):
    """Counts of testing blocks: sent and failed in each cell of a rule, and leaked in total."""

    sent: Array
    failed: Array
    leaked: int


@dataclass(frozen=True)
class Certified:
    rule: Rule
    figures: dict[str, float]
    """The design's variables by name, with their confidence bounds."""


@dataclass(frozen=True)
class Undecided:
    """No design is certified, and the draws do not show that none exists."""


Outcome = Certified | Undecided | None
"""The result of learning one design. It is None where the draws show that no design exists."""


def upper_bound(outages: int, sent: int, risk: float, worth: float = 1.0) -> float:
    return float(intervals.upper_end(worth * outages, worth * (sent - outages), risk))


def allowed_outages(sent: int, limit: float, risk: float, worth: float = 1.0) -> int:
    """The most outages whose `upper_bound` is within the limit, by bisection; -1 if even 0 is too many."""
    low, high = -1, sent + 1
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if upper_bound(middle, sent, risk, worth) <= limit else (low, middle)
    return low


def expected_allowance(sent: Array, limit: float, risk: float, worth: float) -> Floats:
    """A vectorised Cornish-Fisher approximation of `allowed_outages`. Only learning uses it."""
    if limit >= 1:
        return sent + 0.0
    sent = worth * sent
    z, mean = -special.ndtri(risk), sent * limit
    allowed = np.maximum(mean - z * np.sqrt(mean * (1 - limit)) + (z * z - 1) * (1 - 2 * limit) / 6 - 1, 0)
    return np.where(sent * np.log1p(-limit) < 1.2 * np.log(risk), allowed / worth, -1)


def measured(
    rule: Rule, blocks: int, counts: Counts, limits: Limits, risks: tuple[float, float]
) -> Certified:
    """A rule's throughput, outages and rates, with confidence bounds, from the testing blocks' counts."""
    decision, confidence = rule.decision(*rule.every_cell()), np.array(1 - limits.risk)
    used = np.flatnonzero(counts.sent)
    rate_b, rate_s = decision.codeword_rate.ravel()[used], decision.secret_rate.ravel()[used]
    sent, decoded = counts.sent[used], (counts.sent - counts.failed)[used]
    top, total = rate_s.max(), int(sent.sum())
    rate = intervals.Estimate(top, top, top)
    if rate_s.min() < top:
        sums = (decoded * rate_s).sum(), (decoded * rate_s**2).sum()
        rate = intervals.mean_rate(decoded.sum(), *sums, top, confidence, limits.worth)
    throughput = intervals.product(
        intervals.proportion(decoded.sum(), np.array(blocks), confidence, limits.worth), rate
    )
    figures = dict(
        zip(("throughput", "throughput_low", "throughput_high"), map(float, throughput), strict=True)
    )
    figures |= dict(zip(("mu_b", "mu_e"), rule.thresholds(), strict=True))
    for name, outages, risk in zip(
        ("p_co", "p_so"), (int(counts.failed.sum()), counts.leaked), risks, strict=True
    ):
        figures |= {name: outages / total, f"{name}_high": upper_bound(outages, total, risk, limits.worth)}
    for name, rates in (("codeword_rate", rate_b), ("secret_rate", rate_s)):
        figures[name] = float(rates[0] + np.average(rates - rates[0], weights=sent))
    return Certified(rule, figures | {"p_tx": total / blocks})


def _scores_above(
    least: float, sign: int, bits: Floats, cells: Indices, rates: Floats, secret: Floats
) -> tuple[Floats, Indices]:
    """The sent blocks' scores, sign (bits - rate) / secret rate, that exceed `least`, and their cells."""
    bar = np.where(secret > 0, rates + sign * least * secret, sign * np.inf)
    beyond = np.greater if sign > 0 else np.less
    # Work in pieces that fit the CPU cache. Few blocks are outages, and only those need a score.
    starts = range(0, bits.size, _PIECE)
    rows = np.concatenate(
        [np.flatnonzero(beyond(bits[i : i + _PIECE], bar[cells[i : i + _PIECE]])) + i for i in starts]
    )
    return sign * (bits[rows] - rates[cells[rows]]) / secret[cells[rows]], cells[rows]


def _least_share(scores: Floats, allowed: int, least: float) -> float:
    """The order statistic that at most `allowed` of the scores exceed; `least` if there are too few."""
    if scores.size <= allowed:
        return least
    share = float(np.partition(scores, scores.size - 1 - allowed)[scores.size - 1 - allowed])
    return share + _ROUNDING * (1 + abs(share))


def certify_rates(sample: Sample, rule: Rule, limits: Limits) -> Outcome:
    """Shifts a rule's rates just enough to certify both limits, without changing which blocks it sends.

    Each limit's shift is an order statistic of the testing blocks' scores, at that limit's share of the risk.
    """
    part, risks = sample.testing, limits.shared_risk()
    rates, redundancies = (table.ravel() for table in rule.learned_rates(*rule.every_cell()))
    secret = np.where(rates > redundancies, rates - redundancies, 0)
    sent = part.cell_counts * (secret > 0)
    total = int(sent.sum())
    failures, leaks = (
        allowed_outages(total, limit, risk, limits.worth)
        for limit, risk in zip((limits.delta, limits.epsilon), risks, strict=True)
    )
    if not total or min(failures, leaks) < 0:
        return Undecided()
    bob_scores, bob_cells = _scores_above(rule.slower, -1, part.bits_bob, part.cells, rates, secret)
    # The deciding score is seldom far below zero, so lower scores are computed only when they are needed.
    for least in _LEAST_SAFER:
        eve_scores, _ = _scores_above(least, 1, part.bits_eve, part.cells, redundancies, secret)
        if eve_scores.size > leaks:
            break
    rule = replace(
        rule,
        slower=_least_share(bob_scores, failures, rule.slower),
        safer=_least_share(eve_scores, leaks, least),
    )
    if rule.slower + rule.safer >= 1 or (rates <= rule.slower * secret)[secret > 0].any():
        return Undecided()
    # Where the redundancy is clipped at zero, a block counted as leaked may not leak. That is conservative.
    counts = Counts(
        sent,
        np.bincount(bob_cells[bob_scores > rule.slower], minlength=sent.size),
        int((eve_scores > rule.safer).sum()),
    )
    return measured(rule, part.size, counts, limits, risks)
