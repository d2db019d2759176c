"""The stage `asymptotes`."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
from scipy.special import gammaln

from secpipe.channels.base import power_tails
from secpipe.core.parameters import Input
from secpipe.core.plugin import Trait, declares, overrides, own_inputs
from secpipe.core.receiver import snr_for
from secpipe.core.setting import Setting
from secpipe.core.variables import Variable
from secpipe.engine.selection import Chosen
from secpipe.numerics.arrays import Array, Arrays, Floats, Indices, fill
from secpipe.support.errors import InputError
from secpipe.support.notices import warn
from secpipe.wiretap.case import Case
from secpipe.wiretap.compatibility import link_among
from secpipe.wiretap.exact.asymptote import TOLERANCE, are_alike, log_moment, power_law
from secpipe.wiretap.exact.distribution import Distribution
from secpipe.wiretap.quantities import CHANNEL, EVE_CHANNEL, LINK_INPUTS, SHARED
from secpipe.wiretap.scenarios.base import clue_of
from secpipe.wiretap.scenarios.clues import NO_THRESHOLD
from secpipe.wiretap.stage import BuiltInStage
from secpipe.wiretap.stages.metric.integrals import obstacles_to_means
from secpipe.wiretap.stages.secrecy_metrics import SecrecyMetrics


class Asymptotes(BuiltInStage):
    """The line (G P)^-d that the classical secrecy outage tends to, as Bob's mean SNR P grows."""

    name = "asymptotes"
    traits = Trait.TESTED
    any_link = takes_offered_fading = True
    takes = ("scenario", "link", *LINK_INPUTS)
    parameters = SecrecyMetrics.parameters
    outputs = (
        Variable("asymptotic_outage", "Asymptotic secrecy outage", symbol=r"P_{\mathrm{out}}^\infty"),
        Variable("diversity_order", "Secrecy diversity order", symbol="d"),
        Variable("array_gain", "Secrecy array gain", symbol="G"),
    )
    minimises = "asymptotic_outage"

    def declared_inputs(self, chosen: Chosen) -> list[Input]:
        return [*(SHARED[name] for name in self.takes), *self.parameters, CHANNEL, EVE_CHANNEL]

    def implied_inputs(self) -> dict[str, object]:
        return {"alpha": np.inf}

    def needs_method(self, case: Case) -> bool:
        return False

    def check_case(self, case: Case, values: Mapping[str, Array]) -> None:
        for reason, _ in obstacles_to_means(True, case, values):
            raise InputError(
                f"{reason}. An asymptote needs formulas; `secrecy_metrics` can simulate.", "stage"
            )

    def independent_of_eve(self, case: Case) -> tuple[str, ...]:
        return "estimate_bob", "snr_bob"

    def seconds_per_point(self, case: Case) -> float:
        return 5e-3

    def compute(self, case: Case) -> Arrays:
        # Without a pilot the laws divide by zero, and the weakest pilot gives their limit.
        shape, flat, (rate, alpha) = case.setting.replace(
            snr_bob_db=0.0, alpha=np.maximum(case.setting["alpha"], 1e-300)
        ).flatten(case.setting["rate_s"], case.setting["alpha"])
        rows, least = np.arange(rate.size), snr_for(rate)
        is_known = np.isinf(alpha) & declares(link_among(case.plugins), Trait.ANY_FADING)
        line, moments = np.empty((2, rate.size)), np.full((2, rate.size), np.nan)
        fill(line, is_known, lambda at: _line_of_branches(case, flat.take(at), at.size), rows)
        fill(line, ~is_known, lambda at: _line_of_link(flat.take(at), least[at]), rows)
        order, log_c = line
        fill(moments, order > 0, lambda at: _moments(case, flat.take(at), least[at], order[at]), rows)

        followers = (name for name, uses in sorted(case.formulas.items()) if "snr_bob_db" in uses)
        follower = next((name for name in followers if name in _names_read(case)), "")
        found = np.ones(rate.size, dtype=bool)
        is_misled = clue_of(case.scenario).from_bob & ~is_known
        is_steady = np.abs(moments[0] - moments[1]) < TOLERANCE * order
        for reason, where in {
            f"{follower} follows snr_bob_db, but must stay fixed as that grows": np.bool_(follower),
            "the outage has a floor": order == 0,
            "Bob's law settles on no line, as far down as it has digits": np.isnan(order),
            "Eve's SNR depends on an estimate that is not Bob's SNR": is_misled,
            "Eve's moment of Bob's order is infinite, or too far out in her tail": np.isnan(moments[0]),
            "Eve's SNR changes with Bob's mean SNR": ~is_steady,
        }.items():
            if (here := found & where).any():
                warn(f"the asymptote is NaN at {{points}}, where {reason}", here.reshape(shape))
            found &= ~here
        order, log_gain = np.where(found, [order, -(log_c + moments[1]) / order], np.nan).reshape(2, *shape)
        outage = np.exp(-order * (log_gain + np.log(case.setting.bob.snr)))
        return {"asymptotic_outage": outage, "diversity_order": order, "array_gain": np.exp(log_gain)}


