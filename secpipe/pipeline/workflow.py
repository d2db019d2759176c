"""What the Snakefile needs: the run that it belongs to, and each job's command and resources."""

import os
import shlex
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import IO

from secpipe.errors import InputError, RunError, unknown
from secpipe.pipeline import workspace
from secpipe.pipeline.plan import Plan, load_plan
from secpipe.results.folders import Folders

# Cluster jobs parse the Snakefile again; this leads them to the plan that was already frozen.
_RUN_VARIABLE = "SECPIPE_RUN"
# HDF5's locks fail on some cluster file systems, and files that are never rewritten need none.
_JOB_ENVIRONMENT = "HDF5_USE_FILE_LOCKING=FALSE OPENBLAS_NUM_THREADS=1"

_held: list[IO[str]] = []


def _start_run(config: Mapping[str, object]) -> str:
    """Plan a run that was started by `snakemake` itself."""
    from secpipe.pipeline.planning import make_plan
    from secpipe.pipeline.plugin_checks import check_plugins

    for key in config:
        if key != "study":
            raise InputError(
                f"{unknown('key', key, ['study'])} For overrides, use `secpipe run`.", "--config"
            )
    plan = make_plan(str(config["study"]) if "study" in config else None)
    folders = Folders(Path.cwd(), plan.name)
    workspace.check_disk(folders, plan.pending(folders.out))
    _held.append(workspace.lock(folders.out))
    check_plugins(plan, folders.out)
    os.environ[_RUN_VARIABLE] = workspace.freeze(plan, folders, plan.pending(folders.out))
    return os.environ[_RUN_VARIABLE]


def attach(config: Mapping[str, object]) -> tuple[Plan, str]:
    """The plan, and the command to which a job's key is appended."""
    try:
        run = str(config.get("run") or os.environ.get(_RUN_VARIABLE) or _start_run(config))
    except (InputError, RunError) as error:
        print(f"error: {error}", file=sys.stderr, flush=True)
        # Snakemake would turn any exception into a traceback and exit status 1.
        os._exit(2 if isinstance(error, InputError) else 1)
    command = shlex.join([sys.executable, "-P", "-m", "secpipe.pipeline.steps", run])
    return load_plan(Path.cwd(), run), f"{_JOB_ENVIRONMENT} {command}"


def shard_resources(plan: Plan) -> dict[str, object]:
    executor = plan.provenance["executor"]
    resources = {
        "mem_mb": executor["memory"],
        "runtime": executor["time"],
        "slurm_partition": executor["partition"],
        "slurm_account": executor["account"],
    }
    # Under any other executor, resources come from the user's own profile.
    return {name: value for name, value in resources.items() if value and executor["name"] == "slurm"}
