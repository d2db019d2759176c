"""A metric's function of one block: what it reads, and its checked values."""

import inspect
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from secpipe.engine.stage import Stage
from secpipe.model.setting import Setting
from secpipe.numerics.arrays import Array
from secpipe.support.errors import LawError, UndefinedValue

PER_BLOCK = ("snr_bob", "snr_eve", "rate_b", "rate_s")
"""What a block supplies, unless the metric has a parameter of that name."""


class BlockFunction:
    def __init__(self, per_block: Callable[..., Any], owner: Stage) -> None:
        self._per_block, self.owner = per_block, owner.shown_name()
        self.names = [variable.name for variable in owner.outputs]
        self.reads = list(inspect.signature(per_block).parameters)
        self.from_block = set(self.reads).intersection(PER_BLOCK) - {item.name for item in owner.parameters}
        self.reads_both = {"snr_bob", "snr_eve"} <= self.from_block

    def undefined(self) -> UndefinedValue:
        problem = "per_block gives a value that is masked or not finite. Define it there, as with np.where."
        return UndefinedValue(problem, self.owner)

    def __call__(self, points: Setting, block: Mapping[str, Array]) -> list[Array]:
        """`block` holds the SNRs and rates, and `points` all else."""
        given = self._per_block(
            **{name: (block if name in self.from_block else points)[name] for name in self.reads}
        )
        rows = list(given) if isinstance(given, tuple | list) else [given]
        if len(rows) != len(self.names) or any(np.asarray(row).dtype.kind not in "biuf" for row in rows):
            raise LawError(
                f"per_block must give real values for each of: {', '.join(self.names)}.", self.owner
            )
        if any(np.ma.is_masked(row) or not np.isfinite(row).all() for row in rows):
            raise self.undefined()
        return [np.broadcast_to(row, np.broadcast(block["snr_bob"], block["snr_eve"]).shape) for row in rows]
