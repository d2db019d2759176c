"""Whole runs of large grids, on two cores."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from timing import hardware, show, use_cores

GRID = """\
parameters: {scenario: estimating_eve, rate_b: 2, rate_s: 1}
experiments:
  grid:
    keep: [throughput]
    sweep:
      snr_bob_db: {start: 5, stop: 25, num: %d}
      snr_eve_db: {start: -5, stop: 5, num: 25}
      alpha: {start: 0.3, stop: 30, num: 40, scale: log}
      epsilon: {start: 1e-3, stop: 0.1, num: 20, scale: log}
      delta: {start: 1e-3, stop: 0.1, num: 20, scale: log}
"""


def timed(folder: str, *arguments: str) -> tuple[float, float]:
    """Seconds, and the peak memory in MB of the largest process."""
    start = time.perf_counter()
    command = [sys.executable, "-m", "secpipe", *arguments]
    with subprocess.Popen(command, cwd=folder, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE) as process:
        _, status, usage = os.wait4(process.pid, 0)
        if status:
            raise RuntimeError(process.communicate()[1].decode())
    return time.perf_counter() - start, usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)


if __name__ == "__main__":
    use_cores(2)
    print(f"Two cores of {hardware()}")
    with tempfile.TemporaryDirectory() as folder:
        runs = []
        for name, count in (("small", 25), ("large", 250)):
            Path(folder, f"{name}.yaml").write_text(GRID % count)
            runs.append(timed(folder, "run", f"{name}.yaml"))
        (small, _), (large, memory) = runs
        show("a grid of 1e8 points", f"{large:.1f} s, {large / small:.1f}x that of 1e7", "12x")
        show("its largest process", f"{memory:.0f} MB", "600 MB")
        seconds, memory = timed(folder, "export", "data/large/grid.nc", "grid.mat")
        show("its export to .mat", f"{seconds:.1f} s, {memory:.0f} MB")
