"""Proposition 5, and its extension to every kind of scenario. Both limits hold in every block."""

from typing import NamedTuple

import numpy as np

from secpipe.model.connection import headroom
from secpipe.model.receiver import LN2, capacity
from secpipe.model.setting import Setting
from secpipe.numerics.arrays import EPS, Floats, Indices
from secpipe.numerics.quadrature import integrate
from secpipe.numerics.roots import crossing
from secpipe.scenarios.base import Scenario
from secpipe.schemes.adaptive.paper_blocks import best_block, margin_level, mean_over_blocks
from secpipe.schemes.base import Decision, Design, Scheme
from secpipe.schemes.solvable import solvable_points, window_above

# Of: delivered nats, secret nats, p_co, the redundancy in bits, p_so, and the probability itself.
_TOLERANCE = np.array([1e-9, 1e-7, 1e-7, 1e-7, np.inf, 1e-9])
_DECAYS = np.array([0, 0.5, 6, 36])
# A threshold this many means out is never reached, and doubles cannot resolve one mean beside it.
_FARTHEST = 1e5


class _Means(NamedTuple):
    """Means over the transmitted blocks, then how often and when Alice transmits."""

    delivered_nats: Floats
    secret_nats: Floats
    p_co: Floats
    redundancy_bits: Floats
    p_so: Floats
    p_tx: Floats
    mu_b: Floats
    mu_e: Floats


class Adaptive(Scheme):
    """Both rates follow the estimates, block by block (Proposition 5)."""

    name = "adaptive"

    def design(self, scenario: Scenario, setting: Setting) -> Design:
        shape, index, points, least_y = solvable_points(scenario, setting)
        average = {"none": _with_no_clue, "eve_estimate": _with_feedback, "bob_estimate": _with_correlation}
        found = np.zeros((len(_Means._fields), int(np.prod(shape))))
        if index.size:
            for row, values in zip(found, average[scenario.clue](scenario, points, least_y), strict=True):
                row[index] = values
        means = _Means(*found.reshape(-1, *shape))
        return Design(
            feasible=means.secret_nats > 0,
            throughput=means.p_tx * means.delivered_nats / LN2,
            mu_b=means.mu_b,
            mu_e=means.mu_e,
            p_tx=means.p_tx,
            p_co=np.minimum(means.p_co, setting["delta"]),
            p_so=np.minimum(means.p_so, setting["epsilon"]),
            codeword_rate=means.redundancy_bits + means.secret_nats / LN2,
            secret_rate=means.secret_nats / LN2,
        )

    def decide(
        self, scenario: Scenario, setting: Setting, design: Design, estimate_bob: Floats, estimate_eve: Floats
    ) -> Decision:
        clue = {"none": np.zeros(1), "eve_estimate": estimate_eve, "bob_estimate": estimate_bob}[
            scenario.clue
        ]
        y = scenario.block_redundancy(setting, setting["epsilon"], clue)
        bob, delta = setting.bob, setting["delta"]
        excess = estimate_bob - y * headroom(bob, delta)
        transmit = excess > 0
        block = best_block(np.where(transmit, excess, 0), y, bob.error_snr, margin_level(bob, delta))
        # With perfect estimation the rates equal the capacities, so rounding must fall on the safe side.
        redundancy = capacity(y) * (1 + 4 * EPS)
        codeword_rate = (redundancy + block.secret_nats / LN2) * (1 - 12 * EPS)
        secret_rate = np.maximum(codeword_rate * (1 - 2 * EPS) - redundancy, 0)
        return Decision(transmit, codeword_rate, secret_rate, redundancy)

    def seconds_per_point(self, scenario: Scenario) -> float:
        return 3e-6 if scenario.clue == "none" else 6e-4 * min(scenario._effort(), 10)


def _with_no_clue(scenario: Scenario, points: Setting, y: Floats) -> _Means:
    bob, delta = points.bob, points["delta"]
    mu_b = y * headroom(bob, delta)
    return _Means(
        *mean_over_blocks(bob, y, margin_level(bob, delta)),
        redundancy_bits=capacity(y),
        p_so=scenario.block_outage(points, y, np.zeros(1)),
        p_tx=np.exp(-mu_b / bob.estimate_snr),
        mu_b=mu_b,
        mu_e=np.full(1, np.inf),
    )


