"""Every output of every scheme, computed again from its rule alone, by sums over estimates."""

import numpy as np
import pytest
import xarray as xr
from helpers import PAIRS, POINT, own_parameters, scenario_of
from scipy import special, stats

import secpipe

A_BOB, B_BOB, A_EVE, B_EVE = 10 * 20 / 21, 10 / 21, 2 / 3, 1 / 3
HERE = POINT | {"alpha": 2, "epsilon": 0.3, "delta": 0.2}
ONE_ANTENNA = stats.expon(scale=A_BOB)


def error_exceeds(x, g):
    return np.exp(np.minimum(1 - g / x, 0) / B_BOB)


def rician(y, known, spread):
    return 1 - special.chndtr(2 * y / spread, 2, 2 * known / spread)


LEAKS = {
    "silent_eve": lambda y, bob, eve: np.exp(-y),
    "estimating_eve": lambda y, bob, eve: -np.expm1(np.minimum(1 - eve / y, 0) / B_EVE),
    "informed_eve": lambda y, bob, eve: rician(y, eve, B_EVE),
    "correlated_eve": lambda y, bob, eve: rician(y, 0.036 * bob, 1 - 0.036 * A_BOB),
}


def from_schedule(point, leaks, law=ONE_ANTENNA, fails=error_exceeds, cells=20_000):
    feedback = point["scenario"] in ("estimating_eve", "informed_eve")
    # Points of a Fibonacci lattice are equally likely, and fill the square of both estimates evenly.
    cells = 46368 if feedback else cells
    shares = (np.arange(cells) + 0.5) / cells
    bob, eve = law.isf(shares), -A_EVE * np.log(shares[np.arange(cells) * 28657 % cells])
    given = {"estimate_bob": bob} | ({"estimate_eve": eve} if feedback else {})
    rule = secpipe.rate_schedule(
        **point, **{name: xr.DataArray(row, dims="block") for name, row in given.items()}
    )
    sent = rule.transmit.values
    rate_b, rate_s, bob, eve = (
        rule.codeword_rate.values[sent],
        rule.secret_rate.values[sent],
        bob[sent],
        eve[sent],
    )
    outage = fails(2**rate_b - 1, bob)
    return {
        "throughput": ((1 - outage) * rate_s).sum() / cells,
        "p_tx": sent.mean(),
        "p_co": outage.mean(),
        "p_so": leaks(2 ** (rate_b - rate_s) - 1, bob, eve).mean(),
        "codeword_rate": rate_b.mean(),
        "secret_rate": rate_s.mean(),
        "mu_b": bob.min(),
        "mu_e": eve.max() if eve.max() < 5 else np.inf,
    }


def assert_same(point, expected):
    design = secpipe.design(**point)
    for name, value in expected.items():
        if not (name.startswith("mu") and design[name].isnull()):
            assert design[name].item() == pytest.approx(value, rel=2e-3), name
    return design


@pytest.mark.parametrize(("scheme", "scenario"), [*PAIRS, ("window", "correlated_eve")])
def test_the_papers_link(scheme, scenario):
    point = HERE | own_parameters(scheme, scenario, {"rate_b": 3, "rate_s": 1.4})
    if scheme == "fixed" and scenario in ("estimating_eve", "informed_eve"):
        point["epsilon"] = 0.02
    assert_same(point, from_schedule(point, LEAKS[scenario]))


@pytest.mark.parametrize("scheme", ["non_adaptive", "adaptive", "quantised"])
def test_two_antennas_and_an_outdated_estimate(scheme):
    point = HERE | own_parameters(scheme, "silent_eve")
    combined = point | {"link": "tas_mrc", "bob_antennas": 2}
    assert_same(combined, from_schedule(combined, LEAKS["silent_eve"], stats.gamma(2, scale=A_BOB)))
    aged = point | {"link": "outdated", "time_correlation": 0.9}
    assert_same(
        aged,
        from_schedule(
            aged, LEAKS["silent_eve"], fails=lambda x, g: 1 - rician(x, 0.81 * g, 10 - 0.81 * A_BOB)
        ),
    )


def stepping_mean(estimate, steps):
    return 0.3 + sum(
        height * special.expit(sharpness * (estimate - place)) for place, height, sharpness in steps
    )


