"""What a run says when Snakemake has left jobs undone."""

import json
import re
import shutil
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from secpipe.pipeline.plan.frozen import FAILED, Job, Plan
from secpipe.pipeline.slurm.causes import explain
from secpipe.pipeline.slurm.watchdog import Attempt
from secpipe.results.folders import Folders

RESUMES = "Finished shards are kept: the same command resumes."
_MOST_TOLD = 3


def last_line(log: Path, prefix: str) -> str | None:
    try:
        with log.open("rb") as file:
            file.seek(max(log.stat().st_size - 8192, 0))
            lines = file.read().decode(errors="replace").splitlines()
    except OSError:
        return None
    return next((line.removeprefix(prefix) for line in reversed(lines) if line.startswith(prefix)), None)


def _cause(job: Job, attempts: Sequence[Attempt], plan: Plan, out: Path) -> tuple[str, bool] | None:
    """Why the job failed, and whether the same command could do better. None if it never started."""
    log = out / job.log
    where = f"\n  Its log is {log}" if log.exists() else ""
    # The line is cut short if the disk filled up.
    with suppress(ValueError):
        said = json.loads(last_line(log, FAILED) or "")
        return said["cause"] + where, said["may_resume"]
    if attempts and attempts[-1].ending != "STOPPED":
        cause, may_pass = explain(attempts, plan.provenance["executor"])
        return cause + where, may_pass
    # A shard that never reached Slurm did not crash. Snakemake's log has the cause.
    is_for_slurm = job.step == "solve" and plan.provenance["executor"]["name"] == "slurm"
    return (
        (f"it ended without a word: it crashed, or was killed, perhaps for want of memory.{where}", False)
        if where and not is_for_slurm
        else None
    )


def failure(plan: Plan, folders: Folders, pending: Sequence[Job], attempts: Sequence[Attempt]) -> str:
    out, log = folders.out, folders.snakemake_log
    causes = [
        (job, cause)
        for job in pending
        if not (out / job.output).exists()
        and (cause := _cause(job, [attempt for attempt in attempts if attempt.job is job], plan, out))
    ]
    lines = [f"{job.title} failed: {words}" for job, (words, _) in causes[:_MOST_TOLD]]
    if len(causes) > _MOST_TOLD:
        lines.append(f"{len(causes) - _MOST_TOLD} more jobs failed.")
    if not lines:
        text = log.read_text(errors="replace").splitlines()
        errors = [
            line.strip()
            for before, line in zip(["", *text], text, strict=False)
            if re.search("error", line, re.IGNORECASE) or before.endswith("Error:")
        ]
        lines = [line[:300] for line in dict.fromkeys(errors)][:4] or ["Snakemake stopped."]
    if shutil.disk_usage(out).free < 2**20:
        lines.append("The disk is full.")
    resumes = causes and all(may_pass for _, (_, may_pass) in causes)
    return "\n".join(
        [*lines, f"Snakemake's log is {log}", RESUMES if resumes else "What was finished is kept."]
    )
