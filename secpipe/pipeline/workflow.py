"""What the Snakefile needs: each job's inputs, command and resources.

Snakemake goes by dates, and secpipe by content. So the inputs of a finished job are marked `ancient`, and a
stale job gets one input that was written just now.
"""

import os
import re
import shlex
import sys
import tempfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from functools import cache, cached_property
from pathlib import Path
from typing import Any

from snakemake.io import ancient

from secpipe.pipeline.plan import frozen
from secpipe.pipeline.plan.frozen import FORK_SERVER_VARIABLE, RUN_KEY, Job, Plan, Step
from secpipe.results import folders
from secpipe.support import environment
from secpipe.support.errors import InputError, RunError, unknown

Wildcards = Any
_PROFILE = ["--profile", os.environ["SNAKEMAKE_PROFILE"]] if "SNAKEMAKE_PROFILE" in os.environ else []
_held = ExitStack()


@cache
def _hold_lock() -> None:
    """Once, for all the studies of a workflow."""
    from secpipe.pipeline.workspace import lock

    _held.enter_context(lock(Path.cwd()))


class StudyJobs:
    """One study in a workflow. It is planned only when Snakemake first asks for one of its jobs."""

    FIGURE_FORMATS, TABLE_FORMATS = folders.FIGURE_FORMATS, folders.TABLE_FORMATS
    REPORT_FILES = folders.REPORT_FILES

    def __init__(self, workflow: Any, config: Mapping[str, Any], checkpoints: Any, is_main: bool) -> None:
        self._workflow, self._checkpoints = workflow, checkpoints
        self._run: str | None = config.get(RUN_KEY)
        self._is_supervised = bool(self._run)
        self.data_files: list[str] = []
        self._recoverable: set[str] = set()
        with self._reporting_errors():
            if self._run:
                self._name, self._executor = self._plan.name, self._plan.provenance["executor"]
            else:
                self._read_study(config, is_main)
        self._folders = folders.Folders(Path(), self._name)
        self.name_pattern = re.escape(self._name).replace(r"\{", r"\x7b").replace(r"\}", r"\x7d")
        self.data_marker = self.receipt("data", "ready")

    @contextmanager
    def _reporting_errors(self) -> Iterator[None]:
        try:
            with environment.neutral():
                yield
        except (InputError, RunError) as error:
            if self.data_files:
                # Other jobs may be running by now, and Snakemake must see to them.
                raise
            print(f"error: {error}", file=sys.stderr, flush=True)
            # Snakemake would turn any exception into a traceback and exit status 1.
            os._exit(2 if isinstance(error, InputError) else 1)

    def _read_study(self, config: Mapping[str, Any], is_main: bool) -> None:
        from secpipe.pipeline import executors
        from secpipe.study.compose import compose, default_study, locate
        from secpipe.study.paths import data_files
        from secpipe.study.schema import Executor, validated

        for key in config.keys() - {"study"} if is_main else ():
            raise InputError(
                f"{unknown('key', key, ['study'])} For overrides, use `secpipe run`.", "--config"
            )
        self._study = str(config.get("study") or default_study())
        source = locate(self._study).absolute()
        try:
            composed = compose(source)
            self._name, given = source.stem, validated(Executor, composed.get("executor", {})).model_dump()
        except InputError as error:
            raise error.within(source.name) from None
        name = executors.selected([*_PROFILE, *sys.argv[1:]], Path(), "local")[0]
        self._executor = given | {"name": name, "is_from_profile": name != given["name"]}
        if not self._workflow.is_main_process:
            # A cluster job parses the Snakefile again, and joins the run that submitted it.
            self._run = frozen.current_run(folders.Folders(Path(), self._name))
        elif not is_main:
            paths, here = map(Path, dict.fromkeys(data_files(composed))), Path.cwd()
            self.data_files = [str(p.relative_to(here) if p.is_relative_to(here) else p) for p in paths]

    @property
    def _executes(self) -> bool:
        """False under -n, --dag, --summary and the like, which must change nothing."""
        return self._workflow.execution_settings is not None and not self._workflow.output_settings.dryrun

    @cached_property
    def _plan(self) -> Plan:
        if self._run:
            return frozen.load_plan(Path(), self._run)
        is_all_there = all(Path(file).exists() for file in self.data_files)
        if self.data_files and (self._executes or Path(self.data_marker).exists() or not is_all_there):
            self._checkpoints.await_data.get()
        with self._reporting_errors():
            from secpipe.pipeline import workspace
            from secpipe.pipeline.jobs.receipts import pending
            from secpipe.pipeline.plan.planner import make_plan
            from secpipe.pipeline.plugin_checks import check_plugins

            plan = make_plan(self._study)
            plan.provenance["executor"] = self._executor
            if self._executes:
                place = folders.Folders(Path.cwd(), plan.name)
                workspace.check_disk(place, pending(plan, place.out))
                _hold_lock()
                check_plugins(plan, place.out)
                self._run = workspace.freeze(plan, place)[0]
        return plan

    @cached_property
    def _stale(self) -> set[str]:
        """The keys of the jobs to do. Freezing a plan removes the receipts of just these."""
        jobs = self._plan.jobs
        forced = {key for key, job in jobs.items() if not self._forced.isdisjoint(self._files(job))}
        if self._run:
            for key in forced if self._executes and self._workflow.is_main_process else ():
                Path(jobs[key].output).unlink(missing_ok=True)
            return {key for key, job in jobs.items() if not Path(job.output).exists()}
        from secpipe.pipeline.jobs.receipts import survey

        pending, recovered = survey(self._plan, Path())
        self._recoverable = {path for path in recovered if not Path(path).exists()}
        return forced | {job.key for job in pending}

    @cached_property
    def _fresh_file(self) -> str:
        if self._run:
            return str(frozen.current_run_path(self._folders))
        return _held.enter_context(tempfile.NamedTemporaryFile(prefix="secpipe-changed-")).name

    @cached_property
    def _jobs(self) -> dict[tuple[str, str], Job]:
        return {(job.step, job.label): job for job in self._plan.jobs.values()}

    def _job(self, step: Step, wildcards: Wildcards) -> Job:
        return self._jobs[step, wildcards[0] if wildcards else "index"]

    def _files(self, job: Job) -> list[str]:
        tables = self._plan.study.get("tables") or ()
        return [path.as_posix() for path in self._folders.files_of(job.step, job.subject, tables)]

    @cached_property
    def _forced(self) -> set[str]:
        """The files and rules that the command line forces."""
        asked = self._workflow.dag_settings
        return {*asked.forcerun, *(asked.targets if asked.forcetargets or asked.forceall else ())}

    def _inputs(self, job: Job, needs: list[Job]) -> list[str]:
        is_stale = job.key in self._stale
        # A finished job waits for nothing, unless it is to follow a job that was forced.
        follows = is_stale or self._forced
        receipts = [
            need.output if follows else ancient(need.output)
            for need in needs
            if need.output not in self._recoverable
            and (follows or need.step == "solve" or need.key not in self._stale)
        ]
        # Snakemake also reruns a job whose list of inputs changes, so a finished job keeps this one.
        stamp = frozen.current_run_path(self._folders)
        dated = [self._fresh_file] if is_stale else [ancient(str(stamp))] * stamp.exists()
        return receipts if job.step == "solve" and self._run else [*receipts, *dated]

    def inputs(self, step: Step) -> Callable[[Wildcards], list[str]]:
        def of(wildcards: Wildcards) -> list[str]:
            job = self._job(step, wildcards)
            return self._inputs(job, [self._plan.jobs[need] for need in job.needs])

        return of

    def receipt_for(self, step: Step) -> Callable[[Wildcards], list[str]]:
        """The inputs of the rule that offers a step's files."""

        def of(wildcards: Wildcards) -> list[str]:
            kind, name = [*wildcards.items()][-1]
            label = "index" if step == "report" else frozen.plain_name(name)
            job = self._jobs.get((step, label))
            if not job or (kind == "table" and name not in (self._plan.study.get("tables") or ())):
                # A missing input leaves the file to the workflow's other rules, and else tells the reason.
                return [f"(the study has no {kind} {name})"]
            return self._inputs(job, [job])

        return of

    def everything(self, _: Wildcards) -> list[str]:
        jobs = [job for job in self._plan.jobs.values() if job.step != "solve"]
        # `secpipe run` has no use for the files' own rules, which would only change their dates.
        if self._is_supervised and self._executes:
            return [job.output for job in jobs]
        return [file for job in jobs for file in self._files(job)]

    def receipt(self, step: str, label: str) -> str:
        return frozen.receipt_path(step, self._name, label)

    def log(self, step: str, label: str) -> str:
        return frozen.log_path(step, self._name, label)

    def command(self, step: Step) -> Callable[..., str]:
        # Taking `output` tells Snakemake not to rerun a job because its command names another run.
        def of(wildcards: Wildcards, output: object) -> str:
            key = self._job(step, wildcards).key
            program = ["-P", "-m", "secpipe.pipeline.jobs.steps"]
            is_here = step != "solve" or self._executor["name"] == "local"
            if is_here and self._is_supervised and (address := os.environ.get(FORK_SERVER_VARIABLE)):
                program = ["-IS", str(Path(__file__).with_name("local") / "fork_client.py"), address]
            settings = " ".join(map("=".join, environment.FIXED.items()))
            return f"{settings} {shlex.join([sys.executable, *program, self._run or 'RUN', key])}"

        return of

    def shard_resources(self) -> dict[str, object]:
        executor = self._executor
        # Under any other executor, resources come from the user's own profile.
        if executor["name"] != "slurm" or executor["is_from_profile"]:
            return {}
        from secpipe.pipeline.slurm.setup import for_next_attempt

        def growing(resource: str) -> Callable[..., int]:
            # Snakemake asks again at each attempt only if the function takes `attempt`.
            return lambda wildcards, attempt: for_next_attempt(
                executor, resource, self._job("solve", wildcards).key
            )

        resources = {
            "mem_mb": growing("memory"),
            "runtime": growing("time"),
            "slurm_partition": executor["partition"],
            "slurm_account": executor["account"],
        }
        return {name: value for name, value in resources.items() if value}
