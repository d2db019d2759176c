"""A model as the engine sees it: its inputs, its outputs, and how it is computed."""

from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from functools import cache
from math import prod

import numpy as np

from secpipe.channels.fading import RAYLEIGH
from secpipe.core.parameters import (
    BLOCKS,
    CONFIDENCE,
    OPTIONAL_BLOCKS,
    PRECISION,
    SAMPLING,
    SEED,
    Input,
    Parameter,
)
from secpipe.core.setting import Setting, each_point
from secpipe.core.variables import Variable, marked
from secpipe.engine.adapter import AnyStage
from secpipe.engine.group import Group
from secpipe.engine.request import Request
from secpipe.engine.selection import Chosen
from secpipe.models.methods import Methods, Numbers
from secpipe.models.mixing import TRIAL_BLOCKS
from secpipe.models.nan_comparisons import warn_of_compared_nan
from secpipe.models.outputs import (
    check_declaration,
    checked_outputs,
    conditions_of,
    observed_outputs,
    variables_of,
)
from secpipe.models.simulation import SimulatingAdapter, Simulation, seconds_simulating
from secpipe.models.trials import check_draw, check_per_block, trial_blocks, trial_draw
from secpipe.numerics.arrays import Array, Arrays
from secpipe.sampling.blocks import PointBlocks
from secpipe.sampling.draws import Draws
from secpipe.sampling.importance.normals import Space
from secpipe.sampling.observer import Observer
from secpipe.sampling.sums import Observed
from secpipe.support import progress
from secpipe.support.errors import InputError, LawError, UndefinedValue
from secpipe.support.notices import gathering, warn, warning_once
from secpipe.support.tracebacks import naming_plugin_lines

_RESERVED = (BLOCKS.name, SEED.name, CONFIDENCE.name, SAMPLING.name)
_MOST_TRIALS = 12
_GAP = "has no exact value"
# An alternating sum may leave 0 to 1 by this much and still be right.
_ROUNDING = 1e-9


class ModelAdapter(SimulatingAdapter):
    def __init__(self, model: AnyStage) -> None:
        super().__init__(model)
        self.methods = Methods(model)
        self._events: set[str] | None = None

    def is_event(self, name: str, numbers: Numbers) -> bool:
        """Whether `per_block` gives true or false for this output, even if nothing is simulated."""
        if self._events is None:
            self._events = set()
            with suppress(Exception), gathering():
                found = self.methods.per_block(
                    trial_draw(self.methods, numbers).arrays, numbers, TRIAL_BLOCKS
                )
                self._events = {name for name, row in found.items() if np.asarray(row).dtype == bool}
        return name in self._events

    def declared_inputs(self, chosen: Chosen) -> list[Input]:
        draws = "draw" in self.methods or "per_block" in self.methods
        return [*self.plugin.parameters, *((OPTIONAL_BLOCKS, PRECISION) if draws else ())]

    def check(self, request: Request, given: Collection[str]) -> None:
        methods = self.methods
        check_declaration(self.plugin)
        for item in self.plugin.parameters:
            if item.name in _RESERVED or not isinstance(item, Parameter):
                raise LawError(f'"{item.name}" sets the simulation. Rename that parameter.', methods.owner)
        if ("draw" in methods) != ("per_block" in methods) or not ("draw" in methods or "formula" in methods):
            raise LawError("it needs both `draw` and `per_block`, or `formula`, or all three.", methods.owner)
        if not (request.simulates or "formula" in methods):
            problem = f"the {methods.owner} has no formula. Give `blocks` to simulate it, as in blocks=1e6."
            raise InputError(problem, "blocks")

    def _trial_points(self, values: Mapping[str, Array]) -> list[dict[str, float]]:
        """The first point and the last, and then others that differ from the first in one parameter."""
        axes = {item.name: values[item.name].ravel() for item in self.plugin.parameters}
        first, last = ({name: row[end].item() for name, row in axes.items()} for end in (0, -1))
        moved = (
            first | {name: row[step].item()}
            for step in range(1, 9)
            for name, row in axes.items()
            if step < row.size
        )
        return [dict(each) for each in dict.fromkeys(tuple(p.items()) for p in (first, last, *moved))][
            :_MOST_TRIALS
        ]

    @np.errstate(all="ignore")
    @naming_plugin_lines()
    @warning_once()
    def outputs_of(self, request: Request) -> tuple[Variable, ...]:
        """Trial runs tell which outputs have a formula, and which are simulated."""
        names, points = {each.name for each in self.means}, self._trial_points(request.values)
        exact = self._with_formulas(points) if "formula" in self.methods else set()
        drawn = self._simulated(request, points) if request.simulates else {}
        if request.simulates and (missing := names - exact - drawn.keys()):
            problem = f'neither per_block nor formula gives the output "{min(missing)}".'
            raise LawError(problem, self.methods.owner)
        if not (exact or drawn):
            problem = f"the formula of the {self.methods.owner} gives nothing here. Give `blocks`."
            raise InputError(problem, "blocks")
        means = [marked(each, probability=drawn.get(each.name, False)) for each in self.means]
        return tuple(variables_of(means, exact, drawn))

    def _with_formulas(self, points: Sequence[Numbers]) -> set[str]:
        """The outputs that `formula` gives. If it fails at all of these points, it may give any."""
        names, found = {each.name for each in self.means}, None
        for numbers in points:
            with suppress(UndefinedValue):
                found = {*(found or ()), *self.methods.formula(numbers)}
            if found == names:
                break
        return names if found is None else found

    def _simulated(self, request: Request, points: Sequence[Numbers]) -> dict[str, bool]:
        """The outputs that `per_block` gives, each with whether it is an event."""
        methods, is_event = self.methods, dict[str, bool]()
        arrays = cache(lambda named: check_draw(methods, {**points[0], **dict(named)}))
        for numbers in points:
            with suppress(UndefinedValue):
                drawn = arrays(tuple(methods.arguments("draw", numbers).items()))
                for name, row in (found := check_per_block(methods, numbers, drawn)).items():
                    is_event[name] = is_event.get(name, True) and np.asarray(row).dtype == bool
                checked_outputs(self.plugin, found)
                # SciPy's functions give NaN without raising NumPy's flag, which the run itself goes by.
                warn_of_compared_nan(methods, numbers, trial_blocks(), found)
        if any(group.setting.options.uses_importance for group in request.groups):
            with suppress(UndefinedValue):
                Space(RAYLEIGH, Setting({})).survey(lambda blocks: methods.draw(blocks, points[0]))
        return is_event or {each.name: False for each in self.means if not each.meaning.relation}

    def simulation_of(self, group: Group) -> Simulation:
        return _ModelSimulation(self, group.setting)

    def seconds_per_point(self, group: Group) -> float:
        return 1e-3 * ("formula" in self.methods) + seconds_simulating(group.setting, 5e-8)


