"""Where two features meet, neither guesses what the other means."""

import pickle

import numpy as np
import pytest
from helpers import LINK, PAPER, POINT, RATES, agreement_rows, without
from scipy import integrate, special, stats

import secpipe
from secpipe import InputError, Parameter, SecpipeWarning, Variable
from secpipe.core import registry
from secpipe.engine.adapter import find_stage
from secpipe.engine.validation import resolve
from secpipe.report.claims import check_claim
from secpipe.report.summary import summarise
from secpipe.report.tables.layout import all_variables
from secpipe.results.meanings import meanings_of
from secpipe.study.schema import Claim, validated

SILENT = {"scenario": "silent_eve", "snr_bob_db": 10, "snr_eve_db": 0}


def plugin(base, name, **members):
    return secpipe.register(type(name, (base,), {"name": name} | members))


def metric(per_block, *outputs, **members):
    variables = tuple(Variable(name, name) for name in outputs or ["mean"])
    return plugin(secpipe.Metric, "mine", outputs=variables, per_block=per_block, **members)


def combining(called, **keys):
    """A link that combines as many antennas as its parameter says."""

    def draw(_, setting, blocks):
        snr = setting.bob.snr * np.mean(abs(blocks.gains("bob", setting[called].item())) ** 2, axis=1)
        return snr, snr

    return plugin(secpipe.Link, "mine", parameters=(Parameter(called, "Clusters", low=1, **keys),), draw=draw)


def classical_outage(branches):
    bob = stats.gamma(branches, scale=10 / branches)
    return integrate.quad(lambda y: np.exp(-y) * bob.cdf(1 + 2 * y), 0, np.inf)[0]


@pytest.mark.parametrize(
    ("name", "stage", "call"),
    [
        ("alpha", "secrecy_metrics", {"rate_s": 1, "blocks": 10}),
        ("rate_s", "secrecy_metrics", {"blocks": 10}),
        ("seed", "secrecy_metrics", {"rate_s": 1, "blocks": 10}),
        ("m", "secrecy_metrics", {"rate_s": 1, "blocks": 10, "channel": "nakagami"}),
        ("rate_b", "design", without(PAPER, "rate_b") | {"samples": 10}),
        ("alpha", "optimal_pilot", without(PAPER, "alpha") | {"samples": 10}),
    ],
)
def test_a_plugins_parameter_that_is_named_like_ours_is_told_of_unless_it_is_declared_shared(
    name, stage, call
):
    call = SILENT | call | {"link": "mine", name: 2}
    combining(name)
    with pytest.warns(SecpipeWarning, match=rf'"{name}" is both .* link mine \(Clusters\) .* shared=True'):
        resolve(find_stage(stage), call)
    combining(name, shared=True)
    resolve(find_stage(stage), call)


def test_plugins_that_never_meet_may_share_a_name():
    combining("bob_antennas")
    secpipe.secrecy_metrics(**SILENT, link=["mine", "tas_mrc"], bob_antennas=2, rate_s=1, blocks=10)


@pytest.mark.parametrize("name", ["mu_b", "mu_e", "rate_b", "samples", "epsilon"])
def test_a_name_that_the_stage_does_not_take_means_nothing_to_it(name):
    by_formula = secpipe.secrecy_metrics(**SILENT, rate_s=f"= {name} / 30", **{name: 30})
    assert by_formula.classical_outage == pytest.approx(classical_outage(1))
    assert not meanings_of(by_formula).is_sampled
    combining(name)
    by_link = secpipe.secrecy_metrics(**SILENT, link="mine", rate_s=1, blocks=1e5, **{name: 2})
    assert by_link.sim_classical_outage_low < classical_outage(2) < by_link.sim_classical_outage_high


def test_a_formulas_name_borrows_a_label_only_where_its_values_fit():
    fits, other = (secpipe.design(scenario=1, **PAPER, overhead="= m", m=m) for m in (1, 0.25))
    assert (fits.m.long_name, other.m.long_name) == ("Nakagami shape", "M")
    assert other.throughput == pytest.approx(0.5422258382 / 1.25)


