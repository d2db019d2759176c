"""The one simulator, behind `simulate`, metrics and models: from blocks to sums, and on to intervals."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterator, Sequence, Sized
from dataclasses import replace
from functools import cache, cached_property, partial
from itertools import accumulate
from math import ceil, comb, prod
from typing import Any

import numpy as np

from secpipe.core.setting import Setting
from secpipe.core.variables import BLOCKS_USED, FEASIBLE, Variable
from secpipe.engine.adapter import Adapter
from secpipe.engine.group import Group
from secpipe.engine.request import Request
from secpipe.numerics.arrays import Array, Arrays, Bools, Floats
from secpipe.sampling.draws import Run, batch_size
from secpipe.sampling.effective_size import worth_by_mean
from secpipe.sampling.importance.runs import WeightedSums
from secpipe.sampling.importance.sampler import UNTILTED
from secpipe.sampling.intervals import Estimate, has_poor_weights, is_dominated, mean_of
from secpipe.sampling.observer import Batches, Observer, plain_sums
from secpipe.sampling.pairing import pairings, sums_with_products
from secpipe.sampling.reachability import ceilings, largest_values
from secpipe.sampling.sums import Sums, sums_of
from secpipe.support import progress
from secpipe.support.notices import gathering, warn

# A run that stops early grows by this factor between looks. Few looks keep the intervals' coverage.
_GROWTH = 1.3
# The fewest blocks that a run may stop at.
_FIRST_LOOK = 32


class Simulation(ABC):
    """Simulates one group of points. Its tallies are an array (rows, fields of `Sums`, flat points).

    There is a row for each mean, or for each of its entries, and then one for each pair of `paired` means.
    """

    advice_on_rare_events = ""
    warns_of_few_blocks = True

    def __init__(self, setting: Setting, means: Sequence[Variable], widths: Sequence[int] = ()) -> None:
        self.setting, self.means, self.widths = setting, means, widths or [1] * len(means)
        self._starts = [0, *accumulate(self.widths)]

    @abstractmethod
    def exact(self) -> Arrays:
        """The values that need no blocks."""

    @abstractmethod
    def make_observer(self) -> Observer: ...

    def scale(self, mean: Variable) -> Floats | float:
        """What a block's value is multiplied by, to give this output."""
        return 1.0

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
            entry, point = divmod(index, prod(self.setting.shape))
            found.flat[index] = np.broadcast_to(self._ceilings(point), self._starts[-1])[
                self._starts[number] + entry
            ]
        return found

    @cached_property
    def _weighted_sums(self) -> WeightedSums:
        return WeightedSums(self.observer)

    def tally(self, batches: Batches, wanted: Collection[int] | None = None) -> Floats:
        setting = self.setting
        paired = [number for number, mean in enumerate(self.means) if mean.name in setting.options.paired]
        plain = partial(
            plain_sums, self.observer, sums=partial(sums_with_products, paired) if paired else sums_of
        )
        run = self._weighted_sums if setting.options.uses_importance else plain
        totals = np.zeros((prod(setting.shape), _tally_size(self.widths, paired)))
        for indices, sums in run(self.observer.points if wanted is None else wanted, batches):
            totals[indices, : np.shape(sums)[-1]] += sums
        return totals.T.reshape(-1, len(Sums._fields), len(totals))

    def _estimates(self, tallies: Floats, blocks: Array) -> tuple[list[Sums], list[Estimate]]:
        """For each mean. The entries of a vector lie along a first axis."""
        setting = self.setting.replace(blocks=blocks)
        sums = [
            Sums(*rows.swapaxes(0, 1).reshape(-1, *([len(rows)] if mean.along else []), *setting.shape))
            for mean, rows in zip(self.means, np.split(tallies, self._starts[1:]), strict=False)
        ]
        if self.observer.fading.measured_sides:
            return sums, self.intervals(sums, blocks, worth_by_mean(self.observer, setting, len(self.means)))
        return sums, self.intervals(sums, blocks, np.ones(len(self.means)))

    def _tally_while(self, wants_more: Callable[[Floats, Array], Bools]) -> tuple[Floats, Array, Bools]:
        """The tallies, their blocks, and where those were too few. A point stops by its own blocks."""
        shape, _, (most,) = self.setting.flatten(self.setting["blocks"])
        tallies, used = self.tally(lambda _: range(0)), np.zeros(most.size, dtype=np.int64)
        waiting, is_short = np.array(list(self.observer.points), dtype=int), np.zeros(most.size, dtype=bool)
        for look in looks(most.max(), batch := batch_size(self.setting)):
            if not waiting.size:
                break
            with progress.portion(look.start, look.stop - look.start, max(look.stop, most.max() / batch)):
                tallies += self.tally(partial(_some_batches, look), set(waiting.tolist()))
            used[waiting] = np.minimum(look.stop * batch, most[waiting])
            is_short[waiting] = wants_more(tallies, np.maximum(used, 1).reshape(shape)).ravel()[waiting]
            waiting = waiting[is_short[waiting] & (used[waiting] < most[waiting])]
        return tallies, used.reshape(shape), is_short.reshape(shape)

    def tally_to_precision(self) -> tuple[Floats, Array]:
        largest = cache(partial(largest_values, self.observer))

        def is_vague(tallies: Floats, blocks: Array) -> Bools:
            estimates = (
                np.reshape(each, (3, -1, *blocks.shape)) for each in self._estimates(tallies, blocks)[1]
            )
            value, low, high = np.concatenate(list(estimates), axis=1)
            is_open = ~(np.maximum(high - value, value - low) <= self.setting["precision"] * np.abs(value))
            sums = Sums(*tallies[: len(value)].swapaxes(0, 1))
            # A mean over all blocks that has none is padding, or is given only by a formula.
            has_condition = np.repeat([bool(mean.given) for mean in self.means], self.widths)[:, None]
            is_absent = (sums.b == 0) & ~has_condition & self.observer.is_dear
            is_open, is_unseen = is_open.reshape(len(value), -1) & ~is_absent, sums.size == 0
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
        all_sums, estimates = self._estimates(tallies, np.maximum(blocks, 1))
        for mean, sums, estimate in zip(self.means, all_sums, estimates, strict=True):
            if twin := twins.get(mean.name):
                values = (np.moveaxis(row, 0, -1) if mean.along else row for row in estimate)
                from_blocks |= zip((twin.name, twin.meaning.low, twin.meaning.high), values, strict=True)
                if self.setting.options.uses_importance:
                    self._warn_of_poor_weights(mean, sums, exact)
                elif self.warns_of_few_blocks and (where := _at_any_entry(mean, is_dominated(sums))).any():
                    warn(
                        f"a few blocks dominate the mean of {mean.name} at {{points}}, as for a rare error "
                        "or a heavy tail. The interval there is wide, since unseen blocks may matter more. "
                        'Give more `blocks`, or sampling="importance"',
                        where,
                    )
        return {**exact, **from_blocks, **self._pairings(all_sums, tallies)}

    def _pairings(self, sums: Sequence[Sums], tallies: Floats) -> Arrays:
        options = self.setting.options
        # Weighted blocks, and the rows of a trace, are not independent draws of one law.
        if not options.paired or options.uses_importance or self.observer.fading.measured_sides:
            return {}
        paired = {
            mean.name: own for mean, own in zip(self.means, sums, strict=True) if mean.name in options.paired
        }
        products = tallies[self._starts[-1] :].reshape(-1, len(Sums._fields), *self.setting.shape)
        return pairings(paired, products, {mean.name: self.scale(mean) for mean in self.means})

    def _warn_of_poor_weights(self, mean: Variable, sums: Sums, exact: Arrays) -> None:
        # A formula only decides whether an event that never came deserves the warning.
        formula = np.moveaxis(exact[mean.name], -1, 0) if mean.along else exact.get(mean.name, 1.0)
        is_possible = (np.nan_to_num(formula, nan=1) > 0) & exact.get(FEASIBLE.name, True)
        is_missed = is_possible & (sums.size == 0) & (sums.b > 0)
        if (is_doubtful := _at_any_entry(mean, has_poor_weights(sums) | is_missed)).any():
            warn(
                f"importance sampling has poor weights, or never met the event or all of its causes, for "
                f"{mean.name} at {{points}}. "
                "The interval there is too wide to confirm anything. More blocks may help"
                + self.advice_on_rare_events,
                is_doubtful,
            )


def _at_any_entry(mean: Variable, where: Bools) -> Bools:
    return np.asarray(where.any(axis=0)) if mean.along else where


def _tally_size(widths: Sequence[int], paired: Sized) -> int:
    return (sum(widths) + comb(len(paired), 2)) * len(Sums._fields)


def looks(blocks: float, batch: int) -> Iterator[slice]:
    """The batches that are drawn before each look at the results."""
    done = 0
    while done * batch < blocks:
        yield slice(done, done := max(done + 1, ceil(done * _GROWTH), _FIRST_LOOK // batch))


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
        return _tally_size([prod(request.entries_of(mean)) for mean in self.means], request.paired)

    def tally(self, group: Group, part: int, parts: int) -> Floats:
        sums = self.simulation_of(group).tally(lambda run: run.batches(part, parts))
        return np.moveaxis(sums.reshape(-1, *group.setting.shape), 0, -1)

    def conclude(self, group: Group, variables: Sequence[Variable], tallies: Floats) -> Arrays:
        sums = np.moveaxis(tallies, -1, 0).reshape(-1, len(Sums._fields), prod(group.setting.shape))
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
