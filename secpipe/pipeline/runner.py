"""Starts Snakemake on a frozen plan, watches it, and explains a failure."""

import ctypes
import os
import re
import shutil
import signal
import subprocess
import sys
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from secpipe.errors import RunError
from secpipe.pipeline import slurm, workspace
from secpipe.pipeline.plan import FAILED, PROGRESS, Job, Plan
from secpipe.pipeline.plugin_checks import check_plugins
from secpipe.pipeline.watching import progress_display
from secpipe.results.folders import WORKFLOW, Folders

_POLL_SECONDS = 0.25
_PR_SET_PDEATHSIG = 1


def _die_with_parent() -> None:
    ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)


def run_plan(plan: Plan, out: Path, cores: int | None = None, snakemake_arguments: Sequence[str] = ()) -> int:
    """Do what is left of the plan. Returns how many jobs that was."""
    folders = Folders(out, plan.name)
    available = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    executor, cores = plan.provenance["executor"], cores or available
    on_slurm = executor["name"] == "slurm"
    placement = slurm.arguments(executor, cores) if on_slurm else ["--cores", str(cores)]
    workspace.check_disk(folders, plan.pending(out))
    with workspace.lock(out) as lock:
        check_plugins(plan, out)
        pending = plan.pending(out)
        run = workspace.freeze(plan, folders, pending)
        if not pending and not snakemake_arguments:
            return 0
        log = folders.snakemake_log
        log.parent.mkdir(exist_ok=True)
        command = [
            *(sys.executable, "-P", "-m", "snakemake", "--snakefile", str(WORKFLOW / "Snakefile")),
            *("--workflow-profile", str(WORKFLOW / "profiles" / "default"), "--nocolor"),
            *(*placement, "--retries", str(executor["retries"])),
            *snakemake_arguments,
        ]
        with log.open("w") as output:
            # Snakemake shares the lock and dies with this process, so no orphan runs beside a new run.
            process = subprocess.Popen(
                [*command, "--config", f"run={run}"],
                cwd=out,
                env=slurm.environment(folders.work) if on_slurm else None,
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=subprocess.STDOUT,
                pass_fds=[lock.fileno()],
                preexec_fn=_die_with_parent if sys.platform == "linux" else None,
            )
        _watch(process, plan.name, pending, out)
        if process.returncode:
            raise RunError(_failure(pending, out, log))
    return len(pending)


def _last_line(log: Path, prefix: str) -> str | None:
    try:
        with log.open("rb") as file:
            file.seek(max(log.stat().st_size - 8192, 0))
            lines = file.read().decode(errors="replace").splitlines()
    except OSError:
        return None
    return next((line.removeprefix(prefix) for line in reversed(lines) if line.startswith(prefix)), None)


def _watch(process: "subprocess.Popen[bytes]", title: str, pending: Sequence[Job], out: Path) -> None:
    total, left = sum(job.seconds for job in pending) or 1, list(pending)
    with progress_display(title) as update:
        try:
            while process.poll() is None:
                with suppress(subprocess.TimeoutExpired):
                    process.wait(_POLL_SECONDS * (1 + len(left) / 200))
                left = [job for job in left if not (out / job.output).exists()]
                remaining = sum(
                    job.seconds * (1 - float(_last_line(out / job.log, PROGRESS) or 0)) for job in left
                )
                update(max(1 - remaining / total, 0), f"{len(pending) - len(left)} of {len(pending)} jobs")
        except KeyboardInterrupt:
            # A terminal has told Snakemake too; it needs a moment to cancel its jobs.
            with suppress(subprocess.TimeoutExpired):
                process.wait(2)
            process.send_signal(signal.SIGINT)
            process.wait()
            raise


def _failure(pending: Sequence[Job], out: Path, log: Path) -> str:
    causes = [
        (job, cause)
        for job in pending
        if not (out / job.output).exists() and (cause := _last_line(out / job.log, FAILED))
    ]
    lines = [f"{job.title} failed: {cause}\n  Its log is {out / job.log}" for job, cause in causes[:3]]
    if len(causes) > 3:
        lines.append(f"{len(causes) - 3} more jobs failed.")
    if not lines:
        # A job that was killed, or never started, left no word of its own.
        text = log.read_text(errors="replace")
        named = [job for job in pending if re.search(rf"log: {re.escape(job.log)} \(check log", text)]
        lines += [
            f"{job.title} was stopped from outside (memory, time or a cancel?). Its log is {out / job.log}"
            for job in named[:3]
        ]
        told = [
            line.strip() for line in text.splitlines() if re.search("error|SLURM status", line, re.IGNORECASE)
        ]
        lines += [line[:300] for line in dict.fromkeys(told)][:4] or ["Snakemake stopped."]
    if shutil.disk_usage(out).free < 2**20:
        lines.append("The disk is full.")
    return "\n".join(
        [*lines, f"Snakemake's log is {log}", "Finished shards are kept: the same command resumes."]
    )
