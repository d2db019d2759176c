"""Computes any box of a request in bounded memory. Python calls, subcommands and jobs all end here."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial
from math import prod
from typing import Any

import numpy as np

from secpipe.core.parameters import Parameter
from secpipe.engine.group import Group
from secpipe.engine.isolation import UNSOLVED, explanation, failures, is_local
from secpipe.engine.request import Request, combinations, places_of
from secpipe.engine.solution import solve_group, tally_group
from secpipe.engine.tiles import Box, box_shape, tiles
from secpipe.numerics.arrays import Array, Arrays, Bools, Floats, Indices, empty_rows
from secpipe.support import progress
from secpipe.support.errors import SolverError
from secpipe.support.notices import gathering, warn
from secpipe.support.tracebacks import naming_plugin_lines

# The most points that are solved at once, so that a solver's arrays stay in the processor's cache.
_SOLVED_POINTS = 16384
_FEWEST_POINTS = 1024
_SHORTEST_RUN = 256
_TILE_SECONDS = 2.0

# Freeing one large block raises glibc's mmap threshold, so that it reuses the memory of later temporaries.
np.empty(2**21)


Solve = Callable[[Group, Floats | None, Arrays], None]
"""Takes a group, any tallies at its points, and the arrays to fill there."""


def compute_box(request: Request, box: Box, tallies: Floats | None = None) -> dict[str, Array]:
    """The request's outputs on `box`. `tallies` are the sums of all the parts that `tally_box` gave."""
    results = _allocate(request, box_shape(box) or (1,))
    fill(request, box, partial(solve_group, request), tallies, results)
    return results if box else {name: values[0, ...] for name, values in results.items()}


def tally_box(request: Request, box: Box, part: int, parts: int) -> Floats:
    """The sums over one of `parts` shares of the blocks, as (points, sums)."""

    def tally(group: Group, _: Floats | None, targets: Arrays) -> None:
        targets["sums"][...] = tally_group(request, group, part, parts)

    sums = np.empty((*(box_shape(box) or (1,)), request.adapter.tally_size(request)))
    fill(request, box, tally, None, {"sums": sums})
    return sums.reshape(-1, sums.shape[-1])


@np.errstate(all="ignore")
@naming_plugin_lines()
def fill(request: Request, box: Box, solve: Solve, tallies: Floats | None, results: Arrays) -> None:
    """Solves the points of `box` into `results`, which may have further axes after those of the box."""
    shape = box_shape(box) or (1,)
    grid = {name: np.atleast_1d(_cut(values, box)) for name, values in request.grid.items()}
    done, unsolved = 0, list[tuple[SolverError, str]]()
    for tile in tiles(shape, _limits(request, grid, shape)):
        with progress.portion(done, prod(box_shape(tile)), prod(shape)):
            for group, mask in _groups(request, {name: _cut(row, tile) for name, row in grid.items()}, tile):
                where = slice(None) if mask is None else mask
                targets = {name: values[tile][where] for name, values in results.items()}
                given = None if tallies is None else tallies.reshape(*shape, -1)[tile][where]
                points = box_shape(tile) if mask is None else (int(mask.sum()),)
                unsolved += _solve_or_isolate(request, solve, group, points, given, targets)
                if mask is not None:
                    for name, values in targets.items():
                        results[name][tile][mask] = values
        done += prod(box_shape(tile))
    if len(unsolved) == request.points:
        first, text = min(unsolved, key=lambda pair: pair[1])
        raise type(first)(f"at {text}") from first
    for _, text in unsolved:
        warn(UNSOLVED, 1, example=text)


