"""Whole runs in turns with the first release, on two cores. Needs the git history."""

import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

from release import CHECKOUT, FIRST_RELEASE, RELEASED, installed
from timing import best_time, hardware, show, use_cores

TARGETS = {"the starter study, after an edit": 1.6, "the study paper": 1.7, "a run with nothing to do": 1}


def times(environment: dict[str, str]) -> list[float]:
    with tempfile.TemporaryDirectory() as folder:

        def timed(*arguments: str) -> float:
            command = [sys.executable, "-m", "secpipe", *arguments]
            options = {"cwd": folder, "env": environment, "capture_output": True, "check": True}
            return best_time(partial(subprocess.run, command, **options), 1)

        timed("init", ".")
        timed("run", "study.yaml")
        study = Path(folder, "study.yaml")
        study.write_text(study.read_text().replace("epsilon: 0.05", "epsilon: 0.04"))
        return [
            timed("run", "study.yaml"),
            timed("run", "paper"),
            min(timed("run", "study.yaml") for _ in range(3)),
        ]


if __name__ == "__main__":
    use_cores(2)
    print(f"Two cores of {hardware()}")
    with installed(str(CHECKOUT)) as current, installed(RELEASED) as released:
        turns = [(times(current), times(released)) for _ in range(2)]
    for number, (label, target) in enumerate(TARGETS.items()):
        now, then = (min(turn[side][number] for turn in turns) for side in (0, 1))
        show(label, f"{now:.1f} s, {then / now:.2f}x as fast as {FIRST_RELEASE}", f"{target}x")
