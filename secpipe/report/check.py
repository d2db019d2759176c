"""`secpipe.check`: draws until the formulas are confirmed to a stated error, or refuted."""

from collections.abc import Collection, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from math import prod

import numpy as np
import xarray as xr

from secpipe.core import registry
from secpipe.core.parameters import (
    BLOCKS,
    BLOCKS_FOR_PRECISION,
    OPTIONAL_BLOCKS,
    PRECISION,
    SAMPLING,
    Parameter,
)
from secpipe.core.plugin import Plugin, shown_name
from secpipe.core.setting import Options
from secpipe.core.variables import BLOCKS_USED, Meaning
from secpipe.engine.adapter import Adapter, adapter_of, find_stage
from secpipe.engine.compute import compute_box
from secpipe.engine.datasets import compute_all, solve
from secpipe.engine.inputs.arguments import Labelled, read_argument
from secpipe.engine.labels import meaning_of_output
from secpipe.engine.request import Request
from secpipe.engine.selection import users_names
from secpipe.models.adapter import ModelAdapter
from secpipe.models.simulation import looks
from secpipe.numerics.arrays import Arrays, Bools
from secpipe.report.agreement import agreements, quantities_of
from secpipe.report.verdict import Verdict
from secpipe.results.entries import entry_dims
from secpipe.results.meanings import meanings_of
from secpipe.sampling.comparison import RISK, Comparison, Tolerance, blocks_in, compare, twins_of
from secpipe.sampling.draws import BATCH, batch_size
from secpipe.sampling.intervals import FEWEST_REPEATS
from secpipe.support import notebook, progress
from secpipe.support.errors import InputError
from secpipe.support.notices import gathering

WITHIN = Parameter(
    "within", "Relative error to rule out", low=0, high=1, exclude_low=True, exclude_high=True, default=0.05
)
# Splitting is quicker than plain sampling if a block's relative variance is above this. It shows by then.
_RARE, _TELLING_BLOCKS = 4000, 8 * BATCH


def _at_any_entry(where: Bools, values: Arrays) -> Bools:
    return np.asarray(where.any(axis=0)) if where.ndim > blocks_in(values).ndim else where


@dataclass(frozen=True)
class _Rule:
    """Says where a check needs more blocks."""

    meanings: Mapping[str, Meaning]
    within: float
    risk: float
    sampling: str
    vectors: Collection[str]
    leaves_rare: bool = False
    """Whether it stops at a rare event, which importance sampling will take over."""

    def _unsettled(self, values: Arrays) -> list[tuple[Comparison, Bools]]:
        found, tolerance = [], Tolerance(self.within, self.within)
        # With their entries first, vectors broadcast against the values of the points.
        values = {
            name: np.moveaxis(row, -1, 0) if name in self.vectors else row for name, row in values.items()
        }
        for name in twins_of(self.meanings):
            own = compare(
                name, self.meanings, {**values, SAMPLING.name: np.array(self.sampling)}, self.risk, tolerance
            )
            meaning = self.meanings[name]
            # An error that is only reported is wanted to a fifth of itself.
            enough = (
                (meaning.within or self.within) / 10
                if meaning.is_judged
                else np.fmax(self.within, np.abs(own.gap) / 5).clip(max=0.2)
            )
            is_settled = own.is_refuted | own.agrees | (own.spread < enough) | np.isnan(own.formula)
            found.append((own, own.is_compared & ~is_settled))
        return found

    def is_open(self, values: Arrays) -> Bools:
        return np.asarray(
            np.any([_at_any_entry(is_open, values) for _, is_open in self._unsettled(values)], axis=0)
        )

    def __call__(self, values: Arrays) -> Bools:
        blocks = blocks_in(values)
        wanted = is_left = np.zeros((), dtype=bool)
        for (formula, (value, low, high), *_), is_open in self._unsettled(values):
            if self.sampling == "importance":
                is_hopeless = ~(low > 0) & ~(high < 0) & ((value >= 0) | np.isnan(value))
            else:
                # An event that has not come yet, and is not expected to, needs no more plain blocks.
                is_hopeless = (np.nan_to_num(value) == 0) & (np.abs(formula) * values[BLOCKS.name] < 10)
                is_rare = ~(blocks * ((high - low) / 4 / value) ** 2 < _RARE)
                is_left = is_left | _at_any_entry(is_open & is_rare, values)
            wanted = wanted | _at_any_entry(is_open & ~(is_hopeless & (blocks >= _TELLING_BLOCKS)), values)
        if self.sampling == "importance":
            return np.asarray(wanted | (blocks < FEWEST_REPEATS * BATCH))
        return np.asarray(wanted & ~(self.leaves_rare & is_left & (blocks >= _TELLING_BLOCKS)))


