"""The designs beyond the propositions, against each other and against brute force."""

import mpmath as mp
import numpy as np
import pytest
import xarray as xr
from helpers import PAIRS, PAPER, POINT, SCENARIOS, own_parameters, without
from scipy import integrate, stats

import secpipe

SWEEP = POINT | {"snr_bob_db": [-5, 10, 40], "alpha": [0.2, 5, np.inf], "epsilon": [1e-6, 0.4, 1]}


@pytest.mark.parametrize("scheme", ["fixed", "non_adaptive", "adaptive"])
def test_no_correlation_is_the_silent_eve(scheme):
    sweep = SWEEP | own_parameters(scheme, ["silent_eve", "correlated_eve"])
    design = secpipe.design(**sweep, correlation=0).drop_vars("scenario")
    xr.testing.assert_allclose(design.isel(scenario=0), design.isel(scenario=1), rtol=1e-6, atol=0)


def test_one_bit_is_the_non_adaptive_design():
    design = secpipe.design(scheme=["quantised", "non_adaptive"], scenario=3, feedback_bits=1, **SWEEP)
    design = design.drop_vars("scheme")
    xr.testing.assert_allclose(design.isel(scheme=0), design.isel(scheme=1), rtol=1e-12, atol=0)


def test_more_bits_never_lose():
    sweep = POINT | {"snr_bob_db": [0, 25], "alpha": [0.02, 5, np.inf], "delta": [1e-6, 0.2, 0.7]}
    throughput = secpipe.design(scheme="quantised", scenario=3, feedback_bits="1:6", **sweep).throughput
    assert (throughput.diff("feedback_bits") >= 0).all()
    assert (throughput.sel(alpha=5).diff("feedback_bits") > 0).all()


def link_means(snr_db, alpha):
    snr = 10 ** (snr_db / 10)
    return snr * alpha * snr / (1 + alpha * snr), snr / (1 + alpha * snr)


def decoded_mass(lower, upper, x, a, b):
    """P(lower < estimate < upper, and Bob decodes), for x <= lower."""

    def failing(g):
        return b * x / (a + b * x) * np.exp(-g / a - (g / x - 1) / b)

    return np.exp(-lower / a) - np.exp(-upper / a) - failing(lower) + failing(upper)


@pytest.mark.parametrize(
    "point",
    [
        POINT,
        # With a weak pilot and a loose delta, the edges have many local optima.
        {"snr_bob_db": 27.16, "snr_eve_db": 24.16, "alpha": 0.01188, "epsilon": 0.7079, "delta": 0.7623},
        {"snr_bob_db": 22.05, "snr_eve_db": 5.495, "alpha": 0.002626, "epsilon": 0.02251, "delta": 0.8456},
    ],
)
def test_no_edges_on_a_grid_beat_the_quantised_design(point):
    a, b = link_means(point["snr_bob_db"], point["alpha"])
    y = -(10 ** (point["snr_eve_db"] / 10)) * np.log(point["epsilon"])
    design = secpipe.design(scheme="quantised", scenario=3, feedback_bits=3, **point)
    edges = np.append(design.mu_b.item() + a * np.sinh(np.linspace(-0.2, 3, 110)), np.inf)
    lower, upper, x = edges[:-1, None, None], edges[:, None], y * (1 + np.geomspace(1e-3, 30, 700))
    with np.errstate(all="ignore"):
        decoded = decoded_mass(lower, upper, x, a, b)
        allowed = (x <= lower) & (decoded >= (1 - point["delta"]) * (np.exp(-lower / a) - np.exp(-upper / a)))
    values = np.where(allowed & (upper > lower), decoded * np.log2((1 + x) / (1 + y)), -np.inf).max(axis=2)
    best = values[:, -1]
    for _ in range(6):
        best = np.maximum(best, (values[:, :-1] + best).max(axis=1))
    assert 0.97 * design.throughput.item() < best.max() <= design.throughput.item()