def _redundancy(scenario: Scenario, points: Setting, clue: Floats) -> Floats:
    return scenario.block_redundancy(points, points["epsilon"], clue)


def _with_feedback(scenario: Scenario, points: Setting, least_y: Floats) -> _Means:
    """Each estimate of Eve's gives a redundancy, and so one design of Proposition 5: their average."""
    bob = points.bob
    true_decay = headroom(bob, points["delta"]) / bob.estimate_snr
    _, _, (mean, decay) = points.flatten(points.eve.estimate_snr, np.minimum(true_decay, _FARTHEST / least_y))

    def exponent(t: Floats, y: Floats, at: Indices) -> Floats:
        """-ln of the density of Eve's estimate t times the chance that Bob's passes, over that at t = 0."""
        return t + np.maximum(y - least_y[at], 0) * decay[at]

    def reaches(log_t: Floats, at: Indices, target: Floats) -> Floats:
        t = np.exp(log_t)
        return np.log(exponent(t, _redundancy(scenario, points.take(at), mean[at] * t), at) / target)

    owner, target = np.repeat(np.arange(mean.size), 3), np.tile(_DECAYS[1:], mean.size)
    _, log_edges = crossing(reaches, np.log(target) - 500, np.log(target), (owner, target), tolerance=0.01)
    edges = np.hstack([np.zeros((mean.size, 1)), np.exp(log_edges).reshape(-1, 3)])
    # Rates go as ln(1 + y), which for a strong Eve changes long before the density does.
    gap = np.minimum(0.1 * (1 + least_y) / mean, edges[:, 1])

    def integrand(w: Floats, at: Indices) -> Floats:
        # An estimate of exactly zero has no probability, and may have an outage unlike its neighbours'.
        t = gap[at] * np.maximum(np.expm1(w), 1e-20)
        here, estimate = points.take(at), mean[at] * t
        y = np.broadcast_to(_redundancy(scenario, here, estimate), t.shape)
        blocks = mean_over_blocks(here.bob, y, margin_level(here.bob, here["delta"]))
        rows = np.broadcast_arrays(*blocks, capacity(y), scenario.block_outage(here, y, estimate), 1.0)
        weighted: Floats = np.stack(rows) * (np.exp(-exponent(t, y, at)) * (t + gap[at]))
        return weighted

    *sums, mass = integrate(integrand, np.log1p(edges / gap[:, None]), _TOLERANCE)
    p_tx = np.minimum(mass * np.exp(-least_y * true_decay), 1)
    not_one_number = np.full(1, np.nan)
    return _Means._make([*(row / mass for row in sums), p_tx, not_one_number, not_one_number])


def _with_correlation(scenario: Scenario, points: Setting, least_y: Floats) -> _Means:
    """Bob's estimate sets the redundancy too, so Alice may transmit only in a window of estimates."""
    _, _, (least_y, a, room) = points.flatten(
        least_y, points.bob.estimate_snr, headroom(points.bob, points["delta"])
    )
    first_x, last_x = window_above(
        lambda x, at: _redundancy(scenario, points.take(at), x * room[at]), least_y, a / room
    )
    exists = np.isfinite(first_x)
    first, last = np.where(exists, first_x * room, 0), last_x * room
    mean = np.maximum(a, first / _FARTHEST)

    def integrand(t: Floats, at: Indices) -> Floats:
        here, estimate = points.take(at), first[at] + mean[at] * t
        y = _redundancy(scenario, here, estimate)
        excess = np.maximum(estimate - y * room[at], 1e-200)
        block = best_block(excess, y, here.bob.error_snr, margin_level(here.bob, here["delta"]))
        rows = np.broadcast_arrays(*block, capacity(y), scenario.block_outage(here, y, estimate), 1.0)
        weighted: Floats = np.stack(rows) * np.exp(-t)
        return weighted

    span = np.where(exists, (last - first) / mean, 0)
    *sums, mass = integrate(integrand, np.minimum(_DECAYS, span[:, None]), _TOLERANCE * 10)
    delivered, secret, *others = (np.where(exists, row / mass, 0) for row in sums)
    p_tx = np.exp(-first / a) * -np.expm1((first - last) / a)
    mu_b = np.where(np.isinf(last), first, np.nan)
    # So far out, the secret rate is proportional to the mean that stood in for the true one.
    return _Means._make([delivered, secret * a / mean, *others, p_tx, mu_b, np.full(1, np.inf)])
