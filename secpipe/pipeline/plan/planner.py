"""From a study file to a plan. Everything that can be refused is refused here, before any job starts."""

import base64
import shlex
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import asdict
from functools import partial
from math import inf
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np

from secpipe.core import plugin_files, registry
from secpipe.core.parameters import FileParameter
from secpipe.core.plugin import Trait, declares
from secpipe.engine.datasets import skeleton
from secpipe.engine.request import Request
from secpipe.pipeline.plan.frozen import Job, Plan, plain_name
from secpipe.report.claims import check_claim
from secpipe.report.figures.automatic import automatic_figures
from secpipe.report.figures.customise import read_source
from secpipe.report.figures.layers import view_of
from secpipe.report.figures.render import check_labels, read_style
from secpipe.report.tables.latex import check_formulas
from secpipe.report.tables.layout import lay_out
from secpipe.results import provenance, shards
from secpipe.results.fingerprint import code_of, input_files, own_code, plugin_code, request_key
from secpipe.results.folders import data_path
from secpipe.results.selection import Results, result_named
from secpipe.results.storage import check_names
from secpipe.study.compose import compose, default_study, locate
from secpipe.study.experiments import not_taken, requests_of, warn_of_omissions, warn_of_unused
from secpipe.study.overrides import plain_scenario, refuse_near_misses, typed_parameters
from secpipe.study.schema import Figure, Study, validated
from secpipe.support import user_code
from secpipe.support.checksums import digest, file_digest
from secpipe.support.errors import InputError, SecpipeWarning
from secpipe.support.notices import warn
from secpipe.wiretap.trace_diagnostics import descriptions, facts

REPORT_CODE = (
    *("report", "files", "testing", "pipeline/jobs/steps.py"),
    *("results/rows.py", "results/selection.py", "results/formatting.py"),
)
# A job's start-up time; this only weights the progress bar.
_START_SECONDS = 0.15


@contextmanager
def _at(key: str, hint: str = "") -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise error.advising(hint).under(key) from None


