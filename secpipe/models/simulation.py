"""The one simulator, behind `simulate`, metrics and models: from blocks to sums, and on to intervals."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Sequence
from dataclasses import replace
from functools import cache, cached_property, partial
from math import ceil, prod

import numpy as np

from secpipe.core.parameters import BLOCKS_USED, Variable, simulated
from secpipe.numerics.arrays import Array, Arrays, Floats
from secpipe.sampling.draws import BATCH, Run
from secpipe.sampling.effective_size import worth_by_mean
from secpipe.sampling.importance.runs import WeightedSums
from secpipe.sampling.importance.sampler import UNTILTED
from secpipe.sampling.intervals import Estimate
from secpipe.sampling.observer import Batches, Observer, plain_sums
from secpipe.sampling.reachability import may_be_nonzero
from secpipe.sampling.sums import Sums, has_poor_weights, mean_of, tally_variables
from secpipe.support import progress
from secpipe.support.notices import warn
from secpipe.wiretap.case import Case
from secpipe.wiretap.stage import Stage

# Under `precision`, the run grows by this factor between looks. Few looks keep the intervals' coverage.
_GROWTH = 1.3


class Simulation(ABC):
    """Of one case. Its tallies are an array (means, fields of `Sums`, flat points)."""

    advice_on_rare_events = ""

    def __init__(self, case: Case, means: Sequence[Variable]) -> None:
        self.case, self.means = case, means

    @abstractmethod
    def exact(self) -> Arrays:
        """All that needs no blocks."""

    @abstractmethod
    def make_observer(self) -> Observer: ...

    @cached_property
    def observer(self) -> Observer:
        return self.make_observer()

    def intervals(self, sums: Sequence[Sums], blocks: Array, worths: Floats) -> list[Estimate]:
        untilted = UNTILTED if self.case.setting.options.uses_importance else 1
        confidence = self.case.setting["confidence"]
        return [mean_of(each, confidence, worth, untilted) for each, worth in zip(sums, worths, strict=True)]

    @cached_property
    def _weighted_sums(self) -> WeightedSums:
        return WeightedSums(self.observer)

    def tally(self, batches: Batches, wanted: Collection[int] | None = None) -> Floats:
        setting = self.case.setting
        run = self._weighted_sums if setting.options.uses_importance else partial(plain_sums, self.observer)
        totals = np.zeros((prod(setting.shape), len(self.means) * len(Sums._fields)))
        for indices, sums in run(self.observer.points if wanted is None else wanted, batches):
            totals[indices] += sums
        return totals.T.reshape(len(self.means), len(Sums._fields), -1)

    def _estimates(self, tallies: Floats, blocks: Array) -> tuple[list[Sums], list[Estimate]]:
        setting = self.case.setting.replace(blocks=blocks)
        sums = [Sums(*fields.reshape(-1, *setting.shape)) for fields in tallies]
        return sums, self.intervals(sums, blocks, worth_by_mean(self.observer, setting, len(self.means)))

    def tally_to_precision(self) -> tuple[Floats, Array]:
        """The tallies, and the blocks behind them. A point stops by its own blocks alone."""
        setting = self.case.setting
        shape, _, (most, precision) = setting.flatten(setting["blocks"], setting["precision"])
        tallies, used = self.tally(lambda _: range(0)), np.zeros(most.size, dtype=np.int64)
        waiting, is_short = np.array(list(self.observer.points), dtype=int), np.zeros(most.size, dtype=bool)
        is_possible, done = cache(partial(may_be_nonzero, self.observer)), 0
        while waiting.size:
            look = slice(done, done := max(done + 1, ceil(done * _GROWTH)))
            with progress.portion(look.start, done - look.start, max(done, most.max() / BATCH)):
                tallies += self.tally(partial(_some_batches, look), set(waiting.tolist()))
            used[waiting] = np.minimum(done * BATCH, most[waiting])
            _, estimates = self._estimates(tallies, np.maximum(used, 1).reshape(shape))
            value, low, high = np.array(estimates).reshape(len(estimates), 3, -1).swapaxes(0, 1)
            is_open = ~(np.maximum(high - value, value - low) <= precision * np.abs(value))
            is_unseen = tallies[:, Sums._fields.index("size")] == 0
            for index in waiting[is_unseen.any(axis=0)[waiting]].tolist():
                is_open[:, index] &= ~is_unseen[:, index] | is_possible(index)
            is_short[waiting] = is_open.any(axis=0)[waiting]
            waiting = waiting[is_short[waiting] & (used[waiting] < most[waiting])]
        if is_short.any():
            warn(
                "`precision` was not reached within `blocks` at {points}. The intervals there still hold. "
                "Give more `blocks`, or for a rare event sampling=importance",
                is_short.reshape(shape),
            )
        return tallies, used.reshape(shape)

    def conclude(self, tallies: Floats, blocks: Array) -> Arrays:
        results = {**self.exact(), BLOCKS_USED.name: blocks}
        for mean, sums, estimate in zip(
            self.means, *self._estimates(tallies, np.maximum(blocks, 1)), strict=True
        ):
            results |= {each.name: row for each, row in zip(simulated(mean), estimate, strict=True)}
            if self.case.setting.options.uses_importance:
                # A formula only decides whether an event that never came deserves the warning.
                is_possible = np.nan_to_num(results.get(mean.name, 1.0), nan=1) > 0
                is_missed = (
                    np.asarray(results.get("feasible", True)) & (sums.size == 0) & (sums.b > 0) & is_possible
                )
                if (is_doubtful := has_poor_weights(sums) | is_missed).any():
                    warn(
                        f"importance sampling has poor weights, or never met the event, for {mean.name} at "
                        "{points}. The interval there is too wide to confirm anything. More blocks may help"
                        + self.advice_on_rare_events,
                        is_doubtful,
                    )
        return results


def _some_batches(look: slice, run: Run) -> range:
    return run.batches()[look]


class SimulatingStage(Stage):
    @abstractmethod
    def simulation_of(self, case: Case) -> Simulation: ...

    def simulated_means(self) -> Sequence[Variable]:
        return [replace(each, dtype=float, when_infeasible=None) for each in self.outputs]

    @property
    def tallies(self) -> tuple[Variable, ...]:  # type: ignore[override]
        return tally_variables(self.simulated_means())

    def compute(self, case: Case) -> Arrays:
        simulation, options = self.simulation_of(case), case.setting.options
        if not options.sampling:
            return simulation.exact()
        if options.stops_when_precise:
            return simulation.conclude(*simulation.tally_to_precision())
        return simulation.conclude(simulation.tally(Run.batches), case.setting["blocks"])

    def tally(self, case: Case, part: int, parts: int) -> Arrays:
        rows = self.simulation_of(case).tally(lambda run: run.batches(part, parts))
        return dict(
            zip((each.name for each in self.tallies), rows.reshape(-1, *case.setting.shape), strict=True)
        )

    def conclude(self, case: Case, tallies: Arrays) -> Arrays:
        rows = np.array([tallies[each.name].ravel() for each in self.tallies])
        if (failed := np.flatnonzero(np.isnan(rows).any(axis=0))).size:
            # A shard left NaN there. Running that point again raises the same error, with its cause.
            self.compute(case.on(case.setting.flatten()[1].take(failed[:1])))
        shape = len(self.simulated_means()), len(Sums._fields), -1
        return self.simulation_of(case).conclude(rows.reshape(shape), case.setting["blocks"])


def seconds_simulating(case: Case, per_block: float) -> float:
    """`per_block` is the cost of plain sampling."""
    setting = case.setting
    if not setting.options.sampling:
        return 0
    blocks = float(setting["blocks"].item())
    if setting.options.stops_when_precise:
        # As if the rarest output had a probability of 1e-4.
        blocks = min(blocks, 4e4 / setting["precision"].item() ** 2)
    return 0.05 + 3 * per_block * blocks if setting.options.uses_importance else 1e-4 + per_block * blocks
