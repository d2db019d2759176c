"""The base class of scenarios. A subclass gives a draw and one law, and inherits numerical fallbacks."""

from abc import ABC, abstractmethod
from typing import ClassVar, Literal

import numpy as np

from secpipe.core.blocks import Blocks
from secpipe.core.parameters import Input
from secpipe.core.plugin import Plugin, law, overrides, own_inputs, shown_name, with_checked_laws
from secpipe.core.setting import Setting
from secpipe.numerics.arrays import Floats, Indices
from secpipe.numerics.inverses import SMALLEST, last_within, least_within
from secpipe.support.errors import InputError, unknown
from secpipe.wiretap.links.base import Link
from secpipe.wiretap.scenarios.clues import CLUES, ESTIMATE_EDGES, NO_ESTIMATE, NO_THRESHOLD, Clue, OutageLaw


class Scenario(Plugin, ABC):
    """What Eve can decode, and what Alice knows about it. Without its law, designs need `samples`.

    Throughout, `y` is 2^(R_b - R_s) - 1, the SNR above which Eve learns something. SNRs are linear,
    and all arrays broadcast against each other and against the setting's arrays.
    """

    kind = "scenario"

    clue: ClassVar[Literal["none", "eve_estimate", "bob_estimate"]] = "none"
    """Which fed-back estimate tells Alice about Eve's SNR."""
    link: ClassVar[type[Link] | None] = None
    """The scenario's own link, if Alice's signal sets both SNRs. The scenario takes its parameters too."""

    @law(required=True)
    def block_outage(self, setting: Setting, y: Floats, estimate: Floats) -> Floats:
        """P(Eve's SNR > y | the clue equals `estimate`). It falls with y, and never falls with the clue."""
        raise InputError("it has no law `block_outage`.", shown_name(self))

    @abstractmethod
    def draw_eve_snr(self, setting: Setting, blocks: Blocks) -> Floats:
        """Eve's SNR in each simulated block. The setting holds one point."""

    @law()
    def secrecy_outage(self, setting: Setting, y: Floats, mu_b: Floats, mu_e: Floats) -> Floats:
        """p_so = P(Eve's SNR > y | Bob's estimate > mu_b, Eve's estimate < mu_e)."""
        return clue_of(self).mean_outage(self.block_outage, setting, y, mu_b, mu_e)

    @law(np.inf)
    def block_redundancy(self, setting: Setting, epsilon: Floats, estimate: Floats) -> Floats:
        """The least y whose `block_outage` is at most epsilon; inf if there is none."""
        return _least_y(self.block_outage, setting, epsilon, estimate)

    @law(np.inf)
    def redundancy(self, setting: Setting, epsilon: Floats, mu_b: Floats) -> Floats:
        """The least y whose `secrecy_outage`, with no threshold on Eve, is at most epsilon."""
        if clue_of(self).tells_nothing:
            return self.block_redundancy(setting, epsilon, NO_ESTIMATE)

        def outage(points: Setting, y: Floats, threshold: Floats) -> Floats:
            return self.secrecy_outage(points, y, threshold, NO_THRESHOLD)

        return _least_y(outage, setting, epsilon, mu_b)

    def eve_threshold(self, setting: Setting, y: Floats, epsilon: Floats) -> tuple[Floats, Floats]:
        """The largest mu_e whose `secrecy_outage` is at most epsilon (0 if there is none), and that outage.

        Called only when the clue is Eve's estimate.
        """
        shape, flat, (y, epsilon, mean) = setting.flatten(y, epsilon, setting.eve.estimate_snr)

        def outage(log_threshold: Floats, at: Indices) -> Floats:
            return self.secrecy_outage(flat.take(at), y[at], np.zeros(1), np.exp(log_threshold))

        highest = np.log(np.maximum(mean * ESTIMATE_EDGES[-1], 2 * SMALLEST))
        lowest = np.full_like(highest, np.log(SMALLEST))
        found = last_within(outage, epsilon, np.log(np.maximum(y, mean) + SMALLEST), lowest, highest)
        mu_e = np.exp(found)
        # An outage of 0 at every threshold may be an underflow, so check that a finite y meets epsilon = 0.
        doubtful = np.flatnonzero((epsilon == 0) & (found == np.inf))
        if doubtful.size:
            least_y = self.block_redundancy(flat.take(doubtful), epsilon[doubtful], mean[doubtful])
            mu_e[doubtful] = np.where(np.isfinite(least_y), np.inf, 0)
        return mu_e.reshape(shape), self.secrecy_outage(flat, y, np.zeros(1), mu_e).reshape(shape)


@own_inputs.register
def _with_inputs_of_link(scenario: Scenario) -> tuple[Input, ...]:
    brought = brought_link(scenario)
    return (*scenario.parameters, *(brought.parameters if brought else ()))


def relative_cost(scenario: Scenario) -> float:
    """Roughly how many times slower the numerical fallbacks make a scenario than closed forms would."""
    if not (clue_of(scenario).tells_nothing or overrides(scenario, "secrecy_outage")):
        return 300
    return 1 if overrides(scenario, "block_redundancy") else 10


def brought_link(scenario: Scenario) -> Link | None:
    """The scenario's own link, if any. A user's attribute `link` that is not a Link is ignored."""
    link: object = scenario.link
    if isinstance(link, type) and issubclass(link, Link):
        link = link()
    return with_checked_laws(link) if isinstance(link, Link) else None


def clue_of(scenario: Scenario) -> Clue:
    if scenario.clue not in CLUES:
        raise InputError(f"{scenario.name} has an {unknown('clue', scenario.clue, CLUES)}", "scenario")
    return CLUES[scenario.clue]


def _least_y(outage: OutageLaw, setting: Setting, epsilon: Floats, given: Floats) -> Floats:
    shape, flat, (epsilon, given, typical) = setting.flatten(epsilon, given, setting.eve.snr)
    return least_within(lambda y, at: outage(flat.take(at), y, given[at]), epsilon, typical).reshape(shape)
