"""What a block of a trace is worth to each simulated mean.

An outage decorrelates several times faster than the power behind it, so each mean gets the autocorrelation
time of its own series.
"""

from functools import partial
from typing import cast

import numpy as np

from secpipe.core.setting import Setting
from secpipe.numerics.arrays import Bools, Floats, Indices
from secpipe.sampling.blocks import over_run
from secpipe.sampling.draws import Run
from secpipe.sampling.observer import Observer
from secpipe.traces.dependence import correlation_time, orders
from secpipe.traces.replay import Replay

_MOST_BLOCKS = 2**18
# The time is estimated from the same blocks as the mean, and is low when the mean is. It is enlarged by
# this factor, and by more where the nonzero values come in few bursts.
_MARGIN, _MARGIN_PER_BURST = 1.1, 1.5


def _blocks_per_draw(values: Floats, among: Bools, subcarriers: Indices | None, slowest: float) -> float:
    """Blocks per independent draw, for a mean over the blocks `among`. The powers take `slowest`."""
    if not among.any() or not np.ptp(values[among]):
        return np.inf
    # The error of a ratio of sums is, to first order, the sum of these.
    residuals = among * (values - values[among].mean())
    time = max(
        correlation_time(series, even_if_chance=True).blocks for series in orders(residuals, subcarriers)
    )
    # An event's exceptions are its rarer outcome.
    exceptions = np.flatnonzero(among & (values != np.median(values[among])))
    bursts = 1 + np.count_nonzero(np.diff(exceptions) > slowest)
    return max(time, 1) * (_MARGIN + _MARGIN_PER_BURST / bursts)


def worth_by_mean(observer: Observer, setting: Setting, means: int) -> Floats:
    """The effective sample size per block, as (means, *setting.shape)."""
    replay, blocks = cast(Replay, observer.fading.replay(setting)), setting["blocks"]
    draws = np.vectorize(replay.independent_draws, [float])(blocks.astype(object))
    worth = np.broadcast_to(draws / blocks, (means, *setting.shape)).copy()
    shortest = min(replay.recording.sides.values(), key=lambda side: side.size)
    slowest = shortest.size / replay.independent_draws(shortest.size)
    # The stretch that is examined must span several of the slowest fades, or it would miss them.
    if not 1 < slowest < _MOST_BLOCKS / 50:
        return worth
    for index, point in observer.points.items():
        count = min(
            np.broadcast_to(setting["blocks"], setting.shape).flat[index], shortest.size, _MOST_BLOCKS
        )
        subcarriers = None if shortest.subcarriers is None else shortest.subcarriers[:count]
        pieces = list(
            over_run(
                observer.fading, point, Run.of(point)._replace(blocks=count), partial(observer.observe, index)
            )
        )
        for number, parts in enumerate(zip(*(piece.means for piece in pieces), strict=True)):
            values = np.concatenate([own for own, _ in parts]).astype(np.float64)
            among = np.concatenate([np.ones(own.size, bool) if mask is None else mask for own, mask in parts])
            time = _blocks_per_draw(values, among, subcarriers, slowest)
            worth.reshape(means, -1)[number, index] *= max(slowest / time, 1) if count > 4 * slowest else 1
    return worth
