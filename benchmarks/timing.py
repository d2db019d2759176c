"""What the benchmarks share."""

import os
import platform
import time
from collections.abc import Callable
from pathlib import Path


def best_time(work: Callable[[], object], repeats: int = 5) -> float:
    """The least of several wall times: other processes can only add to it."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)


def use_cores(count: int) -> None:
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:count])


def hardware() -> str:
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    model = next((line.split(": ")[1] for line in lines if line.startswith("model name")), platform.machine())
    return f"{model}, Python {platform.python_version()}"


def show(label: str, figure: str, target: str = "") -> None:
    print(f"{label:<52}{figure:<40}{target and 'target: ' + target}", flush=True)
