"""The three things that Alice may know of Eve in a block. A scenario's `clue` names one of them."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import ClassVar

import numpy as np

from secpipe.core.setting import Setting
from secpipe.numerics.arrays import Floats, Indices
from secpipe.numerics.quadrature import integrate
from secpipe.wiretap.links.estimates import Estimates
from secpipe.wiretap.links.single_antenna import link_of

NO_THRESHOLD = np.full(1, np.inf)
NO_ESTIMATE = np.zeros(1)

ESTIMATE_EDGES = np.array([0, 1, 6, 25, 100, 745])
"""Panel edges for an exponential estimate, in units of its mean. Past the last, its density underflows."""
_TOLERANCE = np.array([1e-11])

OutageLaw = Callable[[Setting, Floats, Floats], Floats]


class Clue(ABC):
    name: ClassVar[str]
    from_eve: ClassVar[bool] = False
    """Eve feeds back an estimate, so Alice can put a threshold on it."""
    from_bob: ClassVar[bool] = False
    """Eve's SNR depends on Bob's estimate, so the two sides cannot be solved separately."""

    @property
    def tells_nothing(self) -> bool:
        return not (self.from_eve or self.from_bob)

    @abstractmethod
    def pick(self, estimate_bob: Floats, estimate_eve: Floats) -> Floats:
        """The estimate to pass to the scenario's `block_outage`."""

    @abstractmethod
    def mean_outage(self, law: OutageLaw, setting: Setting, y: Floats, mu_b: Floats, mu_e: Floats) -> Floats:
        """The mean of a block's secrecy outage over the blocks that pass both thresholds."""


class NoClue(Clue):
    name = "none"

    def pick(self, estimate_bob: Floats, estimate_eve: Floats) -> Floats:
        return NO_ESTIMATE

    def mean_outage(self, law: OutageLaw, setting: Setting, y: Floats, mu_b: Floats, mu_e: Floats) -> Floats:
        return law(setting, y, NO_ESTIMATE)


class EveEstimate(Clue):
    name = "eve_estimate"
    from_eve = True

    def pick(self, estimate_bob: Floats, estimate_eve: Floats) -> Floats:
        return estimate_eve

    def mean_outage(self, law: OutageLaw, setting: Setting, y: Floats, mu_b: Floats, mu_e: Floats) -> Floats:
        mean = setting.eve.estimate_snr
        return _exponential_mean(law, setting, y, mean, NO_ESTIMATE, mu_e / mean)


class BobEstimate(Clue):
    name = "bob_estimate"
    from_bob = True

    def pick(self, estimate_bob: Floats, estimate_eve: Floats) -> Floats:
        return estimate_bob

    def mean_outage(self, law: OutageLaw, setting: Setting, y: Floats, mu_b: Floats, mu_e: Floats) -> Floats:
        if link_of(setting).has_paper_estimate:
            return _exponential_mean(law, setting, y, setting.bob.estimate_snr, mu_b, NO_THRESHOLD)
        shape, flat, (y, mu_b, alpha) = setting.flatten(y, mu_b, setting["alpha"])
        at, outage = np.flatnonzero(alpha > 0), np.ones(y.size)

        def values(estimate: Floats, row: Indices) -> Floats:
            return np.broadcast_to(law(flat.take(at[row]), y[at[row]], estimate), estimate.shape)[None]

        outage[at] = Estimates(flat).mean_above(values, mu_b[at], at, _TOLERANCE, exhaustive=True)[0]
        return np.minimum(outage, 1).reshape(shape)


def _exponential_mean(
    law: OutageLaw, setting: Setting, y: Floats, mean: Floats, lowest: Floats, span: Floats
) -> Floats:
    """The law's mean over an exponential estimate, truncated to [lowest, lowest + span * mean]."""
    shape, flat, (y, mean, lowest, span) = setting.flatten(y, mean, lowest, np.fmax(span, 1e-200))

    def integrand(t: Floats, at: Indices) -> Floats:
        outage = law(flat.take(at), y[at], lowest[at] + mean[at] * t)
        return (outage * np.exp(-t) / -np.expm1(-span[at]))[None]

    edges = np.minimum(ESTIMATE_EDGES, span[:, None])
    averaged: Floats = np.minimum(integrate(integrand, edges, _TOLERANCE)[0], 1).reshape(shape)
    return averaged


CLUES: dict[str, Clue] = {clue.name: clue for clue in (NoClue(), EveEstimate(), BobEstimate())}