def _solve_or_isolate(
    request: Request,
    solve: Solve,
    group: Group,
    shape: tuple[int, ...],
    tallies: Floats | None,
    targets: Arrays,
) -> list[tuple[SolverError, str]]:
    """Solves a group of points of this `shape`. Gives the error and explanation of each that fails."""
    try:
        with _counting_points(shape):
            solve(group, tallies, targets)
        return []
    except SolverError as error:
        if not is_local(error):
            raise
    _, flat, _ = group.setting.flatten(np.zeros(shape))
    rows = {
        name: np.full(
            (prod(shape), *row.shape[len(shape) :]), np.nan if row.dtype.kind == "f" else 0, row.dtype
        )
        for name, row in targets.items()
    }

    def solve_some(at: Indices) -> None:
        found = {name: row[at] for name, row in rows.items()}
        with _counting_points(at.shape):
            solve(
                group.on(flat.take(at)),
                None if tallies is None else tallies.reshape(prod(shape), -1)[at],
                found,
            )
        for name, values in found.items():
            rows[name][at] = values

    names = [name for name, argument in request.arguments.items() if argument.dims] or list(request.arguments)
    unsolved = [
        (error, explanation(group.on(flat.take(np.array([at]))), names, error))
        for at, error in failures(solve_some, np.arange(prod(shape)))
    ]
    for name, target in targets.items():
        target[...] = rows[name].reshape(target.shape)
    return unsolved


@contextmanager
def _counting_points(shape: tuple[int, ...]) -> Iterator[None]:
    """Passes on the notices of one group, each with the number of the grid's points that it applies to."""
    with gathering() as notices:
        yield
    masks: dict[str, Any] = {}
    for template, where, amount, example in notices:
        # A stage may design several times, or at points of its own, whose places on the grid are lost.
        try:
            spread = np.broadcast_to(np.asarray(where, dtype=bool), shape) if np.any(where) else False
        except ValueError:
            spread = np.ones(shape, dtype=bool)
        before = masks.get(template, np.False_)
        masks[template] = before | spread
        warn(template, int(masks[template].sum() - before.sum()), amount, example)


def _allocate(request: Request, shape: tuple[int, ...]) -> dict[str, Array]:
    floats = [each.name for each in request.outputs if each.dtype is float and not each.along]
    rows = dict(zip(floats, empty_rows(len(floats), shape), strict=True))
    return {
        v.name: rows[v.name] if v.name in rows else np.empty(shape + request.entries_of(v), v.dtype)
        for v in request.outputs
    }


def _cut(values: Array, box: Box) -> Array:
    index = tuple(part if size > 1 else slice(None) for part, size in zip(box, values.shape, strict=True))
    return np.asarray(values[index])


def _limits(
    request: Request, grid: Mapping[str, Array], shape: Sequence[int]
) -> list[tuple[Sequence[int], int]]:
    def axes_of(names: set[str]) -> set[int]:
        return {
            axis for name in names & grid.keys() for axis in range(len(shape)) if grid[name].shape[axis] > 1
        }

    numeric = {name for name in grid if isinstance(request.arguments[name].declared, Parameter)}
    limits: list[tuple[Sequence[int], int]] = [(sorted(axes_of(grid.keys() - numeric) - axes_of(numeric)), 1)]
    mixed = axes_of(grid.keys() - numeric) & axes_of(numeric)
    most = int(np.clip(_TILE_SECONDS / max(request.seconds_per_point, 1e-9), _FEWEST_POINTS, _SOLVED_POINTS))
    for group in request.groups:
        sides = (
            []
            if mixed or request.search
            else [axes_of(side) for side in request.adapter.independent_sides(group)]
        )
        # Cut first along axes that both sides share, which repeats no work, unless that scatters the writes.
        shared = [axis for axis in range(len(shape)) if all(axis in side for side in sides)]
        first = [axis for axis in shared if prod(shape[axis + 1 :]) >= _SHORTEST_RUN]
        order = first + [axis for axis in range(len(shape)) if axis not in first] if sides else shared
        limits.append((order, request.adapter.spread_points if sides else most))
        limits += [([axis for axis in order if axis in side], most) for side in sides]
    return limits


def _groups(request: Request, grid: Mapping[str, Array], tile: Box) -> Iterator[tuple[Group, Bools | None]]:
    """The tile's points, grouped by their plugins and files; the mask is None for the whole tile."""
    texts = {name: values for name, values in grid.items() if values.dtype.kind == "U"}
    numbers = {name: values for name, values in grid.items() if name not in texts}
    groups = combinations(texts)
    for picked in groups:
        if len(groups) == 1:
            yield request.group(numbers, picked), None
        else:
            mask = np.broadcast_to(places_of(picked, texts), box_shape(tile))
            values = {name: np.broadcast_to(array, mask.shape)[mask] for name, array in numbers.items()}
            yield request.group(values, picked), mask
