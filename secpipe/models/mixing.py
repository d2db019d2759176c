"""The test that a model's blocks are independent: changing one block's numbers must change no other block.

An event that is rare or sure hides such a change. So events are also compared by their margins, and in
blocks whose powers are stretched by decades.
"""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from secpipe.channels.fading import RAYLEIGH
from secpipe.core.events import Event, ways_to
from secpipe.core.setting import Setting
from secpipe.models.methods import Methods, Numbers
from secpipe.numerics.arrays import Array, Bools
from secpipe.sampling.blocks import PointBlocks
from secpipe.sampling.draws import Draws, Key, Law, Run, stream
from secpipe.sampling.reachability import Stretched
from secpipe.support.notices import gathering

TRIAL_BLOCKS = 37
"""A prime, so that no count of antennas is likely to be taken for the number of blocks."""
_ODD = np.arange(TRIAL_BLOCKS) % 2 == 1
_FEW = TRIAL_BLOCKS / 3
_SINGLES_TRIED = 6


class _Change(NamedTuple):
    """Which random numbers are drawn anew."""

    blocks: Bools = np.zeros(TRIAL_BLOCKS, dtype=bool)
    single: int | None = None
    """One call of `blocks.rng` that has no axis of blocks. Its first number is drawn anew."""


class _Changing(np.random.Generator):
    """`blocks.rng`, with a change. It records the shape of what each call gave."""

    change: _Change
    shapes: list[tuple[int, ...]]
    other: np.random.Generator

    def __getattribute__(self, name: str) -> Any:
        member = super().__getattribute__(name)
        if name.startswith("_") or not callable(member) or name in ("shuffle", "spawn", "bytes", "permuted"):
            return member

        def changed(*arguments: Any, **keywords: Any) -> Any:
            anew = np.array(getattr(self.other, name)(*arguments, **keywords))
            drawn = member(*arguments, **keywords)
            self.shapes.append(shape := np.shape(drawn))
            is_new = np.zeros(shape, dtype=bool)
            if TRIAL_BLOCKS in shape:
                # Whole numbers stay, since a count of nodes decides which later numbers go to which block.
                rows = np.moveaxis(is_new, shape.index(TRIAL_BLOCKS), 0)
                rows[self.change.blocks] = anew.dtype.kind not in "iu"
            elif self.change.single == len(self.shapes) - 1:
                is_selection = name in ("permutation", "choice") and anew.size < _FEW
                is_new.reshape(-1)[: None if is_selection else 1] = True
            return np.where(is_new, anew, drawn)[()] if is_new.any() else drawn

        return changed


class _Changed(Draws):
    change = _Change()
    rng: _Changing | None = None

    def fresh(self, key: Key, law: Law) -> Array:
        return np.where(self.change.blocks[:, None], super().fresh((*key, 1), law), super().fresh(key, law))

    def plugin_stream(self) -> np.random.Generator:
        self.rng = _Changing(super().plugin_stream().bit_generator)
        self.rng.change, self.rng.shapes, self.rng.other = self.change, [], stream(1)
        return self.rng


class _ChangedAndStretched(_Changed, Stretched):
    reaches = (1,)


class _Drawn(NamedTuple):
    arrays: dict[str, Array]
    paths: int
    shapes: list[tuple[int, ...]]


def _drawn(
    methods: Methods, numbers: Numbers, draws_type: type[_Changed], seed: int, change: _Change
) -> _Drawn:
    draws = draws_type(RAYLEIGH, Setting({}), Run(TRIAL_BLOCKS, seed), 0)
    draws.change, blocks = change, PointBlocks(draws, Setting({}), may_be_cut=False)
    arrays = methods.draw(blocks, numbers)
    return _Drawn(arrays, blocks.held, draws.rng.shapes if draws.rng else [])


def are_equal(first: Array, second: Array) -> bool:
    if first.dtype.kind not in "biufc" or first.shape != second.shape:
        return first.shape == second.shape
    return np.allclose(first, second, rtol=1e-9, atol=0, equal_nan=True)


