"""Follows each submitted job until it has left its receipt, or the cluster no longer has it."""

import json
import os
import re
import subprocess
import time
from collections import Counter, defaultdict
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime, timedelta
from math import inf
from pathlib import Path

from secpipe.pipeline.jobs.receipts import read_json
from secpipe.pipeline.plan.frozen import Job, Plan
from secpipe.pipeline.slurm import setup
from secpipe.results import atomic
from secpipe.support.errors import RunError

# The final states of squeue(1). A job in any other state, known or not, is live while it is listed.
_ENDED = {"BOOT_FAIL", "CANCELLED", "COMPLETED", "DEADLINE", "FAILED", "LAUNCH_FAILED", "NODE_FAIL"}
_ENDED |= {"OUT_OF_MEMORY", "PREEMPTED", "RECONFIG_FAIL", "REVOKED", "TIMEOUT"}
_HELD = re.compile("HOLD|SPECIAL_EXIT|held", re.IGNORECASE)
_NEVER_STARTS = re.compile(
    "PartitionTimeLimit|PartitionConfig|PartitionNodeLimit|BadConstraints|PerJob|Invalid|NeverSatisfied|MaxMem"
)
_QUERY_SECONDS = 30
# A job that Slurm does not list gets this long, plus two polls, for its receipt or record to appear.
_UNLISTED_SECONDS = 15


@dataclass
class Attempt:
    job: Job
    id: str
    """Empty if sbatch refused it."""
    name: str
    cluster: str
    said: str
    listed_at: float
    ending: str = ""
    waiting_since: float | None = None


def _ask(*command: str) -> dict[str, list[str]] | None:
    """Each job's state and reason; None if there is no answer."""
    # These would filter or reshape the answer.
    environment = {
        name: value
        for name, value in os.environ.items()
        if not name.startswith(("SQUEUE_", "SACCT_", "SCANCEL_"))
    }
    try:
        done = subprocess.run(
            command,
            capture_output=True,
            text=True,
            errors="replace",
            timeout=_QUERY_SECONDS,
            check=True,
            env=environment,
            stdin=subprocess.DEVNULL,
            start_new_session=True,
        )
    except (OSError, subprocess.SubprocessError):
        return None
    rows = (line.split("|") for line in done.stdout.splitlines() if "|" in line)
    # sacct says "CANCELLED by 1000".
    return {number.strip(): [state.strip().split(" ")[0], "".join(rest)] for number, state, *rest in rows}


