"""The paper's link: a block's best rates (step 1 of Proposition 5), and their means over the estimate g.

The margin m = (g/x - 1) / b gives p_co = exp(-m), so delta means m >= level = ln(1/delta). `excess`
is g - y (1 + b level), how far the estimate lies above the least one that allows a secret rate.
Secret rates are in nats.
"""

import numpy as np

from secpipe.core.receiver import Receiver, log_inverse
from secpipe.core.setting import Setting
from secpipe.numerics.arrays import EPS, Floats, Indices, fill, flatten
from secpipe.numerics.exponential_integral import scaled_e1
from secpipe.numerics.quadrature import integrate
from secpipe.numerics.roots import newton
from secpipe.wiretap.links.estimates import FARTHEST, OfEstimate
from secpipe.wiretap.links.single_antenna import headroom
from secpipe.wiretap.schemes.adaptive.solver import BlockMeans, BlockSolver

# Panel edges, in units of the estimate's mean, counted from the point where delta stops binding.
_FREE_EDGES = np.array([0.0, 6.0, 36.0])
_NEGLIGIBLE_FROM = 36.0
DECAYS = np.array([0, 0.5, 6, 36])
"""Panel edges for an integrand that falls as exp(-t)."""
_TOLERANCE = np.array([1e-9, 1e-7, 1e-7])


def margin_level(bob: Receiver, delta: Floats) -> Floats:
    """ln(1/delta), or 0 where Bob's estimate has no error."""
    return np.where(bob.error_snr > 0, log_inverse(delta), 0)


def _at_margin(m: Floats, excess: Floats, y: Floats, b: Floats, level: Floats) -> tuple[Floats, Floats]:
    """The needed SNR x and the secret rate s of a block at margin m."""
    above_y = np.maximum(excess - y * b * (m - level), 0) / (1 + b * m)
    return y + above_y, np.log1p(above_y / (1 + y))


def _worth(x: Floats, s: Floats) -> Floats:
    """s (1 + x) / x. A block's throughput is stationary where this equals expm1(m) / (m + 1/b)."""
    return s + s / x


def _margin_residual(m: Floats, excess: Floats, y: Floats, b: Floats, level: Floats) -> tuple[Floats, Floats]:
    x, s = _at_margin(m, excess, y, b, level)
    worth = _worth(x, s)
    odds = worth * (m + 1 / b)
    return m - np.log1p(odds), 1 - (2 * worth - s - 1) / (1 + odds)


def _free_margin(excess: Floats, y: Floats, b: Floats, level: Floats, worth: Floats) -> Floats:
    guess = np.log1p(worth * (level + 1 / b))
    guess = np.log1p(worth * (guess + 1 / b))
    high = np.fmin(level + excess / (y * b), 1 + 2 * np.log1p(worth * (1 + 1 / b)))
    rows = (excess, y, b, level)
    return newton(_margin_residual, level, high * (1 + 4 * EPS), guess, rows, free_steps=2, noise=0)


def best_block(excess: Floats, y: Floats, b: Floats, level: Floats) -> BlockMeans:
    """The best design of one block. Its secret rate is 0 where `excess` is not positive."""
    shape, (excess, y, b, level) = flatten(excess, y, b, level)
    worth = _worth(*_at_margin(level, excess, y, b, level))
    m = level.copy()
    free = (b > 0) & (worth * (level + 1 / b) > np.expm1(level))
    fill(m, free, _free_margin, excess, y, b, level, worth)
    _, s = _at_margin(m, excess, y, b, level)
    outage, success = np.exp(-m) * (b > 0), np.where(b > 0, -np.expm1(-m), 1)
    return BlockMeans(*(row.reshape(shape) for row in (success * s, s, outage)))


def _release_residual(s: Floats, y: Floats, target: Floats) -> tuple[Floats, Floats]:
    x = y + (1 + y) * np.expm1(s)
    worth = _worth(x, s)
    return worth / target - 1, (1 + x - worth) / (x * target)


def _release_nats(y: Floats, target: Floats) -> Floats:
    # The worth is at least s, and at most s + 1 or s (1 + y) / y.
    low = np.maximum(target - 1, target * y / (1 + y)) * (1 - 4 * EPS)
    return newton(_release_residual, low, target, low, (y, target))


