"""The stage `simulate`."""

from collections.abc import Callable, Mapping
from typing import cast

import numpy as np

from secpipe.engine.case import DESIGN_INPUTS, Case
from secpipe.engine.stage import Stage
from secpipe.engine.stage_hooks import Chosen
from secpipe.engine.variables import Results, design_results
from secpipe.model.blocks import Blocks
from secpipe.model.parameters import (
    BLOCKS,
    CHANNEL,
    CONFIDENCE,
    DESIGN,
    DESIGN_FOR,
    EVE_CHANNEL,
    PERFORMANCE,
    SAMPLED,
    SAMPLING,
    SEED,
    THROUGHPUT,
    Input,
    Variable,
    simulated,
)
from secpipe.model.plugin import Trait
from secpipe.model.setting import Setting, each_point
from secpipe.numerics.arrays import Array, Floats
from secpipe.solvers.sampling import intervals
from secpipe.solvers.sampling.designs.scheme import learned_rate_range
from secpipe.solvers.sampling.effective_size import worth_by_mean
from secpipe.solvers.sampling.intervals import Estimate
from secpipe.solvers.sampling.means import Observed, tally_variables
from secpipe.solvers.sampling.protocol import Drawn, Tally, draw_model, observed, tally_blocks
from secpipe.solvers.sampling.sums import flattened, plain_sums
from secpipe.solvers.schemes.base import Decision, Design, secret_rate_range
from secpipe.stages.simulation import (
    added_up,
    check_importance,
    design_of,
    named,
    observed_sums,
    seconds_simulating,
    simulated_means,
)

_COUNTED = tuple(Variable(name, name, dtype=kind) for name, kind in Tally.__annotations__.items())
_WEIGHTED = tally_variables(PERFORMANCE)


class Simulate(Stage):
    """The design, and what a block-by-block simulation of it delivers."""

    name = "simulate"
    traits = Trait.VERIFIED
    any_link = True
    gives_design = True
    simulation_kind = "protocol"
    takes = (*DESIGN_INPUTS, CHANNEL.name)
    parameters = (BLOCKS, SEED, CONFIDENCE, DESIGN_FOR, SAMPLING)
    outputs = (*DESIGN, *(each for variable in PERFORMANCE for each in simulated(variable)))
    tallies = (*_COUNTED, *_WEIGHTED)

    def compute(self, case: Case) -> Results:
        design = design_of(case)
        if not case.setting.options.sampling:
            return _with_bounds(design, case)
        return _conclude(case, design, _tally(case, design, 0, 1))

    def tally(self, case: Case, part: int, parts: int) -> Results:
        unused = {variable.name: np.zeros(1) for variable in self.tallies}
        return unused | _tally(case, design_of(case), part, parts)

    def conclude(self, case: Case, tallies: Results) -> Results:
        return _conclude(case, design_of(case), tallies)

    def seconds_per_point(self, case: Case) -> float:
        design_cost = super().seconds_per_point(case)
        simulating = seconds_simulating(case, 1.2e-7 if design_cost < 1e-6 else 3e-7)
        return design_cost + (simulating and design_cost + simulating)

    def declared_inputs(self, chosen: Chosen) -> list[Input]:
        *others, samples = super().declared_inputs(chosen)
        return [*others, EVE_CHANNEL, samples]

    def check_case(self, case: Case, values: Mapping[str, Array]) -> None:
        check_importance(case)


def _feasible_points(case: Case, design: Design) -> tuple[dict[int, Setting], dict[int, Design]]:
    points = each_point(case.setting, design_results(design, case.setting)["feasible"])
    design_at = flattened(design, case.setting.shape)
    return points, {index: design_at(np.array([index])) for index in points}


def _run(case: Case, point: Setting, design: Design, blocks: Blocks) -> tuple[Drawn, Decision]:
    drawn = draw_model(case.scenario, point, blocks)
    return drawn, case.scheme.decide(case.scenario, point, design, drawn.estimate_bob, drawn.estimate_eve)


def _observer(
    case: Case, points: Mapping[int, Setting], designs: Mapping[int, Design]
) -> Callable[[int, Blocks], Observed]:
    return lambda at, blocks: observed(*_run(case, points[at], designs[at], blocks), designs[at])


def _tally(case: Case, design: Design, part: int, parts: int) -> dict[str, Array]:
    points, designs = _feasible_points(case, design)

    def count(at: int, blocks: Blocks) -> Tally:
        return tally_blocks(*_run(case, points[at], designs[at], blocks))

    if case.setting.options.uses_importance:
        return added_up(
            case, _WEIGHTED, observed_sums(case, points, _observer(case, points, designs), part, parts)
        )
    return added_up(case, _COUNTED, plain_sums(case.fading, points, count, part, parts))


def _blank(variable: Variable) -> float:
    return cast(float, variable.when_infeasible)


def _with_bounds(design: Design, case: Case) -> dict[str, Array]:
    """An exact design may stand beside learned ones, and is its own bound."""
    results = design_results(design, case.setting)
    for end in () if case.method.is_learned else SAMPLED:
        results[end.name] = np.where(results["feasible"], results[end.of.name], _blank(end.of))
    return results


def _conclude(case: Case, design: Design, tallies: Results) -> Results:
    results = _with_bounds(design, case)
    points, designs = _feasible_points(case, design)
    worths = worth_by_mean(
        case.fading, case.setting, points, _observer(case, points, designs), len(PERFORMANCE)
    )
    if not case.setting.options.uses_importance:
        return results | _from_counts(case.setting, tallies, worths, *_rate_range(case, points, designs))
    for exact, estimate in simulated_means(case, PERFORMANCE, tallies, results, worths).items():
        rows = (np.where(results["feasible"], row, _blank(exact)) for row in estimate)
        results |= named(
            exact, (row / (1 + case.setting["overhead"]) if exact is THROUGHPUT else row for row in rows)
        )
    return results


def _from_counts(
    setting: Setting, tallies: Results, worths: Floats, top: Floats, varies: Array
) -> dict[str, Array]:
    blocks, confidence = setting["blocks"], setting["confidence"]
    sent, decoded = tallies["sent"], tallies["decoded"]
    counts = (decoded, blocks), (sent, blocks), (sent - decoded, sent), (tallies["leaked"], sent)
    found = {
        variable: intervals.proportion(*own, confidence, worth)
        for variable, own, worth in zip(PERFORMANCE, counts, worths, strict=True)
    }
    sampled = intervals.mean_rate(
        decoded, tallies["rate_sum"], tallies["rate_squares"], top, confidence, worths[0]
    )
    rate = Estimate(*(np.where(varies, row, top) / (1 + setting["overhead"]) for row in sampled))
    found[THROUGHPUT] = intervals.product(found[THROUGHPUT], rate)
    return {
        name: row for variable, estimate in found.items() for name, row in named(variable, estimate).items()
    }


def _rate_range(
    case: Case, points: Mapping[int, Setting], designs: Mapping[int, Design]
) -> tuple[Floats, Array]:
    """The highest secret rate that the rule gives in practice, and whether it gives any other."""
    top, varies = np.zeros(case.setting.shape), np.zeros(case.setting.shape, dtype=bool)
    for index, point in points.items():
        top.flat[index], varies.flat[index] = (
            learned_rate_range(designs[index])
            if case.method.is_learned
            else secret_rate_range(case.scheme, case.scenario, point, designs[index])
        )
    return top, varies
