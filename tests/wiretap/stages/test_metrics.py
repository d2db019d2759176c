"""The classical metrics and users' own, against published values, closed forms and simulation."""

import csv

import numpy as np
import pytest
import xarray as xr
from helpers import (
    DATA,
    MODELS,
    POINT,
    ROOT,
    BareLink,
    agreement_rows,
    load_plugins,
    rayleigh_gains,
    scenario_of,
)
from scipy import integrate, special, stats

import secpipe
from secpipe.sampling.intervals import Estimate, proportion, widened

BASE = {"scenario": "silent_eve", "snr_bob_db": 10, "snr_eve_db": 0, "rate_s": 1}
NAMES = ("classical_outage", "p_positive_capacity", "ergodic_secrecy_capacity")


def metric_of(name, function, outputs=("mean",), **members):
    members |= {
        "name": name,
        "per_block": function,
        "outputs": tuple(secpipe.Variable(n, n) for n in outputs),
    }
    return secpipe.register(type(name, (secpipe.Metric,), members))


@pytest.fixture
def leakage():
    load_plugins(ROOT / "examples" / "leakage" / "leakage.py")


def test_published_values():
    for row in csv.DictReader((DATA / "metrics.csv").read_text().splitlines()):
        point = {
            name: cell for name, cell in row.items() if cell and name not in ("source", "variable", "value")
        }
        assert secpipe.secrecy_metrics(**point)[row["variable"]] == pytest.approx(
            float(row["value"]), rel=1e-9
        ), row


def test_rayleigh_closed_forms_over_the_whole_domain():
    result = secpipe.secrecy_metrics(
        scenario=3, snr_bob_db="-60:30:90", snr_eve_db="-60:30:90", rate_s=[0, 1e-3, 1, 40]
    )
    bob, eve, x = (
        10 ** (result.snr_bob_db / 10),
        10 ** (result.snr_eve_db / 10),
        np.expm1(result.rate_s * np.log(2)),
    )
    outage = -np.expm1(-x / bob - np.log1p((1 + x) * eve / bob))
    assert outage.min() < 1e-14
    xr.testing.assert_allclose(
        result.classical_outage / outage, xr.ones_like(result.classical_outage), rtol=1e-9
    )
    assert abs(result.p_positive_capacity - bob / (bob + eve)).max() < 1e-12


@pytest.mark.parametrize(
    ("model", "law"),
    [
        ({"link": "tas_mrc", "alice_antennas": 2, "bob_antennas": 3}, lambda t: special.gammainc(3, t) ** 2),
        ({"channel": "nakagami", "m": 4, "eve_m": 1}, lambda t: special.gammainc(4, 4 * t)),
        ({"channel": "rician", "k_factor": 20, "eve_k_factor": 0}, lambda t: stats.ncx2.cdf(42 * t, 2, 40)),
    ],
)
def test_rare_outages_keep_their_digits(model, law):
    result = secpipe.secrecy_metrics(**BASE | model | {"snr_bob_db": 55})
    expected = integrate.quad(
        lambda y: law((1 + 2 * y) / 10**5.5) * np.exp(-y), 0, 200, epsabs=0, epsrel=1e-12
    )[0]
    assert expected < 1e-12
    assert result.classical_outage / expected == pytest.approx(1, rel=1e-8)


@pytest.mark.parametrize(
    "model",
    [
        *({"alpha": 2} | model for model in MODELS),
        {"scenario": 1, "alpha": 2},
        {"scenario": 2, "alpha": 0.3},
        {"scenario": "correlated_eve", "correlation": 0.7},
        {"scenario": "correlated_eve", "correlation": 0.7} | MODELS[1],
        {"channel": "nakagami", "m": 0.5, "eve_channel": "rician", "eve_k_factor": 3},
    ],
)
def test_simulation_confirms_every_model(model):
    (row,) = agreement_rows({"": secpipe.secrecy_metrics(**BASE | model, blocks=2e5)})
    assert (row.verdict, row.compared) == ("agrees", 3)


@pytest.mark.parametrize("m", [8, 300])
def test_ergodic_capacity_when_bob_is_always_far_ahead(m):
    result = secpipe.secrecy_metrics(**BASE | {"snr_bob_db": 70}, channel="nakagami", m=m, eve_m=1)
    bob = stats.gamma(m, scale=1 / m).expect(lambda t: np.log2(1 + 1e7 * t), lb=0, ub=12)
    assert result.ergodic_secrecy_capacity == pytest.approx(
        bob - np.e * special.exp1(1) / np.log(2), rel=1e-8
    )


