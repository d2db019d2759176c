"""A metric's means at a case's points: by the laws, and as the simulator observes them."""

import warnings
from collections.abc import Callable, Mapping
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from secpipe.engine.case import Case, vet_case
from secpipe.engine.methods import with_stand_ins
from secpipe.model.blocks import Blocks
from secpipe.model.channels.base import Channel
from secpipe.model.links.base import Link
from secpipe.model.links.known_fading import KnownFading
from secpipe.model.registry import is_built_in, overrides
from secpipe.model.scenarios.base import Scenario, clue_of
from secpipe.model.scenarios.clues import NO_ESTIMATE
from secpipe.model.setting import Setting
from secpipe.model.traces.dependence import ranks
from secpipe.numerics.arrays import Array, Bools, Floats, Indices
from secpipe.solvers.means.receivers import Pair, given_estimate, mean_over_estimates, over_sent_blocks
from secpipe.solvers.sampling.blocks import over_batch
from secpipe.solvers.sampling.means import Observed
from secpipe.solvers.sampling.protocol import among_sent, draw_model, nearness_to_sending
from secpipe.solvers.schemes.base import Decision
from secpipe.stages.metric.rule import Rule, adapts, lacking_laws
from secpipe.support.errors import SecpipeWarning

if TYPE_CHECKING:
    from secpipe.stages.metric.base import Metric

# What may remain of the rounding in a stranger's laws, which may be differences from 1.
_NOISE = 1e-19
_ROUNDING = 1e-15
_FEW_DIGITS_BELOW = 1e-9
_POINTS_AT_ONCE = 256
_TRIAL_BLOCKS = 2**14
# How far, as a logarithm, the SNRs are moved apart to see whether a block is near a metric's event.
_FARTHEST, _HALVINGS = 45.0, 14


def exact_means(metric: "Metric", case: Case, rule: Rule) -> Floats:
    """As (outputs, flat points), and NaN where the laws do not give them."""
    _, flat, (alpha,) = case.setting.flatten(case.setting["alpha"])
    lacks = partial(lacking_laws, case.plugins, case.fading, reads_both=metric.reads_both)
    known = (
        rule.feasible & np.where(np.isinf(alpha), not lacks(True), not lacks(False)) & (not case.is_sampled)
    )
    means, where = np.full((len(metric.outputs), alpha.size), np.nan), np.flatnonzero(known)
    # Without a pilot the laws divide by zero, and the weakest pilot gives their limit.
    flat = flat.replace(alpha=np.maximum(flat["alpha"], 1e-300))
    for start in range(0, where.size, _POINTS_AT_ONCE):
        at = where[start : start + _POINTS_AT_ONCE]
        here = Case(flat.take(at), with_stand_ins(case.plugins, case.fading, False), case.fading)
        vet_case(here)
        means[:, at] = _by_laws(metric, here, rule, at)
        if not start and metric.reads_both:
            _warn_of_dependence(here)
    if where.size:
        _warn_of_lost_digits(metric, here, means)
    return means


def _by_laws(metric: "Metric", case: Case, rule: Rule, at: Indices) -> Floats:
    points, scenario, every = case.setting, case.scenario, np.arange(at.size)
    is_ours = all(map(is_built_in, (case.link, scenario, case.fading.bob, case.fading.eve)))
    noise = 0.0 if is_ours else _NOISE

    def means(pair: Pair, rows: Indices, decision: Decision) -> Floats:
        here = points.take(rows)
        rates = [np.broadcast_to(rate, rows.shape) for rate in (decision.codeword_rate, decision.secret_rate)]

        def values(bob: Floats, eve: Floats, i: Indices) -> Array:
            block = {"snr_bob": bob, "snr_eve": eve, "rate_b": rates[0][i], "rate_s": rates[1][i]}
            return np.array(metric.values(here.take(i), block), dtype=np.float64)

        return metric.means(pair, values, here)

    if not (adapts(case.plugins) or (clue_of(scenario).from_bob and metric.reads_both)):
        pair = over_sent_blocks(scenario, points, rule.mu_b[at], rule.mu_e[at], noise)
        return means(pair, every, rule.decide(at, rule.mu_b[at], NO_ESTIMATE))

    def given(estimate: Floats, i: Indices) -> Floats:
        rows, estimates = np.broadcast_to(i, estimate.shape).ravel(), estimate.ravel()
        decision = rule.decide(at[rows], estimates, NO_ESTIMATE)
        found = np.zeros((len(metric.outputs) + 1, rows.size))
        if (sent := np.flatnonzero(np.broadcast_to(decision.transmit, rows.shape))).size:
            rates = (
                np.broadcast_to(rate, rows.shape)[sent]
                for rate in (decision.codeword_rate, decision.secret_rate)
            )
            own = Decision(decision.transmit, next(rates), next(rates))
            pair = given_estimate(scenario, points.take(rows[sent]), estimates[sent], noise)
            found[:-1, sent], found[-1, sent] = means(pair, rows[sent], own), 1
        return found.reshape(-1, *estimate.shape)

    # The inner means are good to a few roundings of 1, but for those that keep their digits.
    rounding = [
        (noise or _NOISE**2) if name in metric.keeps_digits else _ROUNDING for name in (*metric.names, "")
    ]
    *sums, sent = mean_over_estimates(
        points, np.nan_to_num(rule.mu_b[at]) * (1 + 1e-14), given, np.array(rounding)
    )
    return np.asarray(np.array(sums) / sent)


