"""A metric as the engine sees it: its inputs, its outputs, and how it is computed."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, ClassVar

import numpy as np

from secpipe.engine.case import LINK_INPUTS, Case
from secpipe.engine.stage import Stage
from secpipe.engine.stage_hooks import Chosen, Ignored
from secpipe.engine.variables import Results
from secpipe.model import parameters as known
from secpipe.model.blocks import Blocks
from secpipe.model.parameters import Input, Variable
from secpipe.model.scenarios.base import clue_of
from secpipe.model.setting import Setting, each_point
from secpipe.numerics.arrays import Array
from secpipe.solvers.sampling.effective_size import worth_by_mean
from secpipe.solvers.sampling.means import Observed, tally_variables
from secpipe.stages.evaluate import threshold_without_feedback
from secpipe.stages.metric.function import PER_BLOCK, BlockFunction
from secpipe.stages.metric.means import Integrator, exact_means, obstacle_to_means
from secpipe.stages.metric.observations import observe_metric
from secpipe.stages.metric.rule import Rule, adapts, rule_of
from secpipe.stages.simulation import (
    added_up,
    check_importance,
    named,
    observed_sums,
    seconds_simulating,
    simulated_means,
)
from secpipe.support.errors import InputError

_SCHEME = replace(known.SCHEME, default=None, only_if_given=True)
_OF_A_DESIGN = (known.EPSILON, known.DELTA, known.OVERHEAD, known.SAMPLES)
_THRESHOLDS = (replace(known.MU_B, default=0), known.MU_E)


class MetricStage(Stage):
    takes = ("scenario", "link", *LINK_INPUTS)
    takes_offered_fading = True
    simulation_kind = "means"

    always_transmits: ClassVar[bool] = False
    """If so, it takes no scheme, thresholds or rates."""
    own_integrator: ClassVar[Integrator | None] = None
    """Its own way to the exact means, in place of the general double integral."""
    per_block: Callable[..., Any]

    def __init_subclass__(cls) -> None:
        # It reaches Bob through the link alone.
        cls.any_link = True

    @cached_property
    def _function(self) -> BlockFunction:
        return BlockFunction(self.per_block, self)

    @property
    def tallies(self) -> tuple[Variable, ...]:  # type: ignore[override]
        return tally_variables(self.outputs)

    @property
    def _rule_inputs(self) -> list[Input]:
        """What says when Alice sends, and at what rates, where no scheme does."""
        rates = (rate for rate in (known.RATE_B, known.RATE_S) if rate.name in self._function.from_block)
        return [] if self.always_transmits else [*_THRESHOLDS, *rates]

    def declared_inputs(self, chosen: Chosen) -> list[Input]:
        found = [*(known.SHARED[name] for name in self.takes), *self.parameters]
        found += [known.CHANNEL, known.EVE_CHANNEL, known.OPTIONAL_BLOCKS]
        if self.always_transmits:
            return found
        # Before any plugin is chosen, it may yet take either set.
        found += [_SCHEME, *(_OF_A_DESIGN if "scheme" in chosen or not chosen else ())]
        return found if "scheme" in chosen else found + self._rule_inputs

    def implied_inputs(self) -> dict[str, object]:
        return {"alpha": np.inf}

    def ignored_inputs(self, chosen: Chosen) -> list[Ignored]:
        if "scheme" not in chosen:
            return [] if self.always_transmits else threshold_without_feedback(chosen)
        reason = "a metric is a mean over blocks. To use it, name it in per_block"
        return [] if known.OVERHEAD.name in self._function.reads else [Ignored(known.OVERHEAD, reason)]

    def needs_method(self, case: Case) -> bool:
        return "scheme" in case.plugins

    def outputs_for(self, cases: Sequence[Case], values: Mapping[str, Array]) -> tuple[Variable, ...]:
        simulates = bool(cases[0].setting.options.sampling)
        obstacles = [
            obstacle_to_means(self._function, case, is_perfect)
            for case in cases
            for is_perfect in np.unique(np.isinf(values["alpha"])).tolist()
        ]
        if any(obstacles) and not simulates:
            reason = next(filter(None, obstacles))
            raise InputError(f"{reason}. Give `blocks` to simulate it, as in blocks=1e6.", "blocks")
        means = [replace(variable, dtype=float, when_infeasible=None) for variable in self.outputs]
        return (
            *([known.FEASIBLE] if "scheme" in cases[0].plugins else ()),
            *(() if all(obstacles) else means),
            *(each for mean in means for each in known.simulated(mean) if simulates),
        )

    def check_case(self, case: Case, values: Mapping[str, Array]) -> None:
        if known.FEASIBLE.name in self._function.names:
            raise InputError('"feasible" says where Alice can send. Rename that output.', self.shown_name())
        for name in self._function.reads:
            if name not in (*values, *PER_BLOCK):
                problem = f'per_block asks for "{name}". It may name the SNRs, the rates and parameters.'
                raise InputError(problem, self.shown_name())
        check_importance(case)

    def compute(self, case: Case) -> Results:
        rule = rule_of(case, self._rule_inputs)
        return self._conclude(
            case, rule, self._tally(case, rule, 0, 1) if case.setting.options.sampling else {}
        )

    def tally(self, case: Case, part: int, parts: int) -> Results:
        return self._tally(case, rule_of(case, self._rule_inputs), part, parts)

    def conclude(self, case: Case, tallies: Results) -> Results:
        return self._conclude(case, rule_of(case, self._rule_inputs), tallies)

    def seconds_per_point(self, case: Case) -> float:
        is_double = not self.own_integrator and (self._function.reads_both or adapts(case))
        return (
            super().seconds_per_point(case) + (0.1 if is_double else 2e-3) + seconds_simulating(case, 1.5e-7)
        )

    def _observer(
        self, case: Case, rule: Rule
    ) -> tuple[dict[int, Setting], Callable[[int, Blocks], Observed]]:
        points = each_point(case.setting, rule.feasible.reshape(case.setting.shape))
        return points, partial(observe_metric, self._function, case.scenario, rule, points)

    def _tally(self, case: Case, rule: Rule, part: int, parts: int) -> Results:
        return added_up(case, self.tallies, observed_sums(case, *self._observer(case, rule), part, parts))

    def _conclude(self, case: Case, rule: Rule, tallies: Results) -> Results:
        if any(np.isnan(row).any() for row in tallies.values()):
            # The shard that met it left NaN.
            raise self._function.undefined()
        means = exact_means(self._function, self.own_integrator, case, rule).reshape(-1, *case.setting.shape)
        results = dict(zip(self._function.names, means, strict=True))
        results["feasible"] = rule.feasible.reshape(case.setting.shape)
        if tallies:
            worths = worth_by_mean(case.fading, case.setting, *self._observer(case, rule), len(self.outputs))
            for exact, estimate in simulated_means(case, self.outputs, tallies, results, worths).items():
                results |= named(exact, estimate)
        return results

    def independent_of_eve(self, case: Case) -> tuple[str, ...]:
        if self._function.reads_both:
            return "estimate_bob", "snr_bob"
        has_thresholds = not self.always_transmits and (
            "scheme" in case.plugins or case.setting["mu_b"].any() or clue_of(case.scenario).from_eve
        )
        return ("estimate_bob",) if has_thresholds else ()
