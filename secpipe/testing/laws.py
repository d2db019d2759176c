"""What the checks of links and of scenarios share."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from secpipe.channels.fading import Rayleigh
from secpipe.model.blocks import Blocks
from secpipe.model.setting import Setting
from secpipe.numerics.arrays import Array, Floats
from secpipe.sampling.blocks import over_batch
from secpipe.sampling.draws import BATCH
from secpipe.sampling.intervals import proportion
from secpipe.testing.samples import CONFIDENCE, require, spread

ROUNDING = 1e-10
_BATCHES = 12


def probabilities(values: object, shape: tuple[int, ...], law: str) -> Floats:
    """A law's values, having checked their shape, their range and their tail."""
    found = spread(values, shape, law).astype(float)
    require((found >= 0) & (found <= 1), f"{law} is not a probability from 0 to 1")
    faint = found[(found > 0) & (found < 1e-13)]
    require(
        not faint.size or (faint * 2**53 % 1).any(),
        f"{law} loses its tail: compute it directly, not as 1 - cdf",
    )
    return found


def snrs(values: object, blocks: Blocks, method: str) -> Array:
    found = np.asarray(values)
    require(found.shape == (blocks.size,) and np.isrealobj(found), f"{method} must give one real SNR a block")
    require(found >= 0, f"{method} gives an SNR that is negative or NaN")
    return found


def drawn_rows(point: Setting, draw: Callable[[Blocks], list[Array]], method: str) -> tuple[Floats, Floats]:
    """Two independent sets of what `draw` gives: a small one to choose levels, and a large one to count."""
    point = point.replace(blocks=_BATCHES * BATCH, seed=0)

    def batch(number: int) -> Floats:
        return np.hstack(over_batch(Rayleigh(), [point], number, lambda _, blocks: draw(blocks))[0])

    first = batch(0)
    require(first == batch(0), f"{method} has randomness that is not from `blocks`")
    return first, np.hstack([batch(number) for number in range(1, _BATCHES)])


def require_agreement(law: object, events: Array, described: Callable[[int], str], point: Setting) -> None:
    """Each row of `events` must happen as often as `law` says."""
    drawn = proportion(events.sum(axis=1), np.array(events.shape[1]), CONFIDENCE)
    stated = spread(law, drawn.value.shape, "its law")
    outside = np.maximum(drawn.low - stated, stated - drawn.high)
    worst = int(outside.argmax())
    where = ", ".join(f"{name} = {point[name].item():g}" for name in ("snr_bob_db", "snr_eve_db", "alpha"))
    require(
        not events.size or outside[worst] <= 0,
        f"its law and its draws disagree: {described(worst)} is {stated[worst]:.4g} by the law "
        f"and {drawn.value[worst]:.4g} in the draws, at {where}",
    )


def require_as_fallback(
    name: str, own: ArrayLike, fallback: ArrayLike, atol: float | Floats = 1e-100
) -> None:
    require(np.isclose(own, fallback, rtol=1e-6, atol=atol), f"{name} disagrees with what its laws imply")
