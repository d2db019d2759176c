"""The metric contract: a stage made from a function of one block."""

import inspect
import itertools
from abc import abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, ClassVar

import numpy as np

from secpipe.engine.case import LINK_INPUTS, Case, Results
from secpipe.engine.methods import fading_among
from secpipe.engine.stage import Chosen, CountingStage
from secpipe.model import parameters as known
from secpipe.model.parameters import Input, Variable
from secpipe.model.registry import Plugin
from secpipe.model.setting import Setting
from secpipe.numerics.arrays import Array, Floats, Indices
from secpipe.solvers.means.receivers import Pair
from secpipe.solvers.sampling.means import tally_variables
from secpipe.solvers.sampling.sums import each_point
from secpipe.stages.metric.means import exact_means, observe_metric
from secpipe.stages.metric.rule import Rule, adapts, lacking_laws, rule_of
from secpipe.stages.simulation import added_up, check_tilting, is_tilted, observed_sums, simulated_means
from secpipe.support.errors import InputError, LawError

_SCHEME = replace(known.SCHEME, default=None, only_if_given=True)
_OF_A_DESIGN = (known.EPSILON, known.DELTA, known.OVERHEAD, known.SAMPLES)
_THRESHOLDS = (replace(known.MU_B, default=0), known.MU_E)

BlockValues = Callable[[Floats, Floats, Indices], Array]
"""Takes Bob's and Eve's SNRs and their rows, and gives (outputs, *shape)."""


