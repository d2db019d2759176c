"""A result's description: the one that it carries, or else one inferred from the names that secpipe uses."""

import json
import re
from collections.abc import Collection
from dataclasses import replace
from typing import cast

import xarray as xr

from secpipe.core import parameters as known
from secpipe.core.parameters import Variable, with_conventions
from secpipe.engine.labels import (
    ATTRIBUTE,
    STATISTICS,
    ResultDescription,
    of_variables,
)
from secpipe.engine.search import GOALS, bound_flag


def described(result: xr.Dataset) -> ResultDescription:
    """Arithmetic drops the stored one, and a variable that a user has added or renamed is not in it."""
    stored = ResultDescription(**json.loads(result.attrs.get(ATTRIBUTE, '{"variables": []}')))
    if not set(result.data_vars) <= set(stored.variables):
        return _inferred(result)
    return replace(stored, statistics=[name for name in stored.statistics if name in result.coords])


def _inferred(result: xr.Dataset) -> ResultDescription:
    """For files from before descriptions were stored, and for Datasets that a user has worked on."""
    names, stage = list(map(str, result.data_vars)), result.attrs.get("stage")
    labels = {name: values.attrs.get("long_name") for name, values in result.coords.items()}
    statistics = list({item.name: None for item in STATISTICS if labels.get(item.name) == item.description})
    simulation = "protocol" if stage == "simulate" else "means" if known.BLOCKS.name in statistics else ""
    # `keep` may have dropped the ends of an interval.
    ends = [
        f"{name}_{end}"
        for name in names
        for end in ("low", "high")
        if simulation and name.startswith("sim_") and not name.endswith(("_low", "_high"))
    ]
    variables = [Variable(name, "") for name in dict.fromkeys(names + ends)]
    optimised = {name: bound_flag(name) for name in names if bound_flag(name) in names}

    def follows(name: str) -> bool:
        used = set(re.findall(r"\w+", result[name].attrs.get("formula", ""))) & set(result.variables)
        return any(other in optimised or follows(other) for other in used - {name})

    goals = (result[goal].item() for goal in GOALS if goal in result.coords and result[goal].size == 1)
    ranked = [(name, sign) for name, sign in (("epsilon_min", -1), ("throughput", 1)) if name in names]
    return replace(
        of_variables(with_conventions(variables, known.SAMPLES.name in statistics)),
        zero_if_infeasible=[] if stage == "evaluate" else ["throughput", "p_tx"],
        optimised=optimised,
        following=[str(name) for name in result.coords if follows(str(name))],
        named_objective=next(goals, ""),
        ranking=dict(ranked[:1]),
        statistics=statistics,
        simulation=simulation,
    )


def bounds_in(result: xr.Dataset, name: str) -> dict[str, str]:
    """The ends of a variable's interval that the result holds."""
    ends = described(result).bounds.get(name, {})
    return {end: ends[end] for end in ("low", "high") if ends.get(end) in result.data_vars}


def assumes_rayleigh(result: xr.Dataset) -> xr.DataArray:
    """Where a simulation tests a design for Rayleigh fading on another channel."""
    description = described(result)
    channels = [
        result[key]
        for key in ("channel", "eve_channel")
        if key in result.coords and known.names_plugin(key, result[key].values)
    ]
    if description.simulation != "protocol" or not channels:
        return xr.DataArray(False)
    designed_for = result.coords.get("design_for", "channel" if description.is_sampled else "rayleigh")
    is_other: xr.DataArray = (channels[0] != "rayleigh") | (channels[-1] != "rayleigh")
    return cast(xr.DataArray, is_other & (designed_for == "rayleigh"))


def shows_rayleigh_values(result: xr.Dataset, names: Collection[object]) -> bool:
    """Whether some of these variables hold Rayleigh's values, beside the name of another channel."""
    return any(variable.name in names for variable in known.PERFORMANCE) and bool(
        assumes_rayleigh(result).any()
    )


RAYLEIGH_NOTE = "The values of a design for Rayleigh fading assume it. Only simulated ones are the channel's."


def main_variable(result: xr.Dataset) -> str:
    """What a result is about: its first variable that is a number."""
    names = [str(name) for name, values in result.data_vars.items() if values.dtype != bool]
    return names[0] if names else str(next(iter(result.data_vars)))


def default_variable(result: xr.Dataset) -> str:
    """What to show if nothing is named."""
    objective = described(result).named_objective
    return objective if objective in result.data_vars else main_variable(result)