def _names_read(case: Case) -> set[str]:
    inputs = (*own_inputs(case.link), *own_inputs(case.scenario), *case.fading.inputs())
    return {*(item.name for item in inputs), *LINK_INPUTS, "rate_s"} - {"snr_bob_db"}


def _line_of_branches(case: Case, points: Setting, size: int) -> Floats:
    """From the law of one antenna, which underflows far later than that of them all."""
    link: Any = link_among(case.plugins)
    selected, combined = link.branches.counts(points)
    order, log_c = power_law(lambda t, at: power_tails(case.fading.bob, points.take(at), t)[0], size)
    log_c = combined * (log_c + gammaln(order + 1)) - gammaln(combined * order + 1)
    return np.stack([selected * combined * order, selected * log_c])


def _line_of_link(points: Setting, least: Floats) -> Floats:
    """The line must be the same at the least and the most that Bob may need, or his SNR has a ceiling."""
    link = points.link

    def below(needed: Floats, t: Floats, at: Indices) -> Floats:
        rows = np.broadcast_to(at, t.shape).ravel()
        here, x = points.take(rows).replace(snr_bob_db=10 * np.log10(needed[rows] / t.ravel())), needed[rows]

        def tails(estimate: Floats, i: Indices) -> tuple[Floats, Floats]:
            return link.estimate_below(here.take(i), estimate), link.estimate_tail(here.take(i), estimate)

        estimates = Distribution(
            tails, x, noise=0 if overrides(link, "estimate_below") else 1e-17, negligible=1e-300
        )
        return np.asarray(
            estimates.mean(lambda g, i: link.block_outage(here.take(i), x[i], g)[None])
        ).reshape(t.shape)

    lowest = least + 1e-4 * (1 + least) * points.eve.snr
    low, high = (power_law(partial(below, x), least.size) for x in (lowest, np.maximum(1e9, 1e3 * lowest)))
    return np.where(are_alike(low, high) | (high[0] == 0), high, np.nan)


def _moments(case: Case, points: Setting, least: Floats, order: Floats) -> Floats:
    """At two high mean SNRs of Bob's. In an outage his SNR is low, which a clue from him must allow for."""

    def tail(far: Setting, estimate: float, y: Floats, at: Indices) -> Floats:
        if clue_of(case.scenario).from_bob:
            return case.scenario.block_outage(far.take(at), y, np.full(y.shape, estimate))
        return case.scenario.secrecy_outage(far.take(at), y, np.zeros(1), NO_THRESHOLD)

    typical = np.broadcast_to(points.eve.snr, order.shape)
    tails = (partial(tail, points.replace(snr_bob_db=db), g) for db, g in ((300.0, 1e-9), (600.0, 1e9)))
    return np.stack([log_moment(each, typical, least, order) for each in tails])