def test_a_formulas_name_makes_no_simulation():
    result = secpipe.design(scenario=1, **PAPER, overhead="= 1 / blocks", blocks=100)
    assert agreement_rows({"": result}) == []
    with pytest.raises(InputError, match=r"^alpha_on_bound: this is an output"):
        secpipe.design(
            scenario=1,
            **PAPER | {"alpha": {"optimise": [1, 5]}},
            overhead="= alpha_on_bound",
            alpha_on_bound=1,
        )


def test_a_links_own_blocks_keep_their_value_while_a_design_is_learned():
    found = []
    for called in ("count", "blocks"):
        combining(called)
        call = POINT | {"scenario": 3, "scheme": "non_adaptive", "samples": 5000, called: 2}
        found.append(secpipe.design(link="mine", **call).throughput.item())
    assert found[0] == found[1] > 0


def test_a_metrics_own_rate_is_not_replaced_by_the_schemes():
    metric(lambda _, snr_eve, rate_s: rate_s + 0 * snr_eve, parameters=(Parameter("rate_s", "Target"),))
    result = secpipe.run_stage("mine", scenario=3, scheme="non_adaptive", **POINT, rate_s=7)
    assert result["mean"] == pytest.approx(7)


def test_a_metrics_outputs_are_what_it_declares_whatever_their_names():
    metric(lambda _, snr_eve: (snr_eve, 0 * snr_eve, snr_eve > 1), "sim_gain", "throughput", "p_tx")
    result = secpipe.run_stage("mine", **SILENT | {"snr_eve_db": {"optimise": [-3, 0]}}, maximise="sim_gain")
    assert result.sim_gain == pytest.approx(1)
    assert all_variables(result)[:3] == ["sim_gain", "throughput", "p_tx"]
    assert (
        check_claim("", validated(Claim, {"variable": "throughput", "below": 1}), {"": result}).verdict
        == "holds"
    )
    simulated = secpipe.run_stage("mine", **SILENT, blocks=1e5)
    assert [row.verdict for row in agreement_rows({"": simulated}, ["sim_gain", "p_tx"])] == ["agrees"]


@pytest.mark.parametrize("names", [("feasible", "other"), ("rate", "rate_low")])
def test_an_output_that_would_be_overwritten_is_refused(names):
    metric(lambda _, snr_eve: (snr_eve, snr_eve), *names)
    with pytest.raises(InputError, match=r"Rename that output|no other output can share"):
        secpipe.run_stage("mine", **SILENT, blocks=10)


def test_a_threshold_on_a_silent_eve_is_refused_if_given_and_told_of_if_only_offered():
    metric(lambda _, snr_eve: snr_eve)
    for stage, call in (("mine", {}), ("evaluate", RATES | {"mu_b": 3, "alpha": 5})):
        with pytest.raises(InputError, match=r"^mu_e: Alice has no estimate"):
            secpipe.run_stage(stage, **SILENT, **call, mu_e=0.5)
        with pytest.warns(SecpipeWarning, match="mu_e has no effect"):
            resolve(find_stage(stage), SILENT | call, {"mu_e": 0.5})
    below = integrate.quad(lambda y: y * np.exp(-y), 0, 0.5)[0] / -np.expm1(-0.5)
    assert secpipe.run_stage("mine", **SILENT | {"scenario": 2}, mu_e=0.5)["mean"] == pytest.approx(below)


def test_other_values_without_an_effect_are_told_of():
    metric(lambda _, snr_eve: snr_eve)
    with pytest.warns(SecpipeWarning, match="overhead has no effect"):
        secpipe.run_stage("mine", scenario=1, scheme="fixed", **PAPER, overhead=0.5)
    with pytest.warns(SecpipeWarning, match="overhead has no effect"):
        secpipe.rate_schedule(scenario=3, **PAPER, estimate_bob=1, overhead=0.5)
    gains = dict(
        zip(("bob", "eve"), np.random.default_rng(0).normal(size=(2, 800)).view(complex), strict=True)
    )
    with pytest.warns(SecpipeWarning, match="trace_fit has no effect"):
        secpipe.simulate(scenario=1, **PAPER, trace=gains, trace_fit="plain")


