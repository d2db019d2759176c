"""`secpipe.run`: a study, built from Python.

A subprocess, `run_process`, does the work. Planning runs plugin files, changes the environment and takes over
signals, none of which may affect the caller or depend on what the caller did before.
"""

import json
import os
import signal
import subprocess
import sys
import tempfile
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from numbers import Integral
from pathlib import Path
from typing import IO, Any

import xarray as xr

from secpipe.core import registry
from secpipe.core.plugin import own_inputs
from secpipe.pipeline import result_transfer
from secpipe.pipeline.local.processes import require_posix
from secpipe.pipeline.progress_bar import progress_display
from secpipe.support.errors import InputError, RunError, SecpipeWarning

Message = dict[str, Any]


def run(
    study: str | os.PathLike[str],
    *overrides: str,
    out: str | os.PathLike[str] = ".",
    cores: int | None = None,
) -> dict[str, xr.Dataset]:
    """Build a study's results, figures and report, as `secpipe run` does. Work that is done is not redone.

    Args:
        study: The name of a shipped study, such as "paper", or the path of a YAML file.
        *overrides: Changes to the study, as on the command line: "parameters.snr_eve_db=3".
        out: The folder for data/ and reports/. The report is reports/STUDY/index.html there.
        cores: Jobs at once on this machine. By default, all cores.

    Returns:
        Each experiment's result, by name. Large ones are read-only, and come from disk as they are used. All
        keep their values when a later run replaces the files.

    Raises:
        InputError: The study or an argument is wrong. No job has started.
        RuntimeError: A job failed, or another run is using `out`.

    Warns:
        SecpipeWarning: For each warning of the run, and each claim that fails or is unresolved.

    Example:
        results = secpipe.run("paper", out="build")
        results["fig1"].throughput.max("alpha")
    """
    order = _order(study, overrides, out, cores)
    require_posix()
    with progress_display(Path(study).stem) as update, _child(order) as messages:
        for message in messages:
            if "progress" in message:
                update(*message["progress"])
            elif "warning" in message:
                warnings.warn(message["warning"], SecpipeWarning, 2)
            elif "refusal" in message:
                raise InputError(*message["refusal"])
            elif "failure" in message:
                raise RunError(message["failure"])
    return result_transfer.unpack(message["results"])


def _order(study: object, overrides: tuple[object, ...], out: object, cores: object) -> Message:
    if not isinstance(study, str | os.PathLike):
        raise InputError("give the name of a shipped study, or the path of a YAML file.", "study")
    if not isinstance(out, str | os.PathLike):
        raise InputError("give the path of a folder.", "out")
    for override in overrides:
        if not isinstance(override, str):
            raise InputError(
                f'{override!r} is not an override. Give each as text, such as "parameters.snr_eve_db=3".'
            )
    if cores is not None and (isinstance(cores, bool) or not isinstance(cores, Integral) or int(cores) < 1):
        raise InputError(f"{cores!r} is not allowed. Give a whole number from 1 up.", "cores")
    return {
        "study": os.fsdecode(study),
        "overrides": overrides,
        "out": os.fsdecode(out),
        "cores": None if cores is None else int(cores),
        "registered": [
            {
                "kind": plugin.kind,
                "names": [plugin.name, *vars(type(plugin)).get("aliases", ())],
                "parameters": [declared.name for declared in own_inputs(plugin)],
            }
            for plugin in registry.registered()
        ],
    }


@contextmanager
def _child(order: Message) -> Iterator[Iterator[Message]]:
    """The messages of a process that carries out `order`. It and its jobs end when this block does."""
    reading, writing = os.pipe()
    with (
        os.fdopen(reading, encoding="ascii") as pipe,
        tempfile.TemporaryFile("w+") as given,
        tempfile.TemporaryFile("w+", errors="replace") as printed,
    ):
        json.dump(order, given)
        given.seek(0)
        try:
            # In its own session it gets one interrupt, from here, and outlives a killed kernel for long
            # enough to cancel its jobs on a cluster.
            process = subprocess.Popen(
                [sys.executable, "-P", "-m", "secpipe.pipeline.run_process", str(writing)],
                stdin=given,
                stdout=printed,
                stderr=printed,
                pass_fds=[writing],
                start_new_session=True,
            )
        finally:
            os.close(writing)
        try:
            yield _messages(pipe, process, printed)
        except BaseException as error:
            if process.poll() is None:
                process.send_signal(signal.SIGINT)
                # Its final message may name jobs that it could not cancel.
                for message in _until_last(pipe):
                    if "failure" in message:
                        error.add_note(message["failure"])
                process.wait()
            raise


def _until_last(pipe: IO[str]) -> Iterator[Message]:
    for line in pipe:
        # A line is cut short if the writer was killed, or the reader interrupted.
        if line.startswith("{") and line.endswith("}\n"):
            yield (message := json.loads(line))
            if _is_last(message):
                return


def _is_last(message: Message) -> bool:
    return not message.keys() & {"progress", "warning"}


def _messages(pipe: IO[str], process: subprocess.Popen[bytes], printed: IO[str]) -> Iterator[Message]:
    last = None
    for message in _until_last(pipe):
        if _is_last(message):
            last = message
        else:
            yield message
    status = process.wait()
    printed.seek(0)
    if last is None:
        how = f"was killed by signal {-status}" if status < 0 else f"ended with status {status}"
        raise RunError(f"the run's process {how}.\n{printed.read()[-4000:]}".strip())
    # What a plugin printed while the study was planned.
    sys.stderr.write(printed.read())
    yield last
