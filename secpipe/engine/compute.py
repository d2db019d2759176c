"""Computes any box of a request in bounded memory. Python calls, subcommands and jobs all end here."""

import itertools
from collections.abc import Callable, Iterator, Mapping, Sequence
from math import prod

import numpy as np

from secpipe.engine.case import Case, Results, vet_case, write_results
from secpipe.engine.request import Request
from secpipe.engine.stage import computed
from secpipe.engine.tiles import Box, box_shape, tiles
from secpipe.engine.trace_diagnostics import dropped_rows
from secpipe.model.parameters import DROPPED_ROWS, Choice, Parameter, Variable
from secpipe.model.setting import Setting
from secpipe.numerics.arrays import Array, Bools, empty_rows
from secpipe.support import progress
from secpipe.support.errors import SolverError
from secpipe.support.tracebacks import blaming_plugins

# A solver's rows should stay in the processor's cache; mere products of two sides need not.
_SOLVED_POINTS = 16384
_FEWEST_POINTS = 1024
_SHORTEST_RUN = 256
_TILE_SECONDS = 2.0

# glibc returns freed memory to the system, to be faulted in again, until it has seen a block this large.
np.empty(2**21)

Work = Callable[[Case, Results], Results]
"""Takes a case and, for the same points, whatever arrays were passed `alongside`."""


@np.errstate(all="ignore")
@blaming_plugins()
def compute_box(
    request: Request,
    box: Box,
    variables: Sequence[Variable] | None = None,
    work: Work | None = None,
    alongside: Results | None = None,
) -> dict[str, Array]:
    """The request's outputs on `box`; or `variables`, as some other `work` gives them."""
    variables = variables or request.outputs
    work = work or (lambda case, _: computed(request.stage, case))
    shape = box_shape(box) or (1,)
    grid = {name: np.atleast_1d(_cut(values, box)) for name, values in request.grid.items()}
    extras = {name: values.reshape(shape) for name, values in (alongside or {}).items()}
    results = _allocate(shape, variables)
    done = 0
    for tile in tiles(shape, _limits(request, grid, shape)):
        targets = {name: values[tile] for name, values in results.items()}
        with progress.portion(done, prod(box_shape(tile)), prod(shape)):
            for case, mask in _cases(
                request, {name: _cut(values, tile) for name, values in grid.items()}, tile
            ):
                where = slice(None) if mask is None else mask
                case, searched = request.search.run(request.stage, case) if request.search else (case, {})
                vet_case(case)
                found = work(case, {name: values[tile][where] for name, values in extras.items()})
                found = {**found, **searched}
                if DROPPED_ROWS in variables:
                    found = {**found, **dropped_rows(case)}
                if missing := [variable.name for variable in variables if variable.name not in found]:
                    raise SolverError(f"the stage {request.stage.name} gave no {', '.join(missing)}")
                written = {name: target[where] for name, target in targets.items()}
                write_results(found, variables, written)
                if mask is not None:
                    for name, values in written.items():
                        targets[name][mask] = values
        done += prod(box_shape(tile))
    return {name: values.reshape(box_shape(box)) for name, values in results.items()}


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
        # Cutting an axis that both sides share repeats no work, but an inner one would scatter the writes.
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
    options = [
        np.unique(values).tolist() if values.size > 1 else [values.item()] for values in texts.values()
    ]
    for combination in itertools.product(*options):
        picked = dict(zip(texts, combination, strict=True))
        values, mask = numbers, None
        if any(len(option) > 1 for option in options):
            mask = np.ones(box_shape(tile), dtype=bool)
            for name, text in picked.items():
                mask &= texts[name] == text
            if not mask.any():
                continue
            values = {name: np.broadcast_to(array, mask.shape)[mask] for name, array in numbers.items()}
        chosen = {
            kind: next(plugin for plugin in candidates if plugin.name == picked[kind])
            for kind, candidates in request.chosen.items()
        }
        files = {
            name: text
            for name, text in picked.items()
            if not isinstance(request.arguments[name].declared, Choice)
        }
        yield request.case(Setting(values, files), chosen), mask
