"""Simulates the on-off protocol block by block, from a design's decision rule and no outage formula."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple, cast

import numpy as np

from secpipe.core.blocks import Blocks, Side
from secpipe.core.plugin import Plugin, shown_name
from secpipe.core.receiver import snr_for
from secpipe.core.setting import Setting
from secpipe.numerics.arrays import Bools, Floats
from secpipe.sampling.sums import Observed
from secpipe.support.errors import LawError
from secpipe.wiretap.links.single_antenna import link_of
from secpipe.wiretap.scenarios.base import Scenario, clue_of
from secpipe.wiretap.scenarios.clues import NO_ESTIMATE
from secpipe.wiretap.schemes.base import Decision, Design

# A rule may set a rate equal to a capacity. This slack keeps rounding from making that an outage.
_SNR_SLACK = 1e-13


class Drawn(NamedTuple):
    """Each block's estimates, which are fed back to Alice, and the SNRs of Bob and Eve."""

    estimate_bob: Floats
    estimate_eve: Floats
    snr_bob: Floats
    snr_eve: Floats


class _NothingRandom:
    """A stand-in for `Blocks` that has only `size`, so any random draw from it raises AttributeError."""

    def __init__(self, size: int) -> None:
        self.size = size


def _is_constant(draw: Callable[[Blocks], object], value: Floats, blocks: Blocks) -> bool:
    """Whether a draw that gave one number is a true constant, and not a sum over the wrong axis."""
    try:
        return bool(np.all(draw(cast(Blocks, _NothingRandom(blocks.size))) == value))
    except AttributeError:
        return False


def _snrs(
    values: object, again: Callable[[Blocks], object], blocks: Blocks, plugin: Plugin, method: str
) -> Floats:
    row = np.atleast_1d(np.asarray(values))
    if row.size == 1 < blocks.size and not _is_constant(again, row, blocks):
        problem = "gives one random number for all blocks. Draw `blocks.size` of them, and sum along axis=1"
        raise LawError(f"{method} {problem}.", shown_name(plugin))
    if np.ma.is_masked(values) or row.shape not in ((blocks.size,), (1,)) or row.dtype.kind not in "biuf":
        problem = f"must give one real SNR a block, as an array of shape ({blocks.size},), and none masked"
        raise LawError(f"{method} {problem}; it gave {row.dtype} of shape {row.shape}.", shown_name(plugin))
    if not (least := row.min()) >= 0:
        what = "is not a number" if np.isnan(least) else f"is negative ({least:.6g})"
        raise LawError(f"{method} gives an SNR that {what}. SNRs are linear.", shown_name(plugin))
    return np.broadcast_to(row, blocks.size)


def draw_link(setting: Setting, blocks: Blocks) -> tuple[Floats, Floats]:
    link = link_of(setting)
    pair = link.draw(setting, blocks)
    if not (isinstance(pair, tuple | list) and len(pair) == 2):
        raise LawError("draw must give two arrays: Bob's estimate and his SNR.", shown_name(link))
    # Bob's estimate may be a constant even if his SNR is random, so it skips the test for a true constant.
    estimate = _snrs(pair[0], lambda _: pair[0], blocks, link, "draw")
    return estimate, _snrs(pair[1], lambda other: link.draw(setting, other)[1], blocks, link, "draw")


def draw_eve(scenario: Scenario, setting: Setting, blocks: Blocks) -> Floats:
    draw = partial(scenario.draw_eve_snr, setting)
    return _snrs(draw(blocks), draw, blocks, scenario, "draw_eve_snr")


def draws_by_side(
    scenario: Plugin | None, setting: Setting
) -> dict[Side, tuple[Plugin, Callable[[Blocks], object]]]:
    """For Bob, and for Eve if there is a scenario: the plugin that draws their SNR, and its draw function."""
    bob = link_of(setting), partial(draw_link, setting)
    if not isinstance(scenario, Scenario):
        return {"bob": bob}
    return {"bob": bob, "eve": (scenario, partial(draw_eve, scenario, setting))}


def draw_model(scenario: Scenario, setting: Setting, blocks: Blocks) -> Drawn:
    estimate, snr = draw_link(setting, blocks)
    fed_back = blocks.eve.estimate if clue_of(scenario).from_eve else NO_ESTIMATE
    return Drawn(estimate, fed_back, snr, draw_eve(scenario, setting, blocks))


class Outcomes(NamedTuple):
    sent: Bools
    decoded: Bools
    leaked: Bools
    secret_rate: Floats
    needed_by_bob: Floats
    needed_by_eve: Floats


def outcomes_of(drawn: Drawn, decision: Decision) -> Outcomes:
    rate_b, rate_s = np.atleast_1d(decision.codeword_rate, decision.secret_rate)
    redundancy = rate_b - rate_s if decision.redundancy_rate is None else decision.redundancy_rate
    sent, x, y = np.broadcast_to(decision.transmit, drawn.snr_bob.shape), snr_for(rate_b), snr_for(redundancy)
    decoded = sent & (drawn.snr_bob >= x * (1 - _SNR_SLACK))
    return Outcomes(sent, decoded, sent & (drawn.snr_eve > y * (1 + _SNR_SLACK)), rate_s, x, y)


def nearness_to_sending(drawn: Drawn, mu_b: Floats, mu_e: Floats) -> Floats:
    """An importance-sampling score that rises towards the thresholds, or if none, with Bob's estimate."""
    by_bob = np.log(drawn.estimate_bob / np.where(mu_b > 0, mu_b, 1) + 1e-300)
    by_eve = np.log(np.where(np.isnan(mu_e), 1, mu_e) / (drawn.estimate_eve + 1e-300))
    return np.minimum(by_bob, by_eve)


def among_sent(sent: Bools, score: Floats, otherwise: Floats) -> Floats:
    """An importance-sampling score that ranks every sent block above every block that is not sent."""
    return np.where(sent, np.maximum(score, -1e3), np.minimum(otherwise, 1e3) - 1e4)


def observed(drawn: Drawn, decision: Decision, design: Design) -> Observed:
    """Each block's contribution to throughput, p_tx, p_co and p_so, and the rare events to sample."""
    sent, decoded, leaked, rate_s, x, y = outcomes_of(drawn, decision)
    failed, nearness = sent & ~decoded, partial(nearness_to_sending, drawn, design.mu_b, design.mu_e)
    targets: list[tuple[Bools, Callable[[], Floats]]] = [
        (sent, nearness),
        (failed, lambda: among_sent(sent, np.log(x / drawn.snr_bob), nearness())),
        (leaked, lambda: among_sent(sent, np.log(drawn.snr_eve / y), nearness())),
    ]
    # A block that is not decoded may have a rate of NaN or inf, which multiplying by 0 would not remove.
    rates = decoded * rate_s if np.isfinite(rate_s).all() else np.where(decoded, rate_s, 0)
    return Observed(
        [(rates, None), (sent, None), (failed, sent), (leaked, sent)],
        targets,
        [(0, None), (0, None), (1, 0), (2, 0)],
    )
