"""The stage `simulate`."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import cast

import numpy as np

from secpipe.core.blocks import Blocks
from secpipe.core.parameters import BLOCKS, CONFIDENCE, PRECISION, SAMPLING, SEED, Input
from secpipe.core.plugin import Trait
from secpipe.core.setting import each_point
from secpipe.core.variables import Variable, marked, simulated
from secpipe.engine.selection import Chosen
from secpipe.models.simulation import SimulatingAdapter, Simulation, seconds_simulating
from secpipe.numerics.arrays import Array, Arrays, Floats
from secpipe.sampling import intervals
from secpipe.sampling.intervals import Estimate
from secpipe.sampling.observer import Observer
from secpipe.sampling.sums import Observed, Sums
from secpipe.wiretap.case import Case, design_results
from secpipe.wiretap.learned.scheme import learned_rate_range
from secpipe.wiretap.protocol import draw_model, observed
from secpipe.wiretap.quantities import (
    CHANNEL,
    DESIGN,
    DESIGN_FOR,
    DESIGN_INPUTS,
    EVE_CHANNEL,
    PERFORMANCE,
    SAMPLED,
)
from secpipe.wiretap.schemes.base import secret_rate_range
from secpipe.wiretap.stage import BuiltInStage, Stage
from secpipe.wiretap.stages.link_simulation import check_importance, design_of, flattened, link_observer


class Simulate(SimulatingAdapter, BuiltInStage):
    """The design, and what a block-by-block simulation of it delivers."""

    name = "simulate"
    traits = Trait.TESTED | Trait.ONE_FAILURE_MODE
    thread_safe = True
    any_link = True
    gives_design = True
    takes = (*DESIGN_INPUTS, CHANNEL.name)
    parameters = (
        BLOCKS,
        PRECISION,
        SEED,
        CONFIDENCE,
        DESIGN_FOR,
        SAMPLING,
    )
    outputs = (
        *(marked(variable, tested=variable in PERFORMANCE) for variable in DESIGN),
        *(each for variable in PERFORMANCE for each in simulated(variable)),
    )
    means = PERFORMANCE

    def compute(self, case: Case) -> Arrays:
        return self.evaluate(case, self.outputs)

    def simulation_of(self, case: Case) -> Simulation:
        return _Protocol(self, case)

    def seconds_per_point(self, case: Case) -> float:
        design_cost = Stage.seconds_per_point(self, case)
        simulating = seconds_simulating(case.setting, 1.2e-7 if design_cost < 1e-6 else 3e-7)
        return design_cost + (simulating and design_cost + simulating)

    def declared_inputs(self, chosen: Chosen) -> list[Input]:
        *others, samples = super().declared_inputs(chosen)
        return [*others, EVE_CHANNEL, samples]

    def check_case(self, case: Case, values: Mapping[str, Array]) -> None:
        check_importance(case)


def _blank(variable: Variable) -> float:
    return cast(float, variable.when_infeasible)


class _Protocol(Simulation):
    # Its intervals come from counts and a known highest rate.
    warns_of_few_blocks = False

    def __init__(self, stage: Simulate, case: Case) -> None:
        super().__init__(case.setting, PERFORMANCE)
        self.stage, self.case, self.design = stage, case, design_of(case)
        self.results = design_results(self.design, case.setting)

    def exact(self) -> Arrays:
        if self.case.method.is_learned:
            return self.results
        # An exact design may stand beside learned ones, and is then its own bound.
        values = {
            each.name: np.where(self.results["feasible"], self.results[each.name], _blank(each))
            for each in PERFORMANCE
        }
        return self.results | {end.name: values[end.meaning.qualifies] for end in SAMPLED}

    def make_observer(self) -> Observer:
        case, design_at = self.case, flattened(self.design, self.case.setting.shape)
        points = each_point(case.setting, self.results["feasible"])
        designs = {index: design_at(np.array([index])) for index in points}

        def observe(at: int, blocks: Blocks) -> Observed:
            drawn = draw_model(case.scenario, points[at], blocks)
            estimates = drawn.estimate_bob, drawn.estimate_eve
            return observed(
                drawn, case.scheme.decide(case.scenario, points[at], designs[at], *estimates), designs[at]
            )

        return link_observer(self.stage, case, points, observe)

    def scale(self, mean: Variable) -> Floats | float:
        return 1 / (1 + self.case.setting["overhead"]) if mean is PERFORMANCE[0] else 1.0

    def intervals(self, sums: Sequence[Sums], blocks: Array, worths: Floats) -> list[Estimate]:
        if not self.case.setting.options.uses_importance:
            return self._from_counts(sums, blocks, worths)
        throughput, *others = (
            Estimate(*(np.where(self.results["feasible"], row, _blank(mean)) for row in estimate))
            for mean, estimate in zip(PERFORMANCE, super().intervals(sums, blocks, worths), strict=True)
        )
        return [Estimate(*(row / (1 + self.case.setting["overhead"]) for row in throughput)), *others]

    def _from_counts(self, sums: Sequence[Sums], blocks: Array, worths: Floats) -> list[Estimate]:
        setting, (rates, (sent, *_), (lost, *_), (leaked, *_)) = self.case.setting, sums
        confidence, decoded, (top, varies) = setting["confidence"], sent - lost, self._rate_range
        counts = (decoded, blocks), (sent, blocks), (lost, sent), (leaked, sent)
        share, *others = (
            intervals.proportion(*own, confidence, worth) for own, worth in zip(counts, worths, strict=True)
        )
        sampled = intervals.mean_rate(decoded, rates.a, rates.aa, top, confidence, worths[0])
        rate = Estimate(*(np.where(varies, row, top) / (1 + setting["overhead"]) for row in sampled))
        return [intervals.product(share, rate), *others]

    @cached_property
    def _rate_range(self) -> tuple[Floats, Array]:
        """The highest secret rate that the rule gives in practice, and whether it gives any other."""
        case, shape = self.case, self.case.setting.shape
        top, varies, design_at = np.zeros(shape), np.zeros(shape, dtype=bool), flattened(self.design, shape)
        for index, point in self.observer.points.items():
            design = design_at(np.array([index]))
            top.flat[index], varies.flat[index] = (
                learned_rate_range(design)
                if case.method.is_learned
                else secret_rate_range(case.scheme, case.scenario, point, design)
            )
        return top, varies
