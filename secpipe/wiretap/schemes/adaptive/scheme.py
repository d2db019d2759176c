"""Proposition 5, and its extension to every kind of link and scenario. Both limits hold in every block."""

import numpy as np

from secpipe.core.plugin import Trait
from secpipe.core.receiver import LN2, capacity
from secpipe.core.setting import Setting
from secpipe.numerics.arrays import EPS, Floats
from secpipe.wiretap.links.single_antenna import has_paper_link
from secpipe.wiretap.scenarios.base import Scenario, clue_of, relative_cost
from secpipe.wiretap.schemes.adaptive.law_blocks import LawBlocks
from secpipe.wiretap.schemes.adaptive.paper_blocks import PaperBlocks
from secpipe.wiretap.schemes.adaptive.performance import BY_CLUE, Performance
from secpipe.wiretap.schemes.adaptive.solver import BlockSolver
from secpipe.wiretap.schemes.base import Decision, Design, Scheme, within_limit
from secpipe.wiretap.schemes.feasibility import solvable_points


def _solver(setting: Setting) -> BlockSolver:
    return PaperBlocks() if has_paper_link(setting) else LawBlocks()


class Adaptive(Scheme):
    """Both rates follow the estimates, block by block (Proposition 5)."""

    name = "adaptive"
    traits = Trait.TESTED | Trait.ADAPTIVE_RATES
    thread_safe = True
    any_link = True

    def design(self, scenario: Scenario, setting: Setting) -> Design:
        shape, index, points, least_y = solvable_points(scenario, setting)
        found = np.zeros((len(Performance._fields), int(np.prod(shape))))
        if index.size:
            averaged = BY_CLUE[clue_of(scenario).name](_solver(setting), scenario, points, least_y)
            for row, values in zip(found, averaged, strict=True):
                row[index] = values
        means = Performance(*found.reshape(-1, *shape))
        feasible = means.secret_nats > 0
        return Design(
            feasible=feasible,
            throughput=means.p_tx * means.delivered_nats / LN2,
            mu_b=means.mu_b,
            mu_e=means.mu_e,
            p_tx=means.p_tx,
            p_co=within_limit(means.p_co, setting, "delta", feasible),
            p_so=within_limit(means.p_so, setting, "epsilon", feasible),
            codeword_rate=means.redundancy_bits + means.secret_nats / LN2,
            secret_rate=means.secret_nats / LN2,
        )

    def decide(
        self, scenario: Scenario, setting: Setting, design: Design, estimate_bob: Floats, estimate_eve: Floats
    ) -> Decision:
        clue = clue_of(scenario).pick(estimate_bob, estimate_eve)
        y, solver = scenario.block_redundancy(setting, setting["epsilon"], clue), _solver(setting)
        transmit = estimate_bob > solver.threshold(setting, y)
        block = solver.best_block(setting, estimate_bob, y)
        # With perfect estimation the rates equal the capacities, so rounding must fall on the safe side.
        redundancy = capacity(y) * (1 + 4 * EPS)
        codeword_rate = (redundancy + block.secret_nats / LN2) * (1 - 12 * EPS)
        secret_rate = np.maximum(codeword_rate * (1 - 2 * EPS) - redundancy, 0)
        return Decision(transmit, codeword_rate, secret_rate, redundancy)

    def seconds_per_point(self, scenario: Scenario) -> float:
        return 3e-6 if clue_of(scenario).tells_nothing else 6e-4 * min(relative_cost(scenario), 10)
