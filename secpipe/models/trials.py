"""Trial runs of a model on a few blocks: what it draws and gives, and faults that no result would show."""

import pickle
import random
from typing import Any, NamedTuple

import numpy as np

from secpipe.channels.fading import RAYLEIGH
from secpipe.core.setting import Setting
from secpipe.models.methods import Methods, Numbers
from secpipe.numerics.arrays import Array
from secpipe.sampling.blocks import PointBlocks
from secpipe.sampling.draws import BATCH, Draws, Key, Law, Run
from secpipe.support.errors import LawError
from secpipe.support.notices import warn

# A prime, so that no count of antennas is likely to be taken for the number of blocks.
_BLOCKS = 37
# This many blocks must keep their values when the others are redrawn or left out.
_KEPT = 12
# Random numbers in one piece of a batch, so that they stay in the cache. It decides what a seed gives.
_HELD = 2**18
_ADVICE = "Draw through `blocks`: its gains, powers, uniform, normal, or rng."


class TrialDraw(NamedTuple):
    arrays: dict[str, Array]
    pieces: int
    """How many pieces a batch must be cut into."""
    allows_threads: bool
    """False if a path has a channel that is not `thread_safe`."""
    single_draws: int
    held: int


def _global_states() -> bytes:
    return pickle.dumps((np.random.get_state(legacy=False), random.getstate()))  # noqa: NPY002


class _Counting(np.random.Generator):
    """Counts the draws that were given no size."""

    singles = 0

    def __getattribute__(self, name: str) -> Any:
        member = super().__getattribute__(name)

        def counted(*arguments: Any, **keywords: Any) -> Any:
            self.singles += np.isscalar(drawn := member(*arguments, **keywords))
            return drawn

        return counted if callable(member) and not name.startswith("_") else member


class _Watched(Draws):
    """With `is_mixed`, all but the first blocks are drawn otherwise."""

    is_mixed = False
    rng: _Counting | None = None

    def fresh(self, key: Key, law: Law) -> Array:
        values = super().fresh(key, law)
        return np.vstack([values[:_KEPT], super().fresh((*key, 1), law)[_KEPT:]]) if self.is_mixed else values

    def plugin_stream(self) -> np.random.Generator:
        self.rng = _Counting(super().plugin_stream().bit_generator)
        return self.rng


def trial_draw(methods: Methods, numbers: Numbers, seed: int = 0, is_mixed: bool = False) -> TrialDraw:
    draws = _Watched(RAYLEIGH, Setting({}), Run(_BLOCKS, seed), 0)
    draws.is_mixed = is_mixed
    blocks = PointBlocks(draws, Setting({}), may_be_cut=False)
    arrays = methods.draw(blocks, numbers)
    pieces = min(2 ** max(blocks.held * BATCH // (_HELD + 1), 0).bit_length(), BATCH)
    allows_threads = all(each.thread_safe for each in draws.channels_read)
    return TrialDraw(arrays, pieces, allows_threads, draws.rng.singles if draws.rng else 0, blocks.held)


def _are_equal(first: Array, second: Array) -> bool:
    if first.dtype.kind not in "biufc" or first.shape != second.shape:
        return first.shape == second.shape
    return np.allclose(first, second, rtol=1e-9, atol=0, equal_nan=True)


def check_draw(methods: Methods, numbers: Numbers) -> dict[str, Array]:
    """Gives some drawn arrays, having checked that all of their randomness comes from `blocks`."""
    before = _global_states()
    trial, mixed = trial_draw(methods, numbers), trial_draw(methods, numbers, is_mixed=True)
    first, again, other = trial.arrays, *(trial_draw(methods, numbers, seed).arrays for seed in (0, 1))
    uses_global = _global_states() != before
    for name, values in first.items():
        if not _are_equal(values, again[name]):
            source = "NumPy's or Python's global random state" if uses_global else "a generator of its own"
            raise LawError(
                f'draw takes "{name}" from {source}, which no seed controls. {_ADVICE}', methods.owner
            )
        if (
            values.dtype.kind in "fc"
            and _are_equal(values, other[name])
            and np.unique(values, axis=0).shape[0] > 30
        ):
            source = "NumPy's global random state" if uses_global else "a generator of its own"
            problem = f'draw gives the same "{name}" for every seed and batch, as from seeding {source}.'
            raise LawError(f"{problem} {_ADVICE}", methods.owner)
    if uses_global:
        raise LawError(f"draw uses NumPy's or Python's global random state. {_ADVICE}", methods.owner)
    # These two may be meant, so they only warn.
    if 0 < trial.single_draws < _KEPT:
        warn(
            f"the {methods.owner} draws a number from blocks.rng that all blocks then share, so its results "
            "and intervals may be wrong. Draw one for each block, with size=blocks.size"
        )
    for name, values in first.items() if mixed.held == trial.held else ():
        if values.shape == mixed.arrays[name].shape and not _are_equal(
            values[:_KEPT], mixed.arrays[name][:_KEPT]
        ):
            warn(
                f'in the {methods.owner}, draw makes a block\'s "{name}" from other blocks too, so its '
                "results may be wrong. Take norms, sums and sorts along axis=1"
            )
    return first


def check_per_block(methods: Methods, numbers: Numbers, drawn: dict[str, Array]) -> dict[str, Array]:
    """Gives the outputs, having checked that a block's values come from that block alone."""
    before, some = _global_states(), _KEPT
    whole = methods.per_block(drawn, numbers, _BLOCKS)
    part = methods.per_block({name: values[-some:] for name, values in drawn.items()}, numbers, some)
    if _global_states() != before:
        raise LawError("per_block uses a global random state. Leave all randomness to draw.", methods.owner)
    for name, row in part.items():
        own = np.asarray(whole[name])[-some:]
        if own.dtype.kind in "biuf" and not np.allclose(own, row, rtol=1e-4, atol=1e-9, equal_nan=True):
            raise LawError(
                f'per_block gives a block\'s "{name}" from other blocks too, or at random. Give a value for '
                "each block and not their mean, and take sums, norms and maxima along axis=1.",
                methods.owner,
            )
    return whole
