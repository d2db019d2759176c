"""The base class of links. A subclass gives a draw and two laws, and inherits numerical fallbacks."""

from abc import ABC, abstractmethod
from typing import ClassVar

import numpy as np

from secpipe.core.blocks import Blocks
from secpipe.core.plugin import Plugin, law, shown_name
from secpipe.core.setting import Setting
from secpipe.numerics.arrays import EPS, Floats, Indices
from secpipe.numerics.inverses import SMALLEST, greatest_within, least_within
from secpipe.support.errors import InputError
from secpipe.wiretap.links.connection import Reception
from secpipe.wiretap.links.thresholds import where_estimated

# An outage closer to 1 than this counts as certain.
_ALMOST_CERTAIN = 1 - 4 * EPS


class Link(Plugin, ABC):
    """What Bob reports, and the SNR that he then has. Without the two required laws, designs need `samples`.

    Throughout, `x` is 2^R_b - 1, the SNR that Bob needs. SNRs are linear, and all arrays broadcast against
    each other and against the setting's arrays.
    """

    kind = "link"

    has_paper_estimate: ClassVar[bool] = False
    """Whether Bob reports `blocks.bob.estimate`, so that a scenario's law may be conditioned on it."""

    @abstractmethod
    def draw(self, setting: Setting, blocks: Blocks) -> tuple[Floats, Floats]:
        """Bob's estimate and his true SNR in each simulated block. The setting holds one point."""

    @law(required=True)
    def estimate_tail(self, setting: Setting, estimate: Floats) -> Floats:
        """A required law: P(Bob's estimate > `estimate`)."""
        raise InputError("it has no law `estimate_tail`.", shown_name(self))

    @law(required=True)
    def block_outage(self, setting: Setting, x: Floats, estimate: Floats) -> Floats:
        """A required law: P(Bob's SNR < x | estimate). It never falls with x, nor rises with the estimate."""
        raise InputError("it has no law `block_outage`.", shown_name(self))

    @law()
    def estimate_below(self, setting: Setting, estimate: Floats) -> Floats:
        """P(Bob's estimate <= `estimate`). Override it for outages below 1e-9, where 1 - tail cancels."""
        return 1 - self.estimate_tail(setting, estimate)

    @law(np.inf)
    def estimate_density(self, setting: Setting, estimate: Floats) -> Floats:
        """The density of Bob's estimate. Unless it is overridden, integrals use `estimate_tail` instead."""
        step = 1e-5 * np.maximum(estimate, SMALLEST)
        before, after = (
            self.estimate_tail(setting, np.maximum(estimate + move, 0)) for move in (-step, step)
        )
        return (before - after) / (step + np.minimum(step, estimate))

    @law(np.inf)
    def estimate_quantile(self, setting: Setting, probability: Floats) -> Floats:
        """The least estimate whose `estimate_tail` is at most `probability`."""
        shape, flat, (probability, typical) = setting.flatten(probability, setting.bob.estimate_snr)
        found = least_within(lambda g, at: self.estimate_tail(flat.take(at), g), probability, typical)
        return found.reshape(shape)

    @law(np.inf)
    def block_threshold(self, setting: Setting, x: Floats, delta: Floats) -> Floats:
        """The least estimate whose `block_outage` is at most delta and below 1; inf if there is none."""
        shape, flat, (x, delta) = setting.flatten(np.maximum(x, SMALLEST), np.minimum(delta, _ALMOST_CERTAIN))
        return least_within(lambda g, at: self.block_outage(flat.take(at), x[at], g), delta, x).reshape(shape)

    @law(np.inf)
    def block_quantile(self, setting: Setting, delta: Floats, estimate: Floats) -> Floats:
        """The greatest x whose `block_outage` is at most delta and below 1; 0 if there is none."""
        typical = np.where(estimate > 0, estimate, setting.bob.snr)
        shape, flat, (delta, g, typical) = setting.flatten(
            np.minimum(delta, _ALMOST_CERTAIN), estimate, typical
        )
        found = greatest_within(lambda x, at: self.block_outage(flat.take(at), x, g[at]), delta, typical)
        return found.reshape(shape)

    @law()
    def connection_outage(self, setting: Setting, x: Floats, mu_b: Floats) -> Floats:
        """p_co = P(Bob's SNR < x | Bob's estimate > mu_b)."""

        def solve(bob: Reception, x: Floats, mu_b: Floats, at: Indices) -> Floats:
            return bob.integrated_failure(x, mu_b, None, at)

        return where_estimated(setting.with_link(self), solve, x, mu_b, (1.0,))[0]
