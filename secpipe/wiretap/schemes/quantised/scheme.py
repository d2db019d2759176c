"""The scheme `quantised`, for feedback of a few bits: the paper's second open question."""

import numpy as np

from secpipe.core.parameters import Parameter
from secpipe.core.plugin import Trait
from secpipe.core.receiver import LN2, capacity
from secpipe.core.setting import Setting
from secpipe.numerics.arrays import EPS, Floats, Indices
from secpipe.wiretap.links.single_antenna import has_paper_link
from secpipe.wiretap.scenarios.base import Scenario, clue_of
from secpipe.wiretap.scenarios.clues import NO_ESTIMATE, NO_THRESHOLD
from secpipe.wiretap.schemes.base import Decision, Design, Scheme, within_limit
from secpipe.wiretap.schemes.non_adaptive import NonAdaptive
from secpipe.wiretap.schemes.quantised.edges import best_edges, grid_guess, smooth_guess, upper_edges
from secpipe.wiretap.schemes.quantised.law_intervals import LawIntervals
from secpipe.wiretap.schemes.quantised.paper_intervals import PaperIntervals

_BATCH_INTERVALS = 8192
# From this edge on, every interval's throughput underflows.
_FARTHEST = 1e3


class Quantised(Scheme):
    """Bob reports one of 2^B intervals of his estimate; the lowest is off, and each other has its rates."""

    name = "quantised"
    traits = Trait.TESTED | Trait.QUANTISED_RATES
    thread_safe = True
    any_link = True
    parameters = (Parameter("feedback_bits", "Feedback bits", symbol="B", low=1, high=6, integer=True),)

    def refusal(self, scenario: Scenario) -> str | None:
        return (
            None
            if clue_of(scenario).tells_nothing
            else "it needs an Eve who is silent and independent of Bob"
        )

    def design(self, scenario: Scenario, setting: Setting) -> Design:
        one_bit = NonAdaptive().design(scenario, setting)
        redundancy = scenario.redundancy(setting, setting["epsilon"], NO_ESTIMATE)
        figures = one_bit.secret_rate, one_bit.p_co, one_bit.p_tx, one_bit.throughput
        shape, flat, (bits, y, delta, feasible, mu_b, *rows) = setting.flatten(
            setting["feedback_bits"], redundancy, setting["delta"], one_bit.feasible, one_bit.mu_b, *figures
        )
        rate_s, p_co, p_tx, delivered = (row.copy() for row in rows)
        edges = np.full((bits.size, 2 ** int(bits.max()) - 1), np.inf)
        rates = np.zeros_like(edges)
        edges[:, 0], rates[:, 0] = mu_b, rate_s
        # Where p_tx underflows, the one-bit design is kept.
        index = np.flatnonzero((feasible > 0) & (p_tx > 0) & (bits > 1))
        if index.size:
            solver = (PaperIntervals if has_paper_link(setting) else LawIntervals)(
                flat.take(index), y[index], mu_b[index]
            )

        def adopt_if_better(among: Indices, guess: Floats) -> None:
            lower, found = best_edges(guess, solver, among)
            share = np.exp(lower[:, :1] - lower) * -np.expm1(lower - upper_edges(lower))
            reached, at = (np.exp(-lower) * found.value).sum(axis=1) / LN2, index[among]
            reliable = (found.outage <= delta[at, None] * (1 + 1e-9) + 1e-30).all(axis=1)
            better = (reached > delivered[at]) & reliable & (found.secret_nats >= 0).all(axis=1)
            at, count = at[better], lower.shape[1]
            # Rounded up, or a margin of a few ulps above x would be lost, and delta exceeded.
            edges[at, :count] = solver.estimates(lower, among[:, None])[better] * (1 + 64 * EPS)
            rates[at, :count] = found.secret_nats[better] / LN2
            rate_s[at] = (share * found.secret_nats).sum(axis=1)[better] / LN2
            p_co[at] = (share * found.outage).sum(axis=1)[better]
            p_tx[at], delivered[at] = np.exp(-lower[better, 0]), reached[better]

        for depth in range(2, int(bits[index].max(initial=1)) + 1):
            count = 2**depth - 1
            # Where local optima abound, also solve for fewer bits and keep the best, so more bits never lose.
            rough = solver.may_pool & (bits[index] >= depth)
            for guess, wanted in ((smooth_guess, rough | (bits[index] == depth)), (grid_guess, rough)):
                chosen = np.flatnonzero(wanted & (solver.first < _FARTHEST))
                for start in range(0, chosen.size, _BATCH_INTERVALS // count):
                    among = chosen[start : start + _BATCH_INTERVALS // count]
                    adopt_if_better(among, guess(count, solver, among))

        # `PaperIntervals` gives perfect estimation a tiny error, but the true p_co is then 0.
        p_co = p_co.reshape(shape) * (setting.bob.error_snr > 0 if has_paper_link(setting) else 1)
        return Design(
            feasible=one_bit.feasible,
            throughput=delivered.reshape(shape),
            mu_b=edges[:, 0].reshape(shape),
            mu_e=NO_THRESHOLD,
            p_tx=p_tx.reshape(shape),
            p_co=within_limit(p_co, setting, "delta", one_bit.feasible),
            p_so=one_bit.p_so,
            codeword_rate=capacity(redundancy) + rate_s.reshape(shape),
            secret_rate=rate_s.reshape(shape),
            table={
                "edges": edges.reshape(*shape, -1),
                "secret_rates": rates.reshape(*shape, -1),
                "redundancy_bits": np.broadcast_to(capacity(redundancy), shape)[..., None],
            },
        )

    def decide(
        self, scenario: Scenario, setting: Setting, design: Design, estimate_bob: Floats, estimate_eve: Floats
    ) -> Decision:
        edges, rates = design.table["edges"], design.table["secret_rates"]
        passed = np.zeros(np.broadcast_shapes(edges.shape[:-1], estimate_bob.shape), dtype=np.uint8)
        for edge in np.moveaxis(edges, -1, 0):
            passed += estimate_bob > edge
        row_starts = np.arange(0, rates.size, rates.shape[-1]).reshape(rates.shape[:-1])
        secret_rate = rates.ravel()[row_starts + np.maximum(passed, 1) - 1]
        return Decision(passed > 0, design.table["redundancy_bits"][..., 0] + secret_rate, secret_rate)

    def seconds_per_point(self, scenario: Scenario) -> float:
        return 1e-3
