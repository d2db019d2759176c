"""Starting Snakemake, and ending it with all that it started."""

import ctypes
import json
import os
import signal
import subprocess
import sys
import threading
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from importlib.util import find_spec
from pathlib import Path

import psutil

from secpipe.support.errors import InputError
from secpipe.support.threads import available_cores

_PR_SET_PDEATHSIG = 1
_CANCELLING_SECONDS = 60
PSUTIL_ERRORS = (psutil.Error, OSError, SystemError)
"""On macOS, psutil lets the last two through for a process that is ending."""


@contextmanager
def noting_signals() -> Iterator[list[int]]:
    """Records SIGINT, SIGTERM and SIGHUP instead of acting on them, so that none interrupts the cleanup."""
    noted: list[int] = []
    stopping = (
        (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)
        if threading.current_thread() is threading.main_thread()
        else ()
    )
    # A signal that was ignored, as under nohup, stays ignored.
    before = {
        number: signal.signal(number, lambda number, _: noted.append(number))
        for number in stopping
        if signal.getsignal(number) is not signal.SIG_IGN
    }
    try:
        yield noted
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


def can_run() -> bool:
    with suppress(ImportError, ValueError):
        return hasattr(os, "fork") and find_spec("fcntl") is not None
    return False


def require_posix() -> None:
    if not can_run():
        raise InputError(
            "running a study needs Linux or another POSIX system. On Windows, use WSL (`wsl --install`). The "
            "stages, `--dry-run` and the other subcommands work here."
        )


def _die_with_parent() -> None:
    ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)


class Snakemake:
    """The Snakemake subprocess. It dies with this process, so that no orphan runs beside a new run."""

    def __init__(self) -> None:
        """Starts it, to wait for `begin`."""
        self.process = subprocess.Popen(
            [sys.executable, "-P", str(Path(__file__).with_name("snakemake_launcher.py"))],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            preexec_fn=_die_with_parent if sys.platform == "linux" else None,
        )
        self._family: set[psutil.Process] = set()
        self._worked = 0.0

    def begin(self, arguments: Sequence[str], out: Path, environment: Mapping[str, str], log: Path) -> None:
        assert self.process.stdin
        with suppress(BrokenPipeError), self.process.stdin as pipe:
            pipe.write(json.dumps([arguments, str(out), environment, str(log)]).encode() + b"\n")

    def _descendants(self) -> list[psutil.Process]:
        with suppress(*PSUTIL_ERRORS):
            # Once it has been waited for, its number may be another process's.
            if self.process.returncode is None:
                return list(psutil.Process(self.process.pid).children(recursive=True))
        return []

    def is_busy(self, run: str, seconds: float) -> bool:
        """Whether it has a local job of `run`, or has itself been computing in the last `seconds`."""
        self._family.update(self._descendants())
        with suppress(*PSUTIL_ERRORS):
            self._family = {each for each in self._family if each.is_running()}
            before, self._worked = self._worked, sum(psutil.Process(self.process.pid).cpu_times()[:2])
            return self._worked - before > 0.2 * seconds or any(
                run in " ".join(each.cmdline()) for each in self._family
            )
        return True

    def end(self, cancels_own_jobs: bool = False) -> None:
        """Only Snakemake can cancel the jobs of an executor that secpipe does not know."""
        if cancels_own_jobs and self.process.poll() is None:
            self.process.send_signal(signal.SIGINT)
            with suppress(subprocess.TimeoutExpired):
                self.process.wait(_CANCELLING_SECONDS)
        # Suspended first, so that it cannot start new jobs in place of those that are killed.
        self.process.send_signal(signal.SIGSTOP)
        for each in {*self._family, *self._descendants()}:
            with suppress(*PSUTIL_ERRORS):
                each.kill()
        self.process.kill()
        self.process.wait()
        if self.process.stdin:
            self.process.stdin.close()


@contextmanager
def standing_by() -> Iterator[Snakemake | None]:
    """Starts Snakemake early, so that its imports overlap with planning; None without a second core."""
    snakemake = Snakemake() if can_run() and available_cores() > 1 else None
    try:
        yield snakemake
    finally:
        if snakemake:
            snakemake.end()
