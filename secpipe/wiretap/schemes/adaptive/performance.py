"""An adaptive design's means over its transmitted blocks, for each kind of clue. Settings are flattened."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from secpipe.core.receiver import capacity
from secpipe.core.setting import Setting
from secpipe.numerics.arrays import Floats, Indices
from secpipe.numerics.quadrature import integrate
from secpipe.numerics.roots import crossing
from secpipe.wiretap.links.single_antenna import link_of
from secpipe.wiretap.scenarios.base import Scenario
from secpipe.wiretap.scenarios.clues import NO_ESTIMATE, NO_THRESHOLD
from secpipe.wiretap.schemes.adaptive.paper_blocks import DECAYS
from secpipe.wiretap.schemes.adaptive.solver import BlockSolver
from secpipe.wiretap.schemes.feasibility import windows_above

# Relative tolerances of: delivered nats, secret nats, p_co, redundancy in bits, p_so, and the probability.
_TOLERANCE = np.array([1e-9, 1e-7, 1e-7, 1e-7, np.inf, 1e-9])


class Performance(NamedTuple):
    """Five means over the transmitted blocks, then the transmission probability and the thresholds."""

    delivered_nats: Floats
    secret_nats: Floats
    p_co: Floats
    redundancy_bits: Floats
    p_so: Floats
    p_tx: Floats
    mu_b: Floats
    mu_e: Floats


def _passing(points: Setting, threshold: Floats) -> Floats:
    return link_of(points).estimate_tail(points, threshold)


def _redundancy(scenario: Scenario, points: Setting, clue: Floats) -> Floats:
    return scenario.block_redundancy(points, points["epsilon"], clue)


def _with_no_clue(solver: BlockSolver, scenario: Scenario, points: Setting, y: Floats) -> Performance:
    mu_b = solver.threshold(points, y)
    return Performance(
        *solver.mean_over_blocks(points, y),
        redundancy_bits=capacity(y),
        p_so=scenario.block_outage(points, y, NO_ESTIMATE),
        p_tx=_passing(points, mu_b),
        mu_b=mu_b,
        mu_e=NO_THRESHOLD,
    )


def _with_feedback(solver: BlockSolver, scenario: Scenario, points: Setting, least_y: Floats) -> Performance:
    """Averages over Eve's estimate. Each estimate fixes a redundancy, and so one design of Proposition 5."""
    _, _, (mean, lowest) = points.flatten(points.eve.estimate_snr, solver.threshold(points, least_y))

    def exponent(t: Floats, y: Floats, at: Indices) -> Floats:
        """-ln(w(t) / w(0)), where w is the density of Eve's estimate t times P(Bob's estimate passes)."""
        here = points.take(at)
        return t - solver.log_passing(here, solver.threshold(here, y), lowest[at])

    def reaches(log_t: Floats, at: Indices, target: Floats) -> Floats:
        t = np.exp(log_t)
        return np.log(exponent(t, _redundancy(scenario, points.take(at), mean[at] * t), at) / target)

    owner, target = np.repeat(np.arange(mean.size), 3), np.tile(DECAYS[1:], mean.size)
    _, log_edges = crossing(reaches, np.log(target) - 500, np.log(target), (owner, target), tolerance=0.01)
    edges = np.hstack([np.zeros((mean.size, 1)), np.exp(log_edges).reshape(-1, 3)])
    # Rates depend on ln(1 + y), which for a strong Eve changes on a much shorter scale than the density.
    gap = np.minimum(0.1 * (1 + least_y) / mean, edges[:, 1])

    # If Bob's threshold is 0 for a small y, the integrand has a kink where the threshold becomes positive.
    if (open_points := np.flatnonzero(solver.threshold(points, np.maximum(least_y, 1e-100)) == 0)).size:

        def needs_threshold(t: Floats, at: Indices) -> Floats:
            here = points.take(at)
            free_y = link_of(here).block_quantile(here, here["delta"], NO_ESTIMATE)
            return np.fmax(_redundancy(scenario, here, mean[at] * t) - free_y, -1e300)

        kink = edges[:, -1].copy()
        kink[open_points] = crossing(
            needs_threshold, edges[open_points, 0], kink[open_points], (open_points,)
        )[0]
        edges = np.sort(np.column_stack([edges, kink]))

    def integrand(w: Floats, at: Indices) -> Floats:
        # Avoid an estimate of exactly 0: it has no probability, and the outage may be discontinuous there.
        t = gap[at] * np.maximum(np.expm1(w), 1e-20)
        here, estimate = points.take(at), mean[at] * t
        y = np.broadcast_to(_redundancy(scenario, here, estimate), t.shape)
        blocks = solver.mean_over_blocks(here, y)
        rows = np.broadcast_arrays(*blocks, capacity(y), scenario.block_outage(here, y, estimate), 1.0)
        weighted: Floats = np.stack(rows) * (np.exp(-exponent(t, y, at)) * (t + gap[at]))
        return weighted

    # Throughput comes mostly from the least y, so it takes that y's rounding error. The rest take the worst.
    owners = np.arange(mean.size)[:, None]
    y_at_edges = _redundancy(scenario, points.take(owners), mean[:, None] * edges[:, :3])
    at_edges = solver.rounding(points.take(owners), np.broadcast_to(y_at_edges, (mean.size, 3)))
    rounding = np.stack([at_edges[0, :, 0], *[at_edges[1].max(axis=1)] * (len(_TOLERANCE) - 1)])
    floor = np.outer(np.arange(len(_TOLERANCE)) == 2, solver.outage_rounding * edges[:, 2])
    *sums, mass = integrate(
        integrand, np.log1p(edges / gap[:, None]), _TOLERANCE[:, None] + rounding, floor=floor
    )
    p_tx = np.minimum(mass * _passing(points, lowest), 1)
    not_one_number = np.full(1, np.nan)
    return Performance._make([*(row / mass for row in sums), p_tx, not_one_number, not_one_number])


