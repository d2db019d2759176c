"""The paper's second open question: feedback of a few bits."""

import numpy as np

from secpipe.model.parameters import Parameter
from secpipe.model.receiver import LN2, capacity
from secpipe.model.setting import Setting
from secpipe.numerics.arrays import EPS, Floats, Indices
from secpipe.scenarios.base import NO_THRESHOLD, Scenario
from secpipe.schemes.adaptive.paper_blocks import margin_level
from secpipe.schemes.base import Decision, Design, Scheme
from secpipe.schemes.non_adaptive import NonAdaptive
from secpipe.schemes.quantised.edges import best_edges, grid_guess, may_pool, smooth_guess, upper_edges
from secpipe.schemes.quantised.paper_intervals import best_interval

# Past this many means every design's throughput underflows, and the one-bit design stands.
_FARTHEST = 760
# An error this far below the estimate changes no digit, and lets perfect estimation share the formulas.
_LEAST_ERROR = 1e-40
_BATCH_INTERVALS = 8192


class Quantised(Scheme):
    """Bob reports one of 2^B intervals of his estimate; the lowest is off, and each other has its rates."""

    name = "quantised"
    parameters = (Parameter("feedback_bits", "Feedback bits", symbol="B", low=1, high=6, integer=True),)

    def refusal(self, scenario: Scenario) -> str | None:
        return None if scenario.clue == "none" else "it needs an Eve who is silent and independent of Bob"

    def design(self, scenario: Scenario, setting: Setting) -> Design:
        bob, one_bit = setting.bob, NonAdaptive().design(scenario, setting)
        y = scenario.redundancy(setting, setting["epsilon"], np.zeros(1))
        shape, _, (bits, feasible, mu_b, rate_s, p_co, delivered, *link_rows) = setting.flatten(
            setting["feedback_bits"],
            one_bit.feasible,
            one_bit.mu_b,
            one_bit.secret_rate,
            one_bit.p_co,
            one_bit.throughput,
            y,
            bob.estimate_snr,
            np.maximum(bob.error_snr, _LEAST_ERROR * np.minimum(bob.estimate_snr, 1)),
            margin_level(bob, setting["delta"]),
        )
        link, a = np.stack(link_rows)[:, :, None], link_rows[1]
        edges = np.full((bits.size, 2 ** int(bits.max()) - 1), np.inf)
        rates = np.zeros_like(edges)
        edges[:, 0], rates[:, 0] = mu_b, rate_s
        rate_s, p_co, delivered = rate_s.copy(), p_co.copy(), delivered.copy()

        def adopt_if_better(at: Indices, guess: Floats) -> None:
            lower = best_edges(guess, link[:, at])
            upper = upper_edges(lower)
            found = best_interval(lower, upper, *link[:, at])
            share = np.exp(lower[:, :1] - lower) * -np.expm1(lower - upper)
            reached = (np.exp(-lower) * found.value).sum(axis=1) / LN2
            better = reached > delivered[at]
            at, count = at[better], lower.shape[1]
            # Rounded up, because a margin near the precision of x would otherwise be lost.
            edges[at, :count] = lower[better] * a[at, None] * (1 + 64 * EPS)
            rates[at, :count] = found.secret_nats[better] / LN2
            rate_s[at] = (share * found.secret_nats).sum(axis=1)[better] / LN2
            p_co[at] = (share * found.outage).sum(axis=1)[better]
            delivered[at] = reached[better]

        reachable, pools = (feasible > 0) & (mu_b < _FARTHEST * a), may_pool(link)
        for depth in range(2, int(bits.max()) + 1):
            count = 2**depth - 1
            # Where optima abound, each depth must beat the one before, so that more bits never lose.
            rough = pools & (bits >= depth)
            for guess, wanted in ((smooth_guess, rough | (bits == depth)), (grid_guess, rough)):
                index = np.flatnonzero(reachable & wanted)
                for start in range(0, index.size, _BATCH_INTERVALS // count):
                    at = index[start : start + _BATCH_INTERVALS // count]
                    adopt_if_better(at, guess(count, link[:, at]))

        return Design(
            feasible=one_bit.feasible,
            throughput=delivered.reshape(shape),
            mu_b=edges[:, 0].reshape(shape),
            mu_e=NO_THRESHOLD,
            p_tx=np.exp(-edges[:, 0] / a).reshape(shape),
            p_co=np.minimum(p_co.reshape(shape), setting["delta"]) * (bob.error_snr > 0),
            p_so=one_bit.p_so,
            codeword_rate=capacity(y) + rate_s.reshape(shape),
            secret_rate=rate_s.reshape(shape),
            table={
                "edges": edges.reshape(*shape, -1),
                "secret_rates": rates.reshape(*shape, -1),
                "redundancy_bits": np.broadcast_to(capacity(y), shape)[..., None],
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
