"""An output folder as a run takes it over: the lock, the disk, and what earlier runs left."""

import errno
import json
import os
import platform
import secrets
import shutil
import time
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from itertools import chain
from pathlib import Path

import filelock

from secpipe.pipeline.jobs.receipts import read_json, read_receipt, survey
from secpipe.pipeline.plan.frozen import (
    Job,
    Plan,
    current_run,
    current_run_path,
    load_plan,
    plan_path,
    run_named_in,
)
from secpipe.results import atomic
from secpipe.results.folders import Folders, nearest_existing
from secpipe.support.errors import InputError, RunError, argument
from secpipe.support.notices import warn

_SPARE_BYTES = 2**24
_FOLDERS = ("plans", "current", "shards", "done", "logs", "checks")


def _remove(path: Path) -> None:
    """Removes a file, link or folder, whichever an interrupted copy left at this path."""
    if path.is_dir() and not path.is_symlink():
        shutil.rmtree(path)
    else:
        path.unlink(missing_ok=True)


def prepare(out: Path) -> None:
    work = out / ".secpipe"
    try:
        out.mkdir(parents=True, exist_ok=True)
        for folder in (work, *(work / name for name in _FOLDERS)):
            if not folder.is_dir():
                _remove(folder)
                folder.mkdir(exist_ok=True)
        if (work / "lock").is_symlink() or (work / "lock").is_dir():
            _remove(work / "lock")
        if not os.access(work, os.W_OK):
            raise PermissionError(errno.EACCES, os.strerror(errno.EACCES))
    except OSError as error:
        raise InputError(f"cannot write in {out}: {error.strerror}.", argument("out")) from None


@contextmanager
def lock(out: Path) -> Iterator[None]:
    """Locks the folder. The OS releases the lock however the process ends, so it is never stale."""
    prepare(out)
    work = out / ".secpipe"
    with ExitStack() as stack:
        try:
            stack.enter_context(filelock.FileLock(work / "lock", timeout=0, fallback_to_soft=False))
        except filelock.Timeout:
            owner = read_json(work / "owner.json").get("owner", "another process")
            raise RunError(
                f"another run is already using {out} ({owner}). "
                f"Wait for it, or choose another {argument('out')}."
            ) from None
        except (OSError, NotImplementedError) as error:
            cause = getattr(error, "strerror", None) or error
            warn(f"this file system has no locks ({cause}): start one run at a time")
        atomic.write_text(
            work / "owner.json", json.dumps({"owner": f"process {os.getpid()} on {platform.node()}"})
        )
        yield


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
                f"and the disk of {places[device]} has {free / 1e9:.3g} GB free. "
                f"Use `keep`, fewer points, `secpipe clean` or another {argument('out')}.",
                folders.study,
            )


def _warn_of_another_source(plan: Plan, folders: Folders, pending: Sequence[Job]) -> None:
    """Warns before replacing another study's results: a study's name is its file's stem, often "study"."""
    source = plan.provenance["source"]
    source["from_results"] = os.path.relpath(source["path"], folders.out)
    before = read_json(folders.report / "provenance.json").get("source")
    # If either is the same, this is the same study, and it or its results were moved.
    if not isinstance(before, dict) or any(before.get(key) == place for key, place in source.items()):
        return
    if replaced := [
        j.subject for j in pending if j.step == "merge" and folders.result(j.subject).exists()
    ] or (["the report"] * bool(pending)):
        warn(
            f"this replaces what {before.get('path')} made under the same name ({', '.join(replaced)}). "
            "Running that file again brings it back. "
            f"To keep both, rename one file or give another {argument('out')}"
        )


def freeze(plan: Plan, folders: Folders) -> tuple[str, list[Job]]:
    """Makes the plan the study's current one, and clears the way. Returns the run's name and its jobs."""
    pending, recovered = survey(plan, folders.out)
    _warn_of_another_source(plan, folders, pending)
    run, earlier = f"run{secrets.token_hex(8)}", current_run(folders)
    atomic.write_text(plan_path(folders.out, run), plan.to_json())
    if not earlier:
        _remove(current_run_path(folders))
    atomic.write_text(current_run_path(folders), run)
    if earlier:
        _remove(plan_path(folders.out, earlier))
    replaced = [job for job in plan.jobs.values() if read_receipt(folders.out, job).get("key") != job.key]
    for name in (*recovered, *(job.log for job in pending), *(job.output for job in (*pending, *replaced))):
        _remove(folders.out / name)
    for job in pending:
        _remove(folders.out / job.shard)
        _remove(folders.out / job.shard_receipt)
    for name, receipt in recovered.items():
        atomic.write_text(folders.out / name, json.dumps(receipt))
    # Dates in the future come with a copy from a machine whose clock is ahead. Snakemake refuses such an
    # input, and takes such a result for up to date.
    outdated = (folders.files_of(job.step, job.subject, plan.study.get("tables") or ()) for job in pending)
    for path in chain((folders.out / job.output for job in plan.jobs.values()), *outdated):
        if path.is_file() and path.stat().st_mtime > time.time():
            with atomic.replacing(path) as partial:
                shutil.copyfile(path, partial)
                os.utime(partial, (time.time() - 2,) * 2)
    for folder in (folders.work, folders.data, folders.report):
        for partial in folder.rglob(atomic.PARTIAL):
            partial.unlink(missing_ok=True)
    return run, pending


def unneeded_files(out: Path, everything: bool) -> list[Path]:
    """Shards, receipts and logs that no study's latest run uses; with `everything`, all shards."""
    work, needed = out / ".secpipe", set()
    for current in (work / "current").glob("*"):
        try:
            plan = load_plan(out, run_named_in(current) or "")
        except (OSError, ValueError, TypeError, KeyError):
            continue
        # A run that has not come to its results yet still needs its shards.
        later = [job for job in plan.jobs.values() if job.step != "solve"]
        if Folders(out, plan.name).data.exists() or not any((out / job.output).exists() for job in later):
            for job in later if everything else plan.jobs.values():
                needed |= {out / name for name in (job.output, job.log, job.shard, job.shard_receipt)}
    found = (path for folder in ("shards", "done", "logs") for path in (work / folder).glob("*"))
    return sorted(
        p for p in found if p.is_file() and p not in needed and not p.name.endswith(".snakemake.log")
    )
