"""Runs Snakemake on a frozen plan, and sees to it that the run ends."""

import signal
import subprocess
import time
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from secpipe.pipeline.failures import RESUMES, failure, last_line
from secpipe.pipeline.local.processes import Snakemake, noting_signals
from secpipe.pipeline.plan.frozen import PROGRESS, Job, Plan
from secpipe.pipeline.progress_bar import WAITING, Display
from secpipe.pipeline.slurm import setup
from secpipe.pipeline.slurm.watchdog import Attempt, Watchdog
from secpipe.results import atomic
from secpipe.results.folders import Folders
from secpipe.support.errors import RunError
from secpipe.support.progress import Update

_POLL_SECONDS = 0.1
_LOOK_SECONDS = 1.0
# With no job anywhere for this long, Snakemake is taken to be stuck. It may wait 60 s for a file.
IDLE_SECONDS = 70.0
# The Slurm executor sleeps up to 3 min between polls. Once its jobs have all ended, a restart is quicker.
_NAP_SECONDS = 4.0


def _share_done(log: Path) -> float:
    with suppress(ValueError):
        return float(last_line(log, PROGRESS) or 0)
    return 0


class Supervisor:
    def __init__(
        self, plan: Plan, folders: Folders, run: str, pending: Sequence[Job], arguments: Sequence[str]
    ) -> None:
        self._plan, self._folders, self._run, self._arguments = plan, folders, run, arguments
        self._pending, self._left = pending, list(pending)
        self._executor = plan.provenance["executor"]
        self._watchdog = Watchdog(plan, folders.out) if self._executor["name"] == "slurm" else None

    @property
    def _attempts(self) -> list[Attempt]:
        return self._watchdog.attempts if self._watchdog else []

    @property
    def _has_unseen_jobs(self) -> bool:
        """Whether jobs go to an executor that only Snakemake can follow."""
        return self._executor["name"] not in ("local", "slurm")

    def _count_receipts(self) -> None:
        self._left = [job for job in self._left if not (self._folders.out / job.output).exists()]

    def _progress(self) -> tuple[int, int]:
        """A bounded measure of progress, so that restarts end. It omits a profile's unbounded retries."""
        retried = sum(attempt.ending not in ("COMPLETED", "STOPPED") for attempt in self._attempts)
        return -len(self._left), 0 if self._executor["is_from_profile"] else retried

    def _failure(self, lead: str = "") -> RunError:
        return RunError(lead + failure(self._plan, self._folders, self._left, self._attempts))

    def run(self, environment: dict[str, str], ready: Snakemake | None, display: Display) -> None:
        """A stuck Snakemake is started again, for as long as that gets further."""
        out, log, stuck_at = self._folders.out, self._folders.snakemake_log, None
        environment |= setup.stand_in(setup.folder_of(out)) if self._watchdog else {}
        atomic.write_text(log, "")
        with noting_signals() as signals, display(self._plan.name) as update:
            while True:
                snakemake, ready = ready or Snakemake(), None
                try:
                    snakemake.begin(self._arguments, out, environment, log)
                    status = self._watch(snakemake, signals, update)
                finally:
                    snakemake.end(cancels_own_jobs=self._has_unseen_jobs)
                    uncancelled = "; ".join(self._watchdog.cancel() if self._watchdog else ())
                if signals:
                    still = uncancelled and f" Slurm did not answer: run `{uncancelled}`."
                    raise RunError(f"interrupted by {signal.Signals(signals[0]).name}.{still} {RESUMES}")
                self._count_receipts()
                if status == 0 or (status is None and not self._left):
                    return
                shards = {job.key for job in self._left if job.step == "solve"}
                dog = self._watchdog
                if status is not None or (dog and shards and (dog.is_hopeless or shards <= dog.spent)):
                    raise self._failure()
                if self._progress() == stuck_at:
                    job = self._left[0].title
                    raise self._failure(f"Snakemake stood still, twice, with {job} still to do.\n")
                stuck_at = self._progress()

    def _watch(self, snakemake: Snakemake, signals: list[int], update: Update) -> int | None:
        """Snakemake's exit status; None if it is stuck, or the run is to stop."""
        total, count = sum(job.seconds for job in self._pending) or 1, len(self._pending)
        watchdog, earlier = self._watchdog, len(self._attempts)
        looked = active = time.monotonic()
        while not signals:
            with suppress(subprocess.TimeoutExpired):
                snakemake.process.wait(_POLL_SECONDS * (1 + len(self._left) / 100))
            # Polled after Snakemake's end too, which an unknown call to a stand-in may have caused.
            if watchdog and snakemake.process.returncode != 0:
                watchdog.poll()
            if snakemake.process.returncode is not None or (watchdog and watchdog.is_hopeless):
                return snakemake.process.returncode
            self._count_receipts()
            remaining = sum(
                job.seconds * (1 - _share_done(self._folders.out / job.log)) for job in self._left
            )
            wait = f"{WAITING}{watchdog.waits_for}" if watchdog and watchdog.waits_for else ""
            update(max(1 - remaining / total, 0), f"{count - len(self._left)} of {count} jobs{wait}")
            if (now := time.monotonic()) - looked > _LOOK_SECONDS:
                on_slurm = watchdog and (watchdog.live or watchdog.is_submitting)
                if snakemake.is_busy(self._run, now - looked) or on_slurm or self._has_unseen_jobs:
                    active = now
                looked = now
                if now - active > self._patience(has_submitted=len(self._attempts) > earlier):
                    break
        return None

    def _patience(self, has_submitted: bool) -> float:
        if not self._watchdog:
            return IDLE_SECONDS
        # No early restart if a receipt may be slow to appear, or if it would reset a profile's retries or
        # redo forced jobs.
        endings = self._watchdog.last_endings(self._left)
        must_wait = "COMPLETED" in endings or (self._executor["is_from_profile"] and endings)
        forces = any(argument.startswith(("--force", "-F", "-R", "-f")) for argument in self._arguments)
        is_napping = has_submitted and not (must_wait or forces)
        return float((_NAP_SECONDS if is_napping else IDLE_SECONDS) + 2 * self._executor["poll_seconds"])