def test_an_eve_whose_gain_is_bobs_leaves_no_secrecy_and_no_outage_at_rate_zero():
    point = {"scenario": "correlated_eve", "correlation": 1, "snr_bob_db": 5, "snr_eve_db": 5, "rate_s": 0}
    result = secpipe.secrecy_metrics(**point)
    assert [result[name].item() for name in NAMES] == pytest.approx([0, 0, 0], abs=1e-12)
    # Bob's gain must then exceed x / (P_b - 2^R P_e).
    x, rare = (
        np.expm1(1e-3 * np.log(2)),
        secpipe.secrecy_metrics(**point | {"snr_bob_db": 90, "rate_s": 1e-3}),
    )
    assert rare.classical_outage * (1e9 - (1 + x) * 10**0.5) / x == pytest.approx(1, rel=1e-8)


def test_a_users_fading_law_and_the_digits_that_it_lacks():
    class Weibull(secpipe.Channel):
        name = "weibull"

        def draw(self, setting, rng, size):
            return np.sqrt(rng.weibull(2, size) / special.gamma(1.5)) * np.exp(2j * np.pi * rng.random(size))

        def power_tail(self, setting, t):
            return np.exp(-np.pi / 4 * t**2)

    secpipe.register(Weibull)
    point = BASE | {"channel": "weibull", "rate_s": 0}
    assert secpipe.secrecy_metrics(**point).classical_outage == pytest.approx(1 / 101, rel=1e-10)
    with pytest.warns(secpipe.SecpipeWarning, match="`power_below`"):
        rare = secpipe.secrecy_metrics(**point | {"snr_bob_db": 60})
    assert rare.classical_outage / 1e-12 == pytest.approx(1, rel=1e-3)
    Weibull.power_below = lambda self, setting, t: -np.expm1(-np.pi / 4 * t**2)
    secpipe.register(Weibull)
    assert secpipe.secrecy_metrics(**point | {"snr_bob_db": 60}).classical_outage / 1e-12 == pytest.approx(
        1, rel=1e-9
    )


def test_a_link_with_two_laws_gives_what_the_papers_gives():
    secpipe.register(BareLink)
    own, papers = (secpipe.secrecy_metrics(**BASE, alpha=3, **link) for link in ({"link": "bare"}, {}))
    np.testing.assert_allclose([own[name] for name in NAMES], [papers[name] for name in NAMES], rtol=1e-8)


@pytest.mark.parametrize(
    "model",
    [
        {"channel": "lognormal", "spread_db": 2, "link": "tas_mrc", "bob_antennas": 2},
        {"scenario": "correlated_eve", "correlation": 0.9, "alpha": 1},
    ],
)
def test_a_model_without_formulas_is_only_simulated(model):
    with pytest.raises(secpipe.InputError, match="Give `blocks`"):
        secpipe.secrecy_metrics(**BASE | model)
    result = secpipe.secrecy_metrics(**BASE | model, blocks=1000)
    assert all(name.startswith("sim_") for name in result.data_vars)
    assert [row.verdict for row in agreement_rows({"": result})] == ["not checked"]


def test_a_trace_is_counted_row_by_row():
    rng = np.random.default_rng(0)
    trace = {side: rayleigh_gains(rng, 3000) for side in ("bob", "eve")}
    bob, eve = (abs(gains) ** 2 / np.mean(abs(gains) ** 2) for gains in trace.values())
    result, secrecy = secpipe.secrecy_metrics(**BASE, trace=trace), np.log2((1 + 10 * bob) / (1 + eve))
    assert result.sim_classical_outage == np.mean(secrecy < 1)
    assert result.sim_ergodic_secrecy_capacity == pytest.approx(np.maximum(secrecy, 0).mean())


def test_sides_that_share_a_hop_get_a_warning():
    law = lambda _, setting, y, estimate: np.exp(-y / setting.eve.snr)  # noqa: E731
    scenario_of(
        "shared", law, lambda _, setting, blocks: setting.eve.snr * abs(blocks.gains("bob")[:, 0]) ** 2
    )
    with pytest.warns(secpipe.SecpipeWarning, match="depend on each other"):
        secpipe.secrecy_metrics(**BASE | {"scenario": "shared"})


