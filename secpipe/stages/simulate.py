"""The stage `simulate`."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from secpipe import progress
from secpipe.grid.case import DESIGN_INPUTS, Case, Results, design_results
from secpipe.grid.stage import CountingStage
from secpipe.model.blocks import Blocks
from secpipe.model.parameters import (
    BLOCKS,
    CHANNEL,
    CONFIDENCE,
    DESIGN,
    DESIGN_FOR,
    PERFORMANCE,
    SAMPLED,
    SEED,
    Variable,
)
from secpipe.model.setting import Setting
from secpipe.numerics.arrays import Array, Floats
from secpipe.sampling import intervals
from secpipe.sampling.blocks import over_batch
from secpipe.sampling.draws import BATCH
from secpipe.sampling.intervals import Estimate
from secpipe.sampling.protocol import Tally, draw_model, tally_blocks
from secpipe.scenarios.faded_eve import FadedEve
from secpipe.schemes.base import Design

_COUNTS, _SUMS = Tally._fields[:3], Tally._fields[3:]


def _simulated(variable: Variable) -> Iterator[Variable]:
    for suffix, words in (("", "simulated"), ("_low", "lower bound"), ("_high", "upper bound")):
        name, description = f"sim_{variable.name}{suffix}", f"{variable.description} ({words})"
        yield replace(variable, name=name, description=description, when_infeasible=None)


class Simulate(CountingStage):
    """The design, and what a block-by-block simulation of it delivers."""

    name = "simulate"
    any_link = True
    gives_design = True
    takes = (*DESIGN_INPUTS, CHANNEL.name)
    parameters = (BLOCKS, SEED, CONFIDENCE, DESIGN_FOR)
    outputs = (*DESIGN, *(simulated for variable in PERFORMANCE for simulated in _simulated(variable)))
    tallies = (
        *(Variable(name, name, dtype=int) for name in _COUNTS),
        *(Variable(name, name) for name in _SUMS),
    )

    def compute(self, case: Case) -> Results:
        design = self._design(case)
        return self._conclude(case, design, self._tally(case, design, 0, 1))

    def tally(self, case: Case, part: int, parts: int) -> Results:
        return self._tally(case, self._design(case), part, parts)

    def conclude(self, case: Case, tallies: Results) -> Results:
        return self._conclude(case, self._design(case), tallies)

    def _tally(self, case: Case, design: Design, part: int, parts: int) -> Results:
        points = _feasible_points(case, design)
        counts = np.zeros((len(_COUNTS), *case.setting.shape), dtype=np.int64).reshape(len(_COUNTS), -1)
        sums = np.zeros((len(_SUMS), counts.shape[1]))
        sharing = defaultdict(list)
        drawn_by = ["seed", "blocks", *(declared.name for declared in case.fading.own_inputs())]
        for index, (setting, _) in points.items():
            sharing[tuple(setting[name].item() for name in drawn_by if name in setting)].append(index)
        for number, group in enumerate(sharing.values()):
            shared = points[group[0]][0]
            total = -(-shared["blocks"].item() // BATCH)
            batches = range(total * part // parts, total * (part + 1) // parts)
            for done, batch in enumerate(batches, start=1):
                run = partial(_run_blocks, case, [points[index] for index in group])
                outcomes = over_batch(case.fading, [points[index][0] for index in group], batch, run)
                for index, pieces in zip(group, outcomes, strict=True):
                    for piece in pieces:
                        counts[:, index] += np.array(piece[: len(_COUNTS)])
                        sums[:, index] += piece[len(_COUNTS) :]
                progress.report((number + done / len(batches)) / len(sharing))
        rows = zip((*_COUNTS, *_SUMS), (*counts, *sums), strict=True)
        return {name: row.reshape(case.setting.shape) for name, row in rows}

    def _conclude(self, case: Case, design: Design, tallies: Results) -> Results:
        setting = case.setting
        blocks, confidence = setting["blocks"], setting["confidence"]
        sent, decoded = tallies["sent"], tallies["decoded"]
        top, varies = _rate_range(case, design)
        worth = intervals.worth_of_blocks(case.fading.replay(setting), blocks)
        proportion = partial(intervals.proportion, confidence=confidence, worth=worth)
        sums = tallies["rate_sum"], tallies["rate_squares"]
        sampled = intervals.mean_rate(decoded, *sums, top, confidence, worth)
        rate = Estimate(*(np.where(varies, row, top) / (1 + setting["overhead"]) for row in sampled))
        estimates = {
            "throughput": intervals.product(proportion(decoded, blocks), rate),
            "p_tx": proportion(sent, blocks),
            "p_co": proportion(sent - decoded, sent),
            "p_so": proportion(tallies["leaked"], sent),
        }
        results = design_results(design, setting)
        # An exact design may stand beside learned ones, and is its own bound.
        for bound in () if design.bounds else SAMPLED:
            name = bound.name.rpartition("_")[0]
            results[bound.name] = np.where(
                results["feasible"], results[name], 0 if name == "throughput" else np.nan
            )
        for name, estimate in estimates.items():
            results |= dict(
                zip((f"sim_{name}", f"sim_{name}_low", f"sim_{name}_high"), estimate, strict=True)
            )
        return results

    def seconds_per_point(self, case: Case) -> float:
        design_cost = super().seconds_per_point(case)
        per_block = 1.2e-7 if design_cost < 1e-6 else 3e-7
        return 2 * design_cost + 1e-4 + per_block * float(case.setting["blocks"].item())

    def _design(self, case: Case) -> Design:
        if case.is_sampled or isinstance(case.scenario, FadedEve):
            return case.scheme.design(case.scenario, case.setting.without("blocks"))
        own = {declared.name for declared in (*self.parameters, *case.fading.own_inputs())}
        shared = {
            item.name for plugin in (case.scheme, case.scenario, case.link) for item in plugin.own_inputs()
        }
        return case.scheme.design(case.scenario, case.setting.without(*own - shared))


def _feasible_points(case: Case, design: Design) -> dict[int, tuple[Setting, Design]]:
    """Each feasible point alone, by its flat index."""
    shape, flat, _ = case.setting.flatten()
    fields = {variable.name: np.broadcast_to(getattr(design, variable.name), shape) for variable in DESIGN}
    table = {name: np.broadcast_to(rows, (*shape, rows.shape[-1])) for name, rows in design.table.items()}
    feasible = np.broadcast_to(design_results(design, case.setting)["feasible"], shape)
    points = {}
    for index in np.flatnonzero(feasible).tolist():
        at = np.unravel_index(index, shape)
        alone = Design(
            **{name: values[at][None] for name, values in fields.items()},
            table={name: rows[at][None] for name, rows in table.items()},
        )
        points[index] = flat.take(np.array([index])), alone
    return points


def _run_blocks(case: Case, points: list[tuple[Setting, Design]], number: int, blocks: Blocks) -> Tally:
    setting, design = points[number]
    drawn = draw_model(case.scenario, setting, blocks)
    return tally_blocks(
        drawn, case.scheme.decide(case.scenario, setting, design, drawn.estimate_bob, drawn.estimate_eve)
    )


def _rate_range(case: Case, design: Design) -> tuple[Floats, Array]:
    """The highest secret rate that the rule gives in practice, and whether it gives any other."""
    top, varies = np.zeros(case.setting.shape), np.zeros(case.setting.shape, dtype=bool)
    for index, (setting, alone) in _feasible_points(case, design).items():
        top.flat[index], varies.flat[index] = case.scheme.secret_rate_range(case.scenario, setting, alone)
    return top, varies