def _warn_of_dependence(case: Case) -> None:
    """Each law is of one side, so nothing but the draws can show that the sides share something."""
    if clue_of(case.scenario).from_bob or (is_built_in(case.link) and is_built_in(case.scenario)):
        return
    point = case.setting.take(np.zeros(1, dtype=np.intp)).replace(blocks=_TRIAL_BLOCKS, seed=0)
    pieces = over_batch(case.fading, [point], 0, lambda _, blocks: draw_model(case.scenario, point, blocks))[
        0
    ]
    bob, eve = (ranks(np.concatenate([piece[side] for piece in pieces])) for side in (2, 3))
    if abs(bob @ eve) > 5.5 * bob.std() * eve.std() * np.sqrt(bob.size) + 1e-9:
        warnings.warn(
            f"Bob's and Eve's SNRs depend on each other under the {case.scenario.shown_name()}, but its "
            "laws do not "
            "say how. The exact values take them as independent, and are wrong: give `blocks`, and use the "
            "simulated ones",
            SecpipeWarning,
            2,
        )


def _warn_of_lost_digits(metric: "Metric", case: Case, means: Floats) -> None:
    owner, law = (
        (case.link.channel, Channel.power_below)
        if isinstance(case.link, KnownFading)
        else (case.link, Link.estimate_below)
    )
    if (
        "snr_bob" in metric.reads
        and not overrides(owner, law)
        and (np.abs(means[0]) < _FEW_DIGITS_BELOW).any()
    ):
        warnings.warn(
            f"{metric.names[0]} is below {_FEW_DIGITS_BELOW:g}, and is good only to about 1e-16, since the "
            f"{owner.shown_name()} gives only its upper tail. Give it `{law.__name__}` too",
            SecpipeWarning,
            2,
        )


def _nearness(is_met: Callable[[Floats], Bools], size: int) -> Floats:
    """Minus how far the SNRs must move for a block to meet an event, in whichever direction gets there."""
    ends = [np.full(size, sign * _FARTHEST) for sign in (1, -1)]
    near, far = np.zeros(size), max(ends, key=lambda end: int(is_met(end).sum()))
    for _ in range(_HALVINGS):
        met = is_met(middle := (near + far) / 2)
        near, far = np.where(met, near, middle), np.where(met, middle, far)
    values: Floats = -np.abs(far)
    return values


def observe_metric(
    metric: "Metric",
    scenario: Scenario,
    rule: Rule,
    points: Mapping[int, Setting],
    index: int,
    blocks: Blocks,
) -> Observed:
    point, at = points[index], np.array([index])
    drawn = draw_model(scenario, point, blocks)
    decision = rule.decide(at, drawn.estimate_bob, drawn.estimate_eve)
    sent = np.broadcast_to(decision.transmit, blocks.size)
    # A block that is not sent may have no rates.
    rates = {
        name: np.where(sent, rate, 1) if np.size(rate) > 1 else rate
        for name, rate in (("rate_b", decision.codeword_rate), ("rate_s", decision.secret_rate))
    }

    def values(shift: Floats | None = None) -> list[Array]:
        factor = 1.0 if shift is None else np.exp(shift)
        return metric.values(
            point, rates | {"snr_bob": drawn.snr_bob / factor, "snr_eve": drawn.snr_eve * factor}
        )

    def score(output: int) -> Floats:
        own = _nearness(lambda shift: values(shift)[output] != 0, blocks.size)
        return among_sent(sent, own, nearness())

    nearness, found = partial(nearness_to_sending, drawn, rule.mu_b[at], rule.mu_e[at]), values()
    targets = [(sent & (row != 0), partial(score, output)) for output, row in enumerate(found)]
    return Observed([(row, sent) for row in found], [*targets, (sent, nearness)])
