"""Prepares a run: its arguments to Snakemake, its folder, and the fork server."""

from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path

from secpipe.pipeline import executors, workspace
from secpipe.pipeline.jobs import receipts
from secpipe.pipeline.local import fork_server
from secpipe.pipeline.local.processes import Snakemake, require_posix
from secpipe.pipeline.plan.frozen import FORK_SERVER_VARIABLE, RUN_KEY, Plan
from secpipe.pipeline.plugin_checks import check_plugins
from secpipe.pipeline.progress_bar import Display, progress_display
from secpipe.pipeline.slurm import setup
from secpipe.pipeline.supervisor import Supervisor
from secpipe.results.folders import SNAKEFILE, WORKFLOW, Folders
from secpipe.support.threads import available_cores


def _settle_executor(plan: Plan, out: Path, cores: int, passed: Sequence[str]) -> list[str]:
    """Records in the plan which executor will run. Returns the arguments that say so to Snakemake."""
    executor = plan.provenance["executor"]
    is_ours = executor["name"] == "slurm"
    placement = setup.arguments(executor, cores) if is_ours else ["--cores", str(cores)]
    name, has_own_retries = executors.selected(passed, out, executor["name"])
    executor |= {"name": name, "is_from_profile": not is_ours and name != "local"}
    retries = [] if has_own_retries and not is_ours else ["--retries", str(executor["retries"])]
    return [*placement, *retries, *passed]


def run_plan(
    plan: Plan,
    out: Path,
    cores: int | None = None,
    passed: Sequence[str] = (),
    ready: Snakemake | None = None,
    display: Display = progress_display,
) -> int:
    """Does what is left of the plan, and returns how many jobs that was. `passed` goes to Snakemake."""
    require_posix()
    folders = Folders(out, plan.name)
    arguments = ["--snakefile", SNAKEFILE, "--nocolor"]
    arguments += ["--workflow-profile", str(WORKFLOW / "profiles" / "default")]
    arguments += _settle_executor(plan, out, cores or available_cores(), passed)
    workspace.check_disk(folders, expected := receipts.pending(plan, out))
    workspace.prepare(out)
    with ExitStack() as stack:
        # Before the lock is taken, so that no job holds it too.
        draws = any(job.step == "figure" for job in expected)
        address = stack.enter_context(fork_server.serving(out, draws)) if expected else ""
        stack.enter_context(workspace.lock(out))
        check_plugins(plan, out)
        run, pending = workspace.freeze(plan, folders)
        if pending or passed:
            supervisor = Supervisor(plan, folders, run, pending, [*arguments, "--config", f"{RUN_KEY}={run}"])
            supervisor.run({FORK_SERVER_VARIABLE: address}, ready, display)
    return len(pending)
