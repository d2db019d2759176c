"""The link contract, with numerical fallbacks for everything but the draw and the two laws."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import ClassVar

import numpy as np

from secpipe.model.blocks import Blocks
from secpipe.model.links.connection import Connection, Reception
from secpipe.model.registry import Plugin, overrides
from secpipe.model.setting import Setting
from secpipe.numerics.arrays import EPS, Floats, Indices
from secpipe.numerics.inverses import SMALLEST, greatest_within, least_within
from secpipe.support.errors import InputError

# An outage closer to 1 than this counts as certain.
_ALMOST_CERTAIN = 1 - 4 * EPS
# Bob's side does not depend on these, so it is not solved again for each of their values.
_NOT_BOBS = ("epsilon", "overhead", "rate_s", "mu_e")


class Link(Plugin, ABC):
    """What Bob reports, and the SNR that he then has. Without its two laws, designs need `samples`.

    Throughout, `x` is 2^R_b - 1, the SNR that he needs. SNRs are linear, and all arrays broadcast against
    each other and the setting's.
    """

    kind = "link"

    has_paper_estimate: ClassVar[bool] = False
    """Whether Bob reports `blocks.bob.estimate`, which a scenario's clue may then be."""

    @abstractmethod
    def draw(self, setting: Setting, blocks: Blocks) -> tuple[Floats, Floats]:
        """Bob's estimate and his true SNR in each simulated block. The setting holds one point."""

    def estimate_tail(self, setting: Setting, estimate: Floats) -> Floats:
        """A law: P(his estimate > `estimate`)."""
        raise InputError("it has no law `estimate_tail`.", self.shown_name())

    def block_outage(self, setting: Setting, x: Floats, estimate: Floats) -> Floats:
        """A law: P(his SNR < x | his estimate). It never falls with x, and never rises with the estimate."""
        raise InputError("it has no law `block_outage`.", self.shown_name())

    def estimate_below(self, setting: Setting, estimate: Floats) -> Floats:
        """P(his estimate <= `estimate`). Override it to keep the digits of outages below 1e-9."""
        return 1 - self.estimate_tail(setting, estimate)

    def estimate_density(self, setting: Setting, estimate: Floats) -> Floats:
        """The density of his estimate. Unless it is overridden, integrals work from the tail."""
        step = 1e-5 * np.maximum(estimate, SMALLEST)
        before, after = (
            self.estimate_tail(setting, np.maximum(estimate + move, 0)) for move in (-step, step)
        )
        return (before - after) / (step + np.minimum(step, estimate))

    def estimate_quantile(self, setting: Setting, probability: Floats) -> Floats:
        """The least estimate whose `estimate_tail` is within `probability`."""
        shape, flat, (probability, typical) = setting.flatten(probability, setting.bob.estimate_snr)
        found = least_within(lambda g, at: self.estimate_tail(flat.take(at), g), probability, typical)
        return found.reshape(shape)

    def block_threshold(self, setting: Setting, x: Floats, delta: Floats) -> Floats:
        """The least estimate whose `block_outage` is within delta and below 1; inf if there is none."""
        shape, flat, (x, delta) = setting.flatten(np.maximum(x, SMALLEST), np.minimum(delta, _ALMOST_CERTAIN))
        return least_within(lambda g, at: self.block_outage(flat.take(at), x[at], g), delta, x).reshape(shape)

    def block_quantile(self, setting: Setting, delta: Floats, estimate: Floats) -> Floats:
        """The greatest x whose `block_outage` is within delta and below 1; 0 if there is none."""
        typical = np.where(estimate > 0, estimate, setting.bob.snr)
        shape, flat, (delta, g, typical) = setting.flatten(
            np.minimum(delta, _ALMOST_CERTAIN), estimate, typical
        )
        found = greatest_within(lambda x, at: self.block_outage(flat.take(at), x, g[at]), delta, typical)
        return found.reshape(shape)

    def connection_outage(self, setting: Setting, x: Floats, mu_b: Floats) -> Floats:
        """p_co = P(his SNR < x | his estimate > mu_b)."""

        def solve(bob: Reception, x: Floats, mu_b: Floats, at: Indices) -> Floats:
            return bob.integrated_failure(x, mu_b, None, at)

        return self._where_estimated(setting, solve, x, mu_b, (1.0,))[0]

    # What follows serves the built-in schemes and stages, and is not public.

    def has_laws(self) -> bool:
        return overrides(self, Link.estimate_tail) and overrides(self, Link.block_outage)

    def law_ranges(self) -> dict[Callable[..., object], float]:
        probabilities = (Link.estimate_tail, Link.estimate_below, Link.block_outage, Link.connection_outage)
        others = (Link.estimate_density, Link.estimate_quantile, Link.block_threshold, Link.block_quantile)
        return {**dict.fromkeys(probabilities, 1.0), **dict.fromkeys(others, np.inf)}

    def gives_density(self) -> bool:
        return overrides(self, Link.estimate_density)

    def gives_connection_outage(self) -> bool:
        return overrides(self, Link.connection_outage)

    def relative_cost(self) -> float:
        """Roughly how many times dearer a design is with this link than with the paper's."""
        return 1000 if overrides(self, Link.block_quantile) else 4000

    def connection_at(self, setting: Setting, x: Floats, threshold: Floats) -> Connection:
        """Bob's outage, given that his estimate exceeds `threshold`."""
        found = self._where_estimated(setting, Reception.connection_at, x, threshold, (np.inf, 1, 0))
        return Connection(threshold, *found[1:])

    def best_connection(self, setting: Setting, x: Floats, delta: Floats) -> Connection:
        """The lowest threshold that meets delta, and does not lie where a block is certain to fail."""

        def solve(bob: Reception, x: Floats, delta: Floats, at: Indices) -> Connection:
            found = bob.best_connection(x, delta, at)
            # That search ignores an outage far below delta, and the result must not.
            slack = np.flatnonzero((found.outage < delta / 2) & np.isfinite(found.threshold))
            if slack.size:
                found.outage[slack] = bob.failure(x[slack], found.threshold[slack], None, at[slack])
            return found

        return Connection(*self._where_estimated(setting, solve, x, delta, (np.inf, 1, 0)))

    def highest_needed_snr(self, setting: Setting, threshold: Floats, delta: Floats) -> Floats:
        """The largest x that meets delta, and at which no block above `threshold` is certain to fail."""
        return self._where_estimated(setting, Reception.highest_needed_snr, threshold, delta, (0.0,))[0]

    def _where_estimated(
        self,
        setting: Setting,
        solve: Callable[[Reception, Floats, Floats, Indices], Floats | Connection],
        first: Floats,
        second: Floats,
        otherwise: tuple[float, ...],
    ) -> list[Floats]:
        """`solve` on the points that have a pilot and finite arguments, and `otherwise` on the rest."""
        own = setting.with_link(self).without(*_NOT_BOBS)
        shape, flat, (first, second, alpha) = own.flatten(first, second, setting["alpha"])
        found = np.repeat(np.array(otherwise, dtype=np.float64)[:, None], alpha.size, axis=1)
        if (at := np.flatnonzero((alpha > 0) & np.isfinite(first + second))).size:
            found[:, at] = solve(Reception(flat), first[at], second[at], at)
        return list(found.reshape(-1, *shape))
