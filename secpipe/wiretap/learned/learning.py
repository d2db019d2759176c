"""Learns rules that choose their own rates, from the learning blocks alone.

The guarantee does not depend on this module. `certification` enforces the limits, so a poor rule only costs
throughput.
"""

import itertools
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from secpipe.numerics.arrays import Array, Floats, Indices
from secpipe.numerics.maxima import best_path
from secpipe.wiretap.learned.certification import Limits, expected_allowance
from secpipe.wiretap.learned.fits import ByCell, monotone
from secpipe.wiretap.learned.rule import Rule, stepped_rule
from secpipe.wiretap.learned.sample import Sample, quantile_grid

_OUTAGE_SHARES = np.array([1, 0.6, 0.35, 0.2, 0.1, 0.04, 0.01, 0])


class _Below(NamedTuple):
    """For each candidate set of blocks, the count with a capacity below each level. The last is the total."""

    levels: Floats
    counts: Array

    def at_count(self, count: Floats) -> tuple[Floats, Indices]:
        """The interpolated capacity that `count` blocks lie below, and the index of the level below it."""
        level = np.clip((self.counts <= count[..., None]).sum(axis=-1) - 1, 0, self.levels.size - 2)
        here, there = (
            np.take_along_axis(self.counts, (level + step)[..., None], -1)[..., 0] for step in (0, 1)
        )
        share = np.clip((count - here) / np.maximum(there - here, 1), 0, 1)
        return self.levels[level] + share * np.diff(self.levels)[level], level

    def delivered(self, allowed: Floats, redundancy: Floats) -> Floats:
        """The most secret bits that each set delivers with no more failures than `allowed`."""
        sent, (highest, level) = self.counts[..., -1], self.at_count(allowed)
        values = (sent[..., None] - self.counts) * (
            self.levels.astype(np.float32) - redundancy[..., None].astype(np.float32)
        )
        slower = values.max(axis=-1, where=np.arange(self.levels.size) <= level[..., None], initial=0)
        return np.where(allowed >= 0, np.maximum((sent - allowed) * (highest - redundancy), slower), 0)


def _tables(sample: Sample) -> tuple[_Below, _Below]:
    """Capacity counts for Bob and for Eve, at each threshold on Bob (rows) and on Eve (columns)."""
    if "tables" not in sample.memo:
        part = sample.learning
        rows, columns = (
            part.bob_edges.size // sample.bob_stride + 1,
            part.eve_edges.size // sample.eve_stride + 1,
        )
        places = part.bob_cells // sample.bob_stride * columns + part.eve_cells // sample.eve_stride

        def table(bits: Floats) -> _Below:
            levels = np.append(quantile_grid(bits), np.nextafter(bits.max(), np.inf))
            cells = places * levels.size + np.searchsorted(levels, bits, "right")
            counts = (
                np.bincount(cells, minlength=rows * columns * levels.size)
                .reshape(rows, columns, -1)
                .astype(np.float32)
            )
            return _Below(
                levels, np.ascontiguousarray(counts[::-1].cumsum(axis=0)[::-1].cumsum(axis=1).cumsum(axis=2))
            )

        sample.memo["tables"] = table(part.bits_bob), table(part.bits_eve)
    tables: tuple[_Below, _Below] = sample.memo["tables"]
    return tables


def _allowances(sample: Sample, sent: Array, limits: Limits) -> Iterator[Floats]:
    """Yields the most failures, then leaks, in `sent` learning blocks that should pass testing, or -1."""
    ratio = sample.tests_per_lesson
    for limit, risk in zip((limits.delta, limits.epsilon), limits.shared_risk(), strict=True):
        allowed = expected_allowance(ratio * sent, limit, risk, limits.worth)
        yield (
            sent - 1.0 if limit >= 1 else np.where(allowed >= 0, np.maximum((allowed + 1) / ratio - 1, 0), -1)
        )


def _best_rate(bits: Floats, allowed: float, redundancy: float) -> float:
    ordered = np.sort(bits)[: int(allowed) + 1]
    return float(ordered[((bits.size - np.arange(ordered.size)) * (ordered - redundancy)).argmax()])


