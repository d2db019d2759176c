"""What the tests share."""

import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import xarray as xr
from scipy.signal import lfilter

import secpipe
from secpipe.core import plugin_files
from secpipe.report.agreement import agreements, table_rows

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
LINKED = [pair for pair in PAIRS if pair[1] != "correlated_eve"]
MODELS = (
    {"link": "tas_mrc", "alice_antennas": 2, "bob_antennas": 2},
    {"link": "outdated", "time_correlation": 0.9},
    {"scenario": "artificial_noise", "alice_antennas": 3, "signal_share": 0.4},
    {"scenario": "many_eves", "eves": 3, "eve_antennas": 2, "snr_eve_db": -3},
)

SMALL_STUDY = """\
title: A small study
parameters: {scenario: estimating_eve, snr_bob_db: 10, snr_eve_db: 0, delta: 0.1, rate_b: 2, rate_s: 1}
experiments:
  pilot:
    sweep: {alpha: [1, 5, inf], epsilon: 0.05}
figures: {}
"""


def load_plugins(*paths):
    """Loads these files in place of any earlier ones."""
    assert list(plugin_files.load(plugin_files.read(paths))) == list(paths)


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


def wide_points(scheme, scenario, count=60):
    rng = np.random.default_rng(7)
    bob = rng.uniform(-20, 60, count)
    rate_b = np.log2(1 + 10 ** (bob / 10) * rng.uniform(0.02, 1.5, count))
    columns = {
        "snr_bob_db": bob,
        "snr_eve_db": np.maximum(bob - rng.uniform(0, 35, count), -20),
        "alpha": 10 ** rng.uniform(-3, 6, count),
        "epsilon": 10 ** (-12 * rng.random(count) ** 2),
        "delta": 10 ** (-12 * rng.random(count) ** 2),
    }
    own = own_parameters(
        scheme, scenario, {"rate_b": rate_b, "rate_s": rate_b * rng.uniform(0.02, 0.9, count)}
    )
    return scattered(columns | own | ({"correlation": rng.random(count)} if "correlation" in own else {}))


def end_points(scheme, scenario, count):
    rng = np.random.default_rng(11)
    limits = [0, 1e-300, 1e-12, 0.3, 0.9, 1 - 1e-9, 1]
    choices = {
        "snr_bob_db": [-60, -7, 25, 90],
        "snr_eve_db": [-60, -7, 25, 90],
        "alpha": [0, 1e-300, 1e-9, 1, 1e9, 1e300, np.inf],
        "epsilon": limits,
        "delta": limits,
        "pilot_length": [1, 1, 1e-6, 1e6],
        "rate_b": [1e-9, 2, 40],
        "rate_s": [1e-12, 2, 40],
        "correlation": [0, 1e-9, 0.7, 1 - 1e-12, 1],
    }
    own = own_parameters(scheme, scenario)
    used = {*POINT, "pilot_length", *own}
    return scattered(
        own | {name: rng.choice(values, count) for name, values in choices.items() if name in used}
    )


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


def legend_of(figure):
    return [text.get_text() for text in figure.legends[0].get_texts() if text.get_text()]


def wait_for(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.05)
    return found


def scenario_of(name, law, draw=None, **members):
    """Registers a scenario with this law; by default it draws the paper's silent Eve."""
    draw = draw or (lambda _, setting, blocks: setting.eve.snr * abs(blocks.eve_gain()) ** 2)
    members |= {"name": name, "block_outage": law, "draw_eve_snr": draw}
    return secpipe.register(type(name, (secpipe.Scenario,), members))


class BareLink(secpipe.Link):
    """The paper's link, with nothing but its two laws."""

    name = "bare"

    def draw(self, setting, blocks):
        return blocks.bob.estimate, blocks.bob.snr

    def estimate_tail(self, setting, estimate):
        return np.exp(-estimate / setting.bob.estimate_snr)

    def block_outage(self, setting, x, estimate):
        return np.where(estimate >= x, np.exp(-(estimate / x - 1) / (setting.bob.error_snr + 1e-300)), 1)


def two_laws_of(link, name="two_laws"):
    """A plugin with a link's draw and laws, and none of its closed forms."""
    kept = ("parameters", "draw", "estimate_tail", "block_outage")
    return type("TwoLaws", (secpipe.Link,), {"name": name} | {key: getattr(link, key) for key in kept})


def rayleigh_gains(rng, rows, correlation=0.0):
    """Complex normal gains of unit power, each with this correlation to the one before."""
    fresh = (rng.normal(size=rows) + 1j * rng.normal(size=rows)) / np.sqrt(2)
    fresh[1:] *= np.sqrt(1 - correlation**2)
    return lfilter([1], [1, -correlation], fresh)


def agreement_rows(results, only=None):
    """The rows of a report's table of agreement."""
    return table_rows(results, agreements(results, only))
