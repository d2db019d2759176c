"""Designs from samples, against the exact formulas."""

import tracemalloc

import numpy as np
import pytest
import xarray as xr
from helpers import PAPER, POINT, RATES, agreement_rows, own_parameters, without
from scipy import stats

import secpipe
from secpipe import InputError, SecpipeWarning
from secpipe.report.claims import check_claim
from secpipe.study.schema import Claim
from secpipe.wiretap.learned import certification, fixed_rates, scheme

SCHEMES = ["fixed", "non_adaptive", "quantised", "adaptive"]
SILENT = POINT | {"scheme": "non_adaptive", "scenario": 3}
A, B, SEEDS = 500 / 51, 10 / 51, 200


def broken_limits(scheme_name):
    """For each seed, whether its rule breaks a limit, by the paper's formulas."""
    if scheme_name == "fixed":
        point = PAPER | {"scenario": 2, "delta": 0.02}
        design = secpipe.design(**point, samples=30_000, seed=range(SEEDS))
        assert design.feasible.all()
        true = secpipe.evaluate(**without(point, "epsilon", "delta"), mu_b=design.mu_b, mu_e=design.mu_e)
        return (true.p_so.values > 0.05) | (true.p_co.values > 0.02)
    point = POINT | own_parameters(scheme_name, 3) | {"delta": 0.02}
    g = -A * np.log((np.arange(8000) + 0.5) / 8000)
    rule = secpipe.rate_schedule(**point, samples=10_000, seed=range(SEEDS), estimate_bob=g)
    assert rule.transmit.any("estimate_bob").all()
    rule = rule.where(rule.transmit)
    p_so = np.exp(1 - 2 ** (rule.codeword_rate - rule.secret_rate)).mean("estimate_bob")
    p_co = np.exp(np.minimum(1 - rule.estimate_bob / (2**rule.codeword_rate - 1), 0) / B).mean("estimate_bob")
    return ((p_so > 0.05) | (p_co > 0.02)).values


@pytest.mark.parametrize("scheme_name", SCHEMES)
@pytest.mark.slow
def test_the_limits_break_no_more_often_than_confidence_allows(scheme_name):
    assert broken_limits(scheme_name).sum() <= stats.binom.isf(0.001, SEEDS, 0.05)


@pytest.mark.parametrize("scheme_name", ["fixed", "non_adaptive"])
def test_a_solver_with_no_margin_is_caught(scheme_name, monkeypatch):
    for module in (certification, fixed_rates):
        monkeypatch.setattr(module, "upper_bound", lambda outages, sent, *_: outages / max(sent, 1))
    assert broken_limits(scheme_name).sum() > 2 * stats.binom.isf(0.001, SEEDS, 0.05)


def test_the_allowance_is_the_binomial_quantile():
    for sent, limit in ((58, 0.05), (59, 0.05), (1000, 0.1), (10**6, 1e-3)):
        allowed = certification.allowed_outages(sent, limit, 0.05)
        assert stats.binom.cdf(allowed, sent, limit) <= 0.05 < stats.binom.cdf(allowed + 1, sent, limit)


@pytest.mark.parametrize(
    ("scheme_name", "scenario", "share"),
    [
        *(("fixed", scenario, 0.98) for scenario in (1, 2)),
        *(("non_adaptive", scenario, 0.98) for scenario in (2, 3, "correlated_eve")),
        *(("adaptive", scenario, 0.95) for scenario in (1, 3, "correlated_eve")),
        ("quantised", 3, 0.95),
    ],
)
def test_a_million_samples_keep_most_of_the_throughput(scheme_name, scenario, share):
    point = POINT | own_parameters(scheme_name, scenario) | {"overhead": 0.5}
    result = secpipe.simulate(**point, samples=1e6, blocks=300_000)
    assert share < result.throughput / secpipe.design(**point).throughput < 1.02
    assert result.p_so < result.p_so_high <= 0.05
    assert result.p_co < result.p_co_high <= 0.1
    assert 0.99 * result.throughput < result.throughput_low < result.throughput < result.throughput_high
    assert agreement_rows({"sampled": result})[0].verdict == "agrees"


def test_tight_limits_keep_nine_tenths():
    point = SILENT | {"epsilon": 1e-3, "delta": 1e-2}
    assert secpipe.design(**point, samples=1e6).throughput > 0.9 * secpipe.design(**point).throughput


