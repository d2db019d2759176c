"""An output folder as a run takes it over: the lock, the disk, and what earlier runs left."""

import errno
import fcntl
import os
import secrets
import shutil
import warnings
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import IO

from secpipe.errors import InputError, RunError, SecpipeWarning
from secpipe.pipeline.plan import Job, Plan, current_run_path, load_plan, plan_path
from secpipe.results import atomic
from secpipe.results.folders import Folders, nearest_existing

_SPARE_BYTES = 2**24


def lock(out: Path) -> IO[str]:
    """Hold the folder until the returned file closes. The system frees it however the process ends."""
    try:
        (out / ".secpipe").mkdir(parents=True, exist_ok=True)
        file = (out / ".secpipe" / "lock").open("a+")
    except OSError as error:
        raise InputError(f"cannot write in {out}: {error.strerror}.", "--out") from None
    try:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        if error.errno not in (errno.EAGAIN, errno.EACCES):
            warnings.warn(
                f"this file system has no locks ({error.strerror}): start one run at a time",
                SecpipeWarning,
                2,
            )
            return file
        with file:
            file.seek(0)
            owner = file.read()
        raise RunError(
            f"another run is already using {out} ({owner}). Wait for it, or choose another --out."
        ) from None
    file.truncate(0)
    file.write(f"process {os.getpid()} on {os.uname().nodename}")
    file.flush()
    return file


def check_disk(folders: Folders, pending: Sequence[Job]) -> None:
    """Shards stay, and each result is written beside its predecessor: both must fit."""
    needed: Counter[int] = Counter()
    places = {}
    for job in pending:
        place = nearest_existing(folders.work if job.step == "solve" else folders.data)
        places[device := place.stat().st_dev] = place
        needed[device] += job.details.get("bytes", 0)
    for device, size in needed.items():
        if size + _SPARE_BYTES > (free := shutil.disk_usage(places[device]).free):
            raise InputError(
                f"the results and their shards need {(size + _SPARE_BYTES) / 1e9:.3g} GB, "
                f"and the disk of {places[device]} has "
                f"{free / 1e9:.3g} GB free. Use `keep`, fewer points, `secpipe clean` or another --out.",
                folders.study,
            )


def freeze(plan: Plan, folders: Folders, pending: Sequence[Job]) -> str:
    """Store the plan as the study's current one, and clear the way for its jobs. Returns the run's name."""
    run, current = f"run{secrets.token_hex(8)}", current_run_path(folders)
    earlier = current.read_text() if current.exists() else None
    atomic.write_text(plan_path(folders.out, run), plan.to_json())
    atomic.write_text(current, run)
    if earlier:
        plan_path(folders.out, earlier).unlink(missing_ok=True)
    for job in pending:
        (folders.out / job.log).unlink(missing_ok=True)
        if job.step != "solve":
            (folders.out / job.output).unlink(missing_ok=True)
    for folder in (folders.work, folders.data, folders.report):
        for partial in folder.rglob(atomic.PARTIAL):
            partial.unlink(missing_ok=True)
    return run


def unneeded_files(out: Path, everything: bool) -> list[Path]:
    """Shards, receipts and logs that no study's latest run uses; with `everything`, all shards."""
    work, needed = out / ".secpipe", set()
    for current in (work / "current").glob("*"):
        folders = Folders(out, current.name)
        if not current.match(atomic.PARTIAL) and plan_path(out, run := current.read_text()).exists():
            plan = load_plan(out, run)
            # A run that has not come to its results yet still needs its shards.
            if folders.data.exists() or not any((out / receipt).exists() for receipt in plan.receipts()):
                jobs = [job for job in plan.jobs.values() if not (everything and job.step == "solve")]
                needed |= {out / name for job in jobs for name in (job.output, job.log)}
    found = (path for folder in ("shards", "done", "logs") for path in (work / folder).glob("*"))
    return sorted(path for path in found if path not in needed and not path.name.endswith(".snakemake.log"))
