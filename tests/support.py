"""What the tests share."""

import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import xarray as xr

ROOT = Path(__file__).resolve().parents[1]
DATA = ROOT / "tests" / "data"
MRC_PLUGIN = ROOT / "examples" / "mrc_eve" / "mrc_eve.py"

LINK = {"snr_bob_db": 10, "snr_eve_db": 0, "alpha": 5}
POINT = LINK | {"epsilon": 0.05, "delta": 0.1}
RATES = {"rate_b": 2, "rate_s": 1}
PAPER = POINT | RATES

SCENARIOS = ("estimating_eve", "informed_eve", "silent_eve", "correlated_eve")
PAIRS = [(scheme, scenario) for scheme in ("fixed", "non_adaptive", "adaptive") for scenario in SCENARIOS]
PAIRS.append(("quantised", "silent_eve"))
CONSTANT_PAIRS = [pair for pair in PAIRS if pair[0] in ("fixed", "non_adaptive")]

SMALL_STUDY = """\
title: A small study
parameters: {scenario: estimating_eve, snr_bob_db: 10, snr_eve_db: 0, delta: 0.1, rate_b: 2, rate_s: 1}
experiments:
  pilot:
    sweep: {alpha: [1, 5, inf], epsilon: 0.05}
figures: {}
"""


def without(mapping, *names):
    return {name: value for name, value in mapping.items() if name not in names}


def own_parameters(scheme, scenario, rates=RATES):
    """The names of a design, with what its two plugins need beside the link."""
    return (
        {"scheme": scheme, "scenario": scenario}
        | (rates if scheme == "fixed" else {})
        | ({"feedback_bits": 2} if scheme == "quantised" else {})
        | ({"correlation": 0.6} if scenario == "correlated_eve" else {})
    )


def scattered(columns):
    return {name: xr.DataArray(v, dims="point") if np.ndim(v) else v for name, v in columns.items()}


def command(*arguments):
    return [sys.executable, "-m", "secpipe", *map(str, arguments)]


def secpipe_process(*arguments, cwd, status=0, **options):
    finished = subprocess.run(
        command(*arguments), cwd=cwd, capture_output=True, text=True, timeout=600, **options
    )
    assert finished.returncode == status, finished.stdout + finished.stderr
    assert "Traceback" not in finished.stderr
    return finished


def snapshot(folder, pattern="*"):
    """Which files there are, and which writing of each."""
    return {
        path: (path.stat().st_ino, path.stat().st_mtime_ns)
        for path in folder.rglob(pattern)
        if path.is_file()
    }


def wait_for(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.05)
    return found