@dataclass
class _Drawing:
    """Computes a request as a check does, and remembers how."""

    within: float
    risk: float = RISK
    is_steered: Bools | None = None
    """Where importance sampling took over."""

    def __call__(self, request: Request) -> tuple[Request, Arrays]:
        meanings = {each.name: meaning_of_output(request, each) for each in request.stage_outputs}
        if not twins_of(meanings):
            raise InputError(
                f"the {shown_name(request.stage)} has no formula for a simulated output. {_BOUNDS}"
            )
        if request.has(PRECISION) or (request.has(SAMPLING) and request.arguments[SAMPLING.name].dims):
            raise InputError(
                "a check decides how to draw. Give `within`, and one `sampling` at most.", PRECISION.name
            )
        # Each point may be looked at under both kinds of sampling.
        batch = batch_size(setting := request.groups[0].setting)
        entries = sum(
            prod(request.entries_of(each))
            for each in request.stage_outputs
            if each.name in twins_of(meanings)
        )
        self.risk /= 2 * len(list(looks(request.values[BLOCKS.name].max(), batch))) * request.points * entries
        sampling = request.values[SAMPLING.name].item() if request.has(SAMPLING) else "plain"
        vectors = {each.name for each in request.stage_outputs if each.along}
        may_steer = not (request.has(SAMPLING) or setting.options.has_small_batches)
        rule = _Rule(meanings, self.within, self.risk, sampling, vectors, leaves_rare=may_steer)
        request, results = compute_all(_steered(request, rule))
        if not rule.leaves_rare:
            return request, results
        values = {name: np.broadcast_to(grid, request.shape) for name, grid in request.grid.items()} | dict(
            results
        )
        places = np.argwhere(rule.is_open(values) & (blocks_in(values) < values[BLOCKS.name]))
        self.is_steered = np.zeros(request.shape, dtype=bool)
        others = [replace(rule, sampling=kind, leaves_rare=False) for kind in ("importance", "plain")]
        requests = [_steered(request, other) for other in others]
        for number, place in enumerate(places):
            box = tuple(slice(at, at + 1) for at in place)
            for other, own in zip(others, requests, strict=True):
                # Importance sampling refuses some models, and cannot reach every event.
                with suppress(InputError), gathering(), progress.portion(number, 1, len(places)):
                    found = compute_box(own, box)
                    here = {name: rows[box or ...] for name, rows in values.items()} | found
                    if (
                        other.sampling == "plain"
                        or not other.is_open(here).all()
                        or blocks_in(here) >= here[BLOCKS.name]
                    ):
                        for name, rows in found.items():
                            results[name][box or ...] = rows
                        self.is_steered[box or ...] = other.sampling == "importance"
                        break
        return request, results


_BOUNDS = "A bound or an approximation must name its output, as in Variable(..., upper_bound_of=...)."


def _steered(request: Request, rule: _Rule) -> Request:
    steered = replace(request, steering=Options(sampling=rule.sampling, wants_more=rule))
    # The trial that found the outputs need not run again.
    vars(steered)["stage_outputs"] = request.stage_outputs
    return steered


def _drawn(adapter: Adapter, within: float, parameters: Mapping[str, object]) -> tuple[xr.Dataset, float]:
    if not any(item is BLOCKS or item is OPTIONAL_BLOCKS for item in adapter.declared_inputs({})):
        advice = "Check a model that has `draw` and `per_block`, a metric, or the stage simulate."
        raise InputError(f"the {shown_name(adapter.plugin)} simulates nothing. {advice}", "stage")
    # A trace's rows are its blocks.
    has_trace = parameters.keys() & {"trace", "eve_trace"} - users_names(adapter, parameters).keys()
    if isinstance(adapter, ModelAdapter) and "one_block" in adapter.methods and BLOCKS.name not in parameters:
        raise InputError("a model with `one_block` needs a limit, such as blocks=2000.", BLOCKS.name)
    result = solve(
        adapter,
        parameters,
        drawing := _Drawing(within),
        {} if has_trace else {BLOCKS.name: BLOCKS_FOR_PRECISION},
    )
    if drawing.is_steered is not None and drawing.is_steered.any():
        dims = result[BLOCKS_USED.name].dims
        result.coords[SAMPLING.name] = (
            dims,
            np.where(drawing.is_steered, "importance", "plain"),
            {"long_name": SAMPLING.description},
        )
    return result, drawing.risk