def _bob_tells_of_eve(sample: Sample) -> bool:
    """A chi-squared test of whether Eve's capacity, including its upper tail, depends on Bob's estimate."""
    if "dependent" not in sample.memo:
        part = sample.learning
        groups = np.minimum(part.bob_cells * 8 // (part.bob_edges.size + 1), 7)
        ranks = np.searchsorted(np.quantile(part.bits_eve, [0.25, 0.5, 0.75, 0.95, 0.995]), part.bits_eve)
        seen = np.bincount(groups * 6 + ranks, minlength=48).reshape(8, 6)
        expected = np.outer(seen.sum(axis=1), seen.sum(axis=0)) / part.size
        # Pearson's statistic has 35 degrees of freedom. Under independence, it exceeds 75 once in 1e4.
        sample.memo["dependent"] = ((seen - expected) ** 2 / np.maximum(expected, 1)).sum() > 75
    return bool(sample.memo["dependent"])


def _best_thresholds(sample: Sample, limits: Limits) -> tuple[int, int] | None:
    """The thresholds of the best constant rates: Bob's first cell that is sent, and the number of Eve's."""
    bob, eve = _tables(sample)
    sent = bob.counts[..., -1].astype(np.float64)
    failures, leaks = _allowances(sample, sent, limits)
    if _bob_tells_of_eve(sample):
        # A small set can look secure by luck, so each is judged half a standard error worse.
        secure = sent - 0.5 - np.maximum(leaks - np.sqrt(np.maximum(leaks, 0) * (1 - limits.epsilon)) / 2, 0)
    else:
        # Eve is independent of Bob, so all blocks give her quantile, and it adds no noise to his threshold.
        eve = _Below(eve.levels, np.broadcast_to(eve.counts[:1], eve.counts.shape))
        secure = sent[:1] * (1 - (leaks + 0.5) / sent)
    redundancy = eve.at_count(np.nan_to_num(secure))[0] * (limits.epsilon < 1)
    values = np.where(leaks >= 0, bob.delivered(failures, redundancy), 0)
    row, column = np.unravel_index(values.argmax(), values.shape)
    return (int(row) * sample.bob_stride, (int(column) + 1) * sample.eve_stride) if values.max() > 0 else None


def constant_rule(sample: Sample, limits: Limits) -> Rule | None:
    if not (found := _best_thresholds(sample, limits)):
        return None
    part, (first, eve_cells) = sample.learning, found
    rows = np.flatnonzero((part.bob_cells >= first) & (part.eve_cells < eve_cells))
    failures, leaks = map(float, _allowances(sample, np.array(rows.size), limits))
    redundancy = float(np.sort(part.bits_eve[rows])[-1 - int(leaks)]) if limits.epsilon < 1 else 0.0
    rate, highest = (
        _best_rate(part.bits_bob[rows], allowed, redundancy)
        for allowed in (failures, min(2 * failures, rows.size - 1))
    )
    rates = np.where(np.arange(part.bob_edges.size + 1) >= first, rate, 0)
    rule = stepped_rule(part.bob_edges, part.eve_edges, rates, np.full(rates.size, redundancy), eve_cells)
    # If only delta limits the rate, start above it (`slower` < 0): the testing blocks may allow a higher one.
    return replace(rule, slower=(rate - highest) / (rate - redundancy)) if rate > redundancy else None


def quantised_rule(sample: Sample, limits: Limits, bits: int) -> Rule | None:
    single = constant_rule(sample, limits) if sample.has_feedback else None
    part, (bob, _) = sample.learning, _tables(sample)
    eve_cells = int(np.isfinite(single.redundancy_by_eve).sum()) if single else part.eve_edges.size + 1
    passing = np.flatnonzero(part.eve_cells < eve_cells)
    cells, bits_bob = part.bob_cells[passing], part.bits_bob[passing]
    by_cell = ByCell(cells, part.bob_edges.size + 1)
    weighted = by_cell.counts * by_cell.redundancy(part.bits_eve[passing], limits.epsilon)
    firsts = np.append(np.arange(0, weighted.size, sample.bob_stride), weighted.size)
    above = np.vstack(
        [bob.counts[:, (eve_cells - 1) // sample.eve_stride], np.zeros(bob.levels.size, np.float32)]
    )
    lower, upper = np.triu_indices(firsts.size, 1)
    between = _Below(bob.levels, above[lower] - above[upper])
    sent, totals = between.counts[:, -1].astype(np.float64), np.append(0, weighted.cumsum())[firsts]
    values, redundancy = np.full((firsts.size, firsts.size), -np.inf), np.zeros((firsts.size, firsts.size))
    redundancy[lower, upper] = (totals[upper] - totals[lower]) / np.maximum(sent, 1)
    values[lower, upper] = between.delivered(limits.delta * (sent + 1) - 1, redundancy[lower, upper])
    values[-1, -1] = 0
    rates, redundancies = np.zeros(weighted.size), np.zeros(weighted.size)
    for low, high in itertools.pairwise(sorted({*best_path(values, 2**bits - 1), len(values) - 1})):
        if values[low, high] > 0:
            inside, span = (
                bits_bob[(cells >= firsts[low]) & (cells < firsts[high])],
                slice(firsts[low], firsts[high]),
            )
            redundancies[span] = redundancy[low, high]
            rates[span] = _best_rate(inside, limits.delta * (inside.size + 1) - 1, redundancy[low, high])
    return (
        stepped_rule(part.bob_edges, part.eve_edges, rates, redundancies, eve_cells) if rates.any() else None
    )


def adaptive_rule(sample: Sample, limits: Limits) -> Rule:
    part = sample.learning
    if "cells" not in sample.memo:
        sample.memo["cells"] = (
            ByCell(part.bob_cells, part.bob_edges.size + 1),
            ByCell(part.eve_cells, part.eve_edges.size + 1),
        )
    by_bob, by_eve = sample.memo["cells"]
    # An additive fit: Eve's rate on her own estimate, then the residual on Bob's.
    of_eve = by_eve.redundancy(part.bits_eve, limits.epsilon) if sample.has_feedback else np.zeros(1)
    of_bob = by_bob.redundancy(part.bits_eve - of_eve[part.eve_cells], limits.epsilon)
    rates, outages, sizes, stretch = by_bob.lower_quantiles(
        part.bits_bob, min(limits.delta, 0.9) * _OUTAGE_SHARES
    )
    return Rule(
        bob_edges=part.bob_edges,
        eve_edges=part.eve_edges,
        codeword_rates=np.stack([monotone(row, sizes, rising=True) for row in rates])[:, stretch],
        successes=1 - outages[:, stretch],
        redundancy_by_bob=of_bob,
        redundancy_by_eve=of_eve,
    )
