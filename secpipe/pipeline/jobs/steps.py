"""The jobs. A rule runs this module with RUN KEY in the output folder, or asks the fork server to."""

import base64
import json
import os
import platform
import shutil
import sys
import time
import traceback
import warnings
from collections.abc import Collection
from contextlib import ExitStack
from dataclasses import asdict
from pathlib import Path
from typing import Any

from secpipe.core import plugin_files
from secpipe.engine.request import Request
from secpipe.engine.validation import restore
from secpipe.pipeline.jobs.receipts import read_json, read_receipt, write_receipt
from secpipe.pipeline.plan.frozen import (
    FAILED,
    PROGRESS,
    Job,
    Plan,
    current_run_path,
    load_plan,
)
from secpipe.results import atomic, provenance, shards
from secpipe.results.fingerprint import request_key
from secpipe.results.folders import FIGURE_FORMATS, TABLE_FORMATS, Folders
from secpipe.results.storage import open_result
from secpipe.support import progress, user_code
from secpipe.support.checksums import file_digest
from secpipe.support.errors import RunError, RunOutdated, SecpipeWarning
from secpipe.support.threads import using_cores
from secpipe.support.tracebacks import explained

_PROGRESS_EVERY = 1.0

Outcome = tuple[list[Path], dict[str, Any]]
"""The files that a step wrote, and what its receipt should say of them."""


def _request(plan: Plan, name: str) -> Request:
    frozen = plan.experiments[name]
    request = restore(frozen["stage"], frozen["parameters"], frozen["keep"])
    if request_key(request) != frozen["key"]:
        raise RunOutdated(
            "the code or an input file differs from what this run was planned with. "
            "Run the same command again, with the same environment on every node."
        )
    return request


def _solve(plan: Plan, job: Job, folders: Folders) -> Outcome:
    last = time.monotonic()

    def log_progress(fraction: float) -> None:
        nonlocal last
        if time.monotonic() - last > _PROGRESS_EVERY:
            last = time.monotonic()
            print(f"{PROGRESS}{fraction:.4f}", flush=True)

    request = _request(plan, job.subject)
    with progress.listening(log_progress):
        shards.solve_shard(request, shards.Shard(*job.details["shard"]), folders.out / job.shard)
    return [folders.out / job.shard], {"executor": plan.provenance["executor"]["name"]}


def _require_unchanged(checksums: dict[str, str]) -> None:
    for path, checksum in checksums.items():
        if file_digest(Path(path)) != checksum:
            raise RunOutdated(f"{path} changed during the run. Run the same command again.")


def _merge(plan: Plan, job: Job, folders: Folders) -> Outcome:
    solves = [plan.jobs[need] for need in job.needs]
    pieces = [(shards.Shard(*solve.details["shard"]), folders.out / solve.shard) for solve in solves]
    path = folders.result(job.subject)
    told = shards.merge_shards(_request(plan, job.subject), pieces, path)
    executors = sorted({read_receipt(folders.out, solve)["executor"] for solve in solves})
    return [path], {"shards": len(pieces), "executors": executors, "warnings": told}


def _figure(plan: Plan, job: Job, folders: Folders) -> Outcome:
    from secpipe.report.figures.customise import finish_from
    from secpipe.report.figures.layers import view_of
    from secpipe.report.figures.render import save_figure
    from secpipe.study.schema import Figure

    with ExitStack() as stack:
        names = [plan.jobs[need].subject for need in job.needs]
        results = {name: stack.enter_context(open_result(folders.result(name))) for name in names}
        # Planning has already given the warnings about the figure's data files.
        with warnings.catch_warnings(action="ignore", category=SecpipeWarning):
            view = view_of(Figure.model_validate(job.details["spec"]), results)
        with warnings.catch_warnings(record=True) as caught:
            finish = finish_from(path, job.details["customise"]) if (path := view.spec.customise) else None
            files = save_figure(view, job.details["style"], folders.figures / job.subject, finish)
    return files, {"warnings": list(dict.fromkeys(str(warning.message) for warning in caught))}


