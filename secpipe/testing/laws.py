"""What the checks of channels, links and scenarios share."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from secpipe.core.blocks import Blocks
from secpipe.core.plugin import Plugin, overrides
from secpipe.core.setting import Setting
from secpipe.numerics.arrays import Array, Floats
from secpipe.sampling.blocks import over_batch
from secpipe.sampling.draws import BATCH, Run
from secpipe.sampling.intervals import proportion
from secpipe.testing.requirements import CONFIDENCE, expect, require, spread
from secpipe.testing.trials import Trial
from secpipe.wiretap.law_diagnostics import DIRECTIONS, LOST_TAIL, ROUNDING, Calls, has_lost_tail

_NOT_DRAWN_BY = {"epsilon", "delta", "overhead", "pilot_length", "blocks", "seed", "confidence"}


def check_law(plugin: Plugin, law: str, setting: Setting, *arguments: Floats) -> Floats:
    """A law's values, having checked their shape, range, tail and direction.

    The first argument must rise along the first axis, and any second one along the second.
    """
    given = getattr(plugin, law)(setting, *arguments)
    require(not np.ma.is_masked(given), f"{law} gives masked values")
    values = spread(given, np.broadcast(*arguments).shape, law).astype(float)
    expect(~np.isnan(values), f"{law} is not a number at some arguments")
    require(~((values < -ROUNDING) | (values > 1 + ROUNDING)), f"{law} is not a probability from 0 to 1")
    expect(not has_lost_tail(values), f"{law} {LOST_TAIL}")
    for axis, direction in enumerate(DIRECTIONS[plugin.kind][law]):
        require(~direction.wrong_steps(values, axis), f"{law} {direction.fault}. {direction.advice}")
    return values


def own_values(plugin: Plugin, setting: Setting, calls: Calls) -> dict[str, Any]:
    """The values of each method that the plugin overrides, by name."""
    return {
        method.__name__: getattr(plugin, method.__name__)(setting, *arguments)
        for method, arguments in calls.items()
        if overrides(plugin, method.__name__)
    }


def drawn_rows(
    trial: Trial, point: Setting, draw: Callable[[Blocks], list[Array]], method: str
) -> tuple[Floats, Floats]:
    """Two independent samples from `draw`: a small one to choose levels, and a large one to count events."""

    def batch(number: int) -> Floats:
        run = Run(trial.batches * BATCH)
        return np.hstack(over_batch(trial.fading, [point], run, number, lambda _, blocks: draw(blocks))[0])

    first = batch(0)
    expect(first == batch(0), f"{method} has randomness that is not from `blocks`")
    return first, np.hstack([batch(number) for number in range(1, trial.batches)])


def expect_agreement(law: object, events: Array, described: Callable[[int], str], point: Setting) -> None:
    """Checks that each row of `events` happens as often as `law` says."""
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
