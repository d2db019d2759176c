"""The base class of schemes, the designs and decisions that they return, and helpers that they share."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import ClassVar, NamedTuple

import numpy as np

from secpipe.core.plugin import Plugin
from secpipe.core.receiver import LN2, capacity
from secpipe.core.setting import Setting
from secpipe.numerics.arrays import EPS, Array, Bools, Floats, combine
from secpipe.support.errors import SolverError
from secpipe.wiretap.links.connection import Connection
from secpipe.wiretap.links.estimates import Estimates
from secpipe.wiretap.links.single_antenna import link_of
from secpipe.wiretap.scenarios.base import Scenario, clue_of
from secpipe.wiretap.scenarios.clues import NO_ESTIMATE, NO_THRESHOLD

# The highest rate is sought at estimates whose tail probability is the threshold's times exp(-rarity).
_RARITIES = np.geomspace(1e-3, 40, 24)


@dataclass(frozen=True, kw_only=True)
class Design:
    """The result of `Scheme.design`, in arrays that broadcast against the setting's arrays.

    `throughput` leaves out the overhead. Values at infeasible points are never shown.
    """

    feasible: Bools
    throughput: Floats
    mu_b: Floats
    mu_e: Floats
    p_tx: Floats
    p_co: Floats
    p_so: Floats
    codeword_rate: Floats
    secret_rate: Floats
    table: Mapping[str, Array] = field(default_factory=dict)
    """Any further arrays that the scheme's own `decide` needs. Each has one extra axis at the end."""
    bounds: Mapping[str, Floats] = field(default_factory=dict)
    """Confidence bounds by name, where secpipe has learned the design from samples."""


class Decision(NamedTuple):
    """What Alice does in each block. The rates matter only where she transmits."""

    transmit: Bools
    codeword_rate: Floats
    secret_rate: Floats
    redundancy_rate: Floats | None = None
    """R_b - R_s, for a scheme in which subtracting the two rates would lose precision."""


class Scheme(Plugin, ABC):
    """A way to choose when to transmit, and at what rates."""

    kind = "scheme"

    any_link: ClassVar[bool] = False
    """Whether the scheme uses only `setting.link`, so any link works. Subclasses must declare it again."""

    @abstractmethod
    def design(self, scenario: Scenario, setting: Setting) -> Design:
        """The best design within `setting["epsilon"]` and `setting["delta"]`."""

    def decide(
        self, scenario: Scenario, setting: Setting, design: Design, estimate_bob: Floats, estimate_eve: Floats
    ) -> Decision:
        """The decision rule. By default it is on-off: the design's two thresholds and two rates."""
        transmit = (estimate_bob > design.mu_b) & (estimate_eve < design.mu_e)
        return Decision(transmit, design.codeword_rate, design.secret_rate)

    def refusal(self, scenario: Scenario) -> str | None:
        """The reason why this scheme cannot serve `scenario`, or None if it can."""
        return None

    def seconds_per_point(self, scenario: Scenario) -> float:
        """The rough time to design one point. It sets the size of a sweep's shards."""
        return 1e-4


def secret_rate_range(
    scheme: Scheme, scenario: Scenario, point: Setting, design: Design
) -> tuple[float, bool]:
    """The highest secret rate that one point's rule uses in practice, and whether the rate varies."""
    law, at = Estimates(point), np.zeros(_RARITIES.size, dtype=np.intp)
    estimates = law.at_log_tail(law.log_tail(np.nan_to_num(design.mu_b), at[:1]) - _RARITIES, at)
    decision = scheme.decide(scenario, point, design, estimates, NO_ESTIMATE)
    top = max(np.where(decision.transmit, decision.secret_rate, 0).max(), design.secret_rate.item())
    return top, np.size(decision.secret_rate) > 1


def answered(values: Floats, scenario: Scenario, setting: Setting) -> Floats:
    """Returns a scenario's `values`, or raises on NaN, which would otherwise be taken for infeasible."""
    if np.isnan(values).any() and (np.isnan(values) & (setting["alpha"] > 0)).any():
        raise SolverError(f"the scenario {scenario.name} gave a value that is not a number")
    return values


def within_limit(outage: Floats, setting: Setting, limit_name: str, feasible: Bools) -> Floats:
    """The outage clipped to its limit. An excess beyond rounding error raises SolverError."""
    limit = setting[limit_name]
    if (broken := (outage > limit * (1 + 1e-6) + 1e-300) & feasible).any():
        found, allowed = (np.broadcast_to(row, broken.shape)[broken][0] for row in (outage, limit))
        raise SolverError(
            f"a design's outage is {found:.6g} where {limit_name} is {allowed:.6g}. "
            "If a plugin has closed forms, secpipe.testing.check_plugin compares them with its laws"
        )
    return np.minimum(outage, limit)


def eve_gate(scenario: Scenario, setting: Setting, y: Floats, mu_b: Floats) -> tuple[Floats, Floats]:
    """The highest mu_e that meets epsilon at y, and p_so there. Without Eve's feedback, mu_e is inf."""
    if clue_of(scenario).from_eve:
        return scenario.eve_threshold(setting, y, setting["epsilon"])
    return NO_THRESHOLD, scenario.secrecy_outage(setting, y, finite_threshold(scenario, mu_b), NO_THRESHOLD)


def finite_threshold(scenario: Scenario, mu_b: Floats) -> Floats:
    """mu_b for a scenario's laws. If they read it, inf (Bob's side is infeasible) is replaced by 0."""
    return np.where(np.isfinite(mu_b), mu_b, 0) if clue_of(scenario).from_bob else mu_b


def constant_rates(y: Floats, secret_nats: Floats) -> tuple[Floats, Floats]:
    """R_b and R_s, with R_b rounded up so that their difference keeps the whole redundancy."""
    rate_s = secret_nats / LN2
    return (capacity(y) + rate_s) * (1 + 4 * EPS * (y > 0)), rate_s


def on_off_design(
    setting: Setting, connection: Connection, mu_e: Floats, p_so: Floats, rate_b: Floats, rate_s: Floats
) -> Design:
    """The design, with its throughput and outages, for two thresholds and two constant rates."""
    bob_can = np.isfinite(connection.threshold) & (setting["alpha"] > 0)
    everywhere = bob_can.all()
    threshold = connection.threshold if everywhere else np.where(bob_can, connection.threshold, 0)
    bob_passes = link_of(setting).estimate_tail(setting, threshold)
    eve_passes = -np.expm1(-mu_e / setting.eve.estimate_snr)
    eve_can = (mu_e > 0) & (rate_s <= rate_b)
    return Design(
        # Kept in the shape of Eve's parameters where possible, which saves a full-grid pass per variable.
        feasible=eve_can if everywhere else bob_can & eve_can,
        throughput=combine(np.multiply, bob_passes * connection.success, eve_passes * rate_s),
        mu_b=connection.threshold,
        mu_e=mu_e,
        p_tx=combine(np.multiply, bob_passes, eve_passes),
        p_co=connection.outage,
        p_so=p_so,
        codeword_rate=rate_b,
        secret_rate=rate_s,
    )
