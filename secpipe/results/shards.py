"""Cutting an experiment into shards, solving one, and joining them. All three stream."""

import itertools
import json
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from math import ceil, inf, prod
from pathlib import Path
from typing import NamedTuple

import netCDF4
import numpy as np

from secpipe.core.parameters import PRECISION, SAMPLES
from secpipe.engine.compute import compute_box, tally_box
from secpipe.engine.isolation import UNSOLVED
from secpipe.engine.request import Request
from secpipe.engine.tiles import Box, box_shape, runs
from secpipe.numerics.arrays import Array
from secpipe.results.storage import new_file, new_result, stored_type
from secpipe.sampling.draws import batch_size
from secpipe.support import progress
from secpipe.support.errors import SolverError
from secpipe.support.notices import Notice, gathering, merged

MAX_SHARDS = 10_000
_SHARD_SECONDS = 10
_SHARD_BYTES = 2**28
_MOST_SHARDS = 400
_BYTES_AT_ONCE = 2**26
_POINTS_AT_ONCE = 2**21
_SHARING_POINTS = 1000
_MOST_PLUGIN_WARNINGS = 10


class Shard(NamedTuple):
    """The grid's points from `start` to `stop` in C order; of their blocks, one part of `parts`."""

    start: int
    stop: int
    part: int = 0
    parts: int = 1


def cut(request: Request, wanted: int | None, time_limit: float = inf) -> list[Shard]:
    seconds = request.points * request.seconds_per_point
    count = wanted or min(
        max(ceil(seconds / _SHARD_SECONDS), ceil(request.bytes / _SHARD_BYTES)), _MOST_SHARDS
    )
    # Costs are rough, so a shard is planned to take a third of its time at most.
    count = wanted or max(count, min(ceil(3 * seconds / time_limit), MAX_SHARDS))
    parts = 1
    # Under `precision`, and in a search under constraints, what a point draws depends on its earlier blocks.
    if request.simulates and not (
        request.has(PRECISION) or (request.search and request.statement.constraints)
    ):
        # Splitting blocks keeps the points together, where they share their draws.
        batches = ceil(int(request.arguments["blocks"].values.max()) / batch_size(request.groups[0].setting))
        parts = min(max(count // ceil(request.points / _SHARING_POINTS), 1), batches)
        # But every part repeats its points' designs, so where those are dear the points are cut first.
        parts = (
            min(parts, max(count // request.points, 1)) if request.has(SAMPLES) or request.search else parts
        )
    pieces = max(min(count // parts, request.points), 1)
    return [
        Shard(request.points * piece // pieces, request.points * (piece + 1) // pieces, part, parts)
        for piece in range(pieces)
        for part in range(parts)
    ]


def size_in_bytes(request: Request, shard: Shard) -> int:
    each = 8 * request.adapter.tally_size(request) if shard.parts > 1 else request.bytes // request.points
    return (shard.stop - shard.start) * each


def _runs(request: Request, shard: Shard) -> list[tuple[slice, Box]]:
    """Each box of the shard, with its place in the shard's file."""
    numbers = sum(prod(request.entries_of(each)) for each in request.outputs)
    most = min(ceil(_BYTES_AT_ONCE / (8 * numbers)), _POINTS_AT_ONCE)
    return [
        (slice(first - shard.start, first - shard.start + prod(box_shape(box))), box)
        for first, box in runs(request.shape, shard.start, shard.stop, most)
    ]


@contextmanager
def _collecting() -> Iterator[list[Notice]]:
    """All warnings of the work inside, a plugin's too, to be passed on: nobody reads a job's log."""
    with gathering() as notices, warnings.catch_warnings(record=True, action="default") as caught:
        yield notices
    theirs = (each for each in caught if issubclass(each.category, UserWarning | RuntimeWarning))
    notices += (Notice(str(each.message)) for each in itertools.islice(theirs, _MOST_PLUGIN_WARNINGS))


def _computed(request: Request, shard: Shard, box: Box) -> list[Array]:
    """What a shard stores of a box, with a row for each point: the outputs, or one array of tallies."""
    if shard.parts > 1:
        return [tally_box(request, box, shard.part, shard.parts)]
    return [values.reshape(prod(box_shape(box)), -1) for values in compute_box(request, box).values()]


def solve_shard(request: Request, shard: Shard, path: Path) -> None:
    """The arrays are stored by number, so that the file holds no name of a user's."""
    with new_file(path) as file:
        file.createDimension("point", shard.stop - shard.start)
        with _collecting() as notices:
            for place, box in _runs(request, shard):
                with progress.portion(place.start, place.stop - place.start, shard.stop - shard.start):
                    for number, rows in enumerate(_computed(request, shard, box)):
                        if (name := f"array{number}") not in file.variables:
                            width = file.createDimension(f"width{number}", rows.shape[1])
                            file.createVariable(name, stored_type(rows.dtype), ("point", width.name))
                        file[name][place] = rows
        # Every part meets the same points, and the merge meets them once more and counts them.
        kept = (notice for notice in notices if shard.parts == 1 or not notice.points)
        file.setncattr("warnings", json.dumps(merged(kept)))


def _read(path: Path, place: slice) -> list[Array]:
    with netCDF4.Dataset(path) as file:
        file.set_auto_mask(False)
        return [variable[place] for variable in file.variables.values()]


def _notices_in(path: Path) -> list[Notice]:
    with netCDF4.Dataset(path) as file:
        return [Notice(*fields) for fields in json.loads(file.getncattr("warnings"))]


def merge_shards(request: Request, shards: Sequence[tuple[Shard, Path]], path: Path) -> list[str]:
    """Join shards by position, adding up those that split the same points. Returns their warnings."""
    with new_result(path, request) as result, _collecting() as notices:
        for number, (shard, shard_path) in enumerate(shards):
            notices += _notices_in(shard_path)
            if shard.part:
                continue
            for place, box in _runs(request, shard):
                if shard.parts > 1:
                    tallies = sum(_read(part, place)[0] for _, part in shards[number : number + shard.parts])
                    arrays = list(compute_box(request, box, np.asarray(tallies)).values())
                else:
                    arrays = _read(shard_path, place)
                for variable, values in zip(request.outputs, arrays, strict=True):
                    result[variable.name][(*box, ...)] = values.reshape(
                        box_shape(box) + request.entries_of(variable)
                    )
        for notice in merged(notices):
            if notice.template == UNSOLVED and notice.points == request.points:
                raise SolverError(f"at {notice.example}")
    return [notice.text for notice in merged(notices)]