@pytest.mark.parametrize(("snr_bob_db", "blocks"), [(10, 2000), (-5, 300), (-15, 100)])
@pytest.mark.filterwarnings("ignore:a few blocks dominate")
def test_intervals_cover(snr_bob_db, blocks):
    result = secpipe.secrecy_metrics(**BASE | {"snr_bob_db": snr_bob_db}, blocks=blocks, seed=range(300))
    for name in NAMES:
        assert (
            (result[f"sim_{name}_low"] <= result[name]) & (result[name] <= result[f"sim_{name}_high"])
        ).mean() > 0.92


def test_the_leakage_rate(leakage):
    result = secpipe.run_stage("leakage", **BASE | {"snr_eve_db": [0, 10]}, rate_b=3)
    np.testing.assert_allclose(result.leakage_rate, [0.0146735924, 0.6246693157], atol=1e-10)


@pytest.mark.parametrize(
    "model",
    [
        {"scheme": "non_adaptive", "scenario": 2},
        {"scheme": "adaptive", "scenario": "correlated_eve", "correlation": 0.6},
        {"scheme": "quantised", "scenario": 3, "feedback_bits": 2},
    ],
)
def test_a_metric_of_a_design_can_be_its_own_outage(model):
    metric_of("leaks", lambda _, snr_eve, rate_b, rate_s: np.log2(1 + snr_eve) > rate_b - rate_s)
    result = secpipe.run_stage("leaks", **POINT, **model, blocks=1e5)
    assert result["mean"] == pytest.approx(secpipe.design(**POINT, **model).p_so.item(), rel=1e-7)
    assert agreement_rows({"": result})[0].verdict == "agrees"


def test_a_metric_of_both_snrs_with_signs_steps_and_a_parameter():
    def both(_, snr_bob, snr_eve, margin):
        return np.log(snr_bob / snr_eve), snr_bob < margin * snr_eve

    metric_of("both", both, ("gap", "below"), parameters=(secpipe.Parameter("margin", "Margin"),))
    result = secpipe.run_stage("both", scenario=3, snr_bob_db=[0, -10], snr_eve_db=0, margin=3, blocks=1e5)
    np.testing.assert_allclose([result.gap, result.below], [[0, np.log(0.1)], [3 / 4, 30 / 31]], atol=1e-8)
    assert not agreement_rows({"": result})[0].refuted


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda _, snr_eav: snr_eav, 'asks for "snr_eav"'),
        (lambda _, snr_eve: (snr_eve, snr_eve), "for each of: mean"),
        (lambda _, snr_eve: np.sqrt(snr_eve - 1), "not finite"),
    ],
)
def test_a_faulty_metric_is_refused(function, message):
    metric_of("faulty", function)
    with pytest.raises(secpipe.InputError, match=message):
        secpipe.run_stage("faulty", scenario=3, snr_bob_db=0, snr_eve_db=0)


def test_shards_add_up_and_a_studys_channel_reaches_the_metric(quick_cli, study):
    point = BASE | {
        "channel": "rician",
        "k_factor": 2,
        "blocks": 100_000,
        "sampling": ["plain", "importance"],
    }
    study.write_text(
        f"parameters: {point}\nexperiments: {{m: {{stage: secrecy_metrics, shards: 3}}}}\nfigures: {{}}"
    )
    assert "agrees with the formulas in all 6" in quick_cli("run", study).out
    xr.testing.assert_allclose(
        xr.load_dataset("data/small/m.nc"), secpipe.secrecy_metrics(**point), rtol=1e-10
    )


def test_widening_reaches_the_exact_interval_and_does_not_cap_a_mean_at_one():
    hits = np.array([0, 1, 3, 30, 5000, 9997, 10_000])
    wide = widened(proportion(hits, np.array(10_000), 0.95), np.array(0.95), 0.9999)
    for count, low, high in zip(hits, wide.low, wide.high, strict=True):
        exact = stats.binomtest(count, 10_000).proportion_ci(0.9999)
        slack = 0.1 * (exact.high - exact.low)
        assert low < exact.low + slack and high > exact.high - slack
    assert widened(Estimate(*np.array([0.99, 0.981, 0.999])), np.array(0.95), 0.9999).high > 1.005


def test_an_outage_below_what_a_users_laws_are_integrated_to_gets_a_warning():
    scenario_of("own", lambda _, setting, y, estimate: np.exp(-y))
    point = {"scenario": "own", "link": "tas_mrc", "bob_antennas": 8, "snr_eve_db": 0, "rate_s": 1}
    assert secpipe.secrecy_metrics(**point, snr_bob_db=20).classical_outage < 1e-12
    with pytest.warns(secpipe.SecpipeWarning, match="good only to about 1e-19"):
        secpipe.secrecy_metrics(**point, snr_bob_db=60)
