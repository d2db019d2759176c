"""Scenario 1: an Eve who decodes with her estimate.

The paper's p_so cancels near mu_e = y, so this module uses w = (mu_e - y) / a and p = 1 - exp(-w), with
kappa = a / (b y). Then P(leak, estimate < mu_e) = exp(-y/a) D, where D = p - (1 - (1-p)^n) / n and
n = 1 + kappa.
"""

import numpy as np

from secpipe.core.blocks import Blocks
from secpipe.core.plugin import TESTED_LAWS, Trait
from secpipe.core.receiver import log_inverse
from secpipe.core.setting import Setting
from secpipe.numerics.arrays import EPS, Bools, Floats, fill, flatten
from secpipe.numerics.roots import newton
from secpipe.wiretap.scenarios.base import Scenario

# Perfect estimation has an infinite kappa. This finite value gives the same results, to rounding error.
_LARGEST_KAPPA = 1e120
# Above this epsilon, p_so is too near 1 to be accurate, so 1 - p_so is compared with 1 - epsilon.
_NEARLY_ONE = 1 - 1e-5


class EstimatingEve(Scenario):
    """Scenario 1: Eve feeds back her estimate, and decodes with it."""

    name = "estimating_eve"
    traits = TESTED_LAWS | Trait.ONE_FAILURE_MODE
    thread_safe = True
    aliases = ("1",)
    clue = "eve_estimate"

    def block_outage(self, setting: Setting, y: Floats, estimate: Floats) -> Floats:
        return np.where(estimate > y, -np.expm1((y - estimate) / (y * setting.eve.error_snr)), 0)

    def draw_eve_snr(self, setting: Setting, blocks: Blocks) -> Floats:
        return blocks.eve.snr

    def secrecy_outage(self, setting: Setting, y: Floats, mu_b: Floats, mu_e: Floats) -> Floats:
        shape, (a, b, y, mu_e) = flatten(setting.eve.estimate_snr, setting.eve.error_snr, y, mu_e)
        w, kappa = np.maximum(mu_e - y, 0) / a, _kappa(a, b, y)
        leaks = _leak_mass(w, -np.expm1(-w), -np.expm1(-kappa * w), kappa)
        return np.where(y > 0, np.fmin(np.exp(-y / a) * leaks / -np.expm1(-mu_e / a), 1), 1).reshape(shape)

    def block_redundancy(self, setting: Setting, epsilon: Floats, estimate: Floats) -> Floats:
        allowance = -setting.eve.error_snr * np.log1p(-epsilon)
        rounded_up = np.minimum(estimate / (1 + allowance) * (1 + 4 * EPS), estimate)
        return np.where(epsilon < 1, rounded_up, 0)

    def redundancy(self, setting: Setting, epsilon: Floats, mu_b: Floats) -> Floats:
        def residual(t: Floats, b: Floats, level: Floats) -> tuple[Floats, Floats]:
            return (t + np.log1p(b * t)) / level - 1, (1 + b / (1 + b * t)) / level

        def solve(b: Floats, level: Floats) -> Floats:
            return newton(
                residual, level / (2 + 2 * b), level, np.fmin(np.expm1(level) / (1 + b), level), (b, level)
            )

        shape, (a, b, level) = flatten(setting.eve.estimate_snr, setting.eve.error_snr, log_inverse(epsilon))
        in_means = level.copy()
        fill(in_means, (level > 0) & (level < np.inf), solve, b, level)
        return (a * in_means).reshape(shape)

    def eve_threshold(self, setting: Setting, y: Floats, epsilon: Floats) -> tuple[Floats, Floats]:
        shape, (a, b, y, epsilon) = flatten(setting.eve.estimate_snr, setting.eve.error_snr, y, epsilon)
        kappa = _kappa(a, b, y)
        ungated = kappa / (1 + kappa) * np.exp(-y / a)
        mu_e = np.full_like(y, np.inf)
        offset = np.fmin(epsilon * np.expm1(y / a), 1)
        # Where `offset` is zero or underflows, the threshold is y and nothing leaks.
        solvable = (offset > 1e-302) & (epsilon > 0)
        gated = ungated > epsilon
        fill(gated, epsilon > _NEARLY_ONE, _rarely_secure, a, y, kappa, epsilon)
        fill(mu_e, gated & solvable, _solve_threshold, a, y, kappa, epsilon, offset)
        p_so = np.fmin(ungated, epsilon)
        if not solvable.all():
            perfect = ~solvable & (epsilon < 1)
            mu_e, p_so = np.where(perfect, y, mu_e), np.where(perfect, 0, p_so)
        return mu_e.reshape(shape), p_so.reshape(shape)


