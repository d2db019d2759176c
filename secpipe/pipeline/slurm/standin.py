"""Stands in for Slurm's commands, as `python -IS standin.py FOLDER COMMAND ARGUMENT...`."""

import json
import os
import re
import subprocess
import sys
import time
from collections.abc import Sequence
from pathlib import Path

KEPT = "SECPIPE_KEPT_"
"""A variable with this prefix holds the value that the real sbatch gets under the rest of the name."""

# The executor's other calls. Only a status query gets an answer. Told nothing, the executor neither guesses
# nor checks an account or a partition, and leaves both to sbatch. Only the watchdog cancels jobs.
CALLS = {
    "squeue": r"--format=%i\|%T .*--name \S+",
    "sacct": r".*--format=JobIdRaw,State .*--name \S+|-nu .* Account%256.*|-j .*|--name=.*",
    "sinfo": "-o %P",
    "sacctmgr": ".*list user .*",
    "sshare": "-U .*",
    "scontrol": "show config",
    "scancel": ".*",
}
# The refusals of sbatch, from slurm_errno.c. Those in neither list are waited for: the scheduler is away, an
# administrator must bring back a partition or a node, or the words are a site's own.
_CLEARS = re.compile("Submit(Job|ted)|MaxJobs|GrpJobs|try again|temporarily|authentication", re.IGNORECASE)
_NEVER_CLEARS = re.compile(
    # A limit on anything but the number of jobs is named at submission only if this job alone exceeds it.
    r"\b(QOS|Assoc)(Max|Min|Grp)|\bMax\w+Per|NotAllowed|invalid|denied|permitted|unrecognized|unspecified|"
    "not (be )?(support|satisf|configured)|unsupported|No partition|not in this partition|specification|"
    "node configuration is not|Memory required|more (tasks|ports|threads)|too long|No eligible|not found|"
    "Immediate execution|mutually exclusive|Incompatible versions|configuration source|limit exceeded",
    re.IGNORECASE,
)


def shard_in(arguments: Sequence[str]) -> str:
    """The label of the shard that an sbatch call submits, which is the wildcard of its target."""
    found = re.search(r"solve_shard:shard=([\w.-]+)", " ".join(arguments))
    return found[1] if found else ""


def _complaint(printed: str) -> str:
    """The words of sbatch itself, without a site's banner."""
    own = re.findall(r"^sbatch: (?:(?:error|fatal): |(?=unrecognized|invalid))(.*)", printed, re.MULTILINE)
    return " ".join(("; ".join(own) or printed).split())


def is_final(refusal: str) -> bool:
    return bool(_NEVER_CLEARS.search(refusal)) and not _CLEARS.search(refusal)


def _record(path: Path, content: dict[str, object]) -> None:
    partial = path.with_suffix(".partial")
    partial.write_text(json.dumps(content), encoding="utf-8")
    partial.replace(path)


def submit(folder: Path, arguments: list[str]) -> int:
    """Tries again after each refusal that may clear, until the watchdog gives up."""
    script = sys.stdin.read() if "/dev/stdin" in arguments else ""
    # A Snakemake that was started again has forgotten how often it has tried.
    if shard_in([*arguments, script]) in (folder / "spent").read_text(encoding="utf-8").split():
        print("this shard has used up its retries", file=sys.stderr)
        return 1
    # These two would make sbatch wait for the job's end, or submit an array.
    environment = {
        n: value for n, value in os.environ.items() if n not in ("SBATCH_WAIT", "SBATCH_ARRAY_INX")
    }
    environment |= {n.removeprefix(KEPT): value for n, value in os.environ.items() if n.startswith(KEPT)}
    started, parent, pause = time.time_ns(), os.getppid(), 1.0
    path = folder / "submitted" / f"{started}-{os.getpid()}.json"
    entry: dict[str, object] = {"arguments": [*arguments, script]}
    while True:
        _record(path, entry)
        done = subprocess.run(
            ["sbatch", *arguments], input=script, capture_output=True, errors="replace", env=environment
        )
        entry["said"] = said = _complaint(f"{done.stdout}\n{done.stderr}") if done.returncode else ""
        if not done.returncode or is_final(said) or os.getppid() != parent:
            break
        _record(path, entry)
        time.sleep(pause := min(1.5 * pause, 30))
    if done.returncode:
        _record(path, entry | {"handle": "", "numbers": [], "cluster": ""})
        print(done.stderr, end="", file=sys.stderr)
        return done.returncode
    # Any number may come from a banner, so the watchdog asks Slurm which is ours. The likeliest go first.
    answers = re.findall(
        r"^(?:Submitted batch job )?(\d+)(?:(?:;| on cluster )([A-Za-z][\w.-]*))?\s*$",
        done.stdout,
        re.MULTILINE,
    )
    numbers = [number for number, _ in answers] + re.findall(r"\d+", f"{done.stdout} {done.stderr}")
    handle = numbers[0] if len(answers) == 1 else str(started)
    cluster = next((cluster for _, cluster in answers if cluster), "")
    _record(path, entry | {"handle": handle, "numbers": numbers, "cluster": cluster})
    print(handle)
    return 0


def main(folder: Path, name: str, *arguments: str) -> int:
    if name == "sbatch" and "--job-name" in arguments:
        return submit(folder, list(arguments))
    if name == "sbatch" or not re.fullmatch(CALLS[name], " ".join(arguments)):
        _record(folder / "submitted" / f"0-{os.getpid()}.json", {"arguments": [name, *arguments]})
        return 1
    if "--name" in arguments:
        print((folder / "states").read_text(encoding="utf-8"), end="")
    return 0


if __name__ == "__main__":
    sys.exit(main(Path(sys.argv[1]), *sys.argv[2:]))
