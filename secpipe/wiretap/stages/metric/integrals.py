"""A metric's exact means at a case's points, as integrals of the laws."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from secpipe.channels.base import is_distributed, power_tails
from secpipe.core.blocks import Side
from secpipe.core.plugin import Trait, declares, overrides, shown_name
from secpipe.core.setting import Setting
from secpipe.engine.isolation import failures
from secpipe.numerics.arrays import EPS, Array, Bools, Floats, Indices
from secpipe.support.errors import LawError, SolverError, UndefinedValue
from secpipe.support.notices import warn
from secpipe.wiretap.case import Case
from secpipe.wiretap.exact.receivers import Pair, given_estimate, mean_over_estimates, over_sent_blocks
from secpipe.wiretap.scenarios.base import clue_of
from secpipe.wiretap.scenarios.clues import NO_ESTIMATE
from secpipe.wiretap.schemes.base import Decision
from secpipe.wiretap.stages.metric.function import BlockFunction
from secpipe.wiretap.stages.metric.rule import Rule, adapts

# Rounding error to allow in a plugin's law, which may be computed as `1 - cdf`.
_NOISE = 1e-19
_ROUNDING = 1e-15
_INNER_TOLERANCE = 1e-12
_FEW_DIGITS_BELOW = 1e-9
_POINTS_AT_ONCE = 256


class Integrator(NamedTuple):
    means: Callable[[Pair, Setting], Floats]
    """Gives the means over two independent SNRs, as (outputs, rows)."""
    keeps_digits: tuple[str, ...]
    """The outputs that are accurate however small they are."""


def obstacles_to_means(
    reads_both: bool, case: Case, values: Mapping[str, Array] | Setting
) -> Iterator[tuple[str, Bools]]:
    """Each reason why no formula gives the means at some of these points, and at which."""
    clue, everywhere = clue_of(case.scenario), np.ones(1, dtype=bool)
    if case.method.is_learned:
        yield "a design from samples has no formulas", everywhere
    yield from ((obstacle.reason, where) for obstacle, where in case.method.obstacles_at(values))
    if reads_both and clue.from_bob and (where := np.isfinite(values["alpha"])).any():
        name = case.scenario.name
        yield f"under {name} the error of Bob's estimate bears on both SNRs, and no law says how", where
    if adapts(case) and clue.from_eve:
        yield "no formula follows rates that adapt to Eve's estimate", everywhere


def exact_means(function: BlockFunction, integrator: Integrator | None, case: Case, rule: Rule) -> Floats:
    """The means as (outputs, flat points). They are NaN where the laws do not give them."""
    _, flat, (alpha,) = case.setting.flatten(case.setting["alpha"])
    known = rule.feasible
    for _, lacking in obstacles_to_means(function.reads_both, case, flat):
        known = known & ~lacking
    means, where = np.full((len(function.names), alpha.size), np.nan), np.flatnonzero(known)
    # Without a pilot the laws divide by zero, and the weakest pilot gives their limit.
    flat = flat.replace(alpha=np.maximum(flat["alpha"], 1e-300))

    def solve(at: Indices) -> None:
        means[:, at] = _by_laws(function, integrator, case.on(flat.take(at)), rule, at)

    if case.setting.options.skips_formulas:
        return means
    for start in range(0, where.size, _POINTS_AT_ONCE):
        for at, error in failures(solve, where[start : start + _POINTS_AT_ONCE]):
            if isinstance(error, UndefinedValue) or not case.setting.options.sampling:
                raise error
            is_here = (np.arange(alpha.size) == at).reshape(case.setting.shape)
            warn(f"the exact values are NaN at {{points}}, where {error}. Use the simulated ones", is_here)
    means /= np.array([np.ones(alpha.size) if at is None else means[at] for at in function.conditions])
    if where.size:
        _warn_of_lost_digits(function, case, means)
    return means


def _double_integral(
    function: BlockFunction, pair: Pair, values: Callable[[Floats, Floats, Indices], Array]
) -> Floats:
    """`values` takes both SNRs and their rows. An SNR that is not read costs no integral."""
    bob, eve = (
        side if f"snr_{name}" in function.from_block else replace(side, is_certain=True)
        for name, side in pair._asdict().items()
    )

    def mean(floor: Floats) -> Floats:
        def given_bob(snr: Floats, at: Indices) -> Floats:
            flat, rows = snr.ravel(), np.broadcast_to(at, snr.shape).ravel()
            inner: Floats = eve.at(rows).mean(lambda y, i: values(flat[i], y, rows[i]), floor[:, rows])
            return inner.reshape(-1, *snr.shape)

        return np.asarray(bob.mean(given_bob, floor))

    (x, beyond_x), (y, beyond_y) = bob.landmarks(), eve.landmarks()
    sizes = np.abs(values(x[:, :, None], y[:, None], np.arange(len(x))[:, None, None]))
    try:
        # An inner mean need only be accurate beside the whole, which these corners roughly bound from below.
        return mean(_INNER_TOLERANCE * (sizes * beyond_x[:, :, None] * beyond_y[:, None]).max(axis=(-2, -1)))
    except SolverError as error:
        if isinstance(error, LawError):
            raise
        # The function may be a difference, such as 1 - Q(z), whose small values are all rounding.
        return mean(_ROUNDING * sizes.max(axis=(-2, -1)))


def _has_accurate_tails(case: Case) -> bool:
    channels = (each for each in case.fading.channels.values() if not is_distributed(each))
    return all(declares(plugin, Trait.ACCURATE_TAILS) for plugin in (case.link, case.scenario, *channels))


def _by_laws(
    function: BlockFunction, integrator: Integrator | None, case: Case, rule: Rule, at: Indices
) -> Floats:
    points, scenario, every = case.setting, case.scenario, np.arange(at.size)
    noise = 0.0 if _has_accurate_tails(case) else _NOISE
    noise = EPS if any(_loses_tail(case, side) for side in case.fading.channels) else noise

    def means(pair: Pair, rows: Indices, decision: Decision) -> Floats:
        here = points.take(rows)
        rates = [np.broadcast_to(rate, rows.shape) for rate in (decision.codeword_rate, decision.secret_rate)]

        def values(bob: Floats, eve: Floats, i: Indices) -> Array:
            block = {"snr_bob": bob, "snr_eve": eve, "rate_b": rates[0][i], "rate_s": rates[1][i]}
            return np.array(function(here.take(i), block), dtype=np.float64)

        return integrator.means(pair, here) if integrator else _double_integral(function, pair, values)

    if not (adapts(case) or (clue_of(scenario).from_bob and function.reads_both)):
        pair = over_sent_blocks(scenario, points, rule.mu_b[at], rule.mu_e[at], noise)
        return means(pair, every, rule.decide(at, rule.mu_b[at], NO_ESTIMATE))

    def given(estimate: Floats, i: Indices) -> Floats:
        rows, estimates = np.broadcast_to(i, estimate.shape).ravel(), estimate.ravel()
        decision = rule.decide(at[rows], estimates, NO_ESTIMATE)
        found = np.zeros((len(function.names) + 1, rows.size))
        if (sent := np.flatnonzero(np.broadcast_to(decision.transmit, rows.shape))).size:
            rates = (
                np.broadcast_to(rate, rows.shape)[sent]
                for rate in (decision.codeword_rate, decision.secret_rate)
            )
            own = Decision(decision.transmit, next(rates), next(rates))
            pair = given_estimate(scenario, points.take(rows[sent]), estimates[sent], noise)
            found[:-1, sent], found[-1, sent] = means(pair, rows[sent], own), 1
        return found.reshape(-1, *estimate.shape)

    # The inner means have an absolute error of about 1e-15, unless they keep their digits.
    precise = integrator.keeps_digits if integrator else ()
    rounding = [(noise or _NOISE**2) if name in precise else _ROUNDING for name in (*function.names, "")]
    *sums, sent = mean_over_estimates(
        points, np.nan_to_num(rule.mu_b[at]) * (1 + 1e-14), given, np.array(rounding)
    )
    return np.asarray(np.array(sums) / sent)


def _loses_tail(case: Case, side: Side) -> bool:
    """Whether a user's distribution computes the tail that makes outages rare as 1 minus the other."""
    channel, setting = case.fading.of_side(side, case.setting)
    if declares(channel, Trait.ACCURATE_TAILS) or not is_distributed(channel):
        return False
    ladder = np.geomspace(1e-30, 1, 1000).reshape(-1, *[1] * len(setting.shape))
    tail = power_tails(channel, setting, ladder if side == "bob" else 1 / ladder)[side == "eve"]
    # Such a tail drops to 0 from a few times the rounding error of 1.
    least = np.where(tail > 0, tail, 1).min(axis=0)
    return bool(((tail[0] == 0) & (least > EPS / 4) & (least < 1e-13)).any())


def _warn_of_lost_digits(function: BlockFunction, case: Case, means: Floats) -> None:
    if not (np.abs(means[0]) < _FEW_DIGITS_BELOW).any():
        return
    fading = case.method.fading
    start = f"{function.names[0]} is below {_FEW_DIGITS_BELOW:g}, and is good only to about 1e-16, since the"
    owner, law = (case.link, "estimate_below") if fading.is_rayleigh else (fading.bob, "power_below")
    if "snr_bob" in function.from_block and not (overrides(owner, law) or is_distributed(fading.bob)):
        warn(f"{start} {shown_name(owner)} gives only its upper tail. Give it `{law}` too")
    elif not _has_accurate_tails(case) and ((means[0] > 0) & (means[0] < 100 * _NOISE)).any():
        warn(f"{function.names[0]} is tiny, and with your own laws it is good only to about {_NOISE:g}")
    for (side, channel), own in zip(fading.channels.items(), ("power_below", "power_tail"), strict=True):
        if f"snr_{side}" in function.from_block and _loses_tail(case, side):
            warn(f"{start} distribution of the {shown_name(channel)} loses a tail. Give it `{own}` too")