def _kappa(a: Floats, b: Floats, y: Floats) -> Floats:
    return np.fmin(a / (b * y), _LARGEST_KAPPA)


def _rarely_secure(a: Floats, y: Floats, kappa: Floats, epsilon: Floats) -> Bools:
    """Whether 1 - p_so, with no threshold, is below 1 - epsilon."""
    return (1 - kappa * np.expm1(-y / a)) / (1 + kappa) < 1 - epsilon


def _leak_series(w: Floats, kappa: Floats) -> Floats:
    nw = (1 + kappa) * w
    total, symmetric, w_power, factorial = np.zeros_like(w), np.ones_like(w), np.ones_like(w), 1.0
    for k in range(2, 9):
        factorial *= k
        total += (-1) ** k * symmetric / factorial
        w_power = w_power * w
        symmetric = symmetric * nw + w_power
    return kappa * w * w * total


def _leak_mass(w: Floats, p: Floats, edge_outage: Floats, kappa: Floats) -> Floats:
    """D of the module's docstring. `edge_outage` = 1 - exp(-kappa w) is a block's outage at the threshold."""
    n = 1 + kappa
    mass = (kappa * p - (1 - p) * edge_outage) / n
    fill(mass, n * w < 0.01, _leak_series, w, kappa)
    return mass


def _residual(p: Floats, kappa: Floats, epsilon: Floats, offset: Floats) -> tuple[Floats, Floats]:
    w = -np.log1p(-p)
    edge_outage = -np.expm1(-kappa * w)
    allowed = offset + epsilon * p
    value, slope = _leak_mass(w, p, edge_outage, kappa) - allowed, edge_outage - epsilon
    if (loose := epsilon > _NEARLY_ONE).any():
        n, allowed = 1 + kappa, np.where(loose, (1 - epsilon) * p, allowed)
        value = np.where(loose, allowed - offset + np.expm1(-n * w) / n, value)
        slope = np.where(loose, 1 - epsilon - np.exp(-kappa * w), slope)
    # Halley's correction to the slope triples the digits at each step.
    curvature = kappa * (1 - edge_outage) / (1 - p)
    slope -= np.minimum(value * curvature / (2 * slope), slope / 2)
    return value / allowed, slope / allowed


def _solve_threshold(a: Floats, y: Floats, kappa: Floats, epsilon: Floats, offset: Floats) -> Floats:
    """Solves D(p) = offset + epsilon p, which is p_so = epsilon."""
    # D is close to kappa p^2 / (2 + (kappa - 1) p), which gives a quadratic for the first guess.
    square = kappa * (1 - epsilon) + epsilon
    linear = (epsilon + offset * (kappa - 1) / 2) / square
    guess = linear + np.sqrt(linear * linear + 2 * offset / square)
    low, high = np.minimum(offset, 1 - EPS), np.full_like(a, 1 - EPS)
    p = newton(_residual, low, high, guess, (kappa, epsilon, offset), free_steps=2)
    # Rounded down, so that the stored threshold keeps the limit even when it is barely above y.
    return np.maximum((y - a * np.log1p(-np.minimum(p, high))) * (1 - 2 * EPS), y)