@pytest.mark.parametrize("change", [{"rate_s": 3}, {"alpha": 0}, {"mu_b": np.inf}, {"mu_e": 0}])
def test_a_metric_has_no_value_where_evaluate_sends_nothing(change):
    metric(lambda _, snr_eve, rate_b, rate_s: np.log2(1 + snr_eve) > rate_b - rate_s)
    call = LINK | RATES | {"scenario": 2, "mu_b": 3, "mu_e": 2}
    assert secpipe.run_stage("mine", **call)["mean"] == pytest.approx(secpipe.evaluate(**call).p_so.item())
    assert secpipe.evaluate(**call | change).p_tx == 0
    result = secpipe.run_stage("mine", **call | change, blocks=100)
    assert np.isnan([result["mean"], result.sim_mean]).all()


def test_each_stage_is_optimised_for_its_own_objective():
    call = without(PAPER, "epsilon") | {"scenario": 1, "target_throughput": 0.6}
    scan = secpipe.best_secrecy(**call | {"alpha": "2:0.05:2.5"}).epsilon_min
    best = secpipe.best_secrecy(**call | {"alpha": {"optimise": [0.1, 100]}})
    assert best.epsilon_min <= scan.min()
    assert best.epsilon_min == pytest.approx(0.1036, abs=5e-5)
    assert secpipe.secrecy_frontier(**LINK, delta=0.1, mu_b={"optimise": [1, 9]}).mu_b == 9

    def compute(_, case):
        return {"cost": (case.setting["alpha"] - 2) ** 2 + 1, "throughput": case.setting["alpha"]}

    outputs = (Variable("throughput", "Throughput"), Variable("cost", "Cost"))
    plugin(secpipe.Stage, "mine", takes=("alpha",), outputs=outputs, minimises="cost", compute=compute)
    assert secpipe.run_stage("mine", alpha={"optimise": [1, 5]}).alpha == pytest.approx(2, rel=1e-4)
    summary = summarise(secpipe.run_stage("mine", alpha=[1, 2, 3]))
    assert (summary.criterion, summary.best_place) == ("Lowest cost", "alpha = 2")


@pytest.mark.parametrize(
    ("stage", "formulas", "varied"),
    [
        ("optimal_pilot", {"overhead": "= alpha / 2"}, "alpha"),
        ("optimal_pilot", {"overhead": "= cost", "cost": "= alpha / 2"}, "alpha"),
        ("best_secrecy", {"delta": "= epsilon", "target_throughput": 0.3}, "epsilon"),
    ],
)
def test_a_formula_of_what_the_stage_chooses_is_refused(stage, formulas, varied):
    with pytest.raises(InputError, match=f"^{next(iter(formulas))}: its formula depends on {varied}"):
        secpipe.run_stage(stage, scenario=1, **PAPER | formulas)


def test_a_formula_may_set_the_range_of_the_stages_own_search():
    assert secpipe.optimal_pilot(scenario=1, **PAPER, alpha_max="= alpha / 5").alpha_opt == 1


def test_a_users_stage_is_told_that_a_formula_does_not_follow_its_change():
    outputs = (Variable("throughput", "Throughput"),)
    plugin(secpipe.Stage, "mine", outputs=outputs, compute=lambda _, case: case.design(alpha=1))
    secpipe.run_stage("mine", scenario=1, **PAPER, overhead="= delta")
    with pytest.warns(SecpipeWarning, match="changes alpha, but overhead keeps the value"):
        secpipe.run_stage("mine", scenario=1, **PAPER, overhead="= alpha / 2")


