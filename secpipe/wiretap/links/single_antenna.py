"""The paper's link, in closed form. `needed_snr` is x = 2^R_b - 1, and all SNRs are linear."""

import numpy as np

from secpipe.channels.branches import Branches
from secpipe.core.blocks import Blocks
from secpipe.core.plugin import TESTED_LAWS, Plugin, Trait, declares
from secpipe.core.receiver import Receiver, log_inverse
from secpipe.core.setting import Setting
from secpipe.numerics.arrays import EPS, Floats, fill, flatten
from secpipe.numerics.roots import crossing
from secpipe.wiretap.links.base import Link
from secpipe.wiretap.links.connection import Connection
from secpipe.wiretap.links.thresholds import ThresholdSolver


class ExponentialEstimate(Link):
    """Bob reports the estimated SNR of one antenna."""

    has_paper_estimate = True

    def estimate_tail(self, setting: Setting, estimate: Floats) -> Floats:
        return np.exp(-estimate / setting.bob.estimate_snr)

    def estimate_below(self, setting: Setting, estimate: Floats) -> Floats:
        return -np.expm1(-estimate / setting.bob.estimate_snr)

    def estimate_density(self, setting: Setting, estimate: Floats) -> Floats:
        return self.estimate_tail(setting, estimate) / setting.bob.estimate_snr

    def estimate_quantile(self, setting: Setting, probability: Floats) -> Floats:
        return setting.bob.estimate_snr * log_inverse(probability)


class ErrorAsNoise(Link):
    """Bob's SNR is his estimate / (1 + e). The estimation error's SNR e is exponential with mean b."""

    def block_outage(self, setting: Setting, x: Floats, estimate: Floats) -> Floats:
        b = setting.bob.error_snr
        return np.where(b > 0, np.exp(np.fmin((x - estimate) / x / b, 0)), estimate < x)

    def block_threshold(self, setting: Setting, x: Floats, delta: Floats) -> Floats:
        room = headroom(setting.bob, delta)
        return np.where(np.isfinite(room), x * room * _rounding(setting.bob, delta), np.inf)

    def block_quantile(self, setting: Setting, delta: Floats, estimate: Floats) -> Floats:
        return estimate / (headroom(setting.bob, delta) * _rounding(setting.bob, delta))


def _rounding(bob: Receiver, delta: Floats) -> Floats:
    """A factor that rounds toward the safe side. Without it, a margin of a few ulps above x would be lost."""
    return 1 + 4 * EPS * ((bob.error_snr > 0) & (delta < 1))


class SingleAntenna(ExponentialEstimate, ErrorAsNoise, ThresholdSolver):
    """The paper's link: one antenna each, and Bob decodes with his estimate."""

    name = "single_antenna"
    traits = TESTED_LAWS | Trait.ONE_FAILURE_MODE | Trait.ANY_FADING | Trait.PAPER_LINK
    thread_safe = True
    branches = Branches()

    def draw(self, setting: Setting, blocks: Blocks) -> tuple[Floats, Floats]:
        return blocks.bob.estimate, blocks.bob.snr

    def connection_outage(self, setting: Setting, x: Floats, mu_b: Floats) -> Floats:
        return connection_at(setting.bob, x, mu_b).outage

    def relative_cost(self, link: Plugin) -> float:
        return 1

    def connection_at(self, setting: Setting, x: Floats, threshold: Floats) -> Connection:
        return connection_at(setting.bob, x, threshold)

    def best_connection(self, setting: Setting, x: Floats, delta: Floats) -> Connection:
        return best_connection(setting.bob, x, delta)

    def highest_needed_snr(self, setting: Setting, threshold: Floats, delta: Floats) -> Floats:
        return highest_needed_snr(setting.bob, threshold, delta)


PAPER_LINK = SingleAntenna()


def link_of(setting: Setting) -> Link:
    return setting.link or PAPER_LINK


def thresholds_of(setting: Setting) -> ThresholdSolver:
    link = link_of(setting)
    return link if isinstance(link, ThresholdSolver) else ThresholdSolver()


def has_paper_link(setting: Setting) -> bool:
    return declares(link_of(setting), Trait.PAPER_LINK)


def _outage_without_margin(bob: Receiver, needed_snr: Floats) -> tuple[Floats, Floats]:
    """p_co and 1 - p_co at mu_b = x."""
    error_weight = bob.error_snr * needed_snr
    total = bob.estimate_snr + error_weight
    return error_weight / total, bob.estimate_snr / total


def connection_at(bob: Receiver, needed_snr: Floats, threshold: Floats) -> Connection:
    """Bob's outage, given that his estimate exceeds `threshold`."""
    outage, success = _outage_without_margin(bob, needed_snr)
    excess = threshold - needed_snr
    # Above x, Bob fails when the error's SNR exceeds the margin. Below x, he fails for certain.
    margin = np.where(excess > 0, excess / needed_snr / bob.error_snr, 0)
    shortfall = np.maximum(-excess, 0) / bob.estimate_snr
    return Connection(
        threshold,
        outage * np.exp(-margin) - success * np.expm1(-shortfall),
        success * np.exp(-shortfall) - outage * np.expm1(-margin),
    )


def best_connection(bob: Receiver, needed_snr: Floats, delta: Floats) -> Connection:
    """The lowest threshold, not below x, at which p_co <= delta (Proposition 1)."""
    outage, success = _outage_without_margin(bob, needed_snr)
    margin = np.fmax(log_inverse(delta) - np.log1p(success / outage), 0)
    # Rounded up, or a margin of a few ulps above x would be lost, and delta exceeded.
    threshold = needed_snr * (1 + bob.error_snr * margin + 4 * EPS * (margin > 0))
    if not delta.all():
        # An outage that only underflows to zero does not meet a limit of zero.
        threshold = np.where((delta == 0) & (bob.error_snr > 0), np.inf, threshold)
    return Connection(threshold, np.minimum(outage, delta), np.maximum(success, 1 - delta))


def headroom(bob: Receiver, delta: Floats) -> Floats:
    """1 + b ln(1/delta): a single block meets delta when its estimate is this many times x."""
    return 1 + np.where(bob.error_snr > 0, bob.error_snr * log_inverse(delta), 0)


def highest_needed_snr(bob: Receiver, threshold: Floats, delta: Floats) -> Floats:
    """The largest x <= mu_b at which p_co <= delta: the paper's min(mu_b, F_4)."""

    def excess(log_share: Floats, a: Floats, b: Floats, mu: Floats, limit: Floats) -> Floats:
        return np.log(best_connection(Receiver(a + b, a, b), mu * np.exp(log_share), limit).threshold / mu)

    def solve(a: Floats, b: Floats, mu: Floats, limit: Floats, room: Floats) -> Floats:
        return mu * np.exp(crossing(excess, -np.log(2 * room), np.zeros_like(mu), (a, b, mu, limit))[0])

    shape, (a, b, mu, limit, room) = flatten(
        bob.estimate_snr, bob.error_snr, threshold, delta, headroom(bob, delta)
    )
    needed_snr = np.where(np.isfinite(room), mu, 0)
    fill(needed_snr, (needed_snr > 0) & np.isfinite(mu) & (a > 0), solve, a, b, mu, limit, room)
    return needed_snr.reshape(shape)
