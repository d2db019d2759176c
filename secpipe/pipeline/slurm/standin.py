"""Stands in for sbatch, squeue and sacct, as `python -IS standin.py FOLDER COMMAND ARGUMENT...`."""

import json
import os
import re
import subprocess
import sys
import time
from pathlib import Path

_UNREACHABLE = re.compile(
    "unable to contact|timed out|temporarily un|connection refused|connect failure|try again|zero bytes|"
    "standby mode|MaxSubmitJob|job submit limit",
    re.IGNORECASE,
)


def _record(path: Path, content: dict[str, object]) -> None:
    partial = path.with_suffix(".partial")
    partial.write_text(json.dumps(content), encoding="utf-8")
    partial.replace(path)


def submit(folder: Path, command: list[str]) -> int:
    """Retries while the scheduler is unreachable or the queue is full, until the watchdog gives up."""
    script = sys.stdin.read() if "/dev/stdin" in command else ""
    # A Snakemake that was started again has forgotten how often it has tried.
    if any(
        key in " ".join([*command, script]) for key in (folder / "spent").read_text(encoding="utf-8").split()
    ):
        print("this shard has used up its retries", file=sys.stderr)
        return 1
    path = folder / "submitted" / f"{time.time_ns()}-{os.getpid()}.json"
    entry: dict[str, object] = {"arguments": [*command[1:], script]}
    parent, pause = os.getppid(), 1.0
    while True:
        _record(path, entry)
        done = subprocess.run(
            command, input=script, capture_output=True, text=True, errors="replace", check=False
        )
        entry["said"] = done.stderr.strip()
        if not (done.returncode and _UNREACHABLE.search(done.stderr) and os.getppid() == parent):
            break
        _record(path, entry)
        time.sleep(pause := min(1.5 * pause, 30))
    numbers = (
        []
        if done.returncode
        else re.findall(r"^(?:Submitted batch job )?(\d+)(?:;(\S+))?", done.stdout, re.MULTILINE)
    )
    _record(
        path, entry | {"id": numbers[-1][0] if numbers else "", "cluster": numbers[-1][1] if numbers else ""}
    )
    print(done.stdout, end="")
    print(done.stderr, end="", file=sys.stderr)
    return done.returncode


def main(folder: str, *command: str) -> int:
    if Path(command[0]).name == "sbatch":
        return submit(Path(folder), list(command))
    if "--name" in command:
        print(Path(folder, "states").read_text(encoding="utf-8"), end="")
    elif "--format=Reason" not in command:
        os.execv(command[0], command)
    return 0


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
