"""A user's own solver, run on one block at a time."""

from collections.abc import Mapping

import numpy as np

from secpipe.models.methods import Methods, Numbers, uneven
from secpipe.models.outputs import checked_outputs, named_outputs
from secpipe.numerics.arrays import Array
from secpipe.sampling.draws import Purpose, stream
from secpipe.support.errors import LawError


def _solved(methods: Methods, supply: Mapping[str, object]) -> dict[str, Array]:
    """The outputs of one block, each as an array with one row."""
    returned = methods.call("one_block", supply)
    # If the first output is a vector, a list of numbers can only be that vector.
    is_vector = isinstance(returned, list) and not any(map(np.ndim, returned))
    returned = [returned] if is_vector and methods.model.outputs[0].along else returned
    found = named_outputs(methods.model, returned, "one_block")
    rows = {name: np.asanyarray(value) for name, value in found.items()}
    for name, row in rows.items():
        along = methods.along.get(name)
        if not (row.ndim == 1 and row.size if along else row.size == 1):
            wanted = f"a vector along {along}" if along else "one number, or its Variable needs `along`"
            raise LawError(
                f'one_block gives "{name}" the shape {row.shape}. It must be {wanted}.', methods.owner
            )
        rows[name] = row[None] if along or not row.ndim else row.reshape(1)
    return checked_outputs(methods.model, rows, "one_block")


def solve_blocks(
    methods: Methods, drawn: Mapping[str, Array], numbers: Numbers, seed: int, blocks: range
) -> dict[str, Array]:
    """The outputs, with a row for each of these blocks. A block has the same `rng` at every point."""
    solved = []
    for row, block in enumerate(blocks):
        # Copies, since a solver may well work in place.
        own = {name: values[row].copy() for name, values in drawn.items()}
        solved.append(_solved(methods, {"rng": stream(seed, Purpose.SOLVER, block), **numbers, **own}))
    for other in solved[1:]:
        for name in other.keys() ^ solved[0].keys():
            raise LawError(f'one_block gives "{name}" in some blocks only. Give it in all.', methods.owner)
        for name in (name for name in other if other[name].shape != solved[0][name].shape):
            raise LawError(uneven(name, methods.along[name]), methods.owner)
    return {name: np.concatenate([np.asarray(each[name]) for each in solved]) for name in solved[0]}
