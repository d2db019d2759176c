import tracemalloc

import numpy as np
import pytest
import xarray as xr
from helpers import PAIRS, PAPER, POINT, agreement_rows, own_parameters
from scipy import stats

import secpipe
from secpipe.wiretap.schemes.fixed import Fixed

pytestmark = pytest.mark.usefixtures("strict_floats")
QUANTITIES = ("throughput", "p_tx", "p_co", "p_so")
SILENT = POINT | {"scheme": "non_adaptive", "scenario": "silent_eve"}


def covers(result, name):
    return (result[f"sim_{name}_low"] <= result[name]) & (result[name] <= result[f"sim_{name}_high"])


@pytest.mark.parametrize(("scheme", "scenario"), PAIRS)
@pytest.mark.slow
def test_intervals_cover_at_their_stated_rate(scheme, scenario):
    seeds, point = (
        300,
        POINT | own_parameters(scheme, scenario, {"rate_b": 3, "rate_s": 1}) | {"epsilon": 0.2},
    )
    result = secpipe.simulate(**point, blocks=3000, seed=range(seeds), confidence=0.9)
    for name in QUANTITIES:
        covered = int(covers(result, name).sum())
        assert covered >= stats.binom.ppf(1e-5, seeds, 0.9), name
        # Exact intervals cover a little more often than stated, but they must be able to miss.
        assert covered < seeds, name


@pytest.mark.parametrize(("scheme", "scenario"), PAIRS)
def test_long_runs_agree_with_the_formulas(scheme, scenario):
    sweep = POINT | {
        "alpha": [0.7, np.inf],
        "epsilon": [0.3, 0.7],
        "delta": 0.3,
        "overhead": 0.5,
        "pilot_length": 2,
    }
    result = secpipe.simulate(
        **sweep, **own_parameters(scheme, scenario), blocks=500_000, confidence=1 - 1e-6
    )
    assert result.feasible.sum() >= 2
    for name in QUANTITIES:
        assert covers(result, name).values[result.feasible.values].all(), name


@pytest.mark.parametrize("threshold", ["mu_b", "mu_e"])
def test_a_threshold_five_percent_off_is_caught(threshold):
    @secpipe.register
    class Off(Fixed):
        name = "off"

        def design(self, scenario, setting):
            design = super().design(scenario, setting)
            return secpipe.Design(**vars(design) | {threshold: 1.05 * getattr(design, threshold)})

    right, off = (
        secpipe.simulate(scheme=name, scenario=1, **PAPER, blocks=10**6, confidence=1 - 1e-6)
        for name in ("fixed", "off")
    )
    assert all(covers(right, name) for name in QUANTITIES)
    assert not covers(off, "p_tx")
    assert agreement_rows({"off": off})[0].verdict == "disagrees"


def test_agreement_allows_for_many_comparisons():
    result = secpipe.simulate(
        **SILENT | {"scheme": ["non_adaptive", "adaptive"]}, blocks=2000, seed=range(200)
    )
    (row,) = agreement_rows({"many": result})
    assert (row.compared, row.refuted) == (1600, 0)
    assert row.inside < row.compared


def test_probabilities_have_exact_binomial_intervals():
    result = secpipe.simulate(scenario=1, **PAPER, blocks=500, confidence=0.8)
    expected = stats.binomtest(round(500 * result.sim_p_tx.item()), 500).proportion_ci(0.8)
    assert (result.sim_p_tx_low, result.sim_p_tx_high) == pytest.approx(tuple(expected))


def test_no_outage_gives_an_upper_bound_and_no_transmission_gives_nan():
    perfect = secpipe.simulate(scenario=1, **PAPER | {"epsilon": 0}, blocks=1000)
    sent = 1000 * perfect.sim_p_tx.item()
    assert (perfect.sim_p_so, perfect.sim_p_so_high) == pytest.approx((0, 1 - 0.025 ** (1 / sent)))
    silent = secpipe.simulate(
        **SILENT | {"snr_bob_db": -8, "scheme": ["non_adaptive", "adaptive"]}, blocks=100
    )
    assert silent[["sim_p_so", "sim_p_co", "sim_p_co_high"]].to_dataarray().isnull().all()
    assert ((silent.sim_throughput == 0) & (silent.sim_throughput_high > silent.throughput)).all()


def test_a_point_of_a_sweep_gets_the_draws_that_it_gets_alone():
    sweep = secpipe.simulate(**SILENT | {"alpha": [1, 5], "seed": [3, 4]}, blocks=70_000)
    xr.testing.assert_identical(sweep.sel(alpha=5, seed=4), secpipe.simulate(**SILENT, seed=4, blocks=70_000))
    assert sweep.sim_p_tx.sel(alpha=5, seed=3) != sweep.sim_p_tx.sel(alpha=5, seed=4)


def test_memory_is_flat_in_blocks():
    tracemalloc.start()
    secpipe.simulate(scenario=1, **PAPER, blocks=3_000_000)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 12e6


@pytest.mark.parametrize(
    ("channel", "law"),
    [
        ({"channel": "rician", "k_factor": 3}, stats.ncx2(2, 6, scale=1 / 8)),
        ({"channel": "nakagami", "m": 0.6}, stats.gamma(0.6, scale=1 / 0.6)),
    ],
)
def test_other_channels_leak_as_their_laws_say(channel, law):
    result = secpipe.simulate(**SILENT, **channel, blocks=10**6, confidence=1 - 1e-6)
    assert result.sim_p_so_low <= law.sf(np.log(20)) <= result.sim_p_so_high
    assert result.p_so.item() == pytest.approx(0.05)


@pytest.mark.parametrize("scheme", ["non_adaptive", "adaptive"])
def test_leaks_are_counted_when_the_redundancy_is_tiny_beside_the_rate(scheme):
    point = POINT | {"snr_bob_db": 30, "snr_eve_db": [-40, -50], "alpha": 1}
    result = secpipe.simulate(scheme=scheme, scenario=1, **point, confidence=1 - 1e-6)
    assert (result.p_so > 0.01).all()
    assert covers(result, "p_so").all()