def test_every_figure_is_that_of_its_rule():
    design = secpipe.design(**SILENT | {"scenario": 2}, samples=400_000)
    chosen = {
        "mu_b": design.mu_b,
        "mu_e": design.mu_e,
        "rate_b": design.codeword_rate,
        "rate_s": design.secret_rate,
    }
    true = secpipe.evaluate(scenario=2, **without(POINT, "epsilon", "delta"), **chosen)
    for name in true.data_vars:
        assert design[name].item() == pytest.approx(true[name].item(), rel=0.04), name


@pytest.mark.usefixtures("strict_floats")
@pytest.mark.parametrize("scheme_name", SCHEMES)
def test_a_point_gets_the_design_that_it_gets_alone_and_a_model_is_drawn_once(scheme_name, monkeypatch):
    point, draws = POINT | own_parameters(scheme_name, 1) | {"samples": 20_000, "seed": 7}, []
    monkeypatch.setattr(scheme, "split", lambda *drawn, split=scheme.split: draws.append(1) or split(*drawn))
    sweep = secpipe.design(**point | {"alpha": [0, 1, 5], "epsilon": [0.2, 0.05, 1], "delta": [0.1, 1]})
    assert (len(draws), sweep.feasible.sum("alpha").values.tolist()) == (2, [[2, 2]] * 3)
    xr.testing.assert_identical(sweep.sel(alpha=5, epsilon=0.05, delta=0.1), secpipe.design(**point))


def test_a_simulation_does_not_reuse_the_blocks_that_taught_the_design():
    result = secpipe.simulate(**SILENT, samples=5000, blocks=5000, seed=range(100))
    true = np.exp(-result.mu_b / A)
    assert abs(np.corrcoef(result.sim_p_tx - true, result.p_tx - true)[0, 1]) < 0.4


@pytest.mark.parametrize("scheme_name", SCHEMES)
def test_too_few_samples_get_a_warning_with_a_number_that_does(scheme_name):
    point = (
        POINT
        | own_parameters(scheme_name, 3, {"rate_b": 4, "rate_s": 0.3})
        | {"epsilon": 1e-4, "snr_bob_db": 20}
    )
    with pytest.warns(SecpipeWarning, match=r"too few samples .* needs about ([\d,]+) samples") as caught:
        design = secpipe.design(**point, samples=2000)
    assert (design.feasible, design.throughput_high) == (False, np.inf)
    needed = int(str(caught[0].message).split("about ")[1].split()[0].replace(",", ""))
    assert 3e4 < needed < 2e6
    assert secpipe.design(**point, samples=needed).feasible


def test_what_the_draws_refute_is_infeasible_and_a_limit_of_zero_is_never_certified():
    design = secpipe.design(scenario=3, **PAPER, samples=10_000)
    assert (design.feasible, design.throughput_high) == (False, 0)
    with pytest.warns(SecpipeWarning, match="No number of samples"):
        secpipe.design(**SILENT | {"epsilon": 0}, samples=10_000)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"samples": 1e8}, r"samples: .* to 1e\+07"),
        ({"samples": 1000, "scheme": "window"}, "window cannot be learned"),
        ({"seed": 1}, "seed: .* give `samples`"),
        ({"scenario": "drawn"}, "scenario drawn only draws.* `samples`"),
    ],
)
def test_refusals(changes, message):
    secpipe.register(
        type("Drawn", (secpipe.Scenario,), {"name": "drawn", "draw_eve_snr": lambda _, s, b: b.eve.snr})
    )
    with pytest.raises(InputError, match=message):
        secpipe.design(**SILENT | changes)


class OneBit(secpipe.Link):
    def draw(self, setting, blocks):
        return 1.0 * (blocks.bob.snr > 10), blocks.bob.snr


class Tied(secpipe.Scenario):
    """Eve's SNR is a fifth of Bob's, and Bob reports only whether his is above 10."""

    name, link = "tied", OneBit

    def draw_eve_snr(self, setting, blocks):
        return blocks.bob.snr / 5


@pytest.mark.parametrize("scheme_name", SCHEMES[1:])
def test_secrecy_is_judged_on_the_transmitted_blocks(scheme_name):
    secpipe.register(Tied)
    secpipe.testing.check_plugin(Tied)
    point = POINT | own_parameters(scheme_name, "tied") | {"alpha": np.inf, "samples": 200_000}
    result = secpipe.simulate(**point, confidence=0.999)
    # Given more than 10, the SNR is 10 more than an exponential of mean 10.
    y = (10 + 10 * np.log(20)) / 5
    assert result.throughput > 0.9 * np.exp(-1) * np.log2(11 / (1 + y))
    assert result.sim_p_so_low < 0.05
    if scheme_name == "non_adaptive":
        assert 2 ** (result.codeword_rate - result.secret_rate) - 1 > y


