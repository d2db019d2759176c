"""The stage `simulate`."""

from collections.abc import Mapping
from functools import partial

import numpy as np

from secpipe.engine.case import DESIGN_INPUTS, Case, Results, design_results
from secpipe.engine.stage import CountingStage
from secpipe.model.blocks import Blocks
from secpipe.model.parameters import (
    BLOCKS,
    CHANNEL,
    CONFIDENCE,
    DESIGN,
    DESIGN_FOR,
    PERFORMANCE,
    SAMPLED,
    SAMPLING,
    SEED,
    Variable,
    simulated,
)
from secpipe.model.scenarios.faded_eve import FadedEve
from secpipe.model.setting import Setting
from secpipe.numerics.arrays import Array, Floats
from secpipe.solvers.sampling import intervals
from secpipe.solvers.sampling.intervals import Estimate
from secpipe.solvers.sampling.means import Observed, tally_variables
from secpipe.solvers.sampling.protocol import Drawn, Tally, draw_model, observed, tally_blocks
from secpipe.solvers.sampling.sums import each_point, flattened, plain_sums
from secpipe.solvers.schemes.base import Decision, Design
from secpipe.stages.simulation import (
    added_up,
    check_tilting,
    is_tilted,
    named,
    observed_sums,
    simulated_means,
)

_NAMES = [variable.name for variable in PERFORMANCE]
_COUNTED = tuple(Variable(name, name, dtype=kind) for name, kind in Tally.__annotations__.items())
_WEIGHTED = tally_variables(_NAMES)


class Simulate(CountingStage):
    """The design, and what a block-by-block simulation of it delivers."""

    name = "simulate"
    any_link = True
    gives_design = True
    takes = (*DESIGN_INPUTS, CHANNEL.name)
    parameters = (BLOCKS, SEED, CONFIDENCE, DESIGN_FOR, SAMPLING)
    outputs = (*DESIGN, *(each for variable in PERFORMANCE for each in simulated(variable)))
    tallies = (*_COUNTED, *_WEIGHTED)

    def compute(self, case: Case) -> Results:
        design = self._design(case)
        return _conclude(case, design, _tally(case, design, 0, 1))

    def tally(self, case: Case, part: int, parts: int) -> Results:
        unused = {variable.name: np.zeros(1) for variable in self.tallies}
        return unused | _tally(case, self._design(case), part, parts)

    def conclude(self, case: Case, tallies: Results) -> Results:
        return _conclude(case, self._design(case), tallies)

    def results_for(self, case: Case, wanted: str) -> Results:
        return self.compute(case) if wanted.startswith("sim_") else _with_bounds(self._design(case), case)

    def seconds_for(self, case: Case, wanted: str) -> float:
        return self.seconds_per_point(case) if wanted.startswith("sim_") else super().seconds_per_point(case)

    def seconds_per_point(self, case: Case) -> float:
        design_cost = super().seconds_per_point(case)
        per_block = (1.2e-7 if design_cost < 1e-6 else 3e-7) * (1 + 2 * is_tilted(case))
        return (
            2 * design_cost
            + (0.05 if is_tilted(case) else 1e-4)
            + per_block * float(case.setting["blocks"].item())
        )

    def check_case(self, case: Case, values: Mapping[str, Array]) -> None:
        check_tilting(case)

    def _design(self, case: Case) -> Design:
        if case.is_sampled or isinstance(case.scenario, FadedEve):
            return case.scheme.design(case.scenario, case.setting.without("blocks"))
        own = {declared.name for declared in (*self.parameters, *case.fading.own_inputs())}
        shared = {
            item.name for plugin in (case.scheme, case.scenario, case.link) for item in plugin.own_inputs()
        }
        return case.scheme.design(case.scenario, case.setting.without(*own - shared))


def _feasible_points(case: Case, design: Design) -> tuple[dict[int, Setting], dict[int, Design]]:
    points = each_point(case.setting, design_results(design, case.setting)["feasible"])
    design_at = flattened(design, case.setting.shape)
    return points, {index: design_at(np.array([index])) for index in points}


def _tally(case: Case, design: Design, part: int, parts: int) -> dict[str, Array]:
    points, designs = _feasible_points(case, design)

    def run(index: int, blocks: Blocks) -> tuple[Drawn, Decision]:
        drawn = draw_model(case.scenario, points[index], blocks)
        estimates = drawn.estimate_bob, drawn.estimate_eve
        return drawn, case.scheme.decide(case.scenario, points[index], designs[index], *estimates)

    def observe(index: int, blocks: Blocks) -> Observed:
        return observed(*run(index, blocks), designs[index])

    if is_tilted(case):
        return added_up(case, _WEIGHTED, observed_sums(case, points, observe, part, parts))
    counts = plain_sums(case.fading, points, lambda *block: tally_blocks(*run(*block)), part, parts)
    return added_up(case, _COUNTED, counts)


def _with_bounds(design: Design, case: Case) -> dict[str, Array]:
    """An exact design may stand beside learned ones, and is its own bound."""
    results = design_results(design, case.setting)
    for bound in SAMPLED if "samples" in case.setting and not design.bounds else ():
        name = bound.name.rpartition("_")[0]
        results[bound.name] = np.where(
            results["feasible"], results[name], 0 if name == "throughput" else np.nan
        )
    return results


def _conclude(case: Case, design: Design, tallies: Results) -> Results:
    results = _with_bounds(design, case)
    if not is_tilted(case):
        return results | _from_counts(case, design, tallies)
    means = simulated_means(case, _NAMES, tallies, results)
    for name, values in means.items():
        if name.startswith(("sim_throughput", "sim_p_tx")):
            sent = np.where(results["feasible"], values, 0)
            means[name] = sent / (1 + case.setting["overhead"]) if "throughput" in name else sent
    return results | means


def _from_counts(case: Case, design: Design, tallies: Results) -> dict[str, Array]:
    setting = case.setting
    blocks, confidence = setting["blocks"], setting["confidence"]
    sent, decoded = tallies["sent"], tallies["decoded"]
    top, varies = _rate_range(case, design)
    worth = intervals.worth_of_blocks(case.fading.replay(setting), blocks)
    proportion = partial(intervals.proportion, confidence=confidence, worth=worth)
    sampled = intervals.mean_rate(
        decoded, tallies["rate_sum"], tallies["rate_squares"], top, confidence, worth
    )
    rate = Estimate(*(np.where(varies, row, top) / (1 + setting["overhead"]) for row in sampled))
    return (
        named("throughput", intervals.product(proportion(decoded, blocks), rate))
        | named("p_tx", proportion(sent, blocks))
        | named("p_co", proportion(sent - decoded, sent))
        | named("p_so", proportion(tallies["leaked"], sent))
    )


def _rate_range(case: Case, design: Design) -> tuple[Floats, Array]:
    """The highest secret rate that the rule gives in practice, and whether it gives any other."""
    top, varies = np.zeros(case.setting.shape), np.zeros(case.setting.shape, dtype=bool)
    points, designs = _feasible_points(case, design)
    for index, point in points.items():
        top.flat[index], varies.flat[index] = case.scheme.secret_rate_range(
            case.scenario, point, designs[index]
        )
    return top, varies
