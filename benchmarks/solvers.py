"""The solvers and the simulator on one core, beside the per-point SciPy script."""

import tracemalloc
from collections.abc import Callable
from functools import partial

import baseline
import numpy as np
import xarray as xr
from timing import best_time, hardware, show, use_cores

import secpipe

RATES = {"rate_b": 2, "rate_s": 1}
POINT = {"snr_bob_db": 10, "snr_eve_db": 0, "alpha": 5, "epsilon": 0.05, "delta": 0.1}


def scattered(count: int) -> dict[str, xr.DataArray]:
    rng = np.random.default_rng(0)
    columns = {
        "snr_bob_db": rng.uniform(5, 25, count),
        "snr_eve_db": rng.uniform(-5, 5, count),
        "alpha": np.exp(rng.uniform(np.log(0.3), np.log(30), count)),
        "epsilon": 10 ** rng.uniform(-3, -1, count),
        "delta": 10 ** rng.uniform(-3, -1, count),
    }
    return {name: xr.DataArray(values, dims="point") for name, values in columns.items()}


def against_baseline(
    scheme: str, scenario: str, script: Callable[..., float], count: int, target: int
) -> None:
    points = scattered(200_000)
    rows = np.column_stack(list(points.values()))[:count].tolist()
    solve = partial(
        secpipe.design, scheme=scheme, scenario=scenario, **points, **(RATES if scheme == "fixed" else {})
    )
    np.testing.assert_allclose(
        solve().throughput[:count], [script(*row) for row in rows], rtol=1e-3, atol=1e-9
    )
    theirs = best_time(lambda: [script(*row) for row in rows], 3) / count
    ours = best_time(solve) / 200_000
    show(f"{scheme}, {scenario}", f"{theirs / ours:,.0f}x ({ours * 1e9:,.0f} ns a point)", f"{target:,}x")


def extensions() -> None:
    correlation = {"correlation": xr.DataArray(np.random.default_rng(1).random(1000), dims="point")}
    designs = [
        *(
            (scheme, scenario, {})
            for scheme in ("non_adaptive", "adaptive")
            for scenario in ("estimating_eve", "informed_eve")
        ),
        ("fixed", "correlated_eve", correlation | RATES),
        ("non_adaptive", "correlated_eve", correlation),
        ("adaptive", "correlated_eve", correlation),
        ("quantised", "silent_eve", {"feedback_bits": 3}),
    ]
    for scheme, scenario, own in designs:
        seconds = best_time(
            partial(secpipe.design, scheme=scheme, scenario=scenario, **scattered(1000), **own), 2
        )
        show(f"{scheme}, {scenario}: 1,000 points", f"{seconds:.3f} s", "10 s")


def grid() -> None:
    axes = {
        "snr_bob_db": np.linspace(5, 25, 25),
        "snr_eve_db": np.linspace(-5, 5, 25),
        "alpha": np.geomspace(0.3, 30, 40),
        "epsilon": np.geomspace(1e-3, 0.1, 20),
        "delta": np.geomspace(1e-3, 0.1, 20),
    }
    filling = best_time(lambda: [np.full(10**7, 1.0) for _ in range(8)])
    for scenario in ("estimating_eve", "informed_eve", "silent_eve"):
        seconds = best_time(partial(secpipe.design, scenario=scenario, **axes, **RATES))
        show(f"grid of 1e7, {scenario}", f"{seconds / filling:.1f}x np.full ({seconds:.2f} s)", "4x")


def scaling() -> None:
    for count in (10**5, 10**6):
        solve = partial(secpipe.design, scheme="adaptive", scenario="silent_eve", **scattered(count))
        seconds = best_time(solve, 2)
        tracemalloc.start()
        result = solve()
        beyond = tracemalloc.get_traced_memory()[1] - result.nbytes
        tracemalloc.stop()
        show(
            f"adaptive, silent_eve: {count:,} points",
            f"{seconds:.2f} s, {beyond / 1e6:.0f} MB beyond the result",
        )


def simulator() -> None:
    blocks = 4_000_000
    rng, normals = np.random.default_rng(0), np.empty(blocks // 100)
    drawing = best_time(lambda: [rng.standard_normal(out=normals) for _ in range(8 * 100)])
    run = partial(secpipe.simulate, scenario="estimating_eve", blocks=blocks, **POINT, **RATES)
    one = best_time(run)
    show("simulate: one fixed-rate point", f"{one / drawing:.2f}x its normal variates", "2x")
    for name, values in (("epsilon", np.geomspace(1e-3, 0.1, 100)), ("alpha", np.geomspace(0.3, 30, 100))):
        show(
            f"simulate: 100 values of {name}",
            f"{best_time(partial(run, **{name: values}), 1) / one:.1f} runs",
        )


if __name__ == "__main__":
    use_cores(1)
    print(f"One core of {hardware()}")
    against_baseline("fixed", "estimating_eve", lambda *row: baseline.fixed(1, *row, 2, 1), 5000, 100)
    against_baseline("fixed", "informed_eve", lambda *row: baseline.fixed(2, *row, 2, 1), 1000, 100)
    against_baseline("non_adaptive", "silent_eve", baseline.non_adaptive, 2000, 300)
    against_baseline("adaptive", "silent_eve", baseline.adaptive, 50, 3000)
    extensions()
    grid()
    scaling()
    simulator()
