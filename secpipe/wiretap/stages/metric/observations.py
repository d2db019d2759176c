"""A metric's values in simulated blocks, and how near each block came to its events."""

from collections.abc import Callable, Mapping
from functools import partial

import numpy as np

from secpipe.core.blocks import Blocks
from secpipe.core.events import Event, ways_to
from secpipe.core.setting import Setting
from secpipe.models.outputs import observed_outputs
from secpipe.numerics.arrays import Array, Bools, Floats
from secpipe.sampling.sums import Observed
from secpipe.wiretap.protocol import among_sent, draw_model, nearness_to_sending
from secpipe.wiretap.scenarios.base import Scenario
from secpipe.wiretap.stages.metric.function import BlockFunction
from secpipe.wiretap.stages.metric.rule import Rule

# The search for the factor on the SNRs at which a block meets an event: its largest logarithm, and its steps.
_FARTHEST, _HALVINGS = 45.0, 14


def _nearness(is_met: Callable[[Floats], Bools], size: int, sign: int) -> Floats:
    """Minus how far the SNRs must move, in one direction, for a block to meet an event."""
    near, far = np.zeros(size), np.full(size, sign * _FARTHEST)
    can_meet = is_met(far)
    for _ in range(_HALVINGS if can_meet.any() else 0):
        met = is_met(middle := (near + far) / 2)
        near, far = np.where(met, near, middle), np.where(met, middle, far)
    return np.where(can_meet, -np.abs(far), -_FARTHEST)


def observe_metric(
    function: BlockFunction,
    scenario: Scenario,
    rule: Rule,
    points: Mapping[int, Setting],
    index: int,
    blocks: Blocks,
) -> Observed:
    point, at = points[index], np.array([index])
    drawn = draw_model(scenario, point, blocks)
    decision = rule.decide(at, drawn.estimate_bob, drawn.estimate_eve)
    sent = np.ascontiguousarray(np.broadcast_to(decision.transmit, blocks.size))
    # A block that is not sent may have no rates.
    rates = {
        name: np.where(sent, rate, 1) if np.size(rate) > 1 else rate
        for name, rate in (("rate_b", decision.codeword_rate), ("rate_s", decision.secret_rate))
    }

    def values(shift: Floats | None = None) -> list[Array]:
        bob, eve = drawn.snr_bob, drawn.snr_eve
        # A user's function may write into its arguments, which other points share.
        if shift is not None or not function.keeps_arguments:
            factor = 1.0 if shift is None else np.exp(shift)
            bob, eve = bob / factor, eve * factor
        return function(point, rates | {"snr_bob": bob, "snr_eve": eve})

    def score(output: int) -> Floats:
        if isinstance(found[output], Event):
            own = ways_to(found[output])
        else:
            own = [_nearness(lambda shift: values(shift)[output] != 0, blocks.size, sign) for sign in (1, -1)]
        return among_sent(sent, np.array(own), nearness())

    nearness, found = partial(nearness_to_sending, drawn, rule.mu_b[at], rule.mu_e[at]), values()
    has_targets = point.options.uses_importance
    return observed_outputs(found, function.conditions, blocks.size, has_targets, score, (sent, nearness))
