"""A built-in scheme, learned from draws in place of laws."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from secpipe.model.channels.fading import BothSides
from secpipe.model.channels.trace import FIT
from secpipe.model.links.single_antenna import link_of
from secpipe.model.parameters import DESIGN, PILOT_AND_SNRS, SAMPLED, Input
from secpipe.model.scenarios.base import Scenario, clue_of
from secpipe.model.setting import Setting
from secpipe.numerics.arrays import Array, Floats
from secpipe.solvers.sampling.blocks import over_batch
from secpipe.solvers.sampling.designs import learning
from secpipe.solvers.sampling.designs.certification import Certified, Limits, Outcome, certify_rates, too_few
from secpipe.solvers.sampling.designs.fixed_rates import fixed_design
from secpipe.solvers.sampling.designs.rule import Rule
from secpipe.solvers.sampling.designs.sample import LEARNING_SHARE, Sample, split
from secpipe.solvers.sampling.designs.shortfalls import warn_of_shortfalls
from secpipe.solvers.sampling.draws import BATCH, Purpose
from secpipe.solvers.sampling.protocol import Drawn, draw_model
from secpipe.solvers.schemes.adaptive import Adaptive
from secpipe.solvers.schemes.base import Decision, Design, Scheme
from secpipe.solvers.schemes.fixed import Fixed
from secpipe.solvers.schemes.non_adaptive import NonAdaptive
from secpipe.solvers.schemes.quantised import Quantised
from secpipe.support import progress

_OUTAGES_FOR_A_TABLE = 200


def _certified(sample: Sample, limits: Limits, rule: Rule | None) -> Outcome:
    if rule is None:
        return too_few(sample, learning.plain_share(sample, limits), limits)
    return certify_rates(sample, rule, limits)


def _constant(sample: Sample, limits: Limits) -> Outcome:
    return _certified(sample, limits, learning.constant_rule(sample, limits))


def _table(sample: Sample, limits: Limits, rule: Rule | None) -> Outcome:
    """A table of rates, or constant ones if they do better where a table has too little to learn from."""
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


SOLVERS: dict[type[Scheme], Callable[[Sample, Limits, Setting], Outcome]] = {
    Fixed: lambda sample, limits, at: fixed_design(sample, limits, at["rate_b"].item(), at["rate_s"].item()),
    NonAdaptive: lambda sample, limits, _: _constant(sample, limits),
    Quantised: _quantised,
    Adaptive: lambda sample, limits, _: _table(sample, limits, learning.adaptive_rule(sample, limits)),
}


@dataclass(frozen=True)
class Sampled(Scheme):
    exact: Scheme
    channel: BothSides
    purpose: Purpose = Purpose.DESIGN

    any_link = True

    def __post_init__(self) -> None:
        object.__setattr__(self, "name", self.exact.name)

    def own_inputs(self) -> tuple[Input, ...]:
        return self.exact.own_inputs()

    def _blocks_and_worth(self, point: Setting) -> tuple[int, float]:
        """How many blocks to draw, and the share of an independent draw that each is worth."""
        count = point["samples"].item()
        if not (replay := self.channel.replay(point)):
            return count, 1.0
        count = min(count, replay.size)
        draws = count if _is_plain_fit(point) else replay.independent_draws(count)
        # A trace has no draws to spare, so a search sees only the rows that will not certify its choice.
        # They stand for all the rows, since it needs the margins of the design to come and no guarantee.
        seen = max(round(LEARNING_SHARE * count), 4) if self.purpose is Purpose.SEARCH else count
        return seen, draws / seen

    def _draw(self, scenario: Scenario, model: Setting, count: int) -> Sample:
        columns = [np.zeros(count if row != 1 or clue_of(scenario).from_eve else 1) for row in range(4)]
        model, done = model.replace(blocks=count), 0
        for batch in range(-(-count // BATCH)):
            for piece in over_batch(
                self.channel,
                [model],
                batch,
                lambda _, blocks: draw_model(scenario, model, blocks),
                self.purpose,
            )[0]:
                for column, values in zip(columns, piece, strict=True):
                    column[done : done + values.size] = values
                done += piece.snr_bob.size
            progress.report(0.8 * done / count)
        return split(Drawn(*columns), _is_plain_fit(model))

    def design(self, scenario: Scenario, setting: Setting) -> Design:
        shape, flat, (alpha,) = setting.flatten(setting["alpha"])
        # A draw sees only its model's parameters, so points that differ in nothing else share one sample.
        inputs = (
            *PILOT_AND_SNRS,
            *scenario.own_inputs(),
            *link_of(setting).own_inputs(),
            *self.channel.own_inputs(),
        )
        drawn_by = sorted({"seed", "samples", *(item.name for item in inputs)} & flat.names())
        sharing: dict[tuple[float, ...], list[tuple[int, Setting]]] = defaultdict(list)
        for index in np.flatnonzero(alpha > 0).tolist():
            point = flat.take(np.array([index]))
            sharing[tuple(point[name].item() for name in drawn_by)].append((index, point))
        outcomes: list[Outcome] = [None] * alpha.size
        for number, group in enumerate(sharing.values()):
            with progress.portion(number, 1, len(sharing)):
                count, worth = self._blocks_and_worth(group[0][1])
                sample = self._draw(scenario, group[0][1].without(*flat.names() - set(drawn_by)), count)
                for index, point in group:
                    risk = 0.5 if _is_plain_fit(point) else 1 - point["confidence"].item()
                    limits = Limits(point["epsilon"].item(), point["delta"].item(), risk, worth)
                    outcomes[index] = SOLVERS[type(self.exact)](sample, limits, point)
                del sample
        if self.purpose is Purpose.DESIGN:
            warn_of_shortfalls(outcomes, replay := self.channel.replay(setting), _is_plain_fit(setting))
            if replay and (_is_plain_fit(setting) or not replay.is_steady):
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

    def secret_rate_range(self, scenario: Scenario, setting: Setting, design: Design) -> tuple[float, bool]:
        rule = design.table["rule"].item()
        decision = rule.decision(*rule.every_cell())
        rates = decision.secret_rate[decision.transmit]
        return float(rates.max()), bool(rates.min() < rates.max())


def _is_plain_fit(setting: Setting) -> bool:
    return setting.files.get(FIT.name) == "plain"


def _without_promise(outcome: Outcome) -> Outcome:
    """Without blocks that are alike, and counted at their worth, only the trivial bounds hold."""
    if not isinstance(outcome, Certified):
        return outcome
    bounds = {"p_so_high": 1.0, "p_co_high": 1.0, "throughput_low": 0.0, "throughput_high": np.inf}
    return replace(outcome, figures=outcome.figures | bounds)


def _as_design(outcomes: list[Outcome], shape: tuple[int, ...]) -> Design:
    def column(name: str) -> Array:
        # Where the draws cannot tell, the best throughput has no upper bound.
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