def test_many_gains_a_block_stay_within_memory():
    tracemalloc.start()
    secpipe.design(**SILENT, link="tas_mrc", alice_antennas=16, bob_antennas=16, samples=40_000)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 130e6 < 32768 * 256 * 16


@pytest.mark.filterwarnings("ignore:too few samples")
def test_the_stages_that_search_take_samples():
    best = secpipe.optimal_pilot(scenario=1, **without(PAPER, "alpha"), samples=100_000)
    true = secpipe.design(scenario=1, **PAPER | {"alpha": best.alpha_opt.item()}).throughput
    assert true > 0.99 * 0.5598575
    best = secpipe.best_secrecy(**without(SILENT, "epsilon"), target_throughput=[0.5, 9], samples=100_000)
    assert best.feasible.values.tolist() == [True, False]
    assert 0.0743 < best.epsilon_min[0] < 0.11
    assert best.p_so_high[0] <= best.epsilon_min[0]


def test_a_users_stage_learns_too_and_a_users_parameter_named_samples_stays_theirs():
    members = {"name": "mine", "outputs": (secpipe.Variable("value", "A value"),)}
    secpipe.register(
        type(
            "Mine",
            (secpipe.Stage,),
            members
            | {"compute": lambda _, c: {"value": c.design(scheme="fixed", **RATES)["throughput_low"]}},
        )
    )
    learned = secpipe.design(scenario=1, **PAPER, samples=5000).throughput_low
    assert secpipe.run_stage("mine", **SILENT | {"scenario": 1}, samples=5000).value == learned
    own = {
        "parameters": (secpipe.Parameter("samples", "Mine"),),
        "compute": lambda _, c: {"value": c.design()["p_so"]},
    }
    secpipe.register(type("Mine", (secpipe.Stage,), members | own))
    with pytest.warns(SecpipeWarning, match='parameter "samples" too'):
        result = secpipe.run_stage("mine", **SILENT, samples=3)
    assert (result.value, "seed" in result.coords) == (pytest.approx(0.05), False)


def test_a_study_gives_the_same_designs_in_shards_and_passes_on_their_warnings(quick_cli, study, tmp_path):
    sweep = SILENT | {"epsilon": [1e-5, 0.05, 0.1], "samples": 5000}
    study.write_text(f"experiments: {{few: {{sweep: {sweep}, shards: 2}}}}\nclaims: {{c: {{above: 0}}}}")
    printed = quick_cli("run", study, "--strict")
    page = (tmp_path / "reports" / "small" / "index.html").read_text()
    assert all("too few samples" in text for text in (printed.err, page))
    assert "unresolved" in printed.out
    assert "throughput_low" in (tmp_path / "reports" / "small" / "figures" / "few.csv").read_text()
    with pytest.warns(SecpipeWarning):
        expected = secpipe.design(**sweep)
    np.testing.assert_array_equal(
        xr.load_dataset(tmp_path / "data" / "small" / "few.nc").to_dataarray(), expected.to_dataarray()
    )


@pytest.mark.parametrize("scheme_name", ["quantised", "adaptive"])
def test_constant_rates_stand_in_where_a_table_has_too_little_to_learn_from(scheme_name):
    point = POINT | own_parameters(scheme_name, 3) | {"epsilon": 1e-3, "delta": 1e-3}
    assert secpipe.design(**point, samples=1e5, seed=range(4)).feasible.all()


def test_rates_that_no_drawn_block_carries_ask_for_no_number_of_samples():
    with pytest.warns(SecpipeWarning, match="no blocks to send"):
        secpipe.design(scenario=3, **PAPER | {"rate_b": 12}, samples=1000)


def test_a_searched_value_is_not_taken_for_the_true_optimum():
    point = without(PAPER, "epsilon") | {"scenario": 1, "samples": 2e4}
    best = secpipe.best_secrecy(**point, target_throughput=[0.4, 0.68, 2])
    assert (best.feasible.values.tolist(), best.throughput_high[2]) == ([True, True, False], 0)

    def verdict(**claim):
        return check_claim("c", Claim(select={"target_throughput": 0.68}, **claim), {"only": best}).verdict

    assert [verdict(at_least=0.2), verdict(at_most=0.5)] == ["unresolved", "holds"]
    assert verdict(variable="p_tx", above=best.p_tx[1].item() - 1e-3) == "unresolved"
