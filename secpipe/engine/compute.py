"""Computes any box of a request in bounded memory. Python calls, subcommands and jobs all end here."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import partial
from math import prod
from typing import Any

import numpy as np

from secpipe.core.parameters import Parameter, Variable
from secpipe.engine.isolation import UNSOLVED, explanation, failures, is_local
from secpipe.engine.request import Request, combinations, places_of
from secpipe.engine.solution import Work, solve_case
from secpipe.engine.tiles import Box, box_shape, tiles
from secpipe.numerics.arrays import Array, Arrays, Bools, Indices, empty_rows
from secpipe.support import progress
from secpipe.support.errors import SolverError
from secpipe.support.notices import Notice, gathering, warn
from secpipe.support.tracebacks import naming_plugin_lines
from secpipe.wiretap.case import Case
from secpipe.wiretap.stage import computed

# The most points that are solved at once, so that a solver's arrays stay in the processor's cache.
_SOLVED_POINTS = 16384
_FEWEST_POINTS = 1024
_SHORTEST_RUN = 256
_TILE_SECONDS = 2.0

# Freeing one large block raises glibc's mmap threshold, so that it reuses the memory of later temporaries.
np.empty(2**21)


@np.errstate(all="ignore")
@naming_plugin_lines()
def compute_box(
    request: Request,
    box: Box,
    variables: Sequence[Variable] | None = None,
    work: Work | None = None,
    alongside: Arrays | None = None,
) -> dict[str, Array]:
    """The request's outputs on `box`; or `variables`, as some other `work` gives them."""
    variables = variables or request.outputs
    work = work or (lambda _, case: computed(request.stage, case))
    shape = box_shape(box) or (1,)
    grid = {name: np.atleast_1d(_cut(values, box)) for name, values in request.grid.items()}
    extras = {name: values.reshape(shape) for name, values in (alongside or {}).items()}
    results = _allocate(shape, variables)
    done, unsolved = 0, list[tuple[SolverError, str]]()
    for tile in tiles(shape, _limits(request, grid, shape)):
        with progress.portion(done, prod(box_shape(tile)), prod(shape)):
            for case, mask in _cases(request, {name: _cut(row, tile) for name, row in grid.items()}, tile):
                where = slice(None) if mask is None else mask
                targets = {name: values[tile][where] for name, values in results.items()}
                given = {name: values[tile][where] for name, values in extras.items()}
                solve = partial(_solve_case, request, work, variables)
                try:
                    solve(case, given, targets)
                except SolverError as error:
                    if not is_local(error):
                        raise
                    unsolved += _solve_apart(request, solve, case, given, targets)
                for name, values in targets.items() if mask is not None else ():
                    results[name][tile][mask] = values
        done += prod(box_shape(tile))
    if len(unsolved) == request.points:
        first, text = min(unsolved, key=lambda pair: pair[1])
        raise type(first)(f"at {text}") from first
    for _, text in unsolved:
        warn(UNSOLVED, 1, example=text)
    return {name: values.reshape(box_shape(box)) for name, values in results.items()}


def _solve_case(
    request: Request, work: Work, variables: Sequence[Variable], case: Case, given: Arrays, targets: Arrays
) -> None:
    with gathering() as notices:
        solve_case(request, work, variables, case, given, targets)
    _count_points(notices, targets[variables[0].name].shape)


def _solve_apart(
    request: Request,
    solve: Callable[[Case, Arrays, Arrays], None],
    case: Case,
    given: Arrays,
    targets: Arrays,
) -> list[tuple[SolverError, str]]:
    """Solves a case that failed as a whole. Returns each failing point's error, and its explanation."""
    like = next(iter(targets.values()))
    _, flat, _ = case.setting.flatten(np.zeros(like.shape))
    given = {name: values.ravel() for name, values in given.items()}
    rows = {
        name: np.full(like.size, np.nan if row.dtype.kind == "f" else 0, row.dtype)
        for name, row in targets.items()
    }

    def solve_some(at: Indices) -> None:
        found = {name: row[at] for name, row in rows.items()}
        solve(case.on(flat.take(at)), {name: row[at] for name, row in given.items()}, found)
        for name, values in found.items():
            rows[name][at] = values

    names = [name for name, argument in request.arguments.items() if argument.dims] or list(request.arguments)
    unsolved = [
        (error, explanation(case.on(flat.take(np.array([at]))), names, error))
        for at, error in failures(solve_some, np.arange(like.size))
    ]
    for name, target in targets.items():
        target[...] = rows[name].reshape(like.shape)
    return unsolved


def _count_points(notices: Iterable[Notice], shape: tuple[int, ...]) -> None:
    """Passes on the notices of one case, each with the number of the grid's points that it applies to."""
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


def _allocate(shape: tuple[int, ...], variables: Sequence[Variable]) -> dict[str, Array]:
    floats = [variable.name for variable in variables if variable.dtype is float]
    rows = dict(zip(floats, empty_rows(len(floats), shape), strict=True))
    return {v.name: rows[v.name] if v.name in rows else np.empty(shape, v.dtype) for v in variables}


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
    for case in request.cases:
        sides = (
            []
            if mixed or request.search
            else [axes_of(side) for side in request.stage.independent_sides(case)]
        )
        # Cut first along axes that both sides share, which repeats no work, unless that scatters the writes.
        shared = [axis for axis in range(len(shape)) if all(axis in side for side in sides)]
        first = [axis for axis in shared if prod(shape[axis + 1 :]) >= _SHORTEST_RUN]
        order = first + [axis for axis in range(len(shape)) if axis not in first] if sides else shared
        limits.append((order, request.stage.spread_points if sides else most))
        limits += [([axis for axis in order if axis in side], most) for side in sides]
    return limits


def _cases(request: Request, grid: Mapping[str, Array], tile: Box) -> Iterator[tuple[Case, Bools | None]]:
    """The tile's points, grouped by their plugins and files; the mask is None for the whole tile."""
    texts = {name: values for name, values in grid.items() if values.dtype.kind == "U"}
    numbers = {name: values for name, values in grid.items() if name not in texts}
    groups = combinations(texts)
    for picked in groups:
        if len(groups) == 1:
            yield request.case(numbers, picked), None
        else:
            mask = np.broadcast_to(places_of(picked, texts), box_shape(tile))
            values = {name: np.broadcast_to(array, mask.shape)[mask] for name, array in numbers.items()}
            yield request.case(values, picked), mask
