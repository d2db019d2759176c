"""A study's experiments as validated requests."""

from contextlib import suppress

import numpy as np

from secpipe.engine.adapter import find_stage
from secpipe.engine.inputs.cases import CaseNames, spread_cases
from secpipe.engine.inputs.values import is_formula
from secpipe.engine.request import Request
from secpipe.engine.selection import users_names
from secpipe.engine.validation import known_inputs, names_used, resolve
from secpipe.study.schema import Experiment, Study
from secpipe.support.errors import InputError
from secpipe.support.notices import warn
from secpipe.wiretap.case import cases_of
from secpipe.wiretap.quantities import OVERHEAD, RATE_UNIT

_FADING_KEYS = ("channel", "eve_channel", "trace", "eve_trace")


def requests_of(study: Study) -> dict[str, Request]:
    sweeps = [study.parameters | experiment.sweep for experiment in study.experiments.values()]
    try:
        shared = spread_cases(study.parameters)
        used = {name for sweep in (study.parameters, *sweeps) for name in names_used(sweep)}
    except InputError as error:
        own = [title for title, each in study.experiments.items() if is_formula(each.sweep.get(error.key))]
        raise error.under(f"experiments.{own[0]}.sweep" if own else "parameters") from None
    for name in (name for name, value in shared.items() if not isinstance(value, CaseNames)):
        if name not in (known := {*known_inputs(), *used}):
            raise InputError.unknown("parameter", name, known, f"parameters.{name}")
    requests, theirs = {}, set[str]()
    for experiment, sweep in zip(study.experiments.values(), sweeps, strict=True):
        # An unknown stage is refused below, under its experiment's key.
        with suppress(InputError):
            theirs.update(users_names(find_stage(experiment.stage), sweep))
    for name, experiment in study.experiments.items():
        try:
            requests[name] = _request(study, experiment, theirs)
        except InputError as error:
            if error.key in ("stage", "keep"):
                raise error.under(f"experiments.{name}") from None
            key = error.key.partition(".")[0]
            offered = key in shared and key not in experiment.sweep
            raise error.under("parameters" if offered else f"experiments.{name}.sweep") from None
    return requests


def warn_of_unused(study: Study, requests: dict[str, Request], names: list[str]) -> None:
    """Tell of `names` under `parameters` that reach no experiment."""
    for name in names:
        takers = [title for title, request in requests.items() if name not in not_taken(study, request)]
        if all(name in study.experiments[title].sweep for title in takers):
            reason = "every experiment that takes it sets its own" if takers else "no experiment takes it"
            warn(f"parameters.{name} has no effect: {reason}")


def not_taken(study: Study, request: Request) -> list[str]:
    """The names under `parameters` that an experiment has no use for."""
    return [name for name in study.parameters if name not in (*request.values, *request.statement.spec())]


def warn_of_omissions(study: Study, requests: dict[str, Request]) -> None:
    """Tells where a reader would take a shared parameter to have shaped a result, and it has not."""
    for name in (*_FADING_KEYS, OVERHEAD.name):
        takers = [
            request
            for title, request in requests.items()
            if name in request.values and name not in study.experiments[title].sweep
        ]
        if not takers or name not in study.parameters:
            continue
        others = {title: request for title, request in requests.items() if name not in request.values}
        if name == OVERHEAD.name:
            missed = [
                title
                for title, request in others.items()
                if any(each.unit == RATE_UNIT for each in request.outputs)
            ]
            missed = missed if any(np.any(request.values[name]) for request in takers) else []
            advice = "whose rates leave it out. Move it to the experiments that it is meant for"
        else:
            is_other = any(not case.fading.is_rayleigh for request in takers for case in cases_of(request))
            missed = [
                title
                for title, request in others.items()
                if is_other and "scenario" in request.chosen and "channel" not in request.values
            ]
            advice = (
                "whose values are for Rayleigh fading. Say which is meant, with `channel` under its `sweep`"
            )
        if missed:
            warn(f"parameters.{name} does not reach {', '.join(missed)}, {advice}")


def _request(study: Study, experiment: Experiment, theirs: set[str]) -> Request:
    request = resolve(
        find_stage(experiment.stage), experiment.sweep, study.parameters, experiment.keep, theirs
    )
    for name in request.sizes:
        values = np.sort(request.arguments[name].values)
        if (repeated := values[1:][values[1:] == values[:-1]]).size:
            raise InputError(f"{repeated[0]} is on this axis twice. List each value once.", name)
    return request
