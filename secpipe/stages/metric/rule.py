"""Which blocks a metric is taken over, at which rates, and whether the laws can give its mean."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from secpipe.engine.case import Case, design_results
from secpipe.engine.methods import check_laws
from secpipe.model.channels.fading import BothSides
from secpipe.model.registry import Plugin, overrides
from secpipe.model.scenarios.base import Scenario, clue_of
from secpipe.numerics.arrays import Bools, Floats, Indices
from secpipe.solvers.sampling.sums import flattened
from secpipe.solvers.schemes.base import Decision, Scheme
from secpipe.support.errors import InputError


@dataclass(frozen=True)
class Rule:
    """Alice's rule at a case's points, which are flat here."""

    feasible: Bools
    mu_b: Floats
    mu_e: Floats
    decide: Callable[[Indices, Floats, Floats], Decision]
    """Takes points, and Bob's and Eve's estimates there."""


def rule_of(case: Case) -> Rule:
    """That of the case's design, or without a scheme the thresholds and rates that are given."""
    shape, flat, _ = case.setting.flatten()
    size = int(np.prod(shape))
    if "scheme" in case.plugins:
        design = case.scheme.design(case.scenario, case.setting.without("blocks"))
        design_at = flattened(design, shape)
        every = design_at(np.arange(size))
        return Rule(
            np.broadcast_to(design_results(design, case.setting)["feasible"], shape).ravel(),
            every.mu_b,
            every.mu_e,
            lambda at, bob, eve: case.scheme.decide(case.scenario, flat.take(at), design_at(at), bob, eve),
        )
    otherwise = {"mu_b": 0.0, "mu_e": np.inf, "rate_b": np.nan, "rate_s": np.nan}
    given = flat.replace(**{name: value for name, value in otherwise.items() if name not in flat})
    mu_b, mu_e, rate_b, rate_s = (np.broadcast_to(given[name], size) for name in otherwise)
    mu_e = mu_e if clue_of(case.scenario).from_eve else np.full(size, np.inf)

    def decide(at: Indices, bob: Floats, eve: Floats) -> Decision:
        return Decision(((bob > mu_b[at]) | (mu_b[at] == 0)) & (eve < mu_e[at]), rate_b[at], rate_s[at])

    return Rule(np.isfinite(mu_b) & (mu_e > 0), mu_b, mu_e, decide)


def adapts(plugins: Mapping[str, Plugin]) -> bool:
    """Whether the rule may be more than two thresholds and two rates."""
    return "scheme" in plugins and overrides(plugins["scheme"], Scheme.decide)


def lacking_laws(plugins: Mapping[str, Plugin], fading: BothSides, is_perfect: bool, reads_both: bool) -> str:
    """Why no formula gives the metric, if none does. `is_perfect` is whether alpha is inf."""
    scenario = plugins["scenario"]
    assert isinstance(scenario, Scenario)
    try:
        check_laws(plugins, fading, np.array(np.inf if is_perfect else 1.0))
    except InputError as error:
        return error.problem.split(". ")[0]
    if reads_both and clue_of(scenario).from_bob and not is_perfect:
        return f"under {scenario.name} the error of Bob's estimate bears on both SNRs, and no law says how"
    if adapts(plugins) and clue_of(scenario).from_eve:
        return "no formula follows rates that adapt to Eve's estimate"
    return ""
