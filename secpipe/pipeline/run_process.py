"""The process behind `secpipe.run`. It reads its arguments as JSON, and answers on a pipe in JSON lines.

Any number of `progress` and `warning` come before one `results`, `refusal` or `failure`. If the caller has
gone, the next message fails to send, and that ends the run.
"""

import json
import os
import signal
import sys
import warnings
from contextlib import nullcontext, suppress
from pathlib import Path
from typing import IO, Any

from secpipe.pipeline.local.processes import Snakemake, standing_by
from secpipe.support import environment
from secpipe.support.errors import InputError, RunError, SecpipeWarning, SolverError, argument_prefix
from secpipe.support.tracebacks import arose_in_plugin, explained


def _send(pipe: IO[str], **message: object) -> None:
    print(json.dumps(message), file=pipe, flush=True)


def _build(order: dict[str, Any], pipe: IO[str], ready: Snakemake | None) -> str:
    """The results, packed."""
    # Imported after the environment is set, since some libraries read it as they are imported.
    from secpipe.pipeline import result_transfer
    from secpipe.pipeline.jobs import outcome
    from secpipe.pipeline.jobs.receipts import pending
    from secpipe.pipeline.plan.caller_plugins import plan_without
    from secpipe.pipeline.runner import run_plan

    plan = plan_without(order["registered"], order["study"], order["overrides"])
    folders = plan.placed_in(Path(order["out"]))
    relay = nullcontext(lambda fraction, remark: _send(pipe, progress=[fraction, remark]))
    run_plan(plan, folders.out, order["cores"], ready=ready, display=lambda title: relay)
    if left := pending(plan, folders.out):
        raise RunError(f"Snakemake left {len(left)} jobs undone. Its log is {folders.snakemake_log}")
    report = outcome.verdicts(plan, folders)
    doubted = [finding for finding in report["findings"] if finding["verdict"] in ("fails", "unresolved")]
    for text in (
        *outcome.job_warnings(plan, folders),
        *(f"claim {outcome.describe_finding(finding)}" for finding in doubted),
        *outcome.disagreements(report),
    ):
        _send(pipe, warning=text)
    return result_transfer.pack({name: folders.result(name) for name in plan.experiments})


def _relay_warnings(pipe: IO[str]) -> None:
    show, child = warnings.showwarning, os.getpid()

    def relay(message: Warning | str, *details: Any, **named: Any) -> None:
        if os.getpid() == child:
            _send(pipe, warning=str(message))
        else:
            # A job that was forked from here writes to its own log.
            show(message, *details, **named)

    warnings.simplefilter("default", SecpipeWarning)
    warnings.showwarning = relay


def _answer(order: dict[str, Any], pipe: IO[str]) -> dict[str, object]:
    _relay_warnings(pipe)
    argument_prefix.set("")
    try:
        with environment.neutral(), standing_by() as ready:
            return {"results": _build(order, pipe, ready)}
    except InputError as error:
        return {"refusal": [error.problem, error.key]}
    except (RunError, SolverError, OSError) as error:
        return {"failure": str(error)}
    except Exception as error:
        if not arose_in_plugin(error):
            raise
        return {"failure": explained(error)}


if __name__ == "__main__":
    # A kernel ignores interrupts between cells, and its children inherit that.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    with suppress(BrokenPipeError), os.fdopen(int(sys.argv[1]), "w", encoding="ascii") as answers:
        _send(answers, **_answer(json.load(sys.stdin), answers))
