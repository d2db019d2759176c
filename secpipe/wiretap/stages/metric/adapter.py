"""A metric as the engine sees it: its inputs, its outputs, and how it is computed."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property, partial
from typing import ClassVar

import numpy as np

from secpipe.core.parameters import OPTIONAL_BLOCKS, PRECISION, SAMPLES, Input
from secpipe.core.plugin import shown_name
from secpipe.core.setting import each_point
from secpipe.core.variables import Variable
from secpipe.engine.request import Request
from secpipe.engine.selection import Chosen
from secpipe.models.outputs import check_declaration, variables_of
from secpipe.models.simulation import SimulatingAdapter, Simulation, seconds_simulating
from secpipe.numerics.arrays import Array, Arrays
from secpipe.sampling.observer import Observer
from secpipe.support.errors import InputError
from secpipe.wiretap.adapter import Ignored, WiretapAdapter
from secpipe.wiretap.case import Case, cases_of
from secpipe.wiretap.quantities import (
    CHANNEL,
    DELTA,
    EPSILON,
    EVE_CHANNEL,
    HAS_DESIGN,
    MU_B,
    MU_E,
    OVERHEAD,
    RATE_B,
    RATE_S,
    SCHEME,
    SHARED,
)
from secpipe.wiretap.scenarios.base import clue_of
from secpipe.wiretap.stages.evaluate import threshold_without_feedback
from secpipe.wiretap.stages.link_simulation import check_importance, link_observer
from secpipe.wiretap.stages.metric.function import PER_BLOCK, BlockFunction
from secpipe.wiretap.stages.metric.integrals import Integrator, exact_means, obstacles_to_means
from secpipe.wiretap.stages.metric.observations import observe_metric
from secpipe.wiretap.stages.metric.rule import adapts, rule_of

_SCHEME = replace(SCHEME, default=None, only_if_given=True)
_OF_A_DESIGN = (EPSILON, DELTA, OVERHEAD, SAMPLES)
_THRESHOLDS = (replace(MU_B, default=0), MU_E)


class MetricAdapter(SimulatingAdapter, WiretapAdapter):
    takes_offered_fading = True

    always_transmits: ClassVar[bool] = False
    """If true, the metric takes no scheme, thresholds or rates."""
    own_integrator: ClassVar[Integrator | None] = None
    """The metric's own way to its exact means, in place of the general double integral."""

    @cached_property
    def _function(self) -> BlockFunction:
        check_declaration(self.plugin)
        return BlockFunction(self.plugin.per_block, self.plugin)

    @property
    def _rule_inputs(self) -> list[Input]:
        """What says when Alice sends, and at what rates, where no scheme does."""
        rates = (rate for rate in (RATE_B, RATE_S) if rate.name in self._function.from_block)
        return [] if self.always_transmits else [*_THRESHOLDS, *rates]

    def declared_inputs(self, chosen: Chosen) -> list[Input]:
        found = [*(SHARED[name] for name in self.plugin.takes), *self.plugin.parameters]
        found += [CHANNEL, EVE_CHANNEL, OPTIONAL_BLOCKS, PRECISION]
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
        return [] if OVERHEAD.name in self._function.reads else [Ignored(OVERHEAD, reason)]

    def needs_method(self, case: Case) -> bool:
        return "scheme" in case.plugins

    def outputs_of(self, request: Request) -> tuple[Variable, ...]:
        cases, values, simulates = cases_of(request), request.values, request.simulates
        obstacles = [list(obstacles_to_means(self._function.reads_both, case, values)) for case in cases]
        if any(obstacles) and not simulates:
            reason, _ = next(filter(None, obstacles))[0]
            raise InputError(f"{reason}. Give `blocks` to simulate it, as in blocks=1e6.", "blocks")
        has_formulas = not all(any(where.all() for _, where in found) for found in obstacles)
        names = self._function.names
        means = [replace(each, when_infeasible=None) for each in self.means]
        own = variables_of(means, names if has_formulas else (), names if simulates else ())
        return (*([HAS_DESIGN] if "scheme" in cases[0].plugins else ()), *own)

    def check_case(self, case: Case, values: Mapping[str, Array]) -> None:
        for name in self._function.reads:
            if name not in (*values, *PER_BLOCK):
                problem = f'per_block asks for "{name}". It may name the SNRs, the rates and parameters.'
                raise InputError(problem, shown_name(self.plugin))
        check_importance(case)

    def simulation_of(self, case: Case) -> Simulation:
        return _MetricSimulation(self, case)

    def seconds_per_point(self, case: Case, /) -> float:
        is_double = not self.own_integrator and (self._function.reads_both or adapts(case))
        design = float(self.plugin.seconds_per_point(case))
        return design + (0.1 if is_double else 2e-3) + seconds_simulating(case.setting, 1.5e-7)

    def independent_of_eve(self, case: Case) -> tuple[str, ...]:
        if self._function.reads_both:
            return "estimate_bob", "snr_bob"
        has_thresholds = not self.always_transmits and (
            "scheme" in case.plugins or case.setting["mu_b"].any() or clue_of(case.scenario).from_eve
        )
        return ("estimate_bob",) if has_thresholds else ()


class _MetricSimulation(Simulation):
    """Simulates a metric: a model that draws a link and a scenario, and has formulas from their laws."""

    def __init__(self, metric: MetricAdapter, case: Case) -> None:
        super().__init__(case.setting, metric.means)
        self.case = case
        self.metric, self.function, self.rule = metric, metric._function, rule_of(case, metric._rule_inputs)

    def exact(self) -> Arrays:
        shape = self.case.setting.shape
        means = exact_means(self.function, self.metric.own_integrator, self.case, self.rule).reshape(
            -1, *shape
        )
        return dict(zip(self.function.names, means, strict=True)) | {
            "feasible": self.rule.feasible.reshape(shape)
        }

    def make_observer(self) -> Observer:
        points = each_point(self.case.setting, self.rule.feasible.reshape(self.case.setting.shape))
        observe = partial(observe_metric, self.function, self.case.scenario, self.rule, points)
        return link_observer(self.metric.plugin, self.case, points, observe)
