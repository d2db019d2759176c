"""Which blocks a metric is taken over, and at which rates."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from secpipe.core.parameters import Input
from secpipe.core.plugin import overrides
from secpipe.numerics.arrays import Bools, Floats, Indices
from secpipe.wiretap.case import Case, design_results
from secpipe.wiretap.scenarios.base import clue_of
from secpipe.wiretap.schemes.base import Decision
from secpipe.wiretap.stages.link_simulation import design_of, flattened


@dataclass(frozen=True)
class Rule:
    """Alice's rule at a case's points, which are flat here."""

    feasible: Bools
    mu_b: Floats
    mu_e: Floats
    decide: Callable[[Indices, Floats, Floats], Decision]
    """Takes points, and Bob's and Eve's estimates there."""


def rule_of(case: Case, taken: Sequence[Input]) -> Rule:
    """That of the case's design, or without a scheme that of the thresholds and rates which are `taken`."""
    shape, flat, _ = case.setting.flatten()
    size = int(np.prod(shape))
    if "scheme" in case.plugins:
        design = design_of(case)
        design_at = flattened(design, shape)
        every = design_at(np.arange(size))
        return Rule(
            np.broadcast_to(design_results(design, case.setting)["feasible"], shape).ravel(),
            every.mu_b,
            every.mu_e,
            lambda at, bob, eve: case.scheme.decide(case.scenario, flat.take(at), design_at(at), bob, eve),
        )
    otherwise = {"mu_b": 0.0, "mu_e": np.inf, "rate_b": np.nan, "rate_s": np.nan}
    given = otherwise | {item.name: flat[item.name] for item in taken}
    mu_b, mu_e, rate_b, rate_s = (np.broadcast_to(values, size) for values in given.values())
    mu_e = mu_e if clue_of(case.scenario).from_eve else np.full(size, np.inf)

    def decide(at: Indices, bob: Floats, eve: Floats) -> Decision:
        return Decision(((bob > mu_b[at]) | (mu_b[at] == 0)) & (eve < mu_e[at]), rate_b[at], rate_s[at])

    # As in `evaluate`. Without a pilot Bob's estimate is 0, which passes no threshold.
    bob_passes = np.isfinite(mu_b) & ((mu_b == 0) | (flat["alpha"] > 0))
    return Rule(bob_passes & (mu_e > 0) & ~(rate_s > rate_b), mu_b, mu_e, decide)


def adapts(case: Case) -> bool:
    """Whether the rule may be more than two thresholds and two rates."""
    return "scheme" in case.plugins and overrides(case.scheme, "decide")
