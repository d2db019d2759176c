"""Runs a scheme on simulated or measured samples instead of laws."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import cast

import numpy as np

from secpipe.channels.fading import Fading
from secpipe.core.parameters import Input
from secpipe.core.plugin import Plugin, Trait, declares, own_inputs
from secpipe.core.setting import Setting
from secpipe.numerics.arrays import Array, Floats
from secpipe.sampling.blocks import over_run
from secpipe.sampling.draws import Purpose, Run
from secpipe.support import progress
from secpipe.wiretap.learned import learning
from secpipe.wiretap.learned.advice import samples_needed
from secpipe.wiretap.learned.certification import (
    Certified,
    Limits,
    Outcome,
    Undecided,
    certify_rates,
)
from secpipe.wiretap.learned.fixed_rates import fixed_design
from secpipe.wiretap.learned.rule import Rule
from secpipe.wiretap.learned.sample import Sample, split
from secpipe.wiretap.learned.shortfalls import warn_of_shortfalls
from secpipe.wiretap.links.single_antenna import link_of
from secpipe.wiretap.protocol import Drawn, draw_model
from secpipe.wiretap.quantities import DESIGN, LEARNING_SHARE, PILOT_AND_SNRS, SAMPLED
from secpipe.wiretap.scenarios.base import Scenario, clue_of
from secpipe.wiretap.schemes.base import Decision, Design, Scheme

_OUTAGES_FOR_A_TABLE = 200

Learner = Callable[[Sample, Limits, Setting], Outcome]


def _certified(sample: Sample, limits: Limits, rule: Rule | None) -> Outcome:
    if rule is None:
        return Undecided()
    return certify_rates(sample, rule, limits)


def _constant(sample: Sample, limits: Limits) -> Outcome:
    return _certified(sample, limits, learning.constant_rule(sample, limits))


def _table(sample: Sample, limits: Limits, rule: Rule | None) -> Outcome:
    """Certifies a table of rates. With few outages to learn from, it also tries constant rates."""
    sent = rule.decision(*rule.every_cell()).transmit.ravel() @ sample.learning.cell_counts if rule else 0
    if rule and limits.worth * sent * min(limits.epsilon, limits.delta) >= _OUTAGES_FOR_A_TABLE:
        return certify_rates(sample, rule, limits)
    # Either may be returned, so the two share the risk.
    shared = limits._replace(risk=limits.risk / 2)
    outcomes = [_constant(sample, shared), *([certify_rates(sample, rule, shared)] if rule else [])]
    certified = [outcome for outcome in outcomes if isinstance(outcome, Certified)]
    return max(certified, key=lambda found: found.figures["throughput"], default=outcomes[0])


def _quantised(sample: Sample, limits: Limits, point: Setting) -> Outcome:
    if (bits := point["feedback_bits"].item()) == 1:
        return _constant(sample, limits)
    return _table(sample, limits, learning.quantised_rule(sample, limits, bits))


_LEARNERS: dict[Trait, Learner] = {
    Trait.GIVEN_RATES: lambda sample, limits, at: fixed_design(
        sample, limits, at["rate_b"].item(), at["rate_s"].item()
    ),
    Trait.CONSTANT_RATES: lambda sample, limits, _: _constant(sample, limits),
    Trait.QUANTISED_RATES: _quantised,
    Trait.ADAPTIVE_RATES: lambda sample, limits, _: _table(
        sample, limits, learning.adaptive_rule(sample, limits)
    ),
}


def learner_of(scheme: Plugin) -> Learner | None:
    return next((learner for trait, learner in _LEARNERS.items() if declares(scheme, trait)), None)


@dataclass(frozen=True)
class Sampled(Scheme):
    """Wraps the scheme `exact`, and learns its designs from draws of `fading`."""

    exact: Plugin
    fading: Fading
    purpose: Purpose

    any_link = True

    def __post_init__(self) -> None:
        object.__setattr__(self, "name", self.exact.name)

    def _blocks_and_worth(self, point: Setting) -> tuple[int, float]:
        """How many blocks to draw, and the effective sample size per block."""
        count = point["samples"].item()
        if not (replay := self.fading.replay(point)):
            return count, 1.0
        count = min(count, replay.size)
        draws = count if point.options.is_plain_fit else replay.independent_draws(count)
        # A trace has no fresh draws, so a search sees only the learning rows, and the rest stay unseen for
        # certifying. Those rows get the whole trace's effective size, to anticipate the final margins.
        seen = max(round(LEARNING_SHARE * count), 4) if self.purpose is Purpose.SEARCH else count
        return seen, draws / seen

    def _given_rates(self, point: Setting) -> tuple[float, float] | None:
        is_given = declares(self.exact, Trait.GIVEN_RATES)
        return (point["rate_b"].item(), point["rate_s"].item()) if is_given else None

    def _draw(self, scenario: Scenario, model: Setting, count: int) -> Sample:
        columns = [np.zeros(count if row != 1 or clue_of(scenario).from_eve else 1) for row in range(4)]
        run, done = Run(count, model["seed"].item(), self.purpose), 0
        for piece in over_run(self.fading, model, run, partial(draw_model, scenario, model)):
            for column, values in zip(columns, piece, strict=True):
                column[done : done + values.size] = values
            done += piece.snr_bob.size
            progress.report(0.8 * done / count)
        return split(Drawn(*columns), model.options.is_plain_fit)

    def design(self, scenario: Scenario, setting: Setting) -> Design:
        shape, flat, (alpha,) = setting.flatten(setting["alpha"])
        # A draw sees only its model's parameters, so points that differ in nothing else share one sample.
        inputs = (
            *PILOT_AND_SNRS,
            *own_inputs(scenario),
            *own_inputs(link_of(setting)),
            *self.fading.inputs(),
        )
        drawn_by = sorted({"seed", "samples", *(item.name for item in inputs)} & flat.names())
        sharing: dict[tuple[float, ...], list[tuple[int, Setting]]] = defaultdict(list)
        for index in np.flatnonzero(alpha > 0).tolist():
            point = flat.take(np.array([index]))
            sharing[tuple(point[name].item() for name in drawn_by)].append((index, point))
        outcomes: list[Outcome] = [None] * alpha.size
        needed: dict[int, float] = {}
        for number, group in enumerate(sharing.values()):
            with progress.portion(number, 1, len(sharing)):
                count, worth = self._blocks_and_worth(group[0][1])
                sample = self._draw(scenario, group[0][1].without(*flat.names() - set(drawn_by)), count)
                for index, point in group:
                    risk = 0.5 if point.options.is_plain_fit else 1 - point["confidence"].item()
                    limits = Limits(point["epsilon"].item(), point["delta"].item(), risk, worth)
                    outcomes[index] = cast(Learner, learner_of(self.exact))(sample, limits, point)
                    if isinstance(outcomes[index], Undecided) and self.purpose is Purpose.DESIGN:
                        needed[index] = samples_needed(sample, limits, self._given_rates(point))
                del sample
        if self.purpose is Purpose.DESIGN:
            replay, is_plain_fit = self.fading.replay(setting), setting.options.is_plain_fit
            warn_of_shortfalls(outcomes, needed, shape, replay, is_plain_fit)
            if replay and (is_plain_fit or not replay.is_steady):
                outcomes = [_without_promise(outcome) for outcome in outcomes]
        return _as_design(outcomes, shape)

    def decide(
        self, scenario: Scenario, setting: Setting, design: Design, estimate_bob: Floats, estimate_eve: Floats
    ) -> Decision:
        rules = design.table["rule"][..., 0]
        owner, bob, eve = np.broadcast_arrays(
            np.arange(rules.size).reshape(rules.shape), estimate_bob, estimate_eve
        )
        decision = Decision(np.zeros(owner.shape, dtype=bool), *np.zeros((3, *owner.shape)))
        for number, rule in enumerate(rules.flat):
            if rule is not None:
                where = owner == number
                for whole, part in zip(decision, rule.decide(bob[where], eve[where]), strict=True):
                    np.asarray(whole)[where] = part
        return decision


def learned_rate_range(design: Design) -> tuple[float, bool]:
    """The highest secret rate in one point's learned table, and whether the rate varies."""
    rule = design.table["rule"].item()
    decision = rule.decision(*rule.every_cell())
    rates = decision.secret_rate[decision.transmit]
    return float(rates.max()), bool(rates.min() < rates.max())


