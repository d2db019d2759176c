"""Trial runs of a model on a few blocks: what it draws and gives, and faults that no result would show."""

import pickle
import random
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from secpipe.channels.fading import RAYLEIGH
from secpipe.core.setting import Setting
from secpipe.engine.request import Request
from secpipe.models.methods import Methods, Numbers
from secpipe.models.mixing import TRIAL_BLOCKS, are_equal, mixed_by_draw, mixed_by_per_block
from secpipe.models.one_block import solve_blocks
from secpipe.numerics.arrays import Array
from secpipe.sampling.blocks import PointBlocks
from secpipe.sampling.draws import BATCH, Draws, Run
from secpipe.support.errors import LawError
from secpipe.support.notices import warn

# This many blocks must keep their values when the others are left out.
_KEPT = 12
_MOST_TRIALS = 12
# Random numbers in one piece of a batch, so that they stay in the cache. It decides what a seed gives.
_HELD = 2**18
_ADVICE = "Draw through `blocks`: its gains, powers, uniform, normal, or rng."
_ALONG_ROWS = "take sums, norms and maxima along axis=1"


class TrialDraw(NamedTuple):
    arrays: dict[str, Array]
    pieces: int
    """How many pieces a batch must be cut into."""
    allows_threads: bool
    """False if a path has a channel that is not `thread_safe`."""
    repeated: list[str]
    """The names that were asked for more than once."""


def _global_states() -> bytes:
    return pickle.dumps((np.random.get_state(legacy=False), random.getstate()))  # noqa: NPY002


def trial_blocks(seed: int = 0) -> PointBlocks:
    return PointBlocks(
        Draws(RAYLEIGH, Setting({}), Run(TRIAL_BLOCKS, seed), 0), Setting({}), may_be_cut=False
    )


