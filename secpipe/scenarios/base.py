"""The scenario contract, with numerical fallbacks for everything but the law and the draw."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import ClassVar, Literal

import numpy as np

from secpipe.model.blocks import Blocks
from secpipe.model.receiver import log_inverse
from secpipe.model.setting import Setting
from secpipe.numerics.arrays import Floats, Indices
from secpipe.numerics.quadrature import integrate
from secpipe.numerics.roots import crossing
from secpipe.plugins import Plugin

NO_THRESHOLD = np.full(1, np.inf)

# In units of the estimate's mean; past the last edge its density underflows.
_ESTIMATE_EDGES = np.array([0, 1, 6, 25, 100, 745])
_SNR_RANGE = (1e-130, 1e130)


class Scenario(Plugin, ABC):
    """What Eve can decode, and what Alice knows about it.

    Throughout, `y` is 2^(R_b - R_s) - 1, the SNR above which Eve learns something. SNRs are linear,
    and all arrays broadcast against each other and the setting's.
    """

    kind = "scenario"

    clue: ClassVar[Literal["none", "eve_estimate", "bob_estimate"]] = "none"
    """Which fed-back estimate tells Alice about Eve's SNR."""

    @abstractmethod
    def block_outage(self, setting: Setting, y: Floats, estimate: Floats) -> Floats:
        """P(Eve's SNR > y | the clue equals `estimate`). It falls with y, and never falls with the clue."""

    @abstractmethod
    def draw_eve_snr(self, setting: Setting, blocks: Blocks) -> Floats:
        """Eve's SNR in each simulated block. The setting holds one point."""

    def secrecy_outage(self, setting: Setting, y: Floats, mu_b: Floats, mu_e: Floats) -> Floats:
        """p_so = P(Eve's SNR > y | Bob's estimate > mu_b, Eve's estimate < mu_e)."""
        if self.clue == "none":
            return self.block_outage(setting, y, np.zeros(1))
        if self.clue == "eve_estimate":
            mean, lowest, span = setting.eve.estimate_snr, np.zeros(1), mu_e / setting.eve.estimate_snr
        else:
            mean, lowest, span = setting.bob.estimate_snr, mu_b, NO_THRESHOLD
        shape, flat, (y, mean, lowest, span) = setting.flatten(y, mean, lowest, np.fmax(span, 1e-200))

        def integrand(t: Floats, at: Indices) -> Floats:
            outage = self.block_outage(flat.take(at), y[at], lowest[at] + mean[at] * t)
            return (outage * np.exp(-t) / -np.expm1(-span[at]))[None]

        edges = np.minimum(_ESTIMATE_EDGES, span[:, None])
        averaged: Floats = np.minimum(integrate(integrand, edges, np.array([1e-11]))[0], 1).reshape(shape)
        return averaged

    def block_redundancy(self, setting: Setting, epsilon: Floats, estimate: Floats) -> Floats:
        """The least y whose `block_outage` is within epsilon; inf if there is none."""
        return _least_y(self.block_outage, setting, epsilon, estimate)

    def redundancy(self, setting: Setting, epsilon: Floats, mu_b: Floats) -> Floats:
        """The least y whose `secrecy_outage`, with no threshold on Eve, is within epsilon."""
        if self.clue == "none":
            return self.block_redundancy(setting, epsilon, np.zeros(1))

        def outage(points: Setting, y: Floats, threshold: Floats) -> Floats:
            return self.secrecy_outage(points, y, threshold, NO_THRESHOLD)

        return _least_y(outage, setting, epsilon, mu_b)

    def eve_threshold(self, setting: Setting, y: Floats, epsilon: Floats) -> tuple[Floats, Floats]:
        """The largest mu_e whose `secrecy_outage` is within epsilon (0 if none is), and that outage.

        Asked only when the clue is Eve's estimate.
        """
        shape, flat, (y, epsilon, mean) = setting.flatten(y, epsilon, setting.eve.estimate_snr)

        def outage(log_threshold: Floats, at: Indices) -> Floats:
            return self.secrecy_outage(flat.take(at), y[at], np.zeros(1), np.exp(log_threshold))

        highest = np.log(np.maximum(mean * _ESTIMATE_EDGES[-1], 2 * _SNR_RANGE[0]))
        lowest = np.full_like(highest, np.log(_SNR_RANGE[0]))
        found = _last_within(outage, epsilon, np.log(np.maximum(y, mean) + _SNR_RANGE[0]), lowest, highest)
        mu_e = np.exp(found)
        # A law that is zero for every estimate may only have underflowed.
        doubtful = np.flatnonzero((epsilon == 0) & (found == np.inf))
        if doubtful.size:
            least_y = self.block_redundancy(flat.take(doubtful), epsilon[doubtful], mean[doubtful])
            mu_e[doubtful] = np.where(np.isfinite(least_y), np.inf, 0)
        return mu_e.reshape(shape), self.secrecy_outage(flat, y, np.zeros(1), mu_e).reshape(shape)

    def _effort(self) -> float:
        """Roughly how many times dearer the fallbacks make this scenario than a built-in one."""
        if self.clue != "none" and type(self).secrecy_outage is Scenario.secrecy_outage:
            return 300
        return 10 if type(self).block_redundancy is Scenario.block_redundancy else 1


def _least_y(
    outage: Callable[[Setting, Floats, Floats], Floats], setting: Setting, epsilon: Floats, given: Floats
) -> Floats:
    shape, flat, (epsilon, given, typical) = setting.flatten(epsilon, given, -np.log(setting.eve.snr))
    low, high = (np.full_like(epsilon, -np.log(end)) for end in reversed(_SNR_RANGE))
    found = _last_within(
        lambda z, at: outage(flat.take(at), np.exp(-z), given[at]), epsilon, typical, low, high
    )
    return np.exp(-found).reshape(shape)


def _last_within(
    outage: Callable[[Floats, Indices], Floats], limit: Floats, typical: Floats, low: Floats, high: Floats
) -> Floats:
    """The largest z at which a rising `outage(z)` is within `limit`: -inf for none, inf for all."""

    def excess(z: Floats, at: Indices) -> Floats:
        reached = np.minimum(outage(z, at), 1)
        # Exponential tails are straight lines on this scale.
        distance = np.abs(np.log(log_inverse(limit[at]) / log_inverse(reached)))
        return np.where(reached > limit[at], np.fmax(distance, 1e-300), -np.fmax(distance, 0))

    # The search widens from a typical value, so that a law meets extreme arguments only when it must.
    below, above, open_points = np.empty_like(low), np.empty_like(low), np.arange(limit.size)
    for reach in (3, 10, np.inf):
        start, stop = (np.clip(typical + side * reach, low, high)[open_points] for side in (-1, 1))
        below[open_points], above[open_points] = crossing(excess, start, stop, (open_points,))
        if not (open_points := np.flatnonzero(below == above)).size:
            break
    found = np.where(below < above, below, np.where(below == low, -np.inf, np.inf))
    # A tail that only underflows never meets a limit of zero; a true zero ends abruptly.
    doubtful = np.flatnonzero((limit == 0) & np.isfinite(found))
    if doubtful.size:
        underflows = outage(below[doubtful] + 1e-6, doubtful) < 1e-250
        found[doubtful[underflows]] = -np.inf
    return found
