"""Runs Snakemake on a frozen plan, and sees to it that the run ends."""

import signal
import subprocess
import time
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from pathlib import Path

from secpipe.errors import InputError, RunError
from secpipe.pipeline import executors, receipts, warm, workspace
from secpipe.pipeline.failures import RESUMES, failure, last_line
from secpipe.pipeline.plan import PROGRESS, Job, Plan
from secpipe.pipeline.plugin_checks import check_plugins
from secpipe.pipeline.processes import Snakemake, available_cores, can_run, noting_signals
from secpipe.pipeline.slurm import setup
from secpipe.pipeline.slurm.watchdog import Watchdog
from secpipe.pipeline.watching import Update, progress_display
from secpipe.pipeline.workflow import WARM_VARIABLE
from secpipe.results import atomic
from secpipe.results.folders import WORKFLOW, Folders

_POLL_SECONDS = 0.1
_LOOK_SECONDS = 1.0
# With no job anywhere for this long, and two polls, Snakemake is taken to be stuck. It may wait 60 s for a
# file.
IDLE_SECONDS = 70.0
# The Slurm executor naps for up to 3 min. Once its jobs have all ended, starting it again is quicker.
_NAP_SECONDS = 4.0


def run_plan(
    plan: Plan,
    out: Path,
    cores: int | None = None,
    snakemake_arguments: Sequence[str] = (),
    ready: Snakemake | None = None,
) -> int:
    """Do what is left of the plan. Returns how many jobs that was."""
    if not can_run():
        raise InputError(
            "running a study needs Linux or another POSIX system. On Windows, use WSL (`wsl --install`). The "
            "stages, `--dry-run` and the other subcommands work here."
        )
    folders, executor = Folders(out, plan.name), plan.provenance["executor"]
    cores, is_ours = cores or available_cores(), executor["name"] == "slurm"
    placement = setup.arguments(executor, cores) if is_ours else ["--cores", str(cores)]
    name, has_own_retries = executors.selected(snakemake_arguments, out, executor["name"])
    executor |= {"name": name, "is_from_profile": not is_ours and name != "local"}
    arguments = [
        *(
            "--snakefile",
            str(WORKFLOW / "Snakefile"),
            "--workflow-profile",
            str(WORKFLOW / "profiles" / "default"),
        ),
        *("--nocolor", *placement),
        *(() if has_own_retries and not is_ours else ("--retries", str(executor["retries"]))),
        *snakemake_arguments,
    ]
    workspace.check_disk(folders, expected := receipts.pending(plan, out))
    with ExitStack() as stack:
        workspace.prepare(out)
        # Before the lock is taken, so that no job holds it too.
        draws = any(job.step == "figure" for job in expected)
        address = stack.enter_context(warm.serving(out, draws)) if expected else ""
        stack.enter_context(workspace.lock(out))
        check_plugins(plan, out)
        run, pending = workspace.freeze(plan, folders)
        if pending or snakemake_arguments:
            _Run(plan, folders, run, pending, [*arguments, "--config", f"run={run}"]).go(
                {WARM_VARIABLE: address}, ready
            )
    return len(pending)


@dataclass
class _Run:
    plan: Plan
    folders: Folders
    name: str
    pending: Sequence[Job]
    arguments: Sequence[str]

    def _left(self, among: Sequence[Job]) -> list[Job]:
        return [job for job in among if not (self.folders.out / job.output).exists()]

    def go(self, environment: dict[str, str], ready: Snakemake | None) -> None:
        out, executor = self.folders.out, self.plan.provenance["executor"]["name"]
        watchdog = Watchdog(self.plan, out) if executor == "slurm" else None
        environment |= setup.stand_in(setup.folder_of(out)) if watchdog else {}
        atomic.write_text(self.folders.snakemake_log, "")
        stuck_at = None
        with (
            noting_signals() as signals,
            progress_display(self.plan.name) as update,
        ):
            while True:
                snakemake, ready = ready or Snakemake(), None
                try:
                    snakemake.begin(self.arguments, out, environment, self.folders.snakemake_log)
                    status = self._watch(snakemake, watchdog, signals, update)
                finally:
                    snakemake.end(cancels_own_jobs=executor not in ("local", "slurm"))
                    uncancelled = watchdog.cancel() if watchdog else []
                if signals:
                    still = f" Slurm did not answer: run `scancel {' '.join(uncancelled)}`." * bool(
                        uncancelled
                    )
                    raise RunError(f"interrupted by {signal.Signals(signals[0]).name}.{still} {RESUMES}")
                left = self._left(self.pending)
                if status == 0 or (status is None and not left):
                    return
                attempts = watchdog.attempts if watchdog else []
                # A stuck Snakemake is started again, for as long as that gets further.
                reached = len(left), len(attempts) * (not self.plan.provenance["executor"]["is_from_profile"])
                shards = {job.key for job in left if job.step == "solve"}
                if status is not None or (watchdog and shards and shards <= watchdog.spent):
                    raise RunError(failure(self.plan, self.folders, left, attempts))
                if reached == stuck_at or (
                    watchdog and "COMPLETED" in watchdog.last_endings(left) and stuck_at
                ):
                    stuck = (
                        f"nothing happened for {IDLE_SECONDS:.0f} s, twice, with {left[0].title} still to do."
                    )
                    raise RunError(f"{stuck}\n{failure(self.plan, self.folders, left, attempts)}")
                stuck_at = reached

    def _watch(
        self, snakemake: Snakemake, watchdog: Watchdog | None, signals: list[int], update: Update
    ) -> int | None:
        """Snakemake's exit status; None if it is stuck, or the run is to stop."""
        out, executor = self.folders.out, self.plan.provenance["executor"]
        total, left = sum(job.seconds for job in self.pending) or 1, list(self.pending)
        earlier = len(watchdog.attempts) if watchdog else 0
        looked = active = time.monotonic()
        while not signals:
            with suppress(subprocess.TimeoutExpired):
                return snakemake.process.wait(_POLL_SECONDS * (1 + len(left) / 100))
            if watchdog:
                watchdog.poll()
            left, now = self._left(left), time.monotonic()
            remaining = sum(job.seconds * (1 - _share_done(out / job.log)) for job in left)
            update(
                max(1 - remaining / total, 0), f"{len(self.pending) - len(left)} of {len(self.pending)} jobs"
            )
            if now - looked > _LOOK_SECONDS:
                elsewhere = (
                    bool(watchdog.live or watchdog.is_submitting) if watchdog else executor["name"] != "local"
                )
                active, looked = (
                    now if snakemake.is_busy(self.name, now - looked) or elsewhere else active,
                    now,
                )
                if now - active > self._patience(watchdog, earlier, left):
                    break
        return None

    def _patience(self, watchdog: Watchdog | None, earlier: int, left: Sequence[Job]) -> float:
        executor = self.plan.provenance["executor"]
        if not watchdog:
            return IDLE_SECONDS
        # A file may be slow to show, and a profile's retries are counted by Snakemake alone.
        endings = watchdog.last_endings(left)
        must_wait = "COMPLETED" in endings or (executor["is_from_profile"] and endings)
        is_napping = len(watchdog.attempts) > earlier and not must_wait
        return float((_NAP_SECONDS if is_napping else IDLE_SECONDS) + 2 * executor["poll_seconds"])


def _share_done(log: Path) -> float:
    with suppress(ValueError):
        return float(last_line(log, PROGRESS) or 0)
    return 0