@contextmanager
def _noting(told: dict[str, type[Warning]], lead: str = "") -> Iterator[None]:
    """Gives each warning once, and keeps it for the report."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        yield
    for message, category in {f"{lead}{each.message}": each.category for each in caught}.items():
        told[message] = category
        warnings.warn(message, category, 2)


def _checksums(names: Iterable[str]) -> dict[str, str]:
    """The checksums of data files, by their paths."""
    return {str(path): file_digest(path) for path in map(data_path, names)}


def make_plan(study_name: str | None, overrides: Sequence[str] = ()) -> Plan:
    """The plan of a shipped study or a file; without a name, of the study that conf/config.yaml selects."""
    named = [override.partition("=")[2] for override in overrides if override.startswith("study=")]
    if study_name is None:
        study_name = named[-1] if named else default_study()
        overrides = [override for override in overrides if not override.startswith("study=")]
    source = locate(study_name)
    user_code.watch()
    try:
        if source.stem.strip(".") == "" or "\\" in source.stem:
            raise InputError("the file's name, without its ending, names the study. Rename it.")
        return _plan(source.absolute(), overrides, shlex.join(["secpipe", "run", study_name, *overrides]))
    except InputError as error:
        raise error.within(source.name) from None


def _plan(source: Path, overrides: Sequence[str], command: str) -> Plan:
    overrides = plain_scenario(source, overrides)
    composed = compose(source, overrides)
    refuse_near_misses(source, overrides, composed)
    study = validated(Study, composed)
    with _at("plugins"):
        files = plugin_files.load(plugin_files.read(map(Path, study.plugins)))
    told: dict[str, type[Warning]] = {}
    with _noting(told):
        requests = requests_of(study)
        warn_of_omissions(study, requests)
    warn_of_unused(study, requests, typed_parameters(source, overrides, composed))
    skeletons = {name: skeleton(request) for name, request in requests.items()}
    for name, claim in study.claims.items():
        with (
            _at(f"claims.{name}", " To run without the claims, add '~claims'." if overrides else ""),
            _noting(told, f"in the claim {name}: "),
        ):
            check_claim(name, claim, skeletons)
    for name, table in study.tables.items():
        with _at(f"tables.{name}"):
            lay_out(table, result_named(skeletons, table.experiment)[1])
            check_formulas(table)

    jobs: dict[str, Job] = {}
    experiments, merges = {}, {}
    for name, request in requests.items():
        with _at(f"experiments.{name}.sweep"):
            check_names(request)
            experiments[name] = _frozen(request)
        theirs = not all(declares(plugin, Trait.TESTED) for plugin in request.plugins)
        experiments[name]["is_checked"] = study.check_plugins and theirs
        limit = 60 * study.executor.time if study.executor.name == "slurm" else inf
        pieces = shards.cut(request, study.experiments[name].shards, limit)
        *solves, merge = _experiment_jobs(source.stem, name, request, experiments[name]["key"], pieces)
        if solves[0].seconds > limit:
            more = ", or for more `shards`" if study.experiments[name].shards else ""
            with _noting(told):
                warn(
                    f"each of the {len(solves):,} shards of {name} may take about "
                    f"{solves[0].seconds / 60:,.0f} min, and executor.time is {study.executor.time} min. "
                    f"Raise that, or ask for less{more}"
                )
        jobs |= {job.key: job for job in (*solves, merge)}
        merges[name] = merge.key
    used = [plugin for request in requests.values() for plugin in request.plugins]
    for name, spec in (automatic_figures(skeletons) if study.figures is None else study.figures).items():
        with _at(f"figures.{name}"), _noting(told, f"in the figure {name}: "):
            job = _figure_job(source.stem, name, spec, study, skeletons, merges)
        jobs[job.key] = job
        used.append(registry.find("figure", spec.kind).plugin)

    # The executor is left out, so that the resolved study runs anywhere and keeps its key.
    portable = {key: value for key, value in composed.items() if key != "executor"}
    needs = [key for key, job in jobs.items() if job.step != "solve"]
    points = _checksums(claim.points.data for claim in study.claims.values() if claim.points)
    key = digest(source.stem, portable, needs, list(points.values()), own_code(*REPORT_CODE))
    report = Job(key, "report", source.stem, "", "index", "the report", needs, 0.5, {"files": points})
    record = provenance.environment(source, used) | {
        "command": command,
        "not_taken": {name: not_taken(study, request) for name, request in requests.items()},
        "source": {"path": str(source.resolve())},
        "executor": study.executor.model_dump(),
        "warnings": [message for message, category in told.items() if category is SecpipeWarning],
        "started": provenance.now(),
    }
    sources = {str(path): base64.b64encode(source).decode() for path, source in files.items()}
    return Plan(source.stem, portable, experiments, sources, record, jobs | {report.key: report})


def _frozen(request: Request) -> dict[str, Any]:
    return {
        "key": request_key(request),
        "stage": request.stage.name,
        "parameters": request.spec(),
        "keep": [
            variable.name for variable in request.outputs if variable.name not in request.inputs.following
        ],
        "files": input_files(request),
        "traces": [asdict(trace) | {"facts": facts(request, trace)} for trace in descriptions(request)],
        "points": request.points,
        "bytes": request.bytes,
    }


def _experiment_jobs(
    study: str, name: str, request: Request, key: str, pieces: list[shards.Shard]
) -> list[Job]:
    label = plain_name(name)
    job = partial(Job, study=study, subject=name, runs_user_code=any(map(plugin_code, request.plugins)))
    solves = [
        job(
            key=digest(key, shard),
            step="solve",
            label=f"{label}.{number}-of-{len(pieces)}",
            title=f"shard {number} of {len(pieces)} of {name}",
            seconds=_START_SECONDS + request.points * request.seconds_per_point / len(pieces),
            details={"shard": shard, "bytes": shards.size_in_bytes(request, shard)},
        )
        for number, shard in enumerate(pieces, start=1)
    ]
    needs = [solve.key for solve in solves]
    # Where a file is swept, its paths label an axis of the result.
    labels = [
        argument.values.tolist()
        for argument in request.arguments.values()
        if isinstance(argument.declared, FileParameter) and argument.dims
    ]
    merge = job(
        key=digest(study, name, needs, labels),
        step="merge",
        label=label,
        title=f"merging {name}",
        needs=needs,
        seconds=_START_SECONDS + request.bytes / 2e8,
        details={"bytes": request.bytes},
    )
    return [*solves, merge]


@np.errstate(all="ignore")
def _figure_job(
    study_name: str, name: str, spec: Figure, study: Study, skeletons: Results, merges: Mapping[str, str]
) -> Job:
    view = view_of(spec, skeletons)
    if spec.layers:
        # Without the optional ones that do not fit.
        spec = spec.model_copy(update={"layers": view.spec.layers})
    check_labels(spec)
    style = read_style(spec.mplstyle or study.mplstyle)
    named = [name for layer in spec.layers for name in (layer.experiment, layer.simulation)]
    own = result_named(skeletons, spec.experiment)[0]
    sources = dict.fromkeys(filter(None, (own, spec.simulation, *named)))
    needs = [merges[source] for source in sources]
    settings = spec.model_dump(exclude_unset=True) | {"experiment": own}
    files = _checksums(layer.data for layer in spec.layers if layer.data)
    drawn = {key: value for key, value in settings.items() if key != "caption"}
    # A file counts by its content, and not by where it is.
    drawn["customise"] = source = spec.customise and read_source(spec.customise)
    drawn["layers"] = [
        layer.model_dump(exclude={"credit"})
        | {"data": layer.data and (Path(layer.data).name, files[str(data_path(layer.data))])}
        for layer in spec.layers
    ]
    key = digest(
        study_name, name, drawn, style, needs, code_of([view.kind], *REPORT_CODE), matplotlib.__version__
    )
    details = {"spec": settings, "style": style, "files": files, "customise": source}
    title, is_users = f"the figure {name}", bool(plugin_code(view.kind) or spec.customise)
    return Job(key, "figure", study_name, name, plain_name(name), title, needs, 0.6, details, is_users)
