"""What optimising a parameter costs, and what importance sampling costs and gives at 1e-9."""

from functools import partial

import numpy as np
from links import COUNT, MODELS
from scipy.optimize import minimize
from scipy.special import lambertw
from solvers import scattered
from timing import best_time, show, use_cores

import secpipe

SEEDS = 100
RARE = {
    "snr_bob_db": 25,
    "snr_eve_db": 0,
    "alpha": 5,
    "epsilon": 1e-9,
    "delta": 1e-9,
    "scheme": "non_adaptive",
}
ANTENNAS = {"scenario": "silent_eve", "link": "tas_mrc", "alice_antennas": 2, "bob_antennas": 2}
CLASSICAL = {"snr_eve_db": 0, "rate_s": 1}


def optimising() -> None:
    model = MODELS["artificial_noise"] | scattered(COUNT) | {"scheme": "non_adaptive"}
    given = best_time(partial(secpipe.design, **model), 3)
    best = best_time(partial(secpipe.design, **model | {"signal_share": {"optimise": [0.05, 1]}}), 1)
    show(
        "1,000 points with an optimised signal_share",
        f"{best / given:.0f} times those with a given one",
        "60",
    )


def constrained() -> None:
    """Fixed rates for 20 limits on p_so, with a floor on p_tx (Zhou et al. 2011, Fig. 2)."""
    limits = np.geomspace(0.002, 0.9, 20)
    link = {"scenario": 3, "snr_bob_db": 10, "snr_eve_db": 0, "alpha": np.inf, "mu_b": "= 2^rate_b - 1"}
    rates = {name: {"optimise": [1e-3, 8]} for name in ("rate_b", "rate_s")}
    problem = {"limit": limits, "subject_to": ["p_so <= limit", "p_tx >= 0.5"]}

    def ours() -> np.ndarray:
        return secpipe.evaluate(**link, **rates, **problem).throughput.values

    def p_tx(rate_b: float) -> float:
        return np.exp((1 - 2**rate_b) / 10)

    def slsqp(limit: float) -> float:
        def slack(x: np.ndarray) -> list[float]:
            return [limit - np.exp(1 - 2 ** (x[0] - x[1])), p_tx(x[0]) - 0.5]

        options = {
            "method": "SLSQP",
            "bounds": [(1e-3, 8)] * 2,
            "constraints": {"type": "ineq", "fun": slack},
        }
        starts = [(1, 0.5), (2, 0.1), (3, 2), (5, 1), (7, 6)]
        found = [minimize(lambda x: -p_tx(x[0]) * x[1], start, tol=1e-12, **options) for start in starts]
        return max((-each.fun for each in found if min(slack(each.x)) > -1e-9), default=0)

    # The first constraint binds, which leaves a peak in closed form, or the floor.
    redundancy = np.log2(1 - np.log(limits))
    rate_b = np.minimum(
        redundancy + lambertw(10 / 2**redundancy).real / np.log(2), np.log2(1 + 10 * np.log(2))
    )
    exact = p_tx(rate_b) * (rate_b - redundancy)
    for label, solve, target in (
        ("secpipe", ours, "2 s, 1e-6"),
        ("SLSQP, 5 starts", lambda: [*map(slsqp, limits)], ""),
    ):
        error = np.abs(solve() / exact - 1).max()
        show(f"20 constrained optima, {label}", f"{best_time(solve, 3):.2f} s, error {error:.0e}", target)


def rare_events(label: str, stage: str, names: list[str], model: dict[str, object]) -> None:
    run = partial(secpipe.run_stage, stage, **model, blocks=1e6)
    plain, tilted = (best_time(partial(run, sampling=way), 3) for way in ("plain", "importance"))
    show(f"{label}: importance sampling", f"{tilted / plain:.1f} times the cost of plain", "3")
    result = run(sampling="importance", seed=range(SEEDS))
    for name in names:
        value, low, high = result[name], result[f"sim_{name}_low"], result[f"sim_{name}_high"]
        widest = float((np.maximum(high - result[f"sim_{name}"], result[f"sim_{name}"] - low) / value).max())
        covered = int(((low <= value) & (value <= high)).sum())
        figure = f"within {100 * widest:.1f}%, covers {covered} of {SEEDS}"
        show(f"  {name} of {float(value[0]):.1g}", figure, f"{20 if name == 'p_co' else 5}%, 90")


if __name__ == "__main__":
    use_cores(1)
    constrained()
    for scenario in ("estimating_eve", "informed_eve", "silent_eve"):
        rare_events(scenario, "simulate", ["p_so", "p_co"], RARE | {"scenario": scenario})
    rare_events("tas_mrc", "simulate", ["p_so", "p_co"], RARE | ANTENNAS)
    for title, own in (
        ("one antenna", {"scenario": 3, "snr_bob_db": 90}),
        ("tas_mrc", ANTENNAS | {"snr_bob_db": 28}),
    ):
        rare_events(f"metrics, {title}", "secrecy_metrics", ["classical_outage"], CLASSICAL | own)
    optimising()