def test_a_model_without_the_objective_is_nan_and_the_others_are_optimised():
    call = SILENT | {"snr_bob_db": {"optimise": [0, 10]}, "link": ["single_antenna", "tas_mrc"], "rate_s": 1}
    call |= {"channel": "alpha_mu", "nonlinearity": 2, "clusters": 1, "bob_antennas": 2}
    with pytest.warns(SecpipeWarning, match="classical_outage has no value at 1 point"):
        result = secpipe.secrecy_metrics(**call, blocks=100, minimise="classical_outage")
    assert result.classical_outage[0] == pytest.approx(classical_outage(1))
    assert result.snr_bob_db_on_bound.values.tolist() == [True, False]
    assert np.isnan([result.snr_bob_db[1], result.sim_classical_outage[1]]).all()


def test_a_parameter_has_no_optimum_for_a_model_that_does_not_take_it():
    call = POINT | {"scenario": 3, "scheme": "non_adaptive", "link": ["single_antenna", "tas_mrc"]}
    result = secpipe.design(**call, bob_antennas={"optimise": [1, 4]})
    np.testing.assert_array_equal(result.bob_antennas, [np.nan, 4])
    assert result.bob_antennas_on_bound.values.tolist() == [False, True]
    assert result.throughput[0] == secpipe.design(**call | {"link": "single_antenna"}).throughput
    costly = secpipe.design(**call, bob_antennas={"optimise": [1, 4]}, overhead="= bob_antennas / 100")
    assert costly.bob_antennas.values.tolist() == [1, 4]


def test_a_log_range_gives_a_log_axis():
    result = secpipe.design(
        scenario=1, **PAPER | {"alpha": {"start": 1, "stop": 8, "num": 9, "scale": "log"}}
    )
    assert secpipe.plot(result).axes[0].get_xscale() == "log"


def test_a_plugins_own_warning_comes_out_of_a_study(quick_cli, study):
    study.with_name("noisy.py").write_text(
        "import secpipe, warnings\n"
        "class Noisy(secpipe.Stage):\n"
        "    name, outputs = 'noisy', (secpipe.Variable('value', 'Value'),)\n"
        "    def compute(self, case):\n"
        "        warnings.warn('slow convergence')\n"
        "        return {'value': 1.0}\n"
    )
    overrides = "plugins=[noisy.py]", "check_plugins=false", "experiments.pilot={stage: noisy, shards: 2}"
    assert quick_cli("run", study, *overrides).err.count("warning: in pilot: slow convergence") == 1


def test_a_subclass_inherits_no_trait():
    class Weaker(type(registry.find("link", "single_antenna").plugin)):
        name = "weaker"

        def estimate_tail(self, setting, estimate):
            return special.gammaincc(2, estimate / setting.bob.estimate_snr)

    secpipe.register(Weaker)
    with pytest.raises(InputError, match="beyond Rayleigh fading"):
        secpipe.design(scenario=3, **PAPER | {"alpha": np.inf}, link="weaker", channel="nakagami", m=2)


def test_an_error_keeps_its_fields_when_it_is_placed_or_pickled():
    with pytest.raises(InputError) as caught:
        secpipe.design(scenario="mine", **PAPER)
    error = pickle.loads(pickle.dumps(caught.value.under("sweep").within("a.yaml")))
    assert error.missing == ("scenario", "mine")
    assert str(error).startswith('a.yaml: sweep.scenario: unknown scenario "mine"')


def test_a_channels_lower_tail_is_held_to_its_upper_one():
    rayleigh = type(registry.find("channel", "rayleigh").plugin)
    wrong = plugin(rayleigh, "mine", power_below=lambda _, setting, t: -np.expm1(-2 * t))
    with pytest.raises(InputError, match=r"power_below gives .* where its laws imply"):
        secpipe.secrecy_metrics(**SILENT, rate_s=1, channel="mine")
    with pytest.raises(secpipe.testing.ContractError, match="power_below disagrees"):
        secpipe.testing.check_plugin(wrong)


def test_an_override_of_a_misspelt_table_is_refused(cli, study):
    study.write_text(study.read_text() + "tables: {optima: {}}")
    assert 'Did you mean "optima"' in cli("run", study, "tables.optimal.digits=3", "--dry-run", status=2).err
