"""The protocol, block by block. Of the analysis it uses only a design's decision rule."""

from typing import NamedTuple

import numpy as np

from secpipe.errors import InputError, SolverError
from secpipe.links.single_antenna import link_of
from secpipe.model.blocks import Blocks
from secpipe.model.receiver import snr_for
from secpipe.model.setting import Setting
from secpipe.numerics.arrays import Floats
from secpipe.scenarios.base import Scenario, clue_of
from secpipe.scenarios.clues import NO_ESTIMATE
from secpipe.schemes.base import Decision

# A rule may set a rate equal to a capacity, and rounding must not decide such a block.
_SNR_SLACK = 1e-13


class Drawn(NamedTuple):
    """What Alice hears in each block, and what the two receivers then have."""

    estimate_bob: Floats
    estimate_eve: Floats
    snr_bob: Floats
    snr_eve: Floats


class Tally(NamedTuple):
    sent: int
    decoded: int
    leaked: int
    rate_sum: float
    """Of the decoded blocks' secret rates."""
    rate_squares: float


def draw_model(scenario: Scenario, setting: Setting, blocks: Blocks) -> Drawn:
    link = link_of(setting)
    pair = link.draw(setting, blocks)
    if len(pair) != 2 or any(np.shape(row) != (blocks.size,) or np.iscomplexobj(row) for row in pair):
        raise InputError(
            f"the draw of {link.title} must give two real arrays of one value a block: Bob's estimate and "
            "his SNR.",
            "link",
        )
    fed_back = blocks.eve.estimate if clue_of(scenario).from_eve else NO_ESTIMATE
    drawn = Drawn(pair[0], fed_back, pair[1], np.atleast_1d(scenario.draw_eve_snr(setting, blocks)))
    if np.isnan(drawn.estimate_bob.max() + drawn.snr_bob.max() + drawn.snr_eve.max()):
        raise SolverError("a simulated SNR is not a number")
    return drawn


def tally_blocks(drawn: Drawn, decision: Decision) -> Tally:
    rate_b, rate_s = np.atleast_1d(decision.codeword_rate, decision.secret_rate)
    redundancy = rate_b - rate_s if decision.redundancy_rate is None else decision.redundancy_rate
    sent = np.broadcast_to(decision.transmit, drawn.snr_bob.shape)
    decoded = sent & (drawn.snr_bob >= snr_for(rate_b) * (1 - _SNR_SLACK))
    leaked = sent & (drawn.snr_eve > snr_for(redundancy) * (1 + _SNR_SLACK))
    count, good, bad = (int(np.count_nonzero(events)) for events in (sent, decoded, leaked))
    if np.size(rate_s) == 1:
        return Tally(count, good, bad, good * rate_s.item(), good * rate_s.item() ** 2)
    rates = rate_s[decoded]
    return Tally(count, good, bad, rates.sum(), (rates**2).sum())