def _with_correlation(
    solver: BlockSolver, scenario: Scenario, points: Setting, least_y: Floats
) -> Performance:
    """Bob's estimate sets the redundancy too, so Alice may transmit only in some windows of estimates."""

    def redundancy(x: Floats, at: Indices) -> Floats:
        here = points.take(at)
        estimate = solver.threshold(here, x)
        reachable = np.isfinite(estimate)
        return np.where(reachable, _redundancy(scenario, here, np.where(reachable, estimate, 0)), np.inf)

    owner, *ends = windows_above(redundancy, least_y, solver.typical_snr(points))
    if not owner.size:
        return Performance._make(np.zeros((len(Performance._fields), 1)))
    windows = points.take(owner)
    first, last = (solver.threshold(windows, x) for x in ends)

    def figures(estimate: Floats, at: Indices) -> Floats:
        here = windows.take(at)
        y = _redundancy(scenario, here, estimate)
        block = solver.best_block(here, estimate, y)
        return np.stack(
            np.broadcast_arrays(*block, capacity(y), scenario.block_outage(here, y, estimate), 1.0)
        )

    def by_point(values: Floats) -> Floats:
        return np.bincount(owner, values, least_y.size).astype(np.float64)

    tolerance = 10 * _TOLERANCE[:, None] + solver.rounding(windows, _redundancy(scenario, windows, first))[1]
    # Where a typical block's x is barely above its y, rounding error limits the secret rate's accuracy.
    x = np.minimum(ends[0] + solver.typical_snr(windows), (ends[0] + ends[1]) / 2)
    tolerance = tolerance + np.fmin(1e-14 * x / np.abs(x - redundancy(x, owner)), 1e-2)
    sums = solver.sum_between(windows, figures, first, last, tolerance)
    sums[1] *= solver.far_shrinkage(windows, first)
    # Weights are relative to each point's lowest window, since the probabilities themselves may underflow.
    weight = np.exp(solver.log_passing(windows, first, first[np.searchsorted(owner, owner)]))
    *totals, mass = (by_point(row * weight) for row in sums)
    p_tx = by_point(_passing(windows, first) * -np.expm1(solver.log_passing(windows, last, first)))
    mu_b = by_point(np.where(np.isinf(last), first, np.nan))
    return Performance._make(
        [*(np.where(mass > 0, row / mass, 0) for row in totals), p_tx, mu_b, NO_THRESHOLD]
    )


BY_CLUE: dict[str, Callable[[BlockSolver, Scenario, Setting, Floats], Performance]] = {
    "none": _with_no_clue,
    "eve_estimate": _with_feedback,
    "bob_estimate": _with_correlation,
}
