"""A decision rule as a table over cells of the two estimates. Rates are in bits."""

from dataclasses import dataclass

import numpy as np

from secpipe.numerics.arrays import Floats, Indices
from secpipe.wiretap.learned.sample import cells_of
from secpipe.wiretap.schemes.base import Decision


@dataclass(frozen=True, kw_only=True)
class Rule:
    """Alice sends where a codeword rate exceeds the redundancy."""

    bob_edges: Floats
    eve_edges: Floats
    codeword_rates: Floats
    """Candidate rates, with shape (choices, Bob's cells). A block takes the choice of greatest throughput."""
    successes: Floats
    """The estimated probability that Bob decodes each choice."""
    redundancy_by_bob: Floats
    redundancy_by_eve: Floats
    """A block's redundancy is `redundancy_by_bob` plus `redundancy_by_eve`. With inf, Alice does not send."""
    slower: float = 0.0
    """The share of each secret rate taken off the codeword rate. Certifying can only raise it."""
    safer: float = 0.0
    """The share of each secret rate added to the redundancy. Neither share changes which blocks are sent."""

    def learned_rates(self, bob: Indices, eve: Indices) -> tuple[Floats, Floats]:
        """The codeword rate and the redundancy in these cells, before certifying."""
        redundancy = np.maximum(self.redundancy_by_bob[bob] + self.redundancy_by_eve[eve], 0)
        rate, best = np.zeros_like(redundancy), np.zeros_like(redundancy)
        for rates, successes in zip(self.codeword_rates, self.successes, strict=True):
            delivered = successes[bob] * (rates[bob] - redundancy)
            rate, best = np.where(delivered > best, rates[bob], rate), np.fmax(delivered, best)
        return rate, redundancy

    def decision(self, bob: Indices, eve: Indices) -> Decision:
        rate, redundancy = self.learned_rates(bob, eve)
        sent = rate > redundancy
        secret = np.where(sent, rate - redundancy, 0)
        rate, redundancy = (
            rate - self.slower * secret,
            np.where(sent, np.maximum(redundancy + self.safer * secret, 0), 0),
        )
        return Decision(sent, rate, rate - redundancy, redundancy)

    def every_cell(self) -> tuple[Indices, Indices]:
        return np.arange(self.bob_edges.size + 1)[:, None], np.arange(self.eve_edges.size + 1)

    def decide(self, estimate_bob: Floats, estimate_eve: Floats) -> Decision:
        return self.decision(cells_of(self.bob_edges, estimate_bob), cells_of(self.eve_edges, estimate_eve))

    def thresholds(self) -> tuple[float, float]:
        """The rule's mu_b and mu_e. Each is NaN if a single threshold cannot describe the rule."""
        sent = self.decision(*self.every_cell()).transmit
        by_bob, by_eve = sent.sum(axis=1) > 0, sent.sum(axis=0) > 0
        if not np.array_equal(sent, np.outer(by_bob, by_eve)):
            return np.nan, np.nan
        first, count = int(by_bob.argmax()), int(by_eve.sum())
        mu_b = np.append(0, self.bob_edges)[first] if by_bob[first:].all() else np.nan
        return mu_b, np.nextafter(np.append(self.eve_edges, np.inf)[count - 1], np.inf) if by_eve[
            :count
        ].all() else np.nan


def stepped_rule(
    bob_edges: Floats, eve_edges: Floats, rates: Floats, redundancies: Floats, eve_cells: int
) -> Rule:
    """A rule with one pair of rates for each of Bob's cells, which sends only in Eve's first `eve_cells`."""
    return Rule(
        bob_edges=bob_edges,
        eve_edges=eve_edges,
        codeword_rates=rates[None],
        successes=np.ones((1, rates.size)),
        redundancy_by_bob=redundancies,
        redundancy_by_eve=np.where(np.arange(eve_edges.size + 1) < eve_cells, 0, np.inf),
    )
