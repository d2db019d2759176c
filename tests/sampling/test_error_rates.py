"""Means that rest on rare blocks: their intervals cover, and importance sampling reaches them."""

import os
import subprocess
import sys

import numpy as np
import pytest
from numpy._core._multiarray_umath import __cpu_dispatch__
from scipy import integrate, special, stats

import secpipe
from secpipe import Parameter, SecpipeWarning, Variable, below

RATES = {
    "bpsk": lambda snr: special.ndtr(-np.sqrt(2 * snr)),
    "dpsk": lambda snr: np.exp(-snr) / 2,
    "packets": lambda snr: special.ndtr((np.log(2) - np.log1p(snr)) * np.sqrt(200 / (1 - (1 + snr) ** -2))),
}
FEW = "a few blocks dominate"


def model(draw, value=lambda x: x):
    members = {
        "name": "mine",
        "parameters": (Parameter("snr_db", "SNR", default=0),),
        "outputs": (Variable("y", "Y"),),
        "draw": lambda self, blocks: {"x": draw(blocks)},
        "per_block": lambda self, x, snr_db: value(10 ** (snr_db / 10) * x),
    }
    secpipe.register(type("Mine", (secpipe.Model,), members))


def combining(rate, antennas, snrs_db):
    """Registers the model, and gives its true means by quadrature."""
    model(lambda blocks: blocks.powers("g", antennas).sum(axis=1), RATES[rate])

    def mean(snr):
        density = stats.gamma(antennas, scale=snr).pdf
        return integrate.quad(lambda x: RATES[rate](x) * density(x), 1e-12, 150, points=[1, 5], epsabs=0)[0]

    return np.array([[mean(10 ** (snr_db / 10))] for snr_db in snrs_db])


def covers(result, truth):
    return (result.sim_y_low.values <= truth) & (truth <= result.sim_y_high.values)


@pytest.mark.slow
@pytest.mark.parametrize("rate", RATES)
@pytest.mark.parametrize("antennas", [1, 2, 4])
def test_error_rates_are_covered_from_0_to_40_db(rate, antennas):
    truth = combining(rate, antennas, snrs := range(0, 41, 5))
    with pytest.warns(SecpipeWarning, match=FEW):
        result = secpipe.run_stage("mine", snr_db=snrs, blocks=10_000, seed=range(200))
    assert covers(result, truth).mean(axis=1).min() >= 0.9


def test_an_unseen_error_rate_gets_the_bound_of_an_unseen_event_and_certifies_nothing():
    combining("packets", 2, [])
    with pytest.warns(SecpipeWarning, match=f"{FEW} the mean of y at 1 point"):
        result = secpipe.run_stage("mine", snr_db=[0, 30], blocks=1e5, seed=1, subject_to="sim_y <= 1e-9")
    assert result.sim_y_high[0] / result.sim_y[0] < 1.02
    assert result.sim_y_high[1] == pytest.approx(-np.log(0.025) / 1e5, rel=0.01)
    assert not result.feasible.any()


def test_values_too_small_to_square_are_not_taken_for_certain():
    model(lambda blocks: blocks.powers("g")[:, 0], lambda x: np.exp(-400 - x))
    with pytest.warns(SecpipeWarning, match=FEW):
        assert covers(secpipe.run_stage("mine", blocks=1000), np.exp(-400) / 2)


@pytest.mark.parametrize(
    "law", [{"channel": "fisher_f", "m": 2, "m_s": 1.5}, {"channel": "lognormal", "spread_db": 16}]
)
def test_heavy_tails_are_covered(law):
    model(lambda blocks: blocks.powers("g", **law)[:, 0])
    with pytest.warns(SecpipeWarning, match=FEW):
        assert covers(secpipe.run_stage("mine", blocks=3000, seed=range(100)), 1).mean() >= 0.9


def test_an_infinite_mean_has_no_upper_end():
    model(lambda blocks: 1 / blocks.powers("g")[:, 0])
    with pytest.warns(SecpipeWarning, match=FEW):
        assert secpipe.run_stage("mine", blocks=1e5).sim_y_high == np.inf


def test_values_at_a_cap_stay_tight_and_quiet():
    model(lambda blocks: blocks.powers("g", 2).sum(axis=1), lambda snr: 1 - RATES["packets"](snr))
    assert secpipe.run_stage("mine", snr_db=30, blocks=1e5).sim_y_low > 0.9999


