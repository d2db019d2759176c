"""What the checks of links and of scenarios share."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from secpipe.core.blocks import Blocks
from secpipe.core.setting import Setting
from secpipe.numerics.arrays import Array, Floats
from secpipe.sampling.blocks import over_batch
from secpipe.sampling.draws import BATCH, Run
from secpipe.sampling.intervals import proportion
from secpipe.testing.requirements import CONFIDENCE, expect, require, spread
from secpipe.testing.trials import Trial
from secpipe.wiretap.law_diagnostics import LOST_TAIL, has_lost_tail

ROUNDING = 1e-8
_NOT_DRAWN_BY = {"epsilon", "delta", "overhead", "pilot_length", "blocks", "seed", "confidence"}


def probabilities(values: object, shape: tuple[int, ...], law: str) -> Floats:
    """A law's values, having checked their shape, their range and their tail."""
    require(not np.ma.is_masked(values), f"{law} gives masked values")
    found = spread(values, shape, law).astype(float)
    expect(~np.isnan(found), f"{law} is not a number at some arguments")
    require(~((found < -ROUNDING) | (found > 1 + ROUNDING)), f"{law} is not a probability from 0 to 1")
    expect(not has_lost_tail(found), f"{law} {LOST_TAIL}")
    return found


def require_direction(values: Floats, axis: int, rising: bool, problem: str) -> None:
    require(~(np.diff(values, axis=axis) * (-1 if rising else 1) > ROUNDING), problem)


def drawn_rows(
    trial: Trial, point: Setting, draw: Callable[[Blocks], list[Array]], method: str
) -> tuple[Floats, Floats]:
    """Two independent sets of what `draw` gives: a small one to choose levels, and a large one to count."""

    def batch(number: int) -> Floats:
        run = Run(trial.batches * BATCH)
        return np.hstack(over_batch(trial.fading, [point], run, number, lambda _, blocks: draw(blocks))[0])

    first = batch(0)
    expect(first == batch(0), f"{method} has randomness that is not from `blocks`")
    return first, np.hstack([batch(number) for number in range(1, trial.batches)])


def expect_agreement(law: object, events: Array, described: Callable[[int], str], point: Setting) -> None:
    """Each row of `events` must happen as often as `law` says."""
    drawn = proportion(events.sum(axis=1), np.array(events.shape[1]), CONFIDENCE)
    stated = spread(law, drawn.value.shape, "its law")
    outside = np.maximum(drawn.low - stated, stated - drawn.high)
    worst = int(outside.argmax())
    where = ", ".join(f"{name} = {point[name].item():g}" for name in sorted(point.names() - _NOT_DRAWN_BY))
    expect(
        not events.size or outside[worst] <= 0,
        "its law and its draws disagree",
        f": {described(worst)} is {stated[worst]:.4g} by the law "
        f"and {drawn.value[worst]:.4g} in the draws{where and ', at '}{where}",
    )


def require_as_fallback(name: str, own: ArrayLike, fallback: ArrayLike) -> None:
    problem = f"{name} disagrees with what its laws imply"
    require(np.isclose(own, fallback, rtol=1e-2, atol=1e-9), problem)
    expect(np.isclose(own, fallback, rtol=1e-6, atol=1e-100), problem)
