"""A model as the engine sees it: its inputs, its outputs, and how it is computed."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cache, cached_property, partial
from math import prod

import numpy as np

from secpipe.core import parameters as known
from secpipe.core.events import ways_to
from secpipe.core.parameters import Input, Parameter, Variable
from secpipe.core.plugin import shown_name
from secpipe.core.setting import Setting, each_point
from secpipe.models.methods import Methods
from secpipe.models.outputs import check_declaration, checked_outputs, variables_of
from secpipe.models.simulation import SimulatingStage, Simulation, seconds_simulating
from secpipe.models.trials import check_draw, check_per_block, trial_draw
from secpipe.numerics.arrays import Array, Arrays
from secpipe.sampling.blocks import PointBlocks
from secpipe.sampling.importance.normals import Space
from secpipe.sampling.observer import Observer
from secpipe.sampling.sums import Observed
from secpipe.support import progress
from secpipe.support.errors import InputError, LawError, UndefinedValue
from secpipe.support.notices import warn, warning_once
from secpipe.support.tracebacks import naming_plugin_lines
from secpipe.wiretap.adapter import Chosen
from secpipe.wiretap.case import Case

_RESERVED = (known.BLOCKS.name, known.SEED.name, known.CONFIDENCE.name, known.SAMPLING.name)
_MOST_TRIALS = 12


class ModelStage(SimulatingStage):
    takes = ()
    simulation_kind = "means"
    checks_itself = True

    @cached_property
    def _methods(self) -> Methods:
        return Methods(self)

    def declared_inputs(self, chosen: Chosen) -> list[Input]:
        draws = hasattr(self, "draw") or hasattr(self, "per_block")
        return [*self.parameters, *((known.OPTIONAL_BLOCKS, known.PRECISION) if draws else ())]

    def check_case(self, case: Case, values: Mapping[str, Array]) -> None:
        methods = self._methods
        check_declaration(self)
        for item in self.parameters:
            if item.name in _RESERVED or not isinstance(item, Parameter):
                raise LawError(f'"{item.name}" sets the simulation. Rename that parameter.', methods.owner)
        if ("draw" in methods) != ("per_block" in methods) or not ("draw" in methods or "formula" in methods):
            raise LawError("it needs both `draw` and `per_block`, or `formula`, or all three.", methods.owner)
        if not (case.setting.options.sampling or "formula" in methods):
            problem = f"the {methods.owner} has no formula. Give `blocks` to simulate it, as in blocks=1e6."
            raise InputError(problem, "blocks")

    def _trial_points(self, values: Mapping[str, Array]) -> list[dict[str, float]]:
        """The first point and the last, and then others that differ from the first in one parameter."""
        axes = {item.name: values[item.name].ravel() for item in self.parameters}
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
    def outputs_for(self, cases: Sequence[Case], values: Mapping[str, Array]) -> tuple[Variable, ...]:
        """Trial runs tell which outputs have a formula, and which are simulated."""
        methods, names = self._methods, {variable.name for variable in self.outputs}
        exact, drawn, points, failures = set[str](), set[str](), self._trial_points(values), []
        for numbers in points if "formula" in methods else ():
            try:
                exact |= methods.formula(numbers).keys() if exact != names else set()
            except UndefinedValue as error:
                failures.append(error)
        if cases[0].setting.options.sampling:
            arrays = cache(lambda named: check_draw(methods, points[0] | dict(named)))
            for numbers in points:
                with suppress(UndefinedValue):
                    own = arrays(tuple(methods.arguments("draw", numbers).items()))
                    drawn |= (found := check_per_block(methods, numbers, own)).keys()
                    checked_outputs(self, found)
            if cases[0].setting.options.uses_importance:
                with suppress(UndefinedValue):
                    Space(cases[0].fading, Setting({})).survey(lambda blocks: methods.draw(blocks, points[0]))
            drawn = drawn or names
            for name in sorted(names - exact - drawn) if len(failures) < len(points) else ():
                problem = f'neither per_block nor formula gives the output "{name}".'
                raise LawError(problem, methods.owner)
        if len(failures) == len(points):
            exact = names
        if not (exact or drawn):
            raise InputError(
                f"the formula of the {methods.owner} gives nothing here. Give `blocks`.", "blocks"
            )
        return tuple(variables_of([replace(each, dtype=float) for each in self.outputs], exact, drawn))

    def simulation_of(self, case: Case) -> Simulation:
        return _ModelSimulation(self, case)

    def seconds_per_point(self, case: Case) -> float:
        return 1e-3 * ("formula" in self._methods) + seconds_simulating(case, 5e-8)


def _scores(output: Array) -> Array:
    return np.array(
        [np.broadcast_to(margin, output.shape) for margin in ways_to(output) or [np.array(-np.inf)]]
    )


class _ModelSimulation(Simulation):
    advice_on_rare_events = ". A model must give a rare event through secpipe.below"

    def __init__(self, model: ModelStage, case: Case) -> None:
        super().__init__(case, model.simulated_means())
        self.model, self.methods, shape = model, model._methods, case.setting.shape
        rows = {
            p.name: np.broadcast_to(case.setting[p.name], shape).ravel().tolist() for p in model.parameters
        }
        self.numbers = [{name: row[at] for name, row in rows.items()} for at in range(prod(shape))]

    def exact(self) -> Arrays:
        setting, methods = self.case.setting, self.methods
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
                self._warn_of_gap(at, error.problem)
                continue
            for name, value in values.items():
                found[name].flat[at] = value
            if gaps := [name for name, value in values.items() if value != value]:
                self._warn_of_gap(at, f'formula gives NaN for "{gaps[0]}"')
            progress.report(1 if setting.options.sampling else (at + 1) / len(self.numbers))
        return found

    def _warn_of_gap(self, at: int, problem: str) -> None:
        point = ", ".join(f"{name} = {value:.10g}" for name, value in self.numbers[at].items())
        where = np.arange(len(self.numbers)).reshape(self.case.setting.shape) == at
        template = f"the {self.methods.owner} has no exact value at {{points}}. One is at {{example}}"
        warn(template, where, example=f"{point}: {problem}")

    def make_observer(self) -> Observer:
        methods, setting = self.methods, self.case.setting
        named = [tuple(methods.arguments("draw", numbers).items()) for numbers in self.numbers]
        trials = {
            key: trial_draw(methods, numbers)
            for key, numbers in dict(zip(named, self.numbers, strict=True)).items()
        }
        # The blocks must not see the model's own names, such as `alpha`, and take them for a pilot's.
        runs = each_point(
            Setting({name: np.broadcast_to(setting[name], setting.shape) for name in ("blocks", "seed")})
        )

        names = [each.name for each in self.means]
        sources = [
            (own, names.index(each.given) if each.given else None) for own, each in enumerate(self.means)
        ]

        def observe(at: int, blocks: PointBlocks) -> Observed:
            numbers = self.numbers[at]
            drawn = blocks.draws.latest(named[at], lambda: methods.draw(blocks, numbers))
            rows = checked_outputs(self.model, methods.per_block(drawn, numbers, blocks.size))
            never = np.broadcast_to(False, blocks.size)
            own = [rows.get(each.name, never) for each in self.means]
            among = [rows.get(each.given) if each.name in rows else never for each in self.means]
            targets = [
                (np.asarray(row) != 0, partial(_scores, row))
                for row in own
                if setting.options.uses_importance
            ]
            return Observed(list(zip(own, among, strict=True)), targets, sources)

        return Observer(
            self.case.fading,
            # In this order, the points that share a draw come together.
            {at: runs[at] for at in sorted(runs, key=named.__getitem__)},
            observe,
            all(trial.allows_threads for trial in trials.values()),
            pieces={at: trials[key].pieces for at, key in enumerate(named)},
        )


@shown_name.register
def _model_name(model: ModelStage) -> str:
    return f"model {model.name}"
