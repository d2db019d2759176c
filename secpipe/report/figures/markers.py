"""The simulated values that belong on a figure's curves."""

from collections.abc import Mapping, Sequence

import numpy as np
import xarray as xr

from secpipe.core.variables import Variable, simulated
from secpipe.report.figures.base import ABSCISSA, ENDINGS, VALUES, VARIABLES
from secpipe.report.figures.dimensions import along_formulas, stacked
from secpipe.results import formatting
from secpipe.results.entries import along_own_entries
from secpipe.results.meanings import bounds_in, meanings_of
from secpipe.results.selection import Results, positions_of, result_named, within
from secpipe.study.schema import Figure
from secpipe.support.errors import InputError


def markers_of(
    spec: Figure, results: Results, data: xr.Dataset, roles: Mapping[str, str], variables: Sequence[str]
) -> xr.Dataset | None:
    """`data` is what the curves show. It gives the markers itself, unless the figure names a simulation."""
    source = data if spec.simulation is None else _simulation(spec, results)
    # A bound or an approximation has the markers of its output, unless that is drawn too.
    meanings = meanings_of(data)
    shown = {meanings.exact_name(name) for name in variables}
    outputs = [name if meanings[name].about in ("", *shown) else meanings[name].about for name in variables]
    twins = [_simulated(source, name) for name in outputs]
    x = spec.x if spec.x != roles["x"] else None
    if not any(twins) and not (x and _simulated(source, x)):
        if spec.simulation is None:
            return None
        exact = Variable(meanings.exact_name(outputs[0]), "")
        wanted = ", ".join(variable.name for variable in simulated(exact))
        raise InputError(f"it has no {wanted}. Simulate that variable, and keep it.", "simulation")
    if spec.simulation is not None:
        shown_names = [name for twin in twins for name in twin.values()]
        source = _of_the_same_designs(
            spec, along_own_entries(source, [*shown_names, *variables]), data, roles
        )

    def part(name: str, end: str) -> str:
        """What is not simulated, such as a rate, is the design's own."""
        twin = _simulated(source, name)
        if not twin and name not in source.variables:
            raise InputError(f"it has no {name}. Keep that variable.", "simulation")
        return twin.get(end, name)

    markers = {}
    for end in ENDINGS:
        names = [
            part(name, end) if twin or not any(twins) else None
            for name, twin in zip(outputs, twins, strict=True)
        ]
        markers[VALUES + end] = stacked(source, names).variable
        if x:
            markers[ABSCISSA + end] = stacked(source, [part(x, end)] * len(names)).variable
    found = xr.Dataset(markers, source.coords).assign_coords({VARIABLES: list(variables)})
    return found if VARIABLES in roles.values() else found.squeeze(VARIABLES, drop=True)


def _simulated(result: xr.Dataset, name: str) -> dict[str, str]:
    """By ending, the names of a variable's simulated value and its ends, if the result holds all three."""
    twin = meanings_of(result).simulated_name(name)
    ends = bounds_in(result, twin) if twin and twin in result.data_vars else {}
    return dict(zip(ENDINGS, (twin, *ends.values()), strict=True)) if twin and len(ends) == 2 else {}


def _simulation(spec: Figure, results: Results) -> xr.Dataset:
    _, result = result_named(results, spec.simulation, "simulation")
    if not meanings_of(result).twins or "confidence" not in result.coords:
        raise InputError("this is not a simulation. Name an experiment that has `blocks`.", "simulation")
    return along_formulas(spec, result)


def _is_settled(name: str, data: xr.Dataset, markers: xr.Dataset) -> bool:
    """Whether both have this coordinate from the same formula, or only as a label along another axis."""
    formula, theirs = (side[name].attrs.get("formula") for side in (data, markers))
    if name in data.dims or not (data[name].ndim or (formula and formula == theirs)):
        return False
    if formula != theirs:
        raise InputError(
            f"its {name} is {theirs or 'given'}, and the curves' is {formula or 'given'}.", "simulation"
        )
    return True


def _refuse_other_followers(markers: xr.Dataset, data: xr.Dataset, x: str) -> None:
    """Vectors, and the parameters that cases set, lie along axes of other names."""
    for name in data.coords.keys() & markers.coords.keys() - {*data.dims, *markers.dims}:
        ours, theirs = (xr.DataArray(side[name].variable) for side in (data, markers))
        is_comparable = ours.ndim and ours.sizes == theirs.sizes and "formula" not in ours.attrs
        is_aligned = x not in ours.dims or np.array_equal(data[x], markers[x])
        if is_comparable and is_aligned and not ours.broadcast_equals(theirs):
            problem = f"its {name} is {formatting.span(theirs)}, and the curves' is {formatting.span(ours)}."
            raise InputError(f"{problem} Make them the same.", "simulation")


def _of_the_same_designs(
    spec: Figure, markers: xr.Dataset, data: xr.Dataset, roles: Mapping[str, str]
) -> xr.Dataset:
    """The part of a simulation that differs from the curves only in where its points lie along them."""
    for name in map(str, data.coords):
        if name in markers.coords and name != roles["x"] and not _is_settled(name, data, markers):
            found = [
                positions_of(np.atleast_1d(markers[name].values), value)
                for value in np.atleast_1d(data[name].values)
            ]
            if not all(positions.size for positions in found):
                raise InputError(
                    f"its {name} is {formatting.span(markers[name])}, "
                    f"and the curves' is {formatting.span(data[name])}. Make them the same.",
                    "simulation",
                )
            markers = markers.isel(
                {name: [int(at[0]) for at in found] if data[name].ndim else found[0][0]},
                missing_dims="ignore",
            )
    _refuse_other_followers(markers, data, roles["x"])
    if roles["x"] in spec.select and roles["x"] in markers.dims and data[roles["x"]].dtype.kind not in "UO":
        shown = data[roles["x"]].values
        x = markers[roles["x"]].values
        markers = markers.isel({roles["x"]: within(x, shown.min(), shown.max())})
    dims = [dim for dim in roles.values() if dim != VARIABLES]
    for dim in dims:
        if dim not in markers.coords:
            raise InputError(f'it has no parameter "{dim}".', "simulation")
    markers = markers.squeeze([dim for dim, size in markers.sizes.items() if dim not in dims and size == 1])
    if extra := [str(dim) for dim in markers.dims if dim not in dims]:
        raise InputError(f'its dimension "{extra[0]}" is not in the figure. Give it one value.', "simulation")
    return markers.expand_dims([dim for dim in dims if dim not in markers.dims])
