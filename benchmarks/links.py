"""Scattered points of every link and scheme on one core, and of plugins that give only the two laws."""

import tracemalloc
from functools import partial

import numpy as np
import xarray as xr
from solvers import RATES, scattered
from timing import best_time, hardware, show, use_cores

import secpipe
from secpipe.wiretap.links.outdated import Outdated
from secpipe.wiretap.links.tas_mrc import TasMrc

COUNT = 1000
_rng = np.random.default_rng(2)
_ANTENNAS = [xr.DataArray(_rng.integers(least, 9, COUNT), dims="point") for least in (1, 1, 2)]
_SHARES = [xr.DataArray(_rng.uniform(least, 1, COUNT), dims="point") for least in (0.7, 0.1, 0)]
MODELS = {
    "tas_mrc": {"link": "tas_mrc", "alice_antennas": _ANTENNAS[0], "bob_antennas": _ANTENNAS[1]},
    "outdated": {"link": "outdated", "time_correlation": _SHARES[0]},
    "artificial_noise": {
        "scenario": "artificial_noise",
        "alice_antennas": _ANTENNAS[2],
        "signal_share": _SHARES[1],
    },
}
OWN = {"fixed": RATES, "quantised": {"feedback_bits": 3}}


def timed(label: str, scheme: str, model: dict[str, object], target: int) -> None:
    model = {"scenario": "silent_eve"} | model
    solve = partial(secpipe.design, scheme=scheme, **scattered(COUNT), **model, **OWN.get(scheme, {}))
    show(f"{label}, {scheme}, {model['scenario']}", f"{best_time(solve, 1):.2f} s", f"{target} s")


def every_scheme(label: str, model: dict[str, object], slower: int = 1) -> None:
    for scheme in ("fixed", "non_adaptive", "adaptive", "quantised"):
        timed(label, scheme, model, slower * (1 if scheme == "fixed" else 10))
    for scenario in () if "scenario" in model else ("estimating_eve", "informed_eve"):
        for scheme in ("non_adaptive", "adaptive"):
            timed(label, scheme, model | {"scenario": scenario}, slower * 100)


def memory() -> None:
    for count in (2000, 20_000):
        tracemalloc.start()
        secpipe.design(
            scheme="adaptive", scenario="silent_eve", link="tas_mrc", bob_antennas=4, **scattered(count)
        )
        show(
            f"tas_mrc, adaptive: {count:,} points",
            f"{tracemalloc.get_traced_memory()[1] / 1e6:.0f} MB at most",
        )
        tracemalloc.stop()


if __name__ == "__main__":
    use_cores(1)
    print(f"{COUNT:,} points on one core of {hardware()}")
    for name, parameters in MODELS.items():
        every_scheme(name, parameters)
    correlated = {"scenario": "correlated_eve", "correlation": _SHARES[2]}
    timed("single_antenna", "window", correlated, 10)
    for chosen in ("non_adaptive", "adaptive", "window"):
        timed("outdated", chosen, MODELS["outdated"] | correlated, 10)
    for link in (TasMrc, Outdated):
        kept = {key: getattr(link, key) for key in ("parameters", "draw", "estimate_tail", "block_outage")}
        secpipe.register(type("TwoLaws", (secpipe.Link,), {"name": "two_laws", **kept}))
        every_scheme(f"laws of {link.name}", MODELS[link.name] | {"link": "two_laws"}, 10)
    memory()