def trial_draw(methods: Methods, numbers: Numbers, seed: int = 0) -> TrialDraw:
    arrays = methods.draw(blocks := trial_blocks(seed), numbers)
    pieces = min(2 ** max(blocks.held * BATCH // (_HELD + 1), 0).bit_length(), BATCH)
    repeated = [name for name, count in blocks.requests.items() if count > 1]
    return TrialDraw(arrays, pieces, all(each.thread_safe for each in blocks.draws.channels_read), repeated)


def check_draw(methods: Methods, numbers: Numbers) -> dict[str, Array]:
    """Gives some drawn arrays, having checked that all of their randomness comes from `blocks`."""
    before = _global_states()
    trial = trial_draw(methods, numbers)
    first, again, other = trial.arrays, *(trial_draw(methods, numbers, seed).arrays for seed in (0, 1))
    uses_global = _global_states() != before
    for name, values in first.items():
        if not are_equal(values, again[name]):
            source = "NumPy's or Python's global random state" if uses_global else "a generator of its own"
            raise LawError(
                f'draw takes "{name}" from {source}, which no seed controls. {_ADVICE}', methods.owner
            )
        if (
            values.dtype.kind in "fc"
            and are_equal(values, other[name])
            and np.unique(values, axis=0).shape[0] > 30
        ):
            source = "NumPy's global random state" if uses_global else "a generator of its own"
            problem = f'draw gives the same "{name}" for every seed and batch, as from seeding {source}.'
            raise LawError(f"{problem} {_ADVICE}", methods.owner)
    if uses_global:
        raise LawError(f"draw uses NumPy's or Python's global random state. {_ADVICE}", methods.owner)

    # These may be meant, so they only warn.
    for name in trial.repeated[:1]:
        warn(
            f'the {methods.owner} asks for "{name}" more than once, and gets the same numbers each time. For '
            f'independent ones, give a count, as in blocks.powers("{name}", 3), or a name each: f"{name} '
            f'{{k}}"'
        )
    name, is_shared = mixed_by_draw(methods, numbers)
    if is_shared:
        warn(
            f"the {methods.owner} draws numbers from blocks.rng that all blocks then share, so its results "
            "and intervals may be wrong. Draw them for each block, with size=blocks.size or "
            'size=(blocks.size, 3). For one layout that is meant to be shared, use blocks.fixed("layout") '
            "in place of blocks.rng"
        )
    elif name:
        warn(
            f'in the {methods.owner}, draw makes a block\'s "{name}" from other blocks too, so its results '
            f"and intervals may be wrong. The first axis counts blocks: write [:, 0] and not [0], "
            f"{_ALONG_ROWS}, "
            'and filter along axis=1. For one layout that all blocks share, use blocks.fixed("layout")'
        )
    return first


def check_per_block(methods: Methods, numbers: Numbers, drawn: dict[str, Array]) -> dict[str, Array]:
    """Gives the outputs, having checked that a block's values come from that block alone."""
    before = _global_states()
    whole = methods.per_block(drawn, numbers, TRIAL_BLOCKS)
    part = methods.per_block({name: values[-_KEPT:] for name, values in drawn.items()}, numbers, _KEPT)
    if _global_states() != before:
        raise LawError("per_block uses a global random state. Leave all randomness to draw.", methods.owner)
    for name, row in part.items():
        own = np.asarray(whole[name])[-_KEPT:]
        if own.dtype.kind in "biuf" and not np.allclose(own, row, rtol=1e-4, atol=1e-9, equal_nan=True):
            raise LawError(
                f'per_block gives a block\'s "{name}" from other blocks too, or at random. Give a value for '
                f"each block and not their mean, and {_ALONG_ROWS}.",
                methods.owner,
            )
    if name := mixed_by_per_block(methods, numbers, drawn):
        warn(
            f'in the {methods.owner}, per_block makes a block\'s "{name}" from other blocks too, so its '
            f"results may be wrong. The first axis counts blocks: write [:, 0] and not [0], and {_ALONG_ROWS}"
        )
    return whole


def check_one_block(
    methods: Methods, numbers: Numbers, drawn: dict[str, Array], twice: bool
) -> dict[str, Array]:
    """Gives the outputs of one block. Solving it `twice` shows whether the seed controls them."""
    before = _global_states()
    found = solve_blocks(methods, drawn, numbers, 0, range(1))
    uses_global = _global_states() != before
    again = solve_blocks(methods, drawn, numbers, 0, range(1)) if twice or uses_global else found
    for name, row in found.items():
        other = np.asarray(again.get(name, ()))
        if other.shape != row.shape or not np.allclose(row, other, rtol=1e-4, atol=1e-9):
            problem = f'one_block gives another "{name}" each time for the same block'
            advice = "Name `rng` among its arguments, and draw from that"
            if uses_global:
                raise LawError(f"{problem}, and uses a global random state. {advice}.", methods.owner)
            warn(f"in the {methods.owner}, {problem}, so a seed will not repeat its results. {advice}")
    return found


def trial_points(request: Request, names: Sequence[str]) -> list[dict[str, Any]]:
    """Points of the request: its first and its last, and then others that differ from the first on one axis.

    Where vectors are given, the point with the greatest values comes third. It is likely to have the longest.
    """
    tried = request.inputs.tried
    axes = [*request.shape, *(values.size for values in tried.values())]

    def point(place: Sequence[int]) -> tuple[tuple[str, Any], ...]:
        on_grid, in_search = tuple(place[: len(request.shape)]), place[len(request.shape) :]
        values = {name: np.broadcast_to(row, request.shape)[on_grid] for name, row in request.grid.items()}
        values |= {name: row[at] for (name, row), at in zip(tried.items(), in_search, strict=True)}
        return tuple((name, np.asarray(values[name]).item()) for name in names)

    places = [[0] * len(axes), [-1] * len(axes)]
    if any(each.along for each in request.stage.outputs):
        own = [request.values[dim] if dim in request.values else np.zeros(1) for dim in request.sizes]
        places.append([int(np.argmax(values)) for values in (*own, *tried.values())])
    for step in range(1, _MOST_TRIALS):
        places += [
            [step * (axis == moved) for axis in range(len(axes))]
            for moved, size in enumerate(axes)
            if step < size
        ]
    return [dict(each) for each in dict.fromkeys(map(point, places))][:_MOST_TRIALS]
