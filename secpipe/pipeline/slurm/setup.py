"""What Snakemake's Slurm executor needs to be told, and what each attempt at a shard asks for."""

import os
import shlex
import shutil
import sys
from collections.abc import Mapping
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from secpipe.pipeline.jobs.receipts import read_json
from secpipe.results import atomic
from secpipe.support.errors import InputError, argument

GROWS_WITH = {"OUT_OF_MEMORY": "memory", "TIMEOUT": "time"}
_MOST_GROWTH = 4


def folder_of(out: Path) -> Path:
    return out / ".secpipe" / "slurm"


def arguments(executor: Mapping[str, Any], local_cores: int) -> list[str]:
    if find_spec("snakemake_executor_plugin_slurm") is None:
        raise InputError("Slurm needs the extra secpipe[slurm]: `pip install '.[slurm]'`.", "executor")
    if shutil.which("sbatch") is None:
        raise InputError("there is no sbatch on this machine. Run on a Slurm login node.", "executor")
    poll = str(executor["poll_seconds"])
    return [
        *("--executor", "slurm", "--jobs", str(executor["jobs"]), "--local-cores", str(local_cores)),
        *("--slurm-init-seconds-before-status-checks", poll, "--seconds-between-status-checks", poll),
        *("--slurm-status-command", "squeue" if shutil.which("squeue") else "sacct"),
        # Shared file systems take their time to show a node's file to the others.
        *("--latency-wait", "60"),
    ]


def stand_in(folder: Path) -> dict[str, str]:
    """Starts the folder afresh. Returns the PATH on which the executor finds the stand-ins."""
    shutil.rmtree(folder, ignore_errors=True)
    folder.unlink(missing_ok=True)
    (folder / "submitted").mkdir(parents=True)
    for name in ("states", "spent"):
        atomic.write_text(folder / name, "")
    for name in ("sbatch", "squeue", "sacct"):
        if real := shutil.which(name):
            command = [sys.executable, "-IS", str(Path(__file__).with_name("standin.py")), str(folder), real]
            atomic.write_text(folder / "bin" / name, f'#!/bin/sh\nexec {shlex.join(command)} "$@"\n')
            (folder / "bin" / name).chmod(0o755)
    path = f"{folder / 'bin'}{os.pathsep}{os.environ.get('PATH', os.defpath)}"
    if shutil.which("sbatch") and shutil.which("sbatch", path=path) != str(folder / "bin" / "sbatch"):
        raise InputError(
            "on Slurm this folder must allow scripts, and have no colon in its path.", argument("out")
        )
    return {"PATH": path}


def most(executor: Mapping[str, Any], resource: str) -> int:
    return int(max(executor[f"max_{resource}"] or _MOST_GROWTH * executor[resource], executor[resource]))


def asked_for(executor: Mapping[str, Any], resource: str, endings: list[str]) -> int:
    """Twice as much for each attempt that ran out of it."""
    shortages = sum(GROWS_WITH.get(state) == resource for state in endings)
    return int(min(executor[resource] * 2**shortages, most(executor, resource)))


def for_next_attempt(executor: Mapping[str, Any], resource: str, key: str) -> int:
    return asked_for(executor, resource, read_json(folder_of(Path()) / "endings.json").get(key, []))