def test_each_quantised_interval_keeps_both_limits_and_they_add_up():
    design = {"scheme": "quantised", "scenario": 3, "feedback_bits": 3} | POINT
    table = secpipe.rate_schedule(**design, estimate_bob="0:0.1:60")
    rates, first = np.unique(table.codeword_rate.values, return_index=True)
    assert rates.size == 8
    lower, secret = table.estimate_bob.values[first[1:]], table.secret_rate.values[first[1:]]
    for halvings in range(1, 32):
        trial = lower - 0.1 / 2**halvings
        lower = np.where(
            secpipe.rate_schedule(**design, estimate_bob=trial).secret_rate == secret, trial, lower
        )
    upper, (a, b) = np.append(lower[1:], np.inf), link_means(10, 5)
    decoded = decoded_mass(lower, upper, 2 ** rates[1:] - 1, a, b)
    assert (decoded / (np.exp(-lower / a) - np.exp(-upper / a)) >= 0.9 * (1 - 1e-9)).all()
    assert np.exp(1 - 2 ** (rates[1:] - secret)) == pytest.approx(0.05)
    assert decoded @ secret == pytest.approx(0.67466183, rel=1e-6)


@pytest.mark.parametrize("scenario", ["estimating_eve", "informed_eve"])
def test_adaptive_redundancy_follows_eves_estimate(scenario):
    estimates, (_, b) = np.array([0.01, 0.5, 2]), link_means(0, 5)
    table = secpipe.rate_schedule(
        scheme="adaptive", scenario=scenario, estimate_bob=50, estimate_eve=estimates, **POINT
    )
    informed = b / 2 * stats.ncx2.isf(0.05, 2, 2 * estimates / b)
    expected = informed if scenario == "informed_eve" else estimates / (1 - b * np.log(0.95))
    np.testing.assert_allclose(2 ** (table.codeword_rate - table.secret_rate) - 1, expected, rtol=1e-9)


@pytest.mark.parametrize("delta", [0.01, 0.1, 1])
def test_adaptive_rates_are_the_best_of_each_block_and_the_design_their_mean(delta):
    (a, b), y = link_means(10, 5), np.log(20)
    design = {"scheme": "adaptive", "scenario": 3} | POINT | {"delta": delta}
    means = secpipe.design(**design)
    g = means.mu_b.item() + a * np.linspace(1e-4, 6, 6001) ** 2
    table = secpipe.rate_schedule(**design, estimate_bob=g)
    p_co = np.exp((1 - g / (2**table.codeword_rate.values - 1)) / b)
    x = np.linspace(y, g[::300] / (1 - b * np.log(delta)), 20001)
    brute = (np.log2((1 + x) / (1 + y)) * -np.expm1((1 - g[::300] / x) / b)).max(axis=0)
    np.testing.assert_allclose(((1 - p_co) * table.secret_rate)[::300], brute, rtol=1e-6)
    for name, values in (
        ("p_co", p_co),
        ("secret_rate", table.secret_rate),
        ("codeword_rate", table.codeword_rate),
    ):
        mean = integrate.simpson(values * np.exp((g[0] - g) / a) / a, x=g)
        assert means[name].item() == pytest.approx(mean, rel=1e-6)


def test_a_window_of_estimates_is_not_one_threshold():
    # Eve is on average stronger than Bob, so only a loose epsilon and a middling estimate allow a rate.
    point = {
        "snr_bob_db": 10,
        "snr_eve_db": 12,
        "alpha": 100,
        "epsilon": 0.9,
        "delta": 0.5,
        "correlation": 0.9,
    }
    design = secpipe.design(scheme="adaptive", scenario="correlated_eve", **point)
    table = secpipe.rate_schedule(
        scheme="adaptive", scenario="correlated_eve", estimate_bob="0:0.02:1000", **point
    )
    sending = table.estimate_bob.values[table.transmit.values]
    assert 0 < sending[0] < sending[-1] < 1000
    assert np.isnan(design.mu_b)
    assert design.p_tx.item() == pytest.approx(
        -np.diff(np.exp(-sending[[0, -1]] / link_means(10, 100)[0])).item(), rel=3e-3
    )


@pytest.mark.parametrize(("scheme", "scenario"), PAIRS)
def test_the_other_stages_work_on_every_design(scheme, scenario):
    point = POINT | own_parameters(scheme, scenario) | {"epsilon": 0.6}
    pilot = secpipe.optimal_pilot(**without(point, "alpha"), alpha_max=50)
    scan = secpipe.design(**point | {"alpha": np.geomspace(0.05, 50, 31)}).throughput
    assert scan.max() * (1 - 1e-8) <= pilot.throughput <= scan.max() * 1.01

    target = 0.99 * secpipe.design(**point).throughput.item()
    best = secpipe.best_secrecy(**without(point, "epsilon"), target_throughput=target)
    assert best.throughput >= target
    assert secpipe.design(**point | {"epsilon": best.epsilon_min.item() * (1 - 1e-6)}).throughput < target

    eve = {"estimate_eve": 0.1} if scenario in ("estimating_eve", "informed_eve") else {}
    table = secpipe.rate_schedule(**point, estimate_bob=[0, 30], **eve)
    assert table.transmit.values.tolist() == [False, True]
    assert table.secret_rate[0] == 0 < table.secret_rate[1] < table.codeword_rate[1] < np.log2(31)