def _differences(
    first: Mapping[str, Any], second: Mapping[str, Any], only_events: bool
) -> Iterator[tuple[str, Bools]]:
    """For each array, the blocks in which it differs by more than an iteration's tolerance would explain."""
    for name in (name for name in first if name in second):
        pairs = [(np.asarray(first[name]), np.asarray(second[name]))]
        if isinstance(first[name], Event) and not only_events:
            pairs += zip(ways_to(first[name]), ways_to(second[name]), strict=False)
        for one, other in pairs:
            is_compared = (
                one.ndim and one.shape == other.shape and one.dtype.kind in ("b" if only_events else "biufc")
            )
            if is_compared and (one != other).any():
                floor = 1e-6 * np.median(np.nan_to_num(np.abs(one * 1.0), posinf=0))
                is_same = np.isclose(one, other, rtol=1e-4, atol=floor, equal_nan=True)
                yield name, ~is_same.reshape(len(one), -1).all(axis=1)


def mixed_by_draw(methods: Methods, numbers: Numbers) -> tuple[str, bool]:
    """An array whose blocks depend on each other, if any; and whether they share numbers of `blocks.rng`."""
    found = _mixed_under(methods, numbers, 0)
    # A second seed rules out a coincidence, such as exactly as many nodes as blocks.
    return found if any(found) and any(_mixed_under(methods, numbers, 1)) else ("", False)


def _mixed_under(methods: Methods, numbers: Numbers, seed: int) -> tuple[str, bool]:
    for draws_type in (_Changed, _ChangedAndStretched):
        # Stretched or mixed numbers may be ones that the model has no value for.
        with suppress(Exception), gathering():
            usual = _drawn(methods, numbers, draws_type, seed, _Change())
            if 0 < usual.shapes.count(()) < _FEW:
                return "", True
            singles = [number for number, shape in enumerate(usual.shapes) if TRIAL_BLOCKS not in shape]
            changes = [_Change(single=number) for number in singles[:_SINGLES_TRIED]]
            for change in (*changes, _Change(_ODD), _Change(~_ODD)):
                changed = _drawn(methods, numbers, draws_type, seed, change)
                # If a count has changed, as of Poisson nodes, the same numbers go to other blocks.
                if changed[1:] != usual[1:]:
                    continue
                for name, differs in _differences(usual.arrays, changed.arrays, draws_type is not _Changed):
                    if (differs & ~change.blocks).sum() > (change.single is not None):
                        return name, change.single is not None
    return "", False


def mixed_by_per_block(methods: Methods, numbers: Numbers, drawn: Mapping[str, Array]) -> str:
    """An event that depends on other blocks than its own, if any."""
    sizes = stream(0).permuted(np.tile(np.logspace(-8, 8, TRIAL_BLOCKS), (len(drawn), 1)), axis=1)
    up, down = (
        {
            name: (values.T * size).T.astype(values.dtype) if values.dtype.kind in "fc" else values
            for (name, values), size in zip(drawn.items(), factors, strict=True)
        }
        for factors in (sizes, 1 / sizes)
    )
    # Margins show a change in any block. True and false need a block near the boundary.
    for arrays, step in ((drawn, 12), (up, 3), (down, 3)):
        with suppress(Exception), gathering():
            whole = methods.per_block(arrays, numbers, TRIAL_BLOCKS)
            events = {name: row for name, row in whole.items() if np.asarray(row).dtype == bool}
            if not events:
                break
            for block in range(1, TRIAL_BLOCKS, step):
                # Two copies, since code may squeeze an axis of length 1 away.
                pair = [block, block]
                alone = methods.per_block({name: rows[pair] for name, rows in arrays.items()}, numbers, 2)
                among = {name: row[pair] for name, row in events.items()}
                for name, differs in _differences(among, alone, arrays is not drawn):
                    if differs.any():
                        return name
    return ""