def _with_todays_formulas(
    adapter: Adapter, simulation: xr.Dataset, parameters: Mapping[str, object]
) -> xr.Dataset:
    meanings = meanings_of(simulation)
    for name in parameters.keys() & simulation.variables.keys():
        raise InputError(
            "the simulation has its own values of it. Remove it, or `select` from the result.", name
        )
    inputs = {
        name: simulation[name]
        for name, each in meanings.items()
        if each.on_bound or name in simulation.coords
    }
    # A search that found nothing left NaN, and its formulas stay NaN.
    entries = entry_dims(simulation)
    has_value = {
        name: each.notnull().any([dim for dim in entries if dim in each.dims])
        for name, each in inputs.items()
    }
    filled = {
        name: each.where(has_value[name], each.min()) if each.dtype.kind == "f" else each
        for name, each in inputs.items()
    }
    offered: dict[str, object] = {
        name: Labelled(tuple(map(str, each.dims)), each.values) for name, each in filled.items()
    }
    for name in (BLOCKS.name, PRECISION.name, SAMPLING.name):
        if name == SAMPLING.name or meanings[name].statistic:
            offered.pop(name, None)
    if BLOCKS in adapter.declared_inputs({}):
        offered[BLOCKS.name] = 1
    today = solve(adapter, parameters, offered=offered).reset_coords(drop=True)
    own, result = meanings_of(today), simulation.drop_vars(twins_of(meanings))
    for name in (
        name for name in map(str, today.data_vars) if not own[name].simulated and name != "feasible"
    ):
        sizes = {
            dim: size
            for dim, size in simulation.sizes.items()
            if dim not in entries or dim in today[name].dims
        }
        values = today[name].variable.set_dims(sizes).copy()  # type: ignore[no-untyped-call]
        for each in has_value.values():
            values.values = values.where(each.variable).transpose(*values.dims).values
        result[name] = values
    return result


def check(
    subject: str | type[Plugin] | xr.Dataset,
    /,
    *,
    within: float | None = None,
    simulation: xr.Dataset | None = None,
    **parameters: object,
) -> Verdict:
    """Judge formulas by their simulation, to a stated error.

    Args:
        subject: A stage's name or a model's class, which is simulated until each point is settled. Or a
            finished result, which is judged as it is.
        within: The relative error to rule out, between 0 and 1. The default is 0.05.
        simulation: An earlier result of the stage. Today's formulas are judged by its draws.
        **parameters: The stage's parameters, as for `run_stage`. `blocks` is the limit, by default 1e8.

    Returns:
        The verdict, which is true only if the formulas agree. It has `outcome` ("agrees", "disagrees" or
        "unresolved"), `error`, `worst` and `result`, and `verdict["NAME"]` is that of one output.
    """
    argument, risk = read_argument(WITHIN, WITHIN.default if within is None else within), None
    if argument.dims:
        raise InputError("give one number.", WITHIN.name)
    share = float(argument.values)
    if isinstance(subject, xr.Dataset):
        for name in [*parameters, *(["simulation"] if simulation is not None else [])]:
            raise InputError("a finished result is judged as it is. Use its `sel` to pick points.", name)
        result = subject
    else:
        adapter = (
            find_stage(subject) if isinstance(subject, str) else adapter_of(registry.instantiate(subject))
        )
        if simulation is not None and not isinstance(simulation, xr.Dataset):
            raise InputError("give a Dataset, such as run_stage returns with `blocks`.", "simulation")
        if simulation is None and WITHIN.name in users_names(adapter, parameters):
            advice = "Call check(run_stage(..., within=...), within=...)."
            raise InputError(
                f"the {shown_name(adapter.plugin)} has a parameter of this name too. {advice}", WITHIN.name
            )
        with notebook.showing_progress(adapter.plugin.name):
            if simulation is None:
                result, risk = _drawn(adapter, share, parameters)
            else:
                result = _with_todays_formulas(adapter, simulation, parameters)
    if not quantities_of(result):
        raise InputError(
            f"the result holds no formula beside its simulation. Give `blocks`, and no `keep`. {_BOUNDS}"
        )
    return Verdict(result, share, agreements({"": result}, None, Tolerance(share, share), risk))
