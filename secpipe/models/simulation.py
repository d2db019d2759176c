"""The one simulator, behind `simulate`, metrics and models: from blocks to sums, and on to intervals."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import replace
from functools import cache, cached_property, partial
from math import ceil, prod
from typing import Any

import numpy as np

from secpipe.core.setting import Setting
from secpipe.core.variables import BLOCKS_USED, FEASIBLE, Variable
from secpipe.engine.adapter import Adapter
from secpipe.engine.group import Group
from secpipe.engine.request import Request
from secpipe.numerics.arrays import Array, Arrays, Bools, Floats
from secpipe.sampling.draws import BATCH, Run
from secpipe.sampling.effective_size import worth_by_mean
from secpipe.sampling.importance.runs import WeightedSums
from secpipe.sampling.importance.sampler import UNTILTED
from secpipe.sampling.intervals import Estimate, has_poor_weights, is_dominated, mean_of
from secpipe.sampling.observer import Batches, Observer, plain_sums
from secpipe.sampling.reachability import ceilings, largest_values
from secpipe.sampling.sums import Sums
from secpipe.support import progress
from secpipe.support.notices import gathering, warn

# A run that stops early grows by this factor between looks. Few looks keep the intervals' coverage.
_GROWTH = 1.3


class Simulation(ABC):
    """Simulates one group of points. Its tallies are an array (means, fields of `Sums`, flat points)."""

    advice_on_rare_events = ""
    warns_of_few_blocks = True

    def __init__(self, setting: Setting, means: Sequence[Variable]) -> None:
        self.setting, self.means = setting, means

    @abstractmethod
    def exact(self) -> Arrays:
        """The values that need no blocks."""

    @abstractmethod
    def make_observer(self) -> Observer: ...

    @cached_property
    def observer(self) -> Observer:
        return self.make_observer()

    def intervals(self, sums: Sequence[Sums], blocks: Array, worths: Floats) -> list[Estimate]:
        untilted = UNTILTED if self.setting.options.uses_importance else 1
        confidence = self.setting["confidence"]
        return [
            mean_of(each, confidence, worth, untilted, self._ceiling(number, each))
            for number, (each, worth) in enumerate(zip(sums, worths, strict=True))
        ]

    @cached_property
    def _ceilings(self) -> Callable[[int], Floats]:
        return cache(partial(ceilings, self.observer))

    def _ceiling(self, number: int, sums: Sums) -> Floats:
        """The largest value of one mean in any block. It is sought only where the interval needs it."""
        found = np.full(sums.b.shape, np.inf)
        is_unseen = (sums.graded > 0) & (sums.size == 0) & (sums.b > 0)
        for index in np.flatnonzero(is_dominated(sums) | is_unseen).tolist():
            found.flat[index] = np.broadcast_to(self._ceilings(index), len(self.means))[number]
        return found

    @cached_property
    def _weighted_sums(self) -> WeightedSums:
        return WeightedSums(self.observer)

    def tally(self, batches: Batches, wanted: Collection[int] | None = None) -> Floats:
        setting = self.setting
        run = self._weighted_sums if setting.options.uses_importance else partial(plain_sums, self.observer)
        totals = np.zeros((prod(setting.shape), len(self.means) * len(Sums._fields)))
        for indices, sums in run(self.observer.points if wanted is None else wanted, batches):
            totals[indices] += sums
        return totals.T.reshape(len(self.means), len(Sums._fields), -1)

    def _estimates(self, tallies: Floats, blocks: Array) -> tuple[list[Sums], list[Estimate]]:
        setting = self.setting.replace(blocks=blocks)
        sums = [Sums(*fields.reshape(-1, *setting.shape)) for fields in tallies]
        if self.observer.fading.measured_sides:
            return sums, self.intervals(sums, blocks, worth_by_mean(self.observer, setting, len(self.means)))
        return sums, self.intervals(sums, blocks, np.ones(len(self.means)))

    def _tally_while(self, wants_more: Callable[[Floats, Array], Bools]) -> tuple[Floats, Array, Bools]:
        """The tallies, their blocks, and where those were too few. A point stops by its own blocks."""
        shape, _, (most,) = self.setting.flatten(self.setting["blocks"])
        tallies, used = self.tally(lambda _: range(0)), np.zeros(most.size, dtype=np.int64)
        waiting, is_short = np.array(list(self.observer.points), dtype=int), np.zeros(most.size, dtype=bool)
        for look in looks(most.max()):
            if not waiting.size:
                break
            with progress.portion(look.start, look.stop - look.start, max(look.stop, most.max() / BATCH)):
                tallies += self.tally(partial(_some_batches, look), set(waiting.tolist()))
            used[waiting] = np.minimum(look.stop * BATCH, most[waiting])
            is_short[waiting] = wants_more(tallies, np.maximum(used, 1).reshape(shape)).ravel()[waiting]
            waiting = waiting[is_short[waiting] & (used[waiting] < most[waiting])]
        return tallies, used.reshape(shape), is_short.reshape(shape)

    def tally_to_precision(self) -> tuple[Floats, Array]:
        largest = cache(partial(largest_values, self.observer))

        def is_vague(tallies: Floats, blocks: Array) -> Bools:
            value, low, high = np.array(self._estimates(tallies, blocks)[1]).swapaxes(0, 1)
            is_open = ~(np.maximum(high - value, value - low) <= self.setting["precision"] * np.abs(value))
            is_open, is_unseen = (
                is_open.reshape(len(self.means), -1),
                tallies[:, Sums._fields.index("size")] == 0,
            )
            for index in self.observer.points.keys() & set(np.flatnonzero(is_unseen.any(axis=0)).tolist()):
                is_open[:, index] &= ~is_unseen[:, index] | (largest(index) > 0)
            return np.asarray(is_open.any(axis=0))

        tallies, used, is_short = self._tally_while(is_vague)
        if is_short.any():
            warn(
                "`precision` was not reached within `blocks` at {points}. The intervals there still hold. "
                "Give more `blocks`, or for a rare event sampling=importance",
                is_short,
            )
        return tallies, used

    def settle(self, wants_more: Callable[[Arrays], Bools], variables: Sequence[Variable]) -> Arrays:
        """Draws by a check's rule. Nothing warns of too few blocks, since the verdict says so."""
        statistics = {
            name: self.setting[name] for name in ("blocks", "confidence", "samples") if name in self.setting
        }

        def found(tallies: Floats, blocks: Array) -> Arrays:
            with gathering():
                return self.conclude(tallies, blocks, [*variables, BLOCKS_USED], exact)

        exact = self.exact()
        tallies, used, _ = self._tally_while(lambda *sums: wants_more({**found(*sums), **statistics}))
        return found(tallies, used)

    def conclude(
        self, tallies: Floats, blocks: Array, variables: Sequence[Variable], exact: Arrays | None = None
    ) -> Arrays:
        """The exact values, and those of `variables` that come from blocks."""
        exact = self.exact() if exact is None else exact
        from_blocks = {BLOCKS_USED.name: blocks} if BLOCKS_USED in variables else {}
        twins = {each.meaning.exact: each for each in variables if each.meaning.exact}
        for mean, sums, estimate in zip(
            self.means, *self._estimates(tallies, np.maximum(blocks, 1)), strict=True
        ):
            if twin := twins.get(mean.name):
                from_blocks |= zip((twin.name, twin.meaning.low, twin.meaning.high), estimate, strict=True)
                if self.setting.options.uses_importance:
                    self._warn_of_poor_weights(mean.name, sums, exact)
                elif self.warns_of_few_blocks and (where := is_dominated(sums)).any():
                    warn(
                        f"a few blocks dominate the mean of {mean.name} at {{points}}, as for a rare error "
                        "or a heavy tail. The interval there is wide, since unseen blocks may matter more. "
                        'Give more `blocks`, or sampling="importance"',
                        where,
                    )
        return {**exact, **from_blocks}

    def _warn_of_poor_weights(self, name: str, sums: Sums, exact: Arrays) -> None:
        # A formula only decides whether an event that never came deserves the warning.
        is_possible = (np.nan_to_num(exact.get(name, 1.0), nan=1) > 0) & exact.get(FEASIBLE.name, True)
        is_missed = is_possible & (sums.size == 0) & (sums.b > 0)
        if (is_doubtful := has_poor_weights(sums) | is_missed).any():
            warn(
                f"importance sampling has poor weights, or never met the event or all of its causes, for "
                f"{name} at {{points}}. "
                "The interval there is too wide to confirm anything. More blocks may help"
                + self.advice_on_rare_events,
                is_doubtful,
            )


