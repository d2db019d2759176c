"""A scheduler in one file, for what the real test cluster cannot do. It is linked to as each Slurm command.

`script.json` beside the links says what happens: `endings`, the state that each submitted job in turn ends
in (then COMPLETED); `down`, the commands that fail; `refusal`, what sbatch says; `forgets`, the commands
that list nothing; `banner`, what sbatch prints before the job's number; `hidden`, whether only `--all` shows
the jobs.
"""

import fcntl
import json
import os
import re
import subprocess
import sys
from pathlib import Path

home, name, arguments = Path(sys.argv[0]).parent, Path(sys.argv[0]).name, " ".join(sys.argv[1:])
script = json.loads((home / "script.json").read_text())
with (home / "calls").open("a+") as calls:
    fcntl.flock(calls, fcntl.LOCK_EX)
    if name in script.get("down", ()):
        sys.exit(f"{name}: error: Unable to contact slurm controller (connect failure)")
    if name == "sbatch" and "refusal" in script:
        sys.exit(f"sbatch: error: {script['refusal']}")
    calls.write(f"{name} {arguments}\n")
    (home / f"{name}.environment").write_text(json.dumps(dict(os.environ)))
    calls.seek(0)
    count = sum(line.startswith("sbatch") for line in calls)
endings = (script.get("endings", []) + ["COMPLETED"] * count)[:count]
if name == "sbatch":
    if endings[-1] == "COMPLETED" and (run := re.search(r"run[0-9a-f]{16}", arguments)):
        label = re.search(r"shard=([\w.-]+)", arguments)[1]
        jobs = json.loads(Path(f".secpipe/plans/{run[0]}.json").read_text())["jobs"]
        key = next(key for key, job in jobs.items() if job["label"] == label)
        subprocess.run(
            [sys.executable, "-m", "secpipe.pipeline.jobs.steps", run[0], key],
            capture_output=True,
            check=True,
        )
    print(f"{script.get('banner', '')}{count}")
elif name in ("squeue", "sacct") and "--name" in arguments and name not in script.get("forgets", ()):
    is_hidden = name == "squeue" and script.get("hidden") and "--all" not in sys.argv
    for number, state in enumerate([] if is_hidden else endings, start=1):
        print(f"{number}|{state}")
