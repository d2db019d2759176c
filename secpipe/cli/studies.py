"""The subcommands that work on studies and their folders."""

import os
import shlex
import sys
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

from secpipe.cli.columns import print_aligned
from secpipe.pipeline import workspace
from secpipe.pipeline.jobs import outcome
from secpipe.pipeline.jobs.receipts import pending
from secpipe.pipeline.local.processes import Snakemake
from secpipe.pipeline.plan.frozen import Plan
from secpipe.results import atomic
from secpipe.results.folders import PACKAGE, Folders
from secpipe.support.errors import InputError


def _size(count: float) -> str:
    unit, scale = next(pair for pair in (("GB", 1e9), ("MB", 1e6), ("kB", 1e3), ("B", 0)) if count >= pair[1])
    return f"{count / (scale or 1):.3g} {unit}"


def _short(path: Path) -> str:
    return min(str(path), os.path.relpath(path), key=len)


def run_study(
    arguments: Sequence[str],
    out: Path,
    cores: int | None,
    dry_run: bool,
    strict: bool,
    passed: Sequence[str],
    ready: Snakemake | None,
) -> int:
    from secpipe.pipeline.plan.planner import make_plan
    from secpipe.pipeline.runner import run_plan

    named = bool(arguments) and (
        Path(arguments[0]).is_file() or not ("=" in arguments[0] or arguments[0].startswith("~"))
    )
    plan = make_plan(arguments[0] if named else None, arguments[named:])
    folders = plan.placed_in(out)
    if dry_run:
        _print_work(plan, folders)
        workspace.check_disk(folders, pending(plan, folders.out))
        return 0
    jobs = run_plan(plan, folders.out, cores, passed, ready)
    if left := pending(plan, folders.out):
        print(f"{plan.name}: Snakemake left {len(left)} jobs undone. See {_short(folders.snakemake_log)}")
        # That is what arguments such as -n or --until ask for.
        return int(strict or not passed)
    done = f"{jobs} job{'s' * (jobs > 1)} done" if jobs else "up to date, nothing to do"
    print(f"{plan.name}: {done}.")
    for told in outcome.job_warnings(plan, folders):
        print(f"warning: {told}", file=sys.stderr)
    failed = _print_verdicts(plan, folders)
    if dropped := sorted(
        path.name for path in folders.data.glob("*.nc") if path.stem not in plan.experiments
    ):
        print(f"Not part of this study any more, and left as they were: {', '.join(dropped)}")
    print(f"Results: {_short(folders.data)}\nReport:  {_short(folders.report / 'index.html')}")
    return int(strict and failed)


def _print_verdicts(plan: Plan, folders: Folders) -> bool:
    receipt = outcome.verdicts(plan, folders)
    others = [finding for finding in receipt["findings"] if finding["verdict"] != "holds"]
    if count := len(receipt["findings"]):
        tally = Counter(finding["verdict"] for finding in others)
        rest = "".join(f"; {verdict}: {number}" for verdict, number in tally.items())
        print(f"Claims that hold: {count - len(others)} of {count}{rest}.")
    for finding in others:
        print(f"  {outcome.describe_finding(finding)}")
    if receipt["agreement"]:
        print(receipt["agreement"])
    for told in outcome.disagreements(receipt):
        print(f"warning: {told}", file=sys.stderr)
    return any(finding["verdict"] == "fails" for finding in others)


def _print_work(plan: Plan, folders: Folders) -> None:
    todo = {job.key for job in pending(plan, folders.out)}
    rows = [("experiment", "stage", "points", "shards", "size", "state", "shared parameters not taken")]
    for job in plan.jobs.values():
        if job.step == "merge":
            frozen, shards = plan.experiments[job.subject], len(job.needs)
            state = (
                f"{shards - len(todo & set(job.needs))} of {shards} shards done"
                if job.key in todo
                else "done"
            )
            rows.append(
                (
                    job.subject,
                    frozen["stage"],
                    f"{frozen['points']:,}",
                    str(shards),
                    _size(frozen["bytes"]),
                    state,
                    ", ".join(plan.provenance["not_taken"][job.subject]),
                )
            )
    print_aligned(rows)
    needed = sum(plan.jobs[key].details.get("bytes", 0) for key in todo)
    print(f"Jobs to run: {len(todo)}. Disk needed, for results and their shards: {_size(needed)}.")


def write_starter(folder: Path) -> None:
    path = folder / "study.yaml"
    if path.exists():
        raise InputError("this file exists, and is left as it is. Choose another folder.", str(path))
    try:
        atomic.write_text(path, (PACKAGE / "cli" / "starter.yaml").read_text(encoding="utf-8"))
    except OSError as error:
        raise InputError(f"cannot write here: {error.strerror}.", str(folder)) from None
    print(f"Wrote {path}. Next:\n  cd {shlex.quote(str(folder))}\n  secpipe run study.yaml")


def clean_shards(out: Path, everything: bool, dry_run: bool) -> None:
    if not (out / ".secpipe").is_dir():
        raise InputError(f"no study has run in {out.absolute()}.", "--out")
    with workspace.lock(out):
        files = workspace.unneeded_files(out, everything)
        shards, size = sum(path.suffix == ".nc" for path in files), sum(path.stat().st_size for path in files)
        for path in () if dry_run else files:
            path.unlink()
    print(f"{'Would delete' if dry_run else 'Deleted'} {shards} shards, {_size(size)}.")