@pytest.mark.parametrize(
    "steps",
    [[(8, 4, 1)], [(4, 1, 8), (10, 1.5, 8), (20, 3, 8)], [(10, 3.95, 200)]],
    ids=["two", "four", "narrow gap"],
)
def test_any_number_of_windows(steps):
    scenario_of("steps", lambda _, s, y, g: np.exp(-y / stepping_mean(g, steps)), clue="bob_estimate")
    point = HERE | {"scenario": "steps", "scheme": "adaptive", "epsilon": 0.05 if steps[0][2] < 100 else 0.25}
    g = np.linspace(0, 200, 2_000_001)
    useful = g > -np.log(point["epsilon"]) * stepping_mean(g, steps) * (1 + B_BOB * np.log(5))
    assert np.count_nonzero(np.diff(useful)) == 2 * len(steps) + 1
    design = assert_same(
        point, from_schedule(point, lambda y, bob, eve: np.exp(-y / stepping_mean(bob, steps)))
    )
    assert design.p_tx == pytest.approx(np.trapezoid(useful * ONE_ANTENNA.pdf(g), g), rel=1e-4)
    assert design.mu_b.isnull()


@pytest.mark.parametrize("epsilon", [1 - 3e-7, 1 - 3e-10, 1 - 1e-13])
@pytest.mark.parametrize("scenario", [1, 2])
def test_throughput_never_falls_with_delta_when_epsilon_is_nearly_one(epsilon, scenario):
    sweep = {
        "snr_bob_db": [-27, -10, 10],
        "snr_eve_db": [0, 56, 80],
        "alpha": [0.01, 5],
        "delta": np.geomspace(1e-6, 1, 7),
    }
    throughput = secpipe.design(
        scheme="non_adaptive", scenario=scenario, epsilon=epsilon, **sweep
    ).throughput.values
    assert (throughput[..., 1:] >= throughput[..., :-1] * (1 - 1e-9)).all()


@pytest.mark.parametrize("scheme", ["non_adaptive", "adaptive", "quantised", "window"])
def test_a_clamp_hides_no_more_than_rounding(scheme):
    def too_little(self, setting, epsilon, estimate):
        return -0.999 * np.log(epsilon)

    scenario_of("short", lambda _, s, y, g: np.exp(-y), block_redundancy=too_little)
    with pytest.raises(secpipe.SolverError, match=r"outage is 0\.05015 where epsilon is 0\.05"):
        secpipe.design(**POINT | own_parameters(scheme, "short"))


def test_a_window_keeps_the_threshold_on_eve():
    point = HERE | {"scheme": "window", "scenario": "informed_eve", "epsilon": 0.05}
    assert np.isfinite(assert_same(point, from_schedule(point, LEAKS["informed_eve"])).mu_e)


def test_constant_rates_take_the_best_of_several_ranges():
    scenario_of(
        "steps",
        lambda _, s, y, g: np.exp(-y / (0.05 + 60 * special.expit(3 * (g - 25)))),
        clue="bob_estimate",
    )
    point = POINT | {"scenario": "steps", "epsilon": 0.3}
    given = secpipe.design(**point, rate_b=2.5, rate_s=2)
    assert secpipe.design(**point, scheme="non_adaptive").throughput >= given.throughput > 0.5


def test_an_outage_that_only_underflows_does_not_meet_a_limit_of_zero():
    design = secpipe.design(
        scenario=3, **POINT | {"epsilon": [0, 1e-300], "snr_bob_db": 50}, rate_b=12, rate_s=1
    )
    assert design.feasible.values.tolist() == [False, True]


def test_an_infeasible_design_never_transmits():
    rule = secpipe.rate_schedule(
        scenario=3, **POINT | {"epsilon": 1}, rate_b=2, rate_s=[1, 3], estimate_bob=50
    )
    assert rule.transmit.values.tolist() == [True, False]


def test_an_eve_whose_gain_is_all_but_bobs_leaves_a_tiny_rate_and_no_error():
    sweep = {"snr_bob_db": [-7, 90], "alpha": [1e9, np.inf], "epsilon": [0.9, 1 - 1e-9], "delta": [0.9, 1]}
    for snr in sweep.pop("snr_bob_db"):
        same = {"snr_bob_db": snr, "snr_eve_db": snr, "correlation": [1 - 1e-12, 1]}
        design = secpipe.design(scheme="adaptive", scenario="correlated_eve", **sweep, **same)
        assert 0 < design.throughput.max() < 1e-2