def test_optimal_pilot_and_best_secrecy_at_their_ends():
    assert secpipe.optimal_pilot(scenario=2, **without(PAPER, "alpha")).alpha_opt == np.inf
    hopeless = secpipe.optimal_pilot(scenario=3, **without(PAPER, "alpha"))
    assert not hopeless.feasible
    assert np.isnan(hopeless.alpha_opt)
    best = secpipe.best_secrecy(scenario=[1, 3], **without(PAPER, "epsilon"), target_throughput=[0.1, 5])
    np.testing.assert_allclose(best.epsilon_min, [[0, np.nan], [np.exp(-1), np.nan]], rtol=1e-11)
    assert (best.throughput.sel(target_throughput=5) == 0).all()


def test_adaptive_rates_are_rounded_to_the_safe_side():
    bob, eve = xr.DataArray([np.linspace(3, 900, 50), np.linspace(1e-3, 2, 50)], dims=("link", "point"))
    table = secpipe.rate_schedule(
        scheme="adaptive", scenario=1, estimate_bob=bob, estimate_eve=eve, **POINT | {"alpha": np.inf}
    )
    with mp.workdps(40):
        for rate_b, rate_s, snr_b, snr_e in np.transpose(
            [table.codeword_rate, table.secret_rate, bob, eve]
        ).tolist():
            assert 2 ** mp.mpf(rate_b) - 1 <= snr_b
            assert 2 ** (mp.mpf(rate_b) - rate_s) - 1 >= snr_e


def test_optimal_pilot_follows_a_peak_below_its_first_scan():
    point = without(POINT, "alpha") | {
        "scenario": 1,
        "snr_bob_db": 20,
        "snr_eve_db": 20,
        "rate_b": 1e-5,
        "rate_s": 5e-6,
    }
    scan = secpipe.design(**point, alpha=np.geomspace(1e-9, 1, 3000)).throughput
    assert scan.max() <= secpipe.optimal_pilot(**point).throughput <= 1.01 * scan.max()


@pytest.mark.parametrize("scenario", SCENARIOS)
def test_thresholds_and_estimates_may_be_of_any_size(scenario):
    sizes = [0, 1e-300, 1, 1e300]
    link = without(own_parameters(None, scenario), "scheme") | {
        "snr_bob_db": 10,
        "snr_eve_db": 0,
        "alpha": [1e-20, 1e20, np.inf],
    }
    link |= {"correlation": [0.5, 1]} if "correlation" in link else {}
    feedback = scenario in ("estimating_eve", "informed_eve")
    figures = secpipe.evaluate(
        **link, mu_b=sizes, mu_e=sizes[1:] if feedback else np.inf, rate_b=2, rate_s=[1, 2]
    )
    assert ((figures.p_so >= 0) & (figures.p_so <= 1)).all()
    np.testing.assert_allclose(figures.p_so.sel(rate_s=2), 1, rtol=1e-12)
    eve = {"estimate_eve": sizes} if feedback else {}
    table = secpipe.rate_schedule(
        scheme="adaptive", **link, epsilon=0.05, delta=0.1, estimate_bob=sizes, **eve
    )
    assert np.isfinite(table.secret_rate).all()


@pytest.mark.parametrize("scenario", SCENARIOS)
def test_an_adaptive_design_spends_its_whole_secrecy_limit(scenario):
    sweep = POINT | {
        "snr_bob_db": [0, 30],
        "snr_eve_db": [-10, 5],
        "alpha": [0.3, 50],
        "epsilon": [1e-4, 0.3],
    }
    design = secpipe.design(**sweep, **own_parameters("adaptive", scenario))
    np.testing.assert_allclose((design.p_so / design.epsilon).values[design.feasible.values], 1, rtol=1e-9)
