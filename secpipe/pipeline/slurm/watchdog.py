"""Follows each submitted job until it has left its receipt, or the cluster no longer has it."""

import json
import os
import re
import subprocess
import time
from collections import Counter, defaultdict
from collections.abc import Collection, Container, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime, timedelta
from math import inf
from pathlib import Path

from secpipe.pipeline.jobs.receipts import read_json
from secpipe.pipeline.plan.frozen import Job, Plan
from secpipe.pipeline.slurm import setup, standin
from secpipe.results import atomic
from secpipe.support.errors import RunError

# The final states of squeue(1). A job in any other state, known or not, is live while it is listed.
_ENDED = {"BOOT_FAIL", "CANCELLED", "COMPLETED", "DEADLINE", "FAILED", "LAUNCH_FAILED", "NODE_FAIL"}
_ENDED |= {"OUT_OF_MEMORY", "PREEMPTED", "RECONFIG_FAIL", "TIMEOUT"}
# Why a job is pending, from Slurm's "Job Reason Codes". These clear as other jobs end, or as time passes.
_WAITS_ITS_TURN = re.compile(
    r"(None|Priority|Resources|Dependency|BeginTime|Licenses|Reservation|Prolog|Cleaning|SchedDefer|)$|"
    "WaitingForScheduling|FedJobLock|JobArrayTaskLimit|Power|BurstBuffer(Resources|Stage)|"
    "(Association|QOS)(Job|Resource)Limit|AssocMax(Jobs|Submit)|.*Per(User|Account)|.*[Rr]eserved for|"
    # A group's minutes and wall time are a budget, which the end of a job does not refill.
    "(Assoc|QOS)Grp(.*RunMinutes|(?!Wall|.*Minutes))"
)
# These fault what the job asks for. Any other reason needs a person, as a hold, a partition that is down or
# a spent budget does, or is unknown: it is waited for within `patience`. So is InvalidAccount, which a
# cluster without accounting can show for a healthy job.
_NEVER_STARTS = re.compile(
    r"Partition(TimeLimit|NodeLimit|Config)|(Bad)?Constraints|\w+Per(Job|Node)|MaxMemPerLimit|QOSMin|"
    "(Account|QOS)NotAllowed|InvalidQOS|DependencyNeverSatisfied"
)
HOPELESS = ("REFUSED", "NEVER_STARTS")
"""Endings that another attempt would meet again."""
_QUERY_SECONDS = 30
# A job that Slurm does not list gets this long, plus two polls, for its receipt or record to appear.
_UNLISTED_SECONDS = 15


@dataclass
class Attempt:
    job: Job
    handle: str
    """What the executor knows the job by. Empty if sbatch refused it."""
    numbers: list[str]
    """All that sbatch printed, one of which should be the job's."""
    name: str
    cluster: str
    said: str
    listed_at: float
    id: str = ""
    """Empty until Slurm lists one of `numbers` under our job name."""
    ending: str = ""
    waits_for: str = ""
    waiting_since: float | None = None


def _ask(*command: str) -> dict[str, list[str]] | None:
    """Each job's state, reason and partitions; None if there is no answer."""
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
    # sacct says "CANCELLED by 1000". In a federation, a job that one cluster starts is revoked on the others.
    return {
        number.strip(): [state.strip().split(" ")[0], *rest, "", ""][:3]
        for number, state, *rest in rows
        if state != "REVOKED"
    }


def _query(cluster: str, attempts: Sequence[Attempt], *command: str) -> dict[str, list[str]] | None:
    command += ("--noheader", "--name", ",".join(sorted({attempt.name for attempt in attempts})))
    found = _ask(*command, "--federation")
    if not cluster:
        return found
    # Naming a cluster hides the rest of its federation, where the job may have started.
    there = _ask(*command, "--clusters", cluster)
    return None if there is None else (found or {}) | there