class Watchdog:
    def __init__(self, plan: Plan, out: Path) -> None:
        self._plan, self._out, self._folder = plan, out, setup.folder_of(out)
        self._executor = plan.provenance["executor"]
        self._read: set[Path] = set()
        self._names: set[str] = set()
        self._polled_at = time.monotonic()
        self.attempts: list[Attempt] = []
        self.is_submitting = False

    @property
    def live(self) -> list[Attempt]:
        return [attempt for attempt in self.attempts if not attempt.ending]

    def last_endings(self, jobs: Sequence[Job]) -> set[str]:
        latest = {attempt.job.key: attempt.ending for attempt in self.attempts}
        return {latest[job.key] for job in jobs if job.key in latest}

    @property
    def spent(self) -> set[str]:
        """The shards that have failed as often as they may. A profile's limit is not known."""
        counts = Counter(a.job.key for a in self.attempts if a.ending not in ("", "COMPLETED"))
        most = inf if self._executor["is_from_profile"] else self._executor["retries"]
        return {key for key, count in counts.items() if count > most}

    def _job_named_in(self, arguments: Sequence[str]) -> Job | None:
        keys = re.findall(r"[0-9a-f]{24,}", " ".join(arguments))
        return next((self._plan.jobs[key] for key in keys if key in self._plan.jobs), None)

    def _take_submissions(self) -> None:
        self.is_submitting = False
        for path in sorted(set((self._folder / "submitted").glob("*.json")) - self._read):
            entry = read_json(path)
            name = re.search(r"--job-name[= ](\S+)", " ".join(entry.get("arguments", ())))
            self._names.update(name.groups() if name else ())
            if not (name and (job := self._job_named_in(entry["arguments"]))):
                continue
            if "id" in entry:
                self._read.add(path)
                attempt = Attempt(
                    job, entry["id"], name[1], entry["cluster"], entry["said"], time.monotonic()
                )
                attempt.ending = "" if attempt.id else "REFUSED"
                self.attempts.append(attempt)
                continue
            self.is_submitting = True
            waited = time.time() - int(path.name.split("-")[0]) / 1e9
            self._give_up_after(waited, job, f"sbatch has not taken it ({entry.get('said') or 'no answer'})")

    def _give_up_after(self, seconds: float, job: Job, cause: str) -> None:
        if seconds > 60 * self._executor["patience"]:
            raise RunError(
                f"{job.title} is given up: for {self._executor['patience']} min, {cause}. "
                "To wait longer, raise executor.patience."
            )

    def _query(self, live: Sequence[Attempt], command: Sequence[str]) -> dict[str, list[str]] | None:
        clusters = sorted({attempt.cluster for attempt in live} - {""})
        names = ",".join(sorted({attempt.name for attempt in live}))
        return _ask(*command, *(["--clusters", ",".join(clusters)] if clusters else []), "--name", names)

    def _judge(
        self, attempt: Attempt, queued: list[str] | None, booked: list[str] | None, has_queue: bool
    ) -> None:
        now, (state, reason) = time.monotonic(), (queued or booked or ["", ""])[:2]
        if state in _ENDED:
            # Accounting knows more: the queue shows a job that ran out of memory as merely failed.
            attempt.ending = booked[0] if booked and booked[0] in _ENDED and state == "FAILED" else state
        elif queued or (booked and not has_queue):
            attempt.listed_at = now
            if _NEVER_STARTS.search(reason):
                attempt.ending, attempt.said = "NEVER_STARTS", reason
            elif _HELD.search(f"{state} {reason}"):
                attempt.waiting_since = attempt.waiting_since or now
                self._give_up_after(
                    now - attempt.waiting_since, attempt.job, f"Slurm has held it ({reason or state})"
                )
            else:
                attempt.waiting_since = None
        elif has_queue and now - attempt.listed_at > _UNLISTED_SECONDS + 2 * self._executor["poll_seconds"]:
            attempt.ending = "VANISHED"
        elif not has_queue:
            self._give_up_after(now - attempt.listed_at, attempt.job, "Slurm has given no news of it")

    def poll(self) -> None:
        self._take_submissions()
        if (live := self.live) and time.monotonic() - self._polled_at >= self._executor["poll_seconds"]:
            queue = self._query(live, ["squeue", "--format=%i|%T|%r", "--states=all", "--noheader"])
            is_clear = queue is not None and all(queue.get(a.id, ["FAILED"])[0] != "FAILED" for a in live)
            since = f"{datetime.now() - timedelta(days=7):%Y-%m-%d}"
            accounting = [
                "sacct",
                "-X",
                "--parsable2",
                "--noheader",
                "--format=JobIdRaw,State",
                "--starttime",
                since,
            ]
            books = {} if is_clear else self._query(live, accounting) or {}
            for attempt in live:
                # The receipt is the proof, whatever the scheduler says or fails to say.
                if (self._out / attempt.job.output).exists():
                    attempt.ending = "COMPLETED"
                else:
                    self._judge(
                        attempt, (queue or {}).get(attempt.id), books.get(attempt.id), queue is not None
                    )
            # Slurm may put such a job back in the queue, where it would run beside its retry.
            self._scancel(
                [a for a in live if a.ending in ("PREEMPTED", "NODE_FAIL", "NEVER_STARTS", "VANISHED")]
            )
            self._polled_at = time.monotonic()
        self._publish()

    def _publish(self) -> None:
        endings: dict[str, list[str]] = defaultdict(list)
        for attempt in self.attempts:
            endings[attempt.job.key] += [attempt.ending] * bool(attempt.ending)
        words = {"": "RUNNING", "COMPLETED": "COMPLETED"}
        states = "".join(f"{a.id}|{words.get(a.ending, 'FAILED')}\n" for a in self.attempts if a.id)
        # In this order, so that a retry knows what to ask for.
        for name, text in (
            ("endings.json", json.dumps(endings)),
            ("spent", " ".join(sorted(self.spent))),
            ("states", states),
        ):
            if (
                not (self._folder / name).exists()
                or (self._folder / name).read_text(encoding="utf-8") != text
            ):
                atomic.write_text(self._folder / name, text)

    def _scancel(self, attempts: Sequence[Attempt]) -> bool:
        return all(
            _ask(
                "scancel",
                *([f"--clusters={cluster}"] if cluster else []),
                *(a.id for a in attempts if a.cluster == cluster),
            )
            is not None
            for cluster in {attempt.cluster for attempt in attempts}
        )

    def cancel(self) -> list[str]:
        """Cancels all that is not done. Returns the jobs that may be left."""
        with suppress(RunError):
            self._take_submissions()
        left = [attempt for attempt in self.live if not (self._out / attempt.job.output).exists()]
        is_cancelled = self._scancel(left)
        # An interrupted sbatch may have queued a job without reporting its ID, so cancel by name too.
        for name in self._names if self.is_submitting else ():
            _ask("scancel", "--name", name)
        for attempt in left:
            attempt.ending = "STOPPED"
        return [] if is_cancelled else [attempt.id for attempt in left]
