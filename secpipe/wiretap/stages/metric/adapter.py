"""A metric as the engine sees it: its inputs, its outputs, and how it is computed."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, ClassVar

import numpy as np

from secpipe.core import parameters as known
from secpipe.core.parameters import Input, Variable
from secpipe.core.plugin import shown_name
from secpipe.core.setting import each_point
from secpipe.models.outputs import check_declaration, variables_of
from secpipe.models.simulation import SimulatingStage, Simulation, seconds_simulating
from secpipe.numerics.arrays import Array, Arrays
from secpipe.sampling.observer import Observer
from secpipe.support.errors import InputError
from secpipe.wiretap.adapter import Chosen, Ignored
from secpipe.wiretap.case import LINK_INPUTS, Case
from secpipe.wiretap.scenarios.base import clue_of
from secpipe.wiretap.stages.evaluate import threshold_without_feedback
from secpipe.wiretap.stages.link_simulation import check_importance, link_observer
from secpipe.wiretap.stages.metric.function import PER_BLOCK, BlockFunction
from secpipe.wiretap.stages.metric.integrals import Integrator, exact_means, obstacles_to_means
from secpipe.wiretap.stages.metric.observations import observe_metric
from secpipe.wiretap.stages.metric.rule import adapts, rule_of

_SCHEME = replace(known.SCHEME, default=None, only_if_given=True)
_OF_A_DESIGN = (known.EPSILON, known.DELTA, known.OVERHEAD, known.SAMPLES)
_THRESHOLDS = (replace(known.MU_B, default=0), known.MU_E)


class MetricStage(SimulatingStage):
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
    def _rule_inputs(self) -> list[Input]:
        """What says when Alice sends, and at what rates, where no scheme does."""
        rates = (rate for rate in (known.RATE_B, known.RATE_S) if rate.name in self._function.from_block)
        return [] if self.always_transmits else [*_THRESHOLDS, *rates]

    def declared_inputs(self, chosen: Chosen) -> list[Input]:
        found = [*(known.SHARED[name] for name in self.takes), *self.parameters]
        found += [known.CHANNEL, known.EVE_CHANNEL, known.OPTIONAL_BLOCKS, known.PRECISION]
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
        obstacles = [list(obstacles_to_means(self._function.reads_both, case, values)) for case in cases]
        if any(obstacles) and not simulates:
            reason, _ = next(filter(None, obstacles))[0]
            raise InputError(f"{reason}. Give `blocks` to simulate it, as in blocks=1e6.", "blocks")
        has_formulas = not all(any(where.all() for _, where in found) for found in obstacles)
        names = self._function.names
        own = variables_of(self.simulated_means(), names if has_formulas else (), names if simulates else ())
        return (*([known.FEASIBLE] if "scheme" in cases[0].plugins else ()), *own)

    def check_case(self, case: Case, values: Mapping[str, Array]) -> None:
        check_declaration(self)
        for name in self._function.reads:
            if name not in (*values, *PER_BLOCK):
                problem = f'per_block asks for "{name}". It may name the SNRs, the rates and parameters.'
                raise InputError(problem, shown_name(self))
        check_importance(case)

    def simulation_of(self, case: Case) -> Simulation:
        return _MetricSimulation(self, case)

    def seconds_per_point(self, case: Case) -> float:
        is_double = not self.own_integrator and (self._function.reads_both or adapts(case))
        return (
            super().seconds_per_point(case) + (0.1 if is_double else 2e-3) + seconds_simulating(case, 1.5e-7)
        )

    def independent_of_eve(self, case: Case) -> tuple[str, ...]:
        if self._function.reads_both:
            return "estimate_bob", "snr_bob"
        has_thresholds = not self.always_transmits and (
            "scheme" in case.plugins or case.setting["mu_b"].any() or clue_of(case.scenario).from_eve
        )
        return ("estimate_bob",) if has_thresholds else ()


class _MetricSimulation(Simulation):
    """That of a model whose draw is a link and a scenario, and whose formula comes from their laws."""

    def __init__(self, metric: MetricStage, case: Case) -> None:
        super().__init__(case, metric.simulated_means())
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
        return link_observer(self.metric, self.case, points, observe)