def _release(y: Floats, b: Floats, level: Floats, top: Floats) -> Floats:
    """The secret rate at which delta stops binding; inf if that is above the rate `top`."""
    target = np.expm1(level) / (level + 1 / b)
    reached = (b > 0) & (target < _worth(y + (1 + y) * np.expm1(top), top))
    s = np.where(reached, 0, np.inf)
    fill(s, reached & (target > (y == 0)), _release_nats, y, target)
    return s


def mean_over_blocks(bob: Receiver, y: Floats, level: Floats) -> BlockMeans:
    """Performance over the blocks whose estimate allows a secret rate. `y` and `level` must be finite."""
    shape, (y, a, b, level) = flatten(y, bob.estimate_snr, bob.error_snr, level)
    # While delta binds, s = ln(1 + t/z) with t = excess / a, and its mean is an exponential integral E1.
    z = (1 + y) * (1 + b * level) / a
    bound_nats = scaled_e1(z)
    bound_mass = np.ones_like(z)
    release_nats = _release(y, b, level, np.log1p(_NEGLIGIBLE_FROM / z))
    freed = np.flatnonzero(np.isfinite(release_nats))
    start = z[freed] * np.expm1(release_nats[freed])
    bound_mass[freed] = -np.expm1(-start)
    bound_nats[freed] -= np.exp(-start) * (release_nats[freed] + scaled_e1(z[freed] + start))
    bound_nats = np.maximum(bound_nats, 0)
    success = np.where(b > 0, -np.expm1(-level), 1)
    means = np.stack([success * bound_nats, bound_nats, np.exp(-level) * (b > 0) * bound_mass])

    y, a, b, level = y[freed], a[freed], b[freed], level[freed]
    # The integrand has a singularity about `gap` before its start. A logarithmic variable moves it away.
    gap = np.clip(start + z[freed] * np.where(y > 0, y / (1 + y), 0.01) * b / (1 + b), 1e-100, 100)

    def integrand(w: Floats, at: Indices) -> Floats:
        past = gap[at] * np.expm1(w)
        t = start[at] + past
        excess = np.maximum(a[at] * t, 1e-200)
        return np.stack(best_block(excess, y[at], b[at], level[at])) * (np.exp(-t) * (past + gap[at]))

    edges = np.log1p(np.minimum(_FREE_EDGES, _NEGLIGIBLE_FROM - start[:, None]) / gap[:, None])
    means[:, freed] = integrate(integrand, edges, _TOLERANCE, known=means[:, freed])
    return BlockMeans(*means.reshape(3, *shape))


def _resolvable_mean(setting: Setting, threshold: Floats) -> Floats:
    return np.maximum(setting.bob.estimate_snr, threshold / FARTHEST)


class PaperBlocks(BlockSolver):
    def threshold(self, setting: Setting, y: Floats) -> Floats:
        return y * headroom(setting.bob, setting["delta"])

    def best_block(self, setting: Setting, estimate: Floats, y: Floats) -> BlockMeans:
        excess = np.maximum(estimate - self.threshold(setting, y), 1e-200)
        return best_block(excess, y, setting.bob.error_snr, margin_level(setting.bob, setting["delta"]))

    def mean_over_blocks(self, setting: Setting, y: Floats) -> BlockMeans:
        return mean_over_blocks(setting.bob, y, margin_level(setting.bob, setting["delta"]))

    def log_passing(self, setting: Setting, estimate: Floats, given: Floats) -> Floats:
        return np.minimum(given - estimate, 0) / _resolvable_mean(setting, given)

    def sum_between(
        self, points: Setting, values: OfEstimate, first: Floats, last: Floats, tolerance: Floats
    ) -> Floats:
        mean = _resolvable_mean(points, first)
        edges = np.minimum(DECAYS, ((last - first) / mean)[:, None])
        return integrate(lambda t, at: values(first[at] + mean[at] * t, at) * np.exp(-t), edges, tolerance)

    def typical_snr(self, setting: Setting) -> Floats:
        return setting.bob.estimate_snr / headroom(setting.bob, setting["delta"])

    def far_shrinkage(self, points: Setting, first: Floats) -> Floats:
        # Estimates barely exceed a very high threshold, so the rate is proportional to their mean excess.
        return points.bob.estimate_snr / _resolvable_mean(points, first)
