"""What Snakemake's Slurm executor needs to be told."""

import os
import shlex
import shutil
import subprocess
from collections.abc import Mapping
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from secpipe.errors import InputError
from secpipe.results import atomic

_SACCT_FILTER = """#!/bin/sh
output=$({sacct} "$@") || exit
printf '%s\\n' "$output" | sed 's/CANCELLED by [0-9]*/CANCELLED/'
"""


def _has_accounting() -> bool:
    try:
        probe = subprocess.run(
            ["sacct", "--noheader", "--jobs", "1"], capture_output=True, text=True, timeout=60
        )
    except (OSError, subprocess.TimeoutExpired):
        return False
    return probe.returncode == 0 and "disabled" not in probe.stderr


def arguments(executor: Mapping[str, Any], local_cores: int) -> list[str]:
    if find_spec("snakemake_executor_plugin_slurm") is None:
        raise InputError("Slurm needs the extra secpipe[slurm]: `pip install '.[slurm]'`.", "executor")
    if shutil.which("sbatch") is None:
        raise InputError("there is no sbatch on this machine. Run on a Slurm login node.", "executor")
    poll = str(executor["poll_seconds"])
    return [
        *("--executor", "slurm", "--jobs", str(executor["jobs"]), "--local-cores", str(local_cores)),
        *("--slurm-init-seconds-before-status-checks", poll, "--seconds-between-status-checks", poll),
        *("--slurm-status-command", "sacct" if _has_accounting() else "squeue"),
        # Shared file systems take their time to show a node's file to the others.
        *("--latency-wait", "60"),
    ]


def environment(work: Path) -> dict[str, str]:
    """An environment in which the executor notices a cancelled job.

    sacct says "CANCELLED by 1000". Version 2.8 of the executor knows only "CANCELLED", and would wait
    for such a job for ever, so a filter stands in front of sacct.
    """
    sacct = shutil.which("sacct")
    if sacct is None:
        return dict(os.environ)
    script = work / "bin" / "sacct"
    atomic.write_text(script, _SACCT_FILTER.format(sacct=shlex.quote(sacct)))
    script.chmod(0o755)
    return os.environ | {"PATH": f"{script.parent}{os.pathsep}{os.environ['PATH']}"}