@pytest.mark.parametrize("rate", RATES)
def test_importance_sampling_reaches_an_error_rate(rate):
    truth = combining(rate, 4, [30])
    result = secpipe.run_stage("mine", snr_db=30, blocks=2e6, sampling="importance")
    assert covers(result, truth)
    assert result.sim_y_high / result.sim_y < 1.2


@pytest.mark.slow
@pytest.mark.parametrize("rate", RATES)
def test_importance_sampling_covers_error_rates(rate):
    truth = combining(rate, 2, [40])
    result = secpipe.run_stage("mine", snr_db=40, blocks=5e5, sampling="importance", seed=range(40))
    assert covers(result, truth).mean() >= 0.85


def hops(blocks):
    strong = 10**2.4 * blocks.powers("a", 3).sum(axis=1)
    return np.stack([strong, 10**0.4 * blocks.powers("b", 4, channel="nakagami", m=4).sum(axis=1)], axis=1)


def near_eve(blocks):
    distance = (2 * blocks.uniform("x") - 0.5) ** 2 + (2 * blocks.uniform("y") - 1.3) ** 2
    return (1 + 100 * blocks.powers("b", 4).sum(axis=1)) / (1 + 1e-5 / distance[:, 0])


RELAY = special.gammainc(3, 10**-2.4) + special.gammainc(16, 4 * 10**-0.4)
NEAR = integrate.quad(lambda x: stats.gamma(4).pdf(x) * np.pi * 5e-6 / (100 * x - 1), 0.0101, 60, epsabs=0)[0]
CAUSES = {
    "the weaker hop": (hops, lambda x: below(x.min(axis=1), 1), RELAY),
    "any hop": (hops, lambda x: below(x, 1).any(axis=1), RELAY),
    "columns": (hops, lambda x: (below(x[:, :1], 1) | below(x[:, 1:], 1)).all(axis=1), RELAY),
    "two error rates": (
        hops,
        lambda x: np.exp(-5 * x).sum(axis=1),
        (1 + 5 * 10**2.4) ** -3 + (1 + 1.25 * 10**0.4) ** -16,
    ),
    "a place": (near_eve, lambda x: below(x, 2), NEAR + special.gammainc(4, 0.01)),
}


@pytest.mark.parametrize("name", CAUSES)
def test_splitting_finds_a_cause_that_the_margin_leads_away_from(name):
    draw, value, truth = CAUSES[name]
    model(draw, value)
    result = secpipe.run_stage("mine", blocks=5e5, sampling="importance", confidence=0.999)
    assert covers(result, truth)
    assert result.sim_y_high / result.sim_y < 1.6


def test_a_union_keeps_its_ways_when_it_is_indexed_or_reduced():
    first, second = np.array([[3.0], [0.5]]), np.array([[9.0], [7.0]])
    union = below(first, 1) | below(second, 1)
    for event in (union[:, 0], union.all(axis=1), union.any(axis=1)):
        assert np.array(event.ways(True)).tolist() == [[-2, 0.5], [-8, -6]]


def test_too_many_lost_causes_void_the_interval():
    model(
        lambda b: np.minimum(500 * b.powers("many", (20, 3)).sum(axis=2).min(axis=1), hops(b)[:, 1]),
        lambda x: below(x, 1),
    )
    with pytest.warns(SecpipeWarning, match="all of its causes"):
        assert covers(
            secpipe.run_stage("mine", blocks=1e5, sampling="importance"), 20 * special.gammainc(3, 0.002)
        )


def test_a_seed_gives_the_same_estimate_on_every_processor():
    code = (
        "import secpipe; print(secpipe.secrecy_metrics(scenario=3, snr_bob_db=60, snr_eve_db=0, rate_s=1, "
        "blocks=2e4, seed=range(1, 7), sampling='importance').sim_classical_outage.sum().item())"
    )
    estimates = [
        float(subprocess.check_output([sys.executable, "-Wignore", "-c", code], env=os.environ | off))
        for off in ({}, {"NPY_DISABLE_CPU_FEATURES": " ".join(__cpu_dispatch__)})
    ]
    assert estimates[0] == pytest.approx(estimates[1], rel=1e-9)
