"""A receipt holds the checksums of a job's files. The job is done while they match, whatever the dates."""

import json
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from secpipe.pipeline.plan.frozen import Job, Plan
from secpipe.results import atomic
from secpipe.results.folders import Folders
from secpipe.support.checksums import digest, file_digest, version_of

Receipt = dict[str, Any]


def _sealed(content: Receipt) -> Receipt:
    return content | {"seal": digest(content)}


def write_receipt(out: Path, job: Job, files: Iterable[Path], notes: Receipt) -> None:
    written = {
        path.relative_to(out).as_posix(): [file_digest(path), list(version_of(path))] for path in files
    }
    atomic.write_text(out / job.output, json.dumps(_sealed({"key": job.key, "files": written, **notes})))


def read_json(path: Path) -> dict[str, Any]:
    """Empty if the file is missing or damaged."""
    try:
        content = json.loads(path.read_text(encoding="utf-8"))
    except (OSError, ValueError):
        return {}
    return content if isinstance(content, dict) else {}


def read_receipt(out: Path, job: Job) -> Receipt:
    return read_json(out / job.output)


def _holds(out: Path, job: Job, receipt: object) -> bool:
    if not isinstance(receipt, dict) or receipt.get("key") != job.key:
        return False
    if receipt != _sealed({name: value for name, value in receipt.items() if name != "seal"}):
        return False
    try:
        return all(
            (now := list(version_of(out / name))) == then
            or (now[0] == then[0] and file_digest(out / name) == checksum)
            for name, (checksum, then) in receipt["files"].items()
        )
    except OSError:
        return False


def survey(plan: Plan, out: Path) -> tuple[list[Job], dict[str, Receipt]]:
    """The jobs to run; and, by path, valid receipts to restore from the report's provenance.json."""
    reported = read_json(Folders(out, plan.name).report / "provenance.json").get("receipts")
    spares = reported if isinstance(reported, dict) else {}
    todo: dict[str, Job] = {}
    recovered = {}
    for job in (job for job in plan.jobs.values() if job.step != "solve"):
        # A redone job gives the same result, so no dependent reruns but the report, which has its times.
        if _holds(out, job, read_receipt(out, job)) and not (job.step == "report" and todo):
            continue
        if job.step != "report" and _holds(out, job, spares.get(job.key)):
            recovered[job.output] = spares[job.key]
            continue
        # Shards are wanted only by a merge that is still to come.
        shards = (plan.jobs[need] for need in job.needs if plan.jobs[need].step == "solve")
        todo |= {shard.key: shard for shard in shards if not _holds(out, shard, read_receipt(out, shard))}
        todo[job.key] = job
    return list(todo.values()), recovered


def pending(plan: Plan, out: Path) -> list[Job]:
    return survey(plan, out)[0]
