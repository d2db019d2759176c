"""Constant rates between two thresholds on Bob's estimate."""

from dataclasses import replace
from typing import Any

import numpy as np

from secpipe.core.plugin import Trait
from secpipe.core.setting import Setting
from secpipe.numerics.arrays import Floats
from secpipe.wiretap.quantities import DESIGN
from secpipe.wiretap.scenarios.base import Scenario, clue_of, relative_cost
from secpipe.wiretap.schemes.base import Decision, Design, Scheme
from secpipe.wiretap.schemes.feasibility import solvable_points
from secpipe.wiretap.schemes.non_adaptive import NonAdaptive
from secpipe.wiretap.schemes.window.search import WindowSearch

# A smaller gain is within the searches' own error, and one threshold is the simpler rule.
_REAL_GAIN = 1 + 1e-9


class Window(Scheme):
    """Both rates are constant, and Alice sends while Bob's estimate lies between two thresholds."""

    name = "window"
    traits = Trait.TESTED
    thread_safe = True
    any_link = True

    def design(self, scenario: Scenario, setting: Setting) -> Design:
        single = NonAdaptive().design(scenario, setting)
        # If Eve's SNR is independent of Bob's estimate, a window gains nothing over one threshold.
        if not clue_of(scenario).from_bob:
            return replace(
                single, table={"edges": np.stack(np.broadcast_arrays(single.mu_b, np.inf), axis=-1)}
            )
        shape, index, points, _ = solvable_points(scenario, setting)
        fields = {v.name: np.broadcast_to(getattr(single, v.name), shape).flatten() for v in DESIGN}
        edges = np.column_stack([fields["mu_b"], np.full(fields["mu_b"].size, np.inf)])
        if index.size:
            feasible = fields["feasible"][index]
            found = WindowSearch(scenario, points, index.size).best(
                np.where(feasible, fields["mu_b"][index], 0)
            )
            better = found.feasible & (
                ~feasible | (found.throughput > fields["throughput"][index] * _REAL_GAIN)
            )
            for name, row in fields.items():
                row[index[better]] = np.broadcast_to(getattr(found, name), index.shape)[better]
            edges[index[better]] = found.table["edges"][better]
        shaped: dict[str, Any] = {name: row.reshape(shape) for name, row in fields.items()}
        return replace(single, **shaped, table={"edges": edges.reshape(*shape, 2)})

    def decide(
        self, scenario: Scenario, setting: Setting, design: Design, estimate_bob: Floats, estimate_eve: Floats
    ) -> Decision:
        lower, upper = np.moveaxis(design.table["edges"], -1, 0)
        transmit = (estimate_bob > lower) & (estimate_bob <= upper) & (estimate_eve < design.mu_e)
        return Decision(transmit, design.codeword_rate, design.secret_rate)

    def seconds_per_point(self, scenario: Scenario) -> float:
        search = 5e-3 * min(relative_cost(scenario), 10) if clue_of(scenario).from_bob else 0
        return NonAdaptive().seconds_per_point(scenario) + search
