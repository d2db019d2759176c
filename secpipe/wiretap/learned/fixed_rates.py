"""Designs at given rates, by fixed-sequence testing of pairs of thresholds, from the safest onward."""

from typing import NamedTuple

import numpy as np

from secpipe.numerics.arrays import Bools, Floats
from secpipe.wiretap.learned.certification import (
    Certified,
    Counts,
    Limits,
    Outcome,
    Undecided,
    expected_allowance,
    measured,
    upper_bound,
)
from secpipe.wiretap.learned.rule import stepped_rule
from secpipe.wiretap.learned.sample import Part, Sample, cells_of, quantile_grid

# The sequence of candidates, as the number of standard errors by which each is expected to pass its tests.
_MARGINS = np.arange(5, -3, -0.125)
_FEWEST_TO_REFUTE = 30


class _Counts(NamedTuple):
    """Counts of learning blocks above each threshold on Bob (rows) and within each on Eve (columns)."""

    mu_b: Floats
    mu_e: Floats
    sent: Floats
    failed: Floats
    leaked: Floats


def _outages(part: Part, rate_b: float, rate_s: float) -> tuple[Bools, Bools]:
    return part.bits_bob < rate_b, part.bits_eve > rate_b - rate_s


def _halved(grid: Floats) -> Floats:
    return np.union1d(grid, (grid[1:] + grid[:-1]) / 2)


def _count(sample: Sample, rate_b: float, rate_s: float) -> _Counts:
    part = sample.learning
    failed, leaked = _outages(part, rate_b, rate_s)
    # A threshold gains only by admitting a block that Bob decodes (mu_b) or that does not leak (mu_e), so the
    # candidates are taken from those blocks.
    mu_b = np.nextafter(quantile_grid(part.estimate_bob[~failed]), -np.inf)
    mu_e = np.append(
        _halved(quantile_grid(part.estimate_eve[~leaked])) if sample.has_feedback else [], np.inf
    )
    cells = cells_of(mu_b, part.estimate_bob) * mu_e.size + cells_of(mu_e, part.estimate_eve)

    def passing(chosen: Bools | slice) -> Floats:
        table = np.bincount(cells[chosen], minlength=(mu_b.size + 1) * mu_e.size).reshape(-1, mu_e.size)
        return table[:0:-1].cumsum(axis=0)[::-1].cumsum(axis=1).astype(np.float64)

    return _Counts(mu_b, mu_e, passing(slice(None)), passing(failed), passing(leaked))


def _margin(sample: Sample, sent: Floats, outages: Floats, limit: float, limits: Limits) -> Floats:
    """The number of standard errors by which the testing blocks' outages should stay below those allowed."""
    if limit >= 1:
        return np.full_like(sent, np.inf)
    ratio = sample.tests_per_lesson
    allowed = expected_allowance(ratio * sent, limit, limits.risk, limits.worth)
    spread = np.sqrt(
        (1 - limit) * np.minimum(limit * sent, 2 * outages + 0.5) * ratio * (1 + ratio) / limits.worth
    )
    return np.where(allowed >= 0, (allowed + 0.5 - ratio * outages) / spread, -np.inf)


def _without_design(sample: Sample, counts: _Counts, limits: Limits) -> Undecided | None:
    if not counts.sent.size:
        return Undecided()
    sent, epsilon = counts.sent, limits.epsilon
    # Small sets of blocks can look secure by chance, so they are ignored. Without feedback, a set is also
    # ignored if it is less than half the size of the largest.
    telling = sent >= max(_FEWEST_TO_REFUTE / limits.worth, 0 if sample.has_feedback else sent.max() / 2)
    refuted = (
        counts.leaked - epsilon * sent
        > 3 * np.sqrt(sent * epsilon * (1 - epsilon) / limits.worth) + 2 / limits.worth
    )
    return None if telling.any() and refuted[telling].all() else Undecided()


def fixed_design(sample: Sample, limits: Limits, rate_b: float, rate_s: float) -> Outcome:
    if rate_s > rate_b:
        return None
    if sample.memo.get("rates") != (rate_b, rate_s):
        counted = _count(sample, rate_b, rate_s), _outages(sample.testing, rate_b, rate_s)
        sample.memo.update(rates=(rate_b, rate_s), counted=counted)
    counts, (failed, leaked) = sample.memo["counted"]
    margin = np.minimum(
        _margin(sample, counts.sent, counts.failed, limits.delta, limits),
        _margin(sample, counts.sent, counts.leaked, limits.epsilon, limits),
    ).ravel()
    decoded, part, passed = (counts.sent - counts.failed).ravel(), sample.testing, None
    tried = np.flatnonzero((margin >= _MARGINS[-1]) & (decoded > 0))
    tried = tried[np.argsort(-decoded[tried], kind="stable")]
    # For each margin, take the pair of thresholds that decodes most among those with at least that margin.
    places = np.unique(np.searchsorted(np.maximum.accumulate(margin[tried]), _MARGINS))[::-1]
    for rung in tried[places[places < tried.size]]:
        mu_b, mu_e = counts.mu_b[rung // counts.mu_e.size], counts.mu_e[rung % counts.mu_e.size]
        sent = (part.estimate_bob > mu_b) & (part.estimate_eve <= mu_e)
        total, failures, leaks = (
            int(np.count_nonzero(events)) for events in (sent, sent & failed, sent & leaked)
        )
        # Fixed-sequence testing: stopping at the first failure lets every test use the whole risk.
        if (
            not total
            or upper_bound(failures, total, limits.risk, limits.worth) > limits.delta
            or upper_bound(leaks, total, limits.risk, limits.worth) > limits.epsilon
        ):
            break
        passed = mu_b, mu_e, Counts(np.array([0, 0, total, 0]), np.array([0, 0, failures, 0]), leaks)
    if passed is None:
        return _without_design(sample, counts, limits)
    mu_b, mu_e, tested = passed
    rule = stepped_rule(
        np.array([mu_b]), np.array([mu_e]), np.array([0, rate_b]), np.full(2, rate_b - rate_s), 1
    )
    found = measured(rule, part.size, tested, limits, (limits.risk, limits.risk))
    return Certified(
        rule, found.figures | {"mu_b": max(mu_b, 0.0), "codeword_rate": rate_b, "secret_rate": rate_s}
    )
