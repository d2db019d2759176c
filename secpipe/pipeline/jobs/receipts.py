"""A receipt holds the checksums of a job's files. The job is done while they match, whatever the dates."""

import json
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from secpipe.pipeline.plan.frozen import Job, Plan
from secpipe.results import atomic
from secpipe.results.folders import Folders
from secpipe.support import user_code
from secpipe.support.checksums import digest, file_digest, version_of

Receipt = dict[str, Any]


def _sealed(content: Receipt) -> Receipt:
    content = {name: value for name, value in content.items() if name != "seal"}
    return content | {"seal": digest(content)}


def write_receipt(out: Path, job: Job, files: Iterable[Path], notes: Receipt) -> None:
    written = {
        path.relative_to(out).as_posix(): [file_digest(path), list(version_of(path))] for path in files
    }
    text = json.dumps(_sealed({"key": job.key, "files": written, **notes}))
    for name in (job.shard_receipt, job.output) if job.step == "solve" else (job.output,):
        atomic.write_text(out / name, text)


def read_json(path: Path) -> dict[str, Any]:
    """Empty if the file is missing or damaged."""
    try:
        content = json.loads(path.read_text(encoding="utf-8"))
    except (OSError, ValueError):
        return {}
    return content if isinstance(content, dict) else {}


def read_receipt(out: Path, job: Job) -> Receipt:
    return read_json(out / job.output)


def _confirmed(plan: Plan, out: Path, job: Job, receipt: object) -> Receipt | None:
    """The receipt, with its files' present dates, if they and the user's modules are as it says."""
    if not isinstance(receipt, dict) or receipt.get("key") != job.key or receipt != _sealed(receipt):
        return None
    files = {}
    try:
        for name, (checksum, then) in receipt["files"].items():
            now = list(version_of(out / name))
            if now != then and (now[0] != then[0] or file_digest(out / name) != checksum):
                return None
            files[name] = [checksum, now]
        return (
            None if user_code.changed(receipt["imports"], plan.home) else _sealed(receipt | {"files": files})
        )
    except OSError:
        return None


def survey(plan: Plan, out: Path) -> tuple[list[Job], dict[str, Receipt]]:
    """The jobs to run; and, by path, the receipts to write anew for finished ones.

    Those come from a spare copy, or have new dates that spare the next run a checksum.
    """
    reported = read_json(Folders(out, plan.name).report / "provenance.json").get("receipts")
    spares = reported if isinstance(reported, dict) else {}
    todo: dict[str, Job] = {}
    renewed = {}

    def is_done(job: Job) -> bool:
        own = read_receipt(out, job)
        receipt = _confirmed(plan, out, job, own) or _confirmed(
            plan, out, job, read_json(out / job.shard_receipt) if job.step == "solve" else spares.get(job.key)
        )
        if receipt and receipt != own:
            renewed[job.output] = receipt
        return bool(receipt)

    for job in (job for job in plan.jobs.values() if job.step != "solve"):
        # A redone job gives the same result, so no dependent reruns but the report, which has its times.
        if (job.step == "report" and todo) or not is_done(job):
            # Shards are wanted only by a merge that is still to come.
            shards = (plan.jobs[need] for need in job.needs if plan.jobs[need].step == "solve")
            todo |= {shard.key: shard for shard in shards if not is_done(shard)} | {job.key: job}
    return list(todo.values()), renewed


def pending(plan: Plan, out: Path) -> list[Job]:
    return survey(plan, out)[0]
