"""A rule's command: asks the run's fork server to do a job, or else does it in a new interpreter.

It is started as `python -IS fork_client.py SOCKET RUN KEY`, and imports next to nothing, to start at once.
"""

import os
import socket
import sys


def main(address: str, run: str, key: str) -> int:
    with socket.socket(socket.AF_UNIX) as server:
        try:
            server.connect(address)
        except OSError:
            os.execv(sys.executable, [sys.executable, "-P", "-m", "secpipe.pipeline.jobs.steps", run, key])
        socket.send_fds(server, [f"{run} {key}".encode()], [sys.stdout.fileno()])
        # A job that crashes sends no status, which counts as a failure.
        return int(server.recv(1) != b"0")


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