def _without_promise(outcome: Outcome) -> Outcome:
    """Makes the bounds trivial. No others hold on an unsteady trace, or for a plain fit to dependent rows."""
    if not isinstance(outcome, Certified):
        return outcome
    bounds = {"p_so_high": 1.0, "p_co_high": 1.0, "throughput_low": 0.0, "throughput_high": np.inf}
    return replace(outcome, figures=outcome.figures | bounds)


def _as_design(outcomes: list[Outcome], shape: tuple[int, ...]) -> Design:
    def column(name: str) -> Array:
        # Each pair is for (no design exists, undecided). If undecided, the throughput has no upper bound.
        unknown = {"throughput_low": (0, 0), "throughput_high": (0, np.inf)}.get(name, (np.nan, np.nan))
        values = [o.figures[name] if isinstance(o, Certified) else unknown[o is not None] for o in outcomes]
        return np.reshape(values, shape).astype(np.float64)

    rules = np.empty(len(outcomes), dtype=object)
    rules[:] = [outcome.rule if isinstance(outcome, Certified) else None for outcome in outcomes]
    return Design(
        feasible=np.reshape([isinstance(outcome, Certified) for outcome in outcomes], shape),
        **{variable.name: column(variable.name) for variable in DESIGN[1:]},
        table={"rule": rules.reshape(*shape, 1)},
        bounds={variable.name: column(variable.name) for variable in SAMPLED},
    )


@own_inputs.register
def _inputs_of_learned_scheme(sampled: Sampled) -> tuple[Input, ...]:
    return own_inputs(sampled.exact)