class Watchdog:
    def __init__(self, plan: Plan, out: Path) -> None:
        self._plan, self._out, self._folder = plan, out, setup.folder_of(out)
        self._executor = plan.provenance["executor"]
        self._shards = {job.label: job for job in plan.jobs.values() if job.step == "solve"}
        self._read: set[Path] = set()
        self._names: set[str] = set()
        self._polled_at = self._last_live = time.monotonic()
        self._refusal = ""
        self.attempts: list[Attempt] = []
        self.is_submitting = False

    @property
    def live(self) -> list[Attempt]:
        return [attempt for attempt in self.attempts if not attempt.ending]

    @property
    def waits_for(self) -> str:
        """Slurm's reasons for whatever is waiting."""
        return ", ".join(sorted({self._refusal, *(attempt.waits_for for attempt in self.live)} - {""}))

    @property
    def is_hopeless(self) -> bool:
        """Whether Slurm turned down a first attempt, for which all shards ask alike, and has no other job."""
        firsts = {attempt.job.key: attempt.ending for attempt in reversed(self.attempts)}
        return any(ending in HOPELESS for ending in firsts.values()) and not self.live

    def last_endings(self, jobs: Sequence[Job]) -> set[str]:
        latest = {attempt.job.key: attempt.ending for attempt in self.attempts}
        return {latest[job.key] for job in jobs if job.key in latest}

    @property
    def spent(self) -> set[str]:
        """The shards that have failed as often as they may. A profile's limit is not known."""
        counts = Counter(a.job.key for a in self.attempts if a.ending not in ("", "COMPLETED"))
        most = inf if self._executor["is_from_profile"] else self._executor["retries"]
        hopeless = {attempt.job.key for attempt in self.attempts if attempt.ending in HOPELESS}
        return hopeless | {key for key, count in counts.items() if count > most}

    def _take_submissions(self) -> None:
        self.is_submitting, self._refusal, now = False, "", time.monotonic()
        overdue, unknown = None, ""
        for path in sorted(set((self._folder / "submitted").glob("*.json")) - self._read):
            entry = read_json(path)
            arguments = entry.get("arguments", [])
            name = re.search(r"--job-name (\S+)", " ".join(arguments))
            self._names.update(name.groups() if name else ())
            job = self._shards.get(standin.shard_in(arguments))
            if not (name and job):
                unknown = unknown or " ".join(arguments)
                self.is_submitting = True
            elif "handle" in entry:
                self._read.add(path)
                said = entry["said"]
                attempt = Attempt(
                    job, entry["handle"], entry["numbers"], name[1], entry["cluster"], said, now
                )
                attempt.ending = "" if attempt.handle else "REFUSED"
                self.attempts.append(attempt)
            else:
                self.is_submitting, self._refusal = True, entry.get("said", "")[:300] or self._refusal
                overdue = overdue or (time.time() - int(path.name.split("-")[0]) / 1e9, job)
        if unknown:
            raise RunError(
                f"Snakemake's Slurm executor made a call that secpipe does not know: {unknown[:300]}\n"
                "Install snakemake-executor-plugin-slurm 2.8, which secpipe is tested with."
            )
        # A full queue clears as our own jobs end, so the wait counts only while there are none.
        if self.live:
            self._last_live = now
        elif overdue:
            waited, job = min(overdue[0], now - self._last_live), overdue[1]
            self._give_up_after(waited, job, f"sbatch has not taken it ({self._refusal or 'no answer'})")

    def _give_up_after(self, seconds: float, job: Job, cause: str) -> None:
        if seconds > 60 * self._executor["patience"]:
            raise RunError(
                f"{job.title} is given up: for {self._executor['patience']} min, {cause}. "
                "To wait longer, raise executor.patience."
            )

    def _judge(
        self, attempt: Attempt, queued: list[str] | None, booked: list[str] | None, has_queue: bool
    ) -> None:
        now, (state, reason, partitions) = time.monotonic(), queued or booked or ["", "", ""]
        if state in _ENDED:
            # Accounting knows more: the queue shows a job that ran out of memory as merely failed.
            attempt.ending = booked[0] if booked and booked[0] in _ENDED and state == "FAILED" else state
        elif queued or (booked and not has_queue):
            attempt.listed_at = now
            is_held = "HOLD" in state or state == "SPECIAL_EXIT"
            reason = f"{state} {reason}".strip() if is_held else reason if state == "PENDING" else ""
            attempt.waits_for = "" if reason == "None" else reason
            if not is_held and _WAITS_ITS_TURN.match(reason):
                attempt.waiting_since = None
            # Of several partitions, the reason tells of only one.
            elif _NEVER_STARTS.match(reason) and "," not in partitions:
                attempt.ending, attempt.said = "NEVER_STARTS", reason
            else:
                attempt.waiting_since = attempt.waiting_since or now
                self._give_up_after(now - attempt.waiting_since, attempt.job, f"Slurm has held it ({reason})")
        elif has_queue and now - attempt.listed_at > _UNLISTED_SECONDS + 2 * self._executor["poll_seconds"]:
            attempt.ending = "VANISHED"
        elif not has_queue:
            attempt.waits_for = "squeue does not answer"
            self._give_up_after(now - attempt.listed_at, attempt.job, "Slurm has given no news of it")

    def _follow(self, cluster: str, live: Sequence[Attempt]) -> None:
        # --all shows hidden partitions, and --sibling each cluster's copy of a federated job.
        queue = _query(cluster, live, "squeue", "--format=%i|%T|%r|%P", "--states=all", "--all", "--sibling")
        self._confirm(live, queue or {})
        books: dict[str, list[str]] = {}
        if queue is None or any(queue.get(attempt.id, ["FAILED"])[0] == "FAILED" for attempt in live):
            since = f"--starttime={datetime.now() - timedelta(days=7):%Y-%m-%d}"
            books = (
                _query(cluster, live, "sacct", "-X", "--parsable2", "--format=JobIdRaw,State", since) or {}
            )
            self._confirm(live, books)
        for attempt in live:
            # The receipt is the proof, whatever the scheduler says or fails to say.
            if (self._out / attempt.job.output).exists():
                attempt.ending = "COMPLETED"
            else:
                self._judge(attempt, (queue or {}).get(attempt.id), books.get(attempt.id), queue is not None)

    def _confirm(self, live: Sequence[Attempt], ours: Container[str]) -> None:
        # A banner may also name another job of this run.
        taken = {attempt.id for attempt in self.attempts if attempt.cluster == live[0].cluster}
        for attempt in live:
            attempt.id = attempt.id or next((n for n in attempt.numbers if n in ours and n not in taken), "")
            taken.add(attempt.id)

    def poll(self) -> None:
        self._take_submissions()
        if (live := self.live) and time.monotonic() - self._polled_at >= self._executor["poll_seconds"]:
            for cluster in {attempt.cluster for attempt in live}:
                self._follow(cluster, [attempt for attempt in live if attempt.cluster == cluster])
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
        states = "".join(f"{a.handle}|{words.get(a.ending, 'FAILED')}\n" for a in self.attempts if a.handle)
        # In this order, so that a retry knows what to ask for.
        for name, text in (
            ("endings.json", json.dumps(endings)),
            ("spent", " ".join(sorted(self._plan.jobs[key].label for key in self.spent))),
            ("states", states),
        ):
            if (
                not (self._folder / name).exists()
                or (self._folder / name).read_text(encoding="utf-8") != text
            ):
                atomic.write_text(self._folder / name, text)

    def _scancel(self, attempts: Sequence[Attempt], names: Collection[str] = ()) -> list[str]:
        """Cancels the jobs that Slurm has confirmed, and all of these names. Returns the failed calls."""
        calls = []
        for cluster in {attempt.cluster for attempt in self.attempts} or {""}:
            command = ["scancel", *([f"--clusters={cluster}"] if cluster else [])]
            if numbers := [attempt.id for attempt in attempts if attempt.id and attempt.cluster == cluster]:
                calls.append([*command, *numbers])
            calls += [[*command, "--name", name] for name in names]
        return [" ".join(call) for call in calls if _ask(*call) is None]

    def cancel(self) -> list[str]:
        """Cancels all that is not done. Returns the calls of scancel that failed."""
        with suppress(RunError):
            self._take_submissions()
        left = [attempt for attempt in self.live if not (self._out / attempt.job.output).exists()]
        for attempt in left:
            attempt.ending = "STOPPED"
        # Only its name reaches a job whose number is unconfirmed, or that an interrupted sbatch has queued.
        is_unsure = any(not a.id and a.ending in ("STOPPED", "VANISHED") for a in self.attempts)
        return self._scancel(left, self._names if is_unsure or self.is_submitting else ())
