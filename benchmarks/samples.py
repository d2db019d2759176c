"""Designs from samples on one core: what they keep of the exact throughput, and what they cost."""

import resource
import subprocess
import sys
from functools import partial

import numpy as np
from solvers import POINT, RATES
from timing import best_time, hardware, show, use_cores

import secpipe

DESIGNS = [
    ("fixed", "estimating_eve", RATES, 98),
    ("fixed", "informed_eve", RATES, 98),
    ("non_adaptive", "silent_eve", {}, 98),
    ("non_adaptive", "informed_eve", {}, 98),
    ("quantised", "silent_eve", {"feedback_bits": 3}, 95),
    ("adaptive", "silent_eve", {}, 95),
    ("adaptive", "informed_eve", {}, 95),
]
MODELS = {"paper": {}, "256 gains": {"link": "tas_mrc", "alice_antennas": 16, "bob_antennas": 16}}


def kept(label: str, point: dict[str, object], target: int) -> None:
    shares = (
        100
        * secpipe.design(**point, samples=1e6, seed=range(10)).throughput
        / secpipe.design(**point).throughput
    )
    show(f"{label}: 10 seeds keep", f"{shares.mean():.1f}%, and at least {shares.min():.1f}%", f"{target}%")


def costs(label: str, point: dict[str, object]) -> None:
    solve = partial(secpipe.design, **point, samples=1e6)
    one = best_time(solve, 3)
    sweep = best_time(partial(solve, epsilon=np.geomspace(0.01, 0.3, 100)), 1)
    larger = best_time(partial(solve, samples=1e7), 2)
    show(
        f"{label}: costs",
        f"{one:.2f} s; 100 epsilons {sweep / one:.1f}x; 1e7 {larger / one:.1f}x",
        "2 s; 20x; 13x",
    )


if __name__ == "__main__":
    use_cores(1)
    if sys.argv[1:]:
        secpipe.design(
            scheme="adaptive", scenario="informed_eve", samples=1e6, **POINT, **MODELS[sys.argv[1]]
        )
        show(
            f"{sys.argv[1]}: the whole process",
            f"{resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3:.0f} MB",
            "500 MB",
        )
    else:
        print(f"1e6 samples on one core of {hardware()}", flush=True)
        for model in MODELS:
            subprocess.run([sys.executable, __file__, model], check=True)
        for scheme, scenario, own, target in DESIGNS:
            chosen = POINT | own | {"scheme": scheme, "scenario": scenario}
            kept(f"{scheme}, {scenario}", chosen, target)
            costs(f"{scheme}, {scenario}", chosen)
        tight = POINT | {"scheme": "non_adaptive", "scenario": "silent_eve", "epsilon": 1e-3, "delta": 1e-2}
        kept("non_adaptive at 1e-3 and 1e-2", tight, 90)
