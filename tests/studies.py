"""Builds studies in this process, for tests of what a study holds and not of how its jobs are started.

Starting an interpreter and Snakemake takes seconds, and the jobs of a small study take a tenth of one.
"""

import io
import warnings
from contextlib import ExitStack, chdir, contextmanager, nullcontext, redirect_stdout
from pathlib import Path
from unittest import mock

from secpipe.pipeline import runner
from secpipe.pipeline.jobs import steps
from secpipe.pipeline.local import fork_server, processes
from secpipe.pipeline.plan.planner import make_plan
from secpipe.results import atomic


class JobsInTurn:
    """Stands in for the supervisor of Snakemake. A job's exception reaches the test as it is."""

    def __init__(self, plan, folders, run, pending, arguments):
        self.out, self.name, self.pending = folders.out, run, pending

    def run(self, *_):
        for job in self.pending:
            # As in a process of its own, a job's guards end with it, and what it prints or warns of
            # reaches the user only through its receipt.
            with (
                chdir(self.out),
                mock.patch.object(atomic, "publish_guards", []),
                redirect_stdout(io.StringIO()),
                warnings.catch_warnings(record=True),
            ):
                warnings.resetwarnings()
                steps.run_job(Path(), self.name, job.key)


@contextmanager
def without_snakemake():
    """Within this, a run does its jobs one after another in this process. All else is as usual."""
    with ExitStack() as stack:
        stack.enter_context(mock.patch.object(runner, "Supervisor", JobsInTurn))
        stack.enter_context(mock.patch.object(fork_server, "serving", lambda *_: nullcontext("")))
        stack.enter_context(mock.patch.object(processes, "standing_by", nullcontext))
        yield


def build(study, *overrides, out):
    """Builds a study under `out`, and returns its plan and its folders."""
    plan = make_plan(str(study), overrides)
    folders = plan.placed_in(out)
    with without_snakemake():
        runner.run_plan(plan, folders.out)
    return plan, folders
