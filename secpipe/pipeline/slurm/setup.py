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
from secpipe.pipeline.slurm import standin
from secpipe.results import atomic
from secpipe.support.errors import InputError, argument

GROWS_WITH = {"OUT_OF_MEMORY": "memory", "TIMEOUT": "time"}
_MOST_GROWTH = 4
# Slurm's commands find the cluster by these. Inside an allocation, the executor drops every SLURM_ variable.
_FIND_CLUSTER = ("SLURM_CONF", "SLURM_CONF_SERVER", "SLURM_CLUSTERS", "SLURM_JWT")


def folder_of(out: Path) -> Path:
    return out / ".secpipe" / "slurm"


def _require_sbatch() -> None:
    if shutil.which("sbatch") is None:
        raise InputError("there is no sbatch on this machine. Run on a Slurm login node.", "executor")


def arguments(executor: Mapping[str, Any], local_cores: int) -> list[str]:
    if find_spec("snakemake_executor_plugin_slurm") is None:
        raise InputError("Slurm needs the extra secpipe[slurm]: `pip install '.[slurm]'`.", "executor")
    _require_sbatch()
    poll = str(executor["poll_seconds"])
    return [
        *("--executor", "slurm", "--jobs", str(executor["jobs"]), "--local-cores", str(local_cores)),
        *("--slurm-init-seconds-before-status-checks", poll, "--seconds-between-status-checks", poll),
        *("--slurm-status-command", "squeue"),
        # Shared file systems take their time to show a node's file to the others.
        *("--latency-wait", "60"),
    ]


def _write_script(path: Path, text: str) -> None:
    atomic.write_text(path, f'#!/bin/sh\n{text} "$@"\n')
    path.chmod(0o755)


def stand_in(folder: Path) -> dict[str, str]:
    """Starts the folder afresh. Returns the variables with which the executor finds the stand-ins."""
    _require_sbatch()
    shutil.rmtree(folder, ignore_errors=True)
    folder.unlink(missing_ok=True)
    (folder / "submitted").mkdir(parents=True)
    for name in ("states", "spent"):
        atomic.write_text(folder / name, "")
    for name in ("sbatch", *standin.CALLS):
        command = [sys.executable, "-IS", standin.__file__, str(folder), name]
        _write_script(folder / "bin" / name, f"exec {shlex.join(command)}")
    kept = {name: os.environ[name] for name in _FIND_CLUSTER if name in os.environ}
    kept["PATH"] = usual = os.pathsep.join(str(Path(each).absolute()) for each in os.get_exec_path())
    if conf := kept.get("SLURM_CONF"):
        # On the node, the executor drops SLURM_CONF again before it calls srun.
        restore = f"[ -r {shlex.quote(conf)} ] && export SLURM_CONF={shlex.quote(conf)}"
        _write_script(folder / "node" / "srun", f"{restore}\nPATH={shlex.quote(usual)}\nexec srun")
        kept["PATH"] = f"{folder / 'node'}{os.pathsep}{usual}"
    path = f"{folder / 'bin'}{os.pathsep}{usual}"
    if shutil.which("sbatch", path=path) != str(folder / "bin" / "sbatch"):
        raise InputError(
            "on Slurm this folder must allow scripts, and have no colon in its path.", argument("out")
        )
    return {"PATH": path} | {standin.KEPT + name: value for name, value in kept.items()}


def most(executor: Mapping[str, Any], resource: str) -> int:
    return int(max(executor[f"max_{resource}"] or _MOST_GROWTH * executor[resource], executor[resource]))


def asked_for(executor: Mapping[str, Any], resource: str, endings: list[str]) -> int:
    """Twice as much for each attempt that ran out of it."""
    shortages = sum(GROWS_WITH.get(state) == resource for state in endings)
    return int(min(executor[resource] * 2**shortages, most(executor, resource)))


def for_next_attempt(executor: Mapping[str, Any], resource: str, key: str) -> int:
    return asked_for(executor, resource, read_json(folder_of(Path()) / "endings.json").get(key, []))
