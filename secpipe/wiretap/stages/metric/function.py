"""A metric's function of one block: what it reads, and its checked values."""

import inspect
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from secpipe.core.plugin import Trait, declares, shown_name
from secpipe.core.setting import Setting
from secpipe.models.outputs import checked_outputs, conditions_of, named_outputs
from secpipe.numerics.arrays import Array
from secpipe.support.errors import LawError
from secpipe.wiretap.stage import Stage

PER_BLOCK = ("snr_bob", "snr_eve", "rate_b", "rate_s")
"""What a block supplies, unless the metric has a parameter of that name."""


class BlockFunction:
    def __init__(self, per_block: Callable[..., Any], owner: Stage) -> None:
        self._per_block, self._stage, self.owner = per_block, owner, shown_name(owner)
        self.names = [variable.name for variable in owner.outputs]
        self.conditions = conditions_of(owner.outputs)
        self.reads = list(inspect.signature(per_block).parameters)
        self.from_block = set(self.reads).intersection(PER_BLOCK) - {item.name for item in owner.parameters}
        self.keeps_arguments = declares(owner, Trait.KEEPS_ARGUMENTS)
        self.reads_both = {"snr_bob", "snr_eve"} <= self.from_block

    def outputs(self, points: Setting, block: Mapping[str, Array]) -> dict[str, Array]:
        """`block` holds the SNRs and rates, and `points` all else."""
        supplied = {name: (block if name in self.from_block else points)[name] for name in self.reads}
        found = named_outputs(self._stage, self._per_block(**supplied))
        if len(found) < len(self.names):
            raise LawError(
                f"per_block must give real values for each of: {', '.join(self.names)}.", self.owner
            )
        return checked_outputs(self._stage, found)

    def __call__(self, points: Setting, block: Mapping[str, Array]) -> list[Array]:
        rows, shape = self.outputs(points, block), np.broadcast(block["snr_bob"], block["snr_eve"]).shape
        return [
            rows[name] if rows[name].shape == shape else np.broadcast_to(rows[name], shape)
            for name in self.names
        ]
