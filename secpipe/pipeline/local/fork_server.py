"""A process that has imported everything once, and forks for each local job.

Each job is a process of its own, so none can harm another. All of them end when the run does.
"""

import gc
import os
import select
import signal
import socket
import subprocess
import sys
import tempfile
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import NoReturn

import numpy as np
import psutil

from secpipe.pipeline.local.processes import PSUTIL_ERRORS

_FOR_ALL = ("secpipe.pipeline.jobs.steps", "secpipe.report.page", "secpipe.report.claims", "xarray")


def _end_with(*descriptors: int) -> None:
    select.select(descriptors, [], [])
    os._exit(1)


def _job(asker: socket.socket, lifeline: int) -> NoReturn:
    status = 1
    try:
        signal.signal(signal.SIGCHLD, signal.SIG_DFL)
        request, (log, *_), *_ = socket.recv_fds(asker, 256, 1)
        for number in (1, 2):
            os.dup2(log, number)
        sys.stdout = sys.stderr = os.fdopen(
            log, "w", buffering=1, encoding="utf-8", errors="backslashreplace"
        )
        threading.Thread(target=_end_with, args=(asker.fileno(), lifeline), daemon=True).start()
        # A plugin that draws from NumPy's global state must not get the same numbers in every job.
        np.random.seed()  # noqa: NPY002
        status = import_module("secpipe.pipeline.jobs.steps").main(*request.decode().split())
        sys.stdout.flush()
        asker.sendall(str(status).encode())
    finally:
        os._exit(status)


def _serve(listener: socket.socket, lifeline: int, out: str, draws: bool) -> NoReturn:
    """`lifeline` is a pipe that closes when the run ends, however it ends."""
    try:
        os.chdir(out)
        # The run handles interrupts. Ignoring SIGCHLD reaps finished jobs, which nothing waits for.
        for ignored in (signal.SIGINT, signal.SIGCHLD):
            signal.signal(ignored, signal.SIG_IGN)
        with open(os.devnull, "r+") as nowhere:  # noqa: PTH123
            for number in (0, 1, 2):
                os.dup2(nowhere.fileno(), number)
        warnings.resetwarnings()
        for module in _FOR_ALL:
            import_module(module)
        if draws:
            import_module("secpipe.report.figures.render").warm_up()
        # Each job then shares these pages, and collects its own garbage as usual.
        gc.freeze()
        gc.set_threshold(5000)
        while lifeline not in select.select([listener.fileno(), lifeline], [], [])[0]:
            with listener.accept()[0] as asker:
                if not os.fork():
                    listener.close()
                    _job(asker, lifeline)
    finally:
        os._exit(0)


@contextmanager
def serving(out: Path, draws: bool) -> Iterator[str]:
    """Yields the server's socket path: empty if none can be made, and each job then starts afresh."""
    # On macOS, the system libraries that NumPy and Matplotlib load can crash in a forked process.
    if sys.platform == "darwin":
        yield ""
        return
    with ExitStack() as stack:
        try:
            address = str(Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="secpipe-")), "socket"))
            listener = stack.enter_context(socket.socket(socket.AF_UNIX))
            listener.bind(address)
            listener.listen(socket.SOMAXCONN)
        except OSError:
            yield ""
            return
        lifeline, held = os.pipe()
        stack.callback(os.close, held)
        # Forking this process reuses its imports, but is safe only on Linux and without other threads.
        if sys.platform == "linux" and len(sys._current_frames()) == 1:
            if not (server := os.fork()):
                os.close(held)
                _serve(listener, lifeline, str(out), draws)
            stack.callback(_end, server, partial(os.waitpid, server, 0))
        else:
            passed = listener.fileno(), lifeline
            command = [sys.executable, "-P", "-m", __name__, *map(str, passed), str(out), str(int(draws))]
            fresh = subprocess.Popen(command, pass_fds=passed)
            stack.callback(_end, fresh.pid, fresh.wait)
        listener.close()
        os.close(lifeline)
        yield address


def _end(server: int, wait: Callable[[], object]) -> None:
    """Kills the server and its jobs, which might be too busy to notice that the run has ended."""
    with suppress(*PSUTIL_ERRORS):
        for each in psutil.Process(server).children(recursive=True):
            with suppress(*PSUTIL_ERRORS):
                each.kill()
    with suppress(OSError):
        os.kill(server, signal.SIGKILL)
        wait()


if __name__ == "__main__":
    _serve(socket.socket(fileno=int(sys.argv[1])), int(sys.argv[2]), sys.argv[3], sys.argv[4] == "1")
