"""`secpipe.draws`: the value of each output in each block."""

from functools import partial
from math import prod

import numpy as np
import xarray as xr

from secpipe.core.parameters import BLOCKS, PRECISION, SAMPLING
from secpipe.core.plugin import shown_name
from secpipe.engine.adapter import find_stage
from secpipe.engine.compute import fill
from secpipe.engine.datasets import blank_results, check_memory, solve
from secpipe.engine.group import Group
from secpipe.engine.request import Request
from secpipe.engine.solution import optimum_of
from secpipe.models.simulation import SimulatingAdapter
from secpipe.numerics.arrays import Array, Arrays, Floats
from secpipe.sampling.draws import Run
from secpipe.sampling.observer import summaries
from secpipe.sampling.sums import Observed
from secpipe.support import notebook
from secpipe.support.errors import InputError

_BLOCK = "block"


def _values(observed: Observed) -> list[Array]:
    return [np.where(True if among is None else among, values, np.nan) for values, among in observed.means]


def _collect(
    request: Request, adapter: SimulatingAdapter, group: Group, _: Floats | None, targets: Arrays
) -> None:
    optimum = optimum_of(request, group)
    adapter.vet(optimum.group)
    simulation, shape = adapter.simulation_of(optimum.group), optimum.group.setting.shape
    observer, exists = simulation.observer, np.broadcast_to(optimum.exists, shape)
    done = dict.fromkeys((index for index in observer.points if exists.flat[index]), 0)
    for indices, outcomes in summaries(observer, done, Run.batches, _values):
        for index, pieces in zip(indices, outcomes, strict=True):
            point = np.unravel_index(index, shape)
            # An axis that only names choices has length 1 in the group.
            place = tuple(at if size > 1 else slice(None) for at, size in zip(point, shape, strict=True))
            for piece in pieces:
                blocks = slice(done[index], done[index] + len(piece[0]))
                for mean, values in zip(simulation.means, piece, strict=True):
                    if mean.name in targets:
                        scale = np.broadcast_to(simulation.scale(mean), shape)[point]
                        targets[mean.name][(*place, blocks)] = scale * values
                done[index] = blocks.stop


def _refuse_other_than_plain(request: Request) -> None:
    if not request.simulates:
        raise InputError("give the number of blocks, as in blocks=1000.", BLOCKS.name)
    if request.arguments[BLOCKS.name].dims:
        raise InputError("give one number.", BLOCKS.name)
    if request.has(PRECISION) or request.uses_importance:
        key = PRECISION.name if request.has(PRECISION) else SAMPLING.name
        raise InputError("`draws` takes a fixed number of plain blocks. Remove it.", key)
    if _BLOCK in {
        *request.values,
        *request.sizes,
        *request.dimensions,
        *(each.name for each in request.stage.outputs),
    }:
        raise InputError("`draws` numbers its blocks along this dimension. Rename yours.", _BLOCK)


def draws(stage: str, /, **parameters: object) -> xr.Dataset:
    """Each output's value in each block, along the dimension `block`: for histograms and quantiles.

    It takes what `run_stage` takes, with `blocks`, and its means are that call's simulated values.
    An event is 0 or 1. An output is NaN in the blocks that its `given` leaves out.
    """
    adapter, variables, placeholders = find_stage(stage), dict[str, xr.Variable](), list[str]()
    if not isinstance(adapter, SimulatingAdapter):
        raise InputError(f"the {shown_name(adapter.plugin)} simulates nothing.", "stage")

    def compute(request: Request) -> tuple[Request, Arrays]:
        _refuse_other_than_plain(request)
        count, drawn = (
            request.values[BLOCKS.name].item(),
            {each.meaning.exact for each in request.stage_outputs},
        )
        means = [each for each in adapter.means if each.name in drawn]
        check_memory(
            request.points, 8 * request.points * count * sum(prod(request.entries_of(each)) for each in means)
        )
        grid = request.shape or (1,)
        found = {each.name: np.full((*grid, count, *request.entries_of(each)), np.nan) for each in means}
        fill(
            request,
            tuple(slice(0, size) for size in request.shape),
            partial(_collect, request, adapter),
            None,
            found,
        )
        for each in means:
            dims = (*request.sizes, _BLOCK, *filter(None, [each.along]))
            attributes = {"long_name": each.description, "units": each.unit}
            variables[each.name] = xr.Variable(
                dims, found[each.name] if request.shape else found[each.name][0], attributes
            )
        variables[_BLOCK] = xr.Variable(_BLOCK, np.arange(1, count + 1), {"long_name": "Block"})
        # The usual result is built only for its coordinates.
        placeholders.extend(each.name for each in request.outputs)
        return request, blank_results(request)

    with notebook.showing_progress(stage):
        return solve(adapter, parameters, compute).drop_vars(placeholders).assign(variables)