def looks(blocks: float) -> Iterator[slice]:
    """The batches that are drawn before each look at the results."""
    done = 0
    while done * BATCH < blocks:
        yield slice(done, done := max(done + 1, ceil(done * _GROWTH)))


def _some_batches(look: slice, run: Run) -> range:
    return run.batches()[look]


class SimulatingAdapter(Adapter):
    @abstractmethod
    def simulation_of(self, group: Any) -> Simulation: ...

    @cached_property
    def means(self) -> Sequence[Variable]:
        """The outputs that are averaged over blocks."""
        return [replace(each, dtype=float) for each in self.plugin.outputs]

    def evaluate(self, group: Group, variables: Sequence[Variable]) -> Arrays:
        simulation, options = self.simulation_of(group), group.setting.options
        if not options.sampling:
            return simulation.exact()
        if options.wants_more and not options.is_trial:
            return simulation.settle(options.wants_more, variables)
        if options.stops_when_precise:
            return simulation.conclude(*simulation.tally_to_precision(), variables)
        return simulation.conclude(simulation.tally(Run.batches), group.setting["blocks"], variables)

    def tally_size(self, request: Request) -> int:
        return len(self.means) * len(Sums._fields)

    def tally(self, group: Group, part: int, parts: int) -> Floats:
        sums = self.simulation_of(group).tally(lambda run: run.batches(part, parts))
        return np.moveaxis(sums.reshape(-1, *group.setting.shape), 0, -1)

    def conclude(self, group: Group, variables: Sequence[Variable], tallies: Floats) -> Arrays:
        sums = np.moveaxis(tallies, -1, 0).reshape(len(self.means), len(Sums._fields), -1)
        if (failed := np.flatnonzero(np.isnan(sums).any(axis=(0, 1)))).size:
            # A shard left NaN there. Running that point again raises the same error, with its cause.
            self.evaluate(group.on(group.setting.flatten()[1].take(failed[:1])), variables)
        return self.simulation_of(group).conclude(sums, group.setting["blocks"], variables)


def seconds_simulating(setting: Setting, per_block: float) -> float:
    """The rough cost of one point, if a block of plain sampling takes `per_block` seconds."""
    if not setting.options.sampling:
        return 0
    blocks = float(setting["blocks"].item())
    if setting.options.stops_when_precise:
        # As if the rarest output had a probability of 1e-4.
        blocks = min(blocks, 4e4 / setting["precision"].item() ** 2)
    return 0.05 + 3 * per_block * blocks if setting.options.uses_importance else 1e-4 + per_block * blocks
