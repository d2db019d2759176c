"""A model's formulas and blocks at the points of one group."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache
from math import prod
from typing import Any

import numpy as np

from secpipe.channels.fading import RAYLEIGH
from secpipe.core.setting import Options, Setting, each_point
from secpipe.core.variables import Variable
from secpipe.core.vectors import Dimension
from secpipe.engine.group import Group
from secpipe.engine.isolation import in_words
from secpipe.models.entries import Entries
from secpipe.models.methods import Methods, Numbers, uneven
from secpipe.models.nan_comparisons import warn_of_compared_nan
from secpipe.models.one_block import solve_blocks
from secpipe.models.outputs import checked_outputs, conditions_of, observed_outputs
from secpipe.models.simulation import Simulation
from secpipe.models.trials import trial_draw
from secpipe.numerics.arrays import Array, Arrays, Floats
from secpipe.sampling.blocks import PointBlocks
from secpipe.sampling.draws import Draws, Run
from secpipe.sampling.observer import Observer
from secpipe.sampling.sums import Observed, Sums
from secpipe.support import progress
from secpipe.support.errors import LawError, UndefinedValue
from secpipe.support.notices import warn


@dataclass(frozen=True)
class ModelGroup(Group):
    dimensions: Mapping[str, Dimension] = field(default_factory=dict)


_GAP = "has no exact value"
# An alternating sum may leave 0 to 1 by this much and still be right.
_ROUNDING = 1e-9


class ModelSimulation(Simulation):
    advice_on_rare_events = ". A model must give a rare event through secpipe.below"

    def __init__(
        self,
        group: ModelGroup,
        methods: Methods,
        means: Sequence[Variable],
        is_event: Callable[[str, Numbers], bool],
    ) -> None:
        setting, shape, self._dimensions = group.setting, group.setting.shape, group.dimensions
        super().__init__(
            setting, means, [self._dimensions[each.along].size if each.along else 1 for each in means]
        )
        self.methods, self._is_event = methods, is_event
        rows = {
            p.name: np.broadcast_to(setting[p.name], shape).ravel().tolist() for p in methods.model.parameters
        }
        self.numbers = [{name: row[at] for name, row in rows.items()} for at in range(prod(shape))]
        for numbers in self.numbers if methods.along else ():
            methods.lengths(numbers, {})

    def exact(self) -> Arrays:
        setting, methods = self.setting, self.methods
        rows = {
            mean.name: np.full((len(self.numbers), width), np.nan)
            for mean, width in zip(self.means, self.widths, strict=True)
        }
        found = {
            mean.name: rows[mean.name].reshape((*setting.shape, -1) if mean.along else setting.shape)
            for mean in self.means
        }
        if "formula" not in methods or setting.options.skips_formulas:
            return found
        formula = cache(lambda named: methods.formula(dict(named)))
        for at, numbers in enumerate(self.numbers):
            try:
                values = formula(tuple(methods.arguments("formula", numbers).items()))
            except UndefinedValue as error:
                if not setting.options.sampling:
                    raise
                self._warn_at(at, _GAP, error.problem)
                continue
            if methods.along:
                self._check_lengths(at, values)
            for name, value in values.items():
                if name in methods.along:
                    rows[name][at, : value.size] = value
                    self._check_formula(at, name, value.tolist())
                else:
                    rows[name][at, 0] = value
                    if not 0 <= value <= 1:
                        self._check_formula(at, name, [value])
            progress.report(1 if setting.options.sampling else (at + 1) / len(self.numbers))
        return found

    def _check_formula(self, at: int, name: str, entries: Sequence[float]) -> None:
        if any(value != value for value in entries):
            self._warn_at(at, _GAP, f'formula gives NaN for "{name}"')
        outside = [value for value in entries if abs(value - 0.5) > 0.5 + _ROUNDING]
        if outside and self._is_event(name, self.numbers[at]):
            problem = f'formula gives {outside[0]:.4g} for the probability "{name}"'
            if self.setting.options.is_trial:
                raise UndefinedValue(f"{problem}, which is outside 0 to 1", self.methods.owner)
            advice = "A long alternating sum loses its digits: write it as a product, or use mpmath"
            self._warn_at(at, "has a formula outside 0 to 1", f"{problem}. {advice}")

    def _check_lengths(self, at: int, found: Mapping[str, Any]) -> None:
        for along, length in self.methods.lengths(self.numbers[at], found).items():
            if length > (size := self._dimensions[along].size):
                name = next(name for name in found if self.methods.along.get(name) == along)
                problem = f"the trial saw at most {size} entries along {along}, and here are {length}"
                raise LawError(f"{problem}. Perhaps {uneven(name, along)}", self.methods.owner)

    def conclude(
        self, tallies: Floats, blocks: Array, variables: Sequence[Variable], exact: Arrays | None = None
    ) -> Arrays:
        counts = np.split(tallies[:, Sums._fields.index("b")], np.cumsum(self.widths))
        for mean, own in zip(self.means, counts, strict=False):
            # Only the sums show a length that is even within each batch, and differs between them.
            is_counted = not (self.setting.options.uses_importance or mean.given in self.methods.along)
            if is_counted and ((own > 0) & (own < own[0])).any():
                raise LawError(uneven(mean.name, mean.along), self.methods.owner)
        return super().conclude(tallies, blocks, variables, exact)

    def _warn_at(self, at: int, fault: str, problem: str) -> None:
        point = ", ".join(f"{name} = {in_words(value)}" for name, value in self.numbers[at].items())
        where = np.arange(len(self.numbers)).reshape(self.setting.shape) == at
        template = f"the {self.methods.owner} {fault} at {{points}}. One is at {{example}}"
        warn(template, where, example=f"{point}: {problem}")

    def make_observer(self) -> Observer:
        methods, setting = self.methods, self.setting
        named = [tuple(methods.arguments("draw", numbers).items()) for numbers in self.numbers]
        trials = {
            key: trial_draw(methods, numbers)
            for key, numbers in dict(zip(named, self.numbers, strict=True)).items()
        }
        # The blocks must not see the model's own names, such as `alpha`, and take them for a pilot's.
        statistics = {name: np.broadcast_to(setting[name], setting.shape) for name in ("blocks", "seed")}
        is_dear = setting.options.has_small_batches
        runs = each_point(Setting(statistics, Options(has_small_batches=is_dear)))
        conditions, suspects, examined = conditions_of(self.means), set[int](), set[int]()

        def drawn(at: int, blocks: PointBlocks) -> dict[str, Array]:
            return blocks.draws.latest(named[at], lambda: methods.draw(blocks, self.numbers[at]))

        def all_at_once(at: int, blocks: PointBlocks) -> tuple[dict[str, Array], int]:
            numbers = self.numbers[at]
            with np.errstate(invalid="call", call=lambda *_: suspects.add(at)):
                found = methods.per_block(drawn(at, blocks), numbers, blocks.size)
            # One look is enough, since a model that guards its NaN with np.where meets them in every batch.
            if at in suspects and at not in examined and type(blocks.draws) is Draws:
                examined.add(at)
                warn_of_compared_nan(methods, numbers, PointBlocks(blocks.draws, runs[at], False), found)
            return checked_outputs(methods.model, found), blocks.size

        def one_by_one(at: int, blocks: PointBlocks) -> tuple[dict[str, Array], int]:
            run, batch = Run.of(runs[at]), blocks.draws.blocks
            wanted = range(batch.start, min(batch.stop, run.blocks))
            return solve_blocks(methods, drawn(at, blocks), self.numbers[at], run.seed, wanted), len(wanted)

        def observe(at: int, blocks: PointBlocks) -> Observed:
            found, size = (one_by_one if is_dear else all_at_once)(at, blocks)
            rows, has_targets = [found.get(each.name) for each in self.means], setting.options.uses_importance
            if not methods.along:
                return observed_outputs(rows, conditions, size, has_targets)
            self._check_lengths(at, found)
            return Entries(self.means, self.widths).observed(rows, size, has_targets)

        return Observer(
            RAYLEIGH,
            # In this order, the points that share a draw come together.
            {at: runs[at] for at in sorted(runs, key=named.__getitem__)},
            observe,
            methods.model.thread_safe and (is_dear or all(trial.allows_threads for trial in trials.values())),
            pieces={} if is_dear else {at: trials[key].pieces for at, key in enumerate(named)},
            is_dear=is_dear,
        )