class Metric(CountingStage):
    """The means of `per_block` over the blocks that Alice sends: by the laws, and by simulation."""

    takes = ("scenario", "link", *LINK_INPUTS)
    takes_offered_fading = True

    @abstractmethod
    def per_block(self, *values: Any, **named: Any) -> Any:
        """An array for each of `outputs`; true or false where that is a probability.

        Name the arguments that it needs: `snr_bob` and `snr_eve` (linear), `rate_b`, `rate_s`, and any
        parameters.
        """

    # What follows is not public.

    has_rule: ClassVar[bool] = True
    """If not, Alice always transmits."""
    keeps_digits: ClassVar[tuple[str, ...]] = ()
    """The outputs of `means` that are accurate however small they are."""

    def __init_subclass__(cls) -> None:
        # It reaches Bob through the link alone.
        cls.any_link = True

    @cached_property
    def reads(self) -> list[str]:
        return list(inspect.signature(self.per_block).parameters)

    @property
    def reads_both(self) -> bool:
        return {"snr_bob", "snr_eve"} <= set(self.reads)

    @property
    def names(self) -> list[str]:
        return [variable.name for variable in self.outputs]

    @property
    def tallies(self) -> tuple[Variable, ...]:  # type: ignore[override]
        return tally_variables(self.names)

    def values(self, points: Setting, block: Mapping[str, Array]) -> list[Array]:
        """`per_block`, checked. `block` holds the SNRs and rates, and `points` all else."""
        given = self.per_block(
            **{name: block[name] if name in block else points[name] for name in self.reads}
        )
        rows = list(given) if isinstance(given, tuple | list) else [given]
        if len(rows) != len(self.outputs) or any(np.asarray(row).dtype.kind not in "biuf" for row in rows):
            raise LawError(
                f"per_block must give real values for each of: {', '.join(self.names)}.", self.shown_name()
            )
        if any(np.ma.is_masked(row) or not np.isfinite(row).all() for row in rows):
            raise LawError("per_block gives a value that is masked or not finite.", self.shown_name())
        return [np.broadcast_to(row, np.broadcast(block["snr_bob"], block["snr_eve"]).shape) for row in rows]

    def means(self, pair: Pair, values: BlockValues, points: Setting) -> Floats:
        """Over two independent SNRs, as (outputs, rows). An SNR that is not read costs no integral."""
        bob, eve = (
            side if f"snr_{name}" in self.reads else replace(side, is_certain=True)
            for name, side in pair._asdict().items()
        )

        def given_bob(snr: Floats, at: Indices) -> Floats:
            flat, rows = snr.ravel(), np.broadcast_to(at, snr.shape).ravel()
            result: Floats = (
                eve.at(rows).mean(lambda y, i: values(flat[i], y, rows[i])).reshape(-1, *snr.shape)
            )
            return result

        result: Floats = bob.mean(given_bob)
        return result

    def declared_inputs(self, chosen: Chosen) -> list[Input]:
        found = [*(known.SHARED[name] for name in self.takes), *self.parameters]
        found += [known.CHANNEL, known.EVE_CHANNEL, known.OPTIONAL_BLOCKS]
        if not self.has_rule:
            return found
        given = [*_THRESHOLDS, *(rate for rate in (known.RATE_B, known.RATE_S) if rate.name in self.reads)]
        return [
            *found,
            _SCHEME,
            *(_OF_A_DESIGN if "scheme" in chosen else given if chosen else (*_OF_A_DESIGN, *given)),
        ]

    def implied_inputs(self, given: Mapping[str, object]) -> dict[str, object]:
        return {"alpha": np.inf}

    def needs_laws(self, chosen: Mapping[str, Plugin]) -> bool:
        return "scheme" in chosen

    def outputs_for(self, chosen: Chosen, values: Mapping[str, Array]) -> tuple[Variable, ...]:
        models = [dict(zip(chosen, each, strict=True)) for each in itertools.product(*chosen.values())]
        lacks = [
            lacking_laws(model, fading_among(model, frozenset()), is_perfect, self.reads_both)
            for model in models
            for is_perfect in set(np.isinf(values["alpha"]).ravel().tolist())
        ]
        lacks = (
            ["a design from samples has no formulas"] if "samples" in values and "scheme" in chosen else lacks
        )
        if any(lacks) and "blocks" not in values:
            raise InputError(
                f"{next(filter(None, lacks))}. Give `blocks` to simulate it, as in blocks=1e6.", "blocks"
            )
        exact = (
            ()
            if all(lacks)
            else tuple(replace(variable, dtype=float, when_infeasible=None) for variable in self.outputs)
        )
        drawn = [
            each
            for v in self.outputs
            for each in known.simulated(replace(v, dtype=float))
            if "blocks" in values
        ]
        return (*[known.FEASIBLE] * ("scheme" in chosen), *exact, *drawn)

    def check_case(self, case: Case, values: Mapping[str, Array]) -> None:
        for name in self.reads:
            if name not in (*values, "snr_bob", "snr_eve", "rate_b", "rate_s"):
                problem = f'per_block asks for "{name}". It may name the SNRs, the rates and parameters.'
                raise InputError(problem, self.shown_name())
        check_tilting(case)

    def compute(self, case: Case) -> Results:
        rule = rule_of(case)
        return self._conclude(case, rule, self._tally(case, rule, 0, 1) if "blocks" in case.setting else {})

    def tally(self, case: Case, part: int, parts: int) -> Results:
        return self._tally(case, rule_of(case), part, parts)

    def conclude(self, case: Case, tallies: Results) -> Results:
        return self._conclude(case, rule_of(case), tallies)

    def results_for(self, case: Case, wanted: str) -> Results:
        return self.compute(case if wanted.startswith("sim_") else case.on(case.setting.without("blocks")))

    def seconds_for(self, case: Case, wanted: str) -> float:
        return self.seconds_per_point(
            case if wanted.startswith("sim_") else case.on(case.setting.without("blocks"))
        )

    def seconds_per_point(self, case: Case) -> float:
        exact = 0.1 if self.has_rule and (self.reads_both or adapts(case.plugins)) else 2e-3
        blocks = float(case.setting["blocks"].item()) if "blocks" in case.setting else 0
        return super().seconds_per_point(case) + exact + blocks * (4e-7 if is_tilted(case) else 1.5e-7)

    def _tally(self, case: Case, rule: Rule, part: int, parts: int) -> Results:
        points = each_point(case.setting, rule.feasible.reshape(case.setting.shape))
        observe = partial(observe_metric, self, case.scenario, rule, points)
        return added_up(case, self.tallies, observed_sums(case, points, observe, part, parts))

    def _conclude(self, case: Case, rule: Rule, tallies: Results) -> Results:
        shape = case.setting.shape
        results = {
            name: row.reshape(shape)
            for name, row in zip(self.names, exact_means(self, case, rule), strict=True)
        }
        results["feasible"] = rule.feasible.reshape(shape)
        return results | (simulated_means(case, self.names, tallies, results) if tallies else {})
