"""Runs cells in a real Jupyter kernel, on the Python that runs the tests."""

import os
import sys
import tempfile
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

from jupyter_client import KernelManager
from jupyter_client.kernelspec import KernelSpec

_PATIENCE = 300


@dataclass
class Cell:
    """What a cell gave. `displays` holds every version of every display, as a mapping from MIME types."""

    stdout: str = ""
    stderr: str = ""
    displays: list[dict] = field(default_factory=list)
    error: str = ""
    """The exception's name and message."""
    traceback: str = ""


class _Manager(KernelManager):
    # The kernel that is installed as python3 may belong to another environment.
    kernel_spec = KernelSpec(argv=[sys.executable, "-m", "ipykernel_launcher", "-f", "{connection_file}"])


class Kernel:
    def __init__(self, manager, client):
        self._manager, self._client = manager, client

    def run(self, code, may_fail=False, on_display=lambda data: None):
        """Runs a cell to its end. `on_display` hears of each display while the cell is still running."""
        cell = Cell()

        def collect(message):
            kind, content = message["msg_type"], message["content"]
            if kind == "stream":
                setattr(cell, content["name"], getattr(cell, content["name"]) + content["text"])
            elif kind in ("display_data", "update_display_data", "execute_result"):
                cell.displays.append(content["data"])
                on_display(content["data"])
            elif kind == "error":
                cell.error = f"{content['ename']}: {content['evalue']}"
                cell.traceback = "\n".join(content["traceback"])

        self._client.execute_interactive(
            code, output_hook=collect, timeout=_PATIENCE, allow_stdin=False, stop_on_error=False
        )
        assert may_fail or not cell.error, cell.traceback
        return cell

    def interrupt(self):
        """As the stop button does."""
        self._manager.interrupt_kernel()


@contextmanager
def started(folder):
    """A new kernel that works in `folder`, and knows nothing of the user's IPython profile."""
    with tempfile.TemporaryDirectory() as private:
        manager = _Manager(
            transport="ipc",
            ip=str(Path(private, "socket")),
            connection_file=str(Path(private, "kernel.json")),
        )
        # ipykernel leaves its output uncaptured if it sees that pytest runs.
        environment = {name: value for name, value in os.environ.items() if name != "PYTEST_CURRENT_TEST"}
        manager.start_kernel(cwd=str(folder), env=environment | {"IPYTHONDIR": private})
        client = manager.client()
        try:
            client.start_channels()
            client.wait_for_ready(_PATIENCE)
            yield Kernel(manager, client)
        finally:
            client.stop_channels()
            manager.shutdown_kernel(now=True)