class _ModelSimulation(Simulation):
    advice_on_rare_events = ". A model must give a rare event through secpipe.below"

    def __init__(self, adapter: ModelAdapter, setting: Setting) -> None:
        super().__init__(setting, adapter.means)
        self.adapter, self.methods, shape = adapter, adapter.methods, setting.shape
        rows = {
            p.name: np.broadcast_to(setting[p.name], shape).ravel().tolist()
            for p in adapter.plugin.parameters
        }
        self.numbers = [{name: row[at] for name, row in rows.items()} for at in range(prod(shape))]

    def exact(self) -> Arrays:
        setting, methods = self.setting, self.methods
        found = {mean.name: np.full(setting.shape, np.nan) for mean in self.means}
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
            for name, value in values.items():
                found[name].flat[at] = value
            if gaps := [name for name, value in values.items() if value != value]:
                self._warn_at(at, _GAP, f'formula gives NaN for "{gaps[0]}"')
            self._check_probabilities(at, values)
            progress.report(1 if setting.options.sampling else (at + 1) / len(self.numbers))
        return found

    def _check_probabilities(self, at: int, values: Mapping[str, float]) -> None:
        for name, value in values.items():
            if abs(value - 0.5) > 0.5 + _ROUNDING and self.adapter.is_event(name, self.numbers[at]):
                problem = f'formula gives {value:.4g} for the probability "{name}"'
                if self.setting.options.is_trial:
                    raise UndefinedValue(f"{problem}, which is outside 0 to 1", self.methods.owner)
                advice = "A long alternating sum loses its digits: write it as a product, or use mpmath"
                self._warn_at(at, "has a formula outside 0 to 1", f"{problem}. {advice}")

    def _warn_at(self, at: int, fault: str, problem: str) -> None:
        point = ", ".join(f"{name} = {value:.10g}" for name, value in self.numbers[at].items())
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
        runs = each_point(
            Setting({name: np.broadcast_to(setting[name], setting.shape) for name in ("blocks", "seed")})
        )

        conditions, suspects, examined = conditions_of(self.means), set[int](), set[int]()

        def observe(at: int, blocks: PointBlocks) -> Observed:
            numbers = self.numbers[at]
            with np.errstate(invalid="call", call=lambda *_: suspects.add(at)):
                drawn = blocks.draws.latest(named[at], lambda: methods.draw(blocks, numbers))
                found = methods.per_block(drawn, numbers, blocks.size)
            # One look is enough, since a model that guards its NaN with np.where meets them in every batch.
            if at in suspects and at not in examined and type(blocks.draws) is Draws:
                examined.add(at)
                warn_of_compared_nan(methods, numbers, PointBlocks(blocks.draws, runs[at], False), found)
            found = checked_outputs(methods.model, found)
            rows = [found.get(each.name) for each in self.means]
            return observed_outputs(rows, conditions, blocks.size, setting.options.uses_importance)

        return Observer(
            RAYLEIGH,
            # In this order, the points that share a draw come together.
            {at: runs[at] for at in sorted(runs, key=named.__getitem__)},
            observe,
            methods.model.thread_safe and all(trial.allows_threads for trial in trials.values()),
            pieces={at: trials[key].pieces for at, key in enumerate(named)},
        )