def _report(plan: Plan, job: Job, folders: Folders) -> Outcome:
    from secpipe.report.agreement import agreements, headline
    from secpipe.report.claims import check_claim
    from secpipe.report.page import render_page, table_files
    from secpipe.report.tables.layout import lay_out
    from secpipe.results.selection import result_named
    from secpipe.study import yaml_text
    from secpipe.study.schema import Figure, Study

    study, earlier = Study.model_validate(plan.study), [plan.jobs[need] for need in job.needs]
    figures = {
        each.subject: Figure.model_validate(each.details["spec"]) for each in earlier if each.step == "figure"
    }
    every = {each.key: read_receipt(folders.out, each) for each in earlier}
    receipts = {each.subject: every[each.key] for each in earlier if each.step == "merge"}
    from_jobs = [f"in {name}: {told}" for name, receipt in receipts.items() for told in receipt["warnings"]]
    with ExitStack() as stack:
        results = {name: stack.enter_context(open_result(folders.result(name))) for name in plan.experiments}
        findings = [check_claim(name, claim, results) for name, claim in study.claims.items()]
        agreement = agreements(results)
        record = plan.provenance | {
            "study": plan.name,
            "warnings": plan.provenance["warnings"] + from_jobs,
            "finished": provenance.now(),
            "results": {
                name: {
                    "file": (file := next(iter(receipt["files"]))),
                    "sha256": receipt["files"][file][0],
                    **{key: receipt[key] for key in ("started", "finished", "shards", "executors")},
                    "inputs": plan.experiments[name]["files"],
                }
                for name, receipt in receipts.items()
            },
            "figures": list(figures),
            "tables": list(study.tables),
            "points": {
                path: sha for each in (*earlier, job) for path, sha in each.details.get("files", {}).items()
            },
            "claims": {finding.name: finding.verdict for finding in findings},
            "receipts": every,
        }
        traces = {name: frozen["traces"] for name, frozen in plan.experiments.items()}
        tables = {
            name: lay_out(spec, result_named(results, spec.experiment)[1])
            for name, spec in study.tables.items()
        }
        texts = {
            file: text for name, table in tables.items() for file, text in table_files(name, table).items()
        }
        page = render_page(study, figures, tables, results, findings, agreement, traces, record, folders)
    _remove_dropped(folders, "figures", figures, FIGURE_FORMATS)
    _remove_dropped(folders, "tables", tables, TABLE_FORMATS)
    texts |= {
        "study.yaml": yaml_text.dump(plan.study),
        "provenance.json": json.dumps(record, indent=2),
        "index.html": page,
    }
    for name, text in texts.items():
        atomic.write_text(folders.report / name, text)
    verdicts = {
        "findings": [asdict(finding) for finding in findings],
        "agreement": headline(agreement),
        "disagreements": list(
            dict.fromkeys(row.experiment for row in agreement if row.verdict == "disagrees")
        ),
    }
    return [folders.report / name for name in texts], verdicts


def _remove_dropped(folders: Folders, what: str, kept: Collection[str], suffixes: Collection[str]) -> None:
    """A figure or table that left the study would otherwise stay beside the others, out of date."""
    names = read_json(folders.report / "provenance.json").get(what)
    for name in set(map(str, names if isinstance(names, list) else ())).difference(kept):
        for suffix in suffixes:
            (folders.report / what / f"{Path(name).name}.{suffix}").unlink(missing_ok=True)


def run_job(out: Path, run: str, key: str) -> None:
    plan = load_plan(out, run)
    job, folders, started = plan.jobs[key], Folders(out, plan.name), provenance.now()
    print(f"{job.title}, on {os.environ.get('SLURMD_NODENAME') or platform.node()}", flush=True)
    user_code.watch()
    plugin_files.load({Path(path): base64.b64decode(source) for path, source in plan.plugin_files.items()})

    def require_current() -> None:
        # A job can outlive a killed run, and must not overwrite what the next run wrote.
        if current_run_path(folders).read_text() != run:
            raise RunError("a later run of this study has started.")

    inherited = [read_receipt(out, plan.jobs[need]).get("imports", {}) for need in job.needs]

    def imports() -> user_code.Imports:
        """The user's modules behind this job's files, through the jobs that it reads from too."""
        behind = [*inherited, user_code.imported(plan.home) if job.runs_user_code else {}]
        for path in (path for each in behind for path in user_code.changed(each, plan.home)):
            raise RunOutdated(f"{path} changed during the run. Run the same command again.")
        return {name: module for each in behind for name, module in each.items()}

    atomic.publish_guards.append(imports)
    if job.step != "solve":
        atomic.publish_guards.append(require_current)
    if inputs := plan.experiments[job.subject]["files"] if job.step == "solve" else job.details.get("files"):
        atomic.publish_guards.append(lambda: _require_unchanged(inputs))
    work = {"solve": _solve, "merge": _merge, "figure": _figure, "report": _report}[job.step]
    files, notes = work(plan, job, folders)
    write_receipt(
        out, job, files, {"started": started, "finished": provenance.now(), "imports": imports(), **notes}
    )


def main(run: str, key: str) -> int:
    try:
        with using_cores(1):
            run_job(Path(), run, key)
    except Exception as error:
        traceback.print_exc()
        cause = str(error) if isinstance(error, RunError) else explained(error)
        # HDF5 does not pass on why a write failed.
        if "HDF error" in cause:
            cause += (
                f" (a write or read failed; the disk has {shutil.disk_usage('.').free / 1e6:,.0f} MB free)"
            )
        record = {"cause": " ".join(cause.split()), "may_resume": isinstance(error, RunOutdated)}
        print(FAILED + json.dumps(record, ensure_ascii=False), file=sys.stderr)
        return 1
    return 0


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
