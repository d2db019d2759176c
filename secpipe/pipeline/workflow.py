"""What the Snakefile needs: the run that it belongs to, and each job's command and resources."""

import os
import shlex
import sys
from collections.abc import Mapping
from contextlib import ExitStack
from pathlib import Path

from secpipe.pipeline.plan.frozen import Plan, load_plan
from secpipe.results.folders import Folders
from secpipe.support import environment
from secpipe.support.errors import InputError, RunError, unknown

FORK_SERVER_VARIABLE = "SECPIPE_FORK_SERVER"
# Cluster jobs parse the Snakefile again; this leads them to the plan that was already frozen.
_RUN_VARIABLE = "SECPIPE_RUN"

_held = ExitStack()


def _start_run(config: Mapping[str, object]) -> str:
    """Plan a run that was started by `snakemake` itself."""
    os.environ |= environment.FIXED
    from secpipe.pipeline import executors, workspace
    from secpipe.pipeline.jobs import receipts
    from secpipe.pipeline.plan.planner import make_plan
    from secpipe.pipeline.plugin_checks import check_plugins

    for key in config:
        if key != "study":
            raise InputError(
                f"{unknown('key', key, ['study'])} For overrides, use `secpipe run`.", "--config"
            )
    plan = make_plan(str(config["study"]) if "study" in config else None)
    folders = Folders(Path.cwd(), plan.name)
    profile = ["--profile", os.environ["SNAKEMAKE_PROFILE"]] if "SNAKEMAKE_PROFILE" in os.environ else []
    executor = plan.provenance["executor"]
    name = executors.selected([*profile, *sys.argv[1:]], folders.out, "local")[0]
    executor |= {"name": name, "is_from_profile": name != executor["name"]}
    workspace.check_disk(folders, receipts.pending(plan, folders.out))
    _held.enter_context(workspace.lock(folders.out))
    check_plugins(plan, folders.out)
    os.environ[_RUN_VARIABLE] = workspace.freeze(plan, folders)[0]
    return os.environ[_RUN_VARIABLE]


def attach(config: Mapping[str, object]) -> tuple[Plan, str, str]:
    """The plan; and the commands, for a shard and for any other job, to which a job's key is appended."""
    try:
        run = str(config.get("run") or os.environ.get(_RUN_VARIABLE) or _start_run(config))
    except (InputError, RunError) as error:
        print(f"error: {error}", file=sys.stderr, flush=True)
        # Snakemake would turn any exception into a traceback and exit status 1.
        os._exit(2 if isinstance(error, InputError) else 1)
    plan, settings = load_plan(Path.cwd(), run), " ".join(map("=".join, environment.FIXED.items()))
    fresh = local = (
        f"{settings} {shlex.join([sys.executable, '-P', '-m', 'secpipe.pipeline.jobs.steps', run])}"
    )
    if address := os.environ.get(FORK_SERVER_VARIABLE):
        client = str(Path(__file__).with_name("local") / "fork_client.py")
        local = f"{settings} {shlex.join([sys.executable, '-IS', client, address, run])}"
    return plan, local if plan.provenance["executor"]["name"] == "local" else fresh, local


def shard_resources(plan: Plan) -> dict[str, object]:
    executor = plan.provenance["executor"]
    # Under any other executor, resources come from the user's own profile.
    if executor["name"] != "slurm" or executor["is_from_profile"]:
        return {}
    from secpipe.pipeline.slurm.setup import for_next_attempt

    # Snakemake asks again at each attempt only if the function takes `attempt`.
    resources = {
        "mem_mb": lambda wildcards, attempt: for_next_attempt(executor, "memory", wildcards.key),
        "runtime": lambda wildcards, attempt: for_next_attempt(executor, "time", wildcards.key),
        "slurm_partition": executor["partition"],
        "slurm_account": executor["account"],
    }
    return {name: value for name, value in resources.items() if value}
