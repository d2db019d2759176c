"""Formulas and optimised parameters."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from helpers import LINK, PAPER, POINT, without

import secpipe
from secpipe.engine.inputs.formulas import read_formula
from secpipe.pipeline.plan.planner import make_plan

SILENT = POINT | {"scenario": "silent_eve", "scheme": "non_adaptive"}
NOISE = POINT | {"scenario": "artificial_noise", "scheme": "adaptive", "alice_antennas": 4, "snr_eve_db": 10}


def over(low, high):
    return {"optimise": [low, high]}


def stage_of(function, *parameters):
    def compute(_, case):
        return {"value": function(*(case.setting[parameter.name] for parameter in parameters))}

    members = {
        "name": "toy",
        "takes": (),
        "parameters": parameters,
        "outputs": (secpipe.Variable("value", "V"),),
    }
    secpipe.register(type("Toy", (secpipe.Stage,), members | {"compute": compute}))


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("= 1 + 2*x^2", 19),
        ("=-x^2", -9),
        ("= 2^x^2", 64),
        ("= 2^(x^2)", 512),
        ("= 2^2^x^2", 4096),
        ("= 2^-1 + x.^2 ./ 2;", 5),
        ("= 1/2 + lambda", 7.5),
        ("= max(x, 1, 5) - min(x, 2) + round(2.5) + mod(7, x)", 7),
        ("= pow2db(db2pow(x)) \u2212 cos(pi) + besselj(0, 0)", 5),
        ("= gamma(x + 1) + erf(x) + erfc(x) + qfunc(1.959963984540054)", 7.025),
        ("= 9^9^9^9", np.inf),
    ],
)
def test_formulas_read_as_in_matlab(text, value):
    assert read_formula(text).evaluate({"x": np.array(3), "lambda": np.array(7)}) == pytest.approx(value)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"alpha": "= __import__('os')"}, "unknown function"),
        ({"alpha": "= delta.real"}, "not understood"),
        ({"alpha": "= 1 if delta else 2"}, "not a formula"),
        ({"alpha": "= 1,5"}, "point in a decimal"),
        ({"alpha": "= 2(3)"}, "to multiply"),
        ({"alpha": "="}, "not a formula"),
        ({"alpha": "= log(1, 2)"}, "takes 1 argument"),
        ({"alpha": "= 2**3**2"}, "ambiguous"),
        ({"alpha": "= " + "1+" * 300 + "1"}, "500 characters"),
        ({"alpha": "= " + "-" * 60 + "1"}, "nest 50"),
        ({"alpha": "= " + "(" * 220 + "1" + ")" * 220}, "nest 50"),
        ({"alpha": "= snr_bob"}, 'unknown name "snr_bob". Did you mean "snr_bob_db"'),
        ({"alpha": "= scheme"}, "not a number"),
        ({"alpha": "= a", "a": "= b", "b": "= alpha"}, "circle: .* uses .* uses .* uses"),
        ({"alpha": "= alpha"}, "circle"),
        ({"alpha": "= 3 - d", "d": [1, 4]}, "alpha: .* gives -1 at d = 4"),
        ({"alpha": "= sqrt(d)", "d": [1, -4]}, "gives nan at d = -4"),
        ({"alpha": "= 3 - d", "d": over(0, 4)}, "alpha: .* gives -0.5 at d = 3.5"),
        ({"alpha": "= d", "d": 1, "e": 2}, 'unknown parameter "e"'),
        ({"alpha": ["= delta", 1]}, "whole value"),
        ({"alpha": over(2, 1)}, "lower end first"),
        ({"alpha": over(1, "inf")}, "finite"),
        ({"alpha": {"optimise": "1:3"}}, "two numbers"),
        ({"delta": over(0, 2)}, "2 is not allowed"),
        ({"alpha": over(1, 2), "maximise": "thruput"}, 'Did you mean "throughput"'),
        ({"alpha": over(1, 2), "maximise": "p_tx", "minimise": "p_co"}, "one variable"),
        ({"maximise": "p_tx"}, "nothing is optimised"),
        ({"samples": 100, "seed": over(1, 9)}, "cannot be optimised"),
        ({"alpha": over(1, 2) | {"size": 3}}, "`size` needs a parameter with `along`"),
    ],
)
def test_bad_values_are_refused(given, message):
    with pytest.raises(secpipe.InputError, match=message):
        secpipe.design(**SILENT | given)


def test_a_formula_gives_what_its_values_give_and_labels_the_result():
    formulas = {"snr_eve_db": "= snr_bob_db - gap_db", "snr_bob_db": "= 60 - 30 * log10(distance)"}
    result = secpipe.design(**SILENT | formulas, distance=[10, 100], gap_db=[10, 20, 30])
    assert (result.throughput.dims, result.snr_eve_db.dims, result.snr_bob_db.dims) == (
        *[("distance", "gap_db")] * 2,
        ("distance",),
    )
    assert (
        result.throughput[1, 1] == secpipe.design(**SILENT | {"snr_bob_db": 0, "snr_eve_db": -20}).throughput
    )


def test_formulas_give_whole_numbers_and_eves_own_parameters():
    antennas = secpipe.design(**SILENT, link="tas_mrc", bob_antennas="= 0.3 / 0.1")
    assert antennas.throughput == secpipe.design(**SILENT, link="tas_mrc", bob_antennas=3).throughput
    point = {"scenario": 3, "snr_bob_db": 5, "snr_eve_db": 0, "rate_s": 1, "channel": "nakagami", "m": 3}
    assert secpipe.secrecy_metrics(**point, eve_m="= m / 2").classical_outage == pytest.approx(0.475582879889)


def test_an_optimum_is_that_of_a_fine_scan():
    best = secpipe.design(**NOISE, signal_share=over(0.05, 1))
    scan = secpipe.design(**NOISE, signal_share={"start": 0.05, "stop": 1, "num": 5001}).throughput
    assert -1e-12 < best.throughput - scan.max() < 1e-7
    assert (
        best.signal_share == pytest.approx(scan.idxmax().item(), abs=2e-4) and not best.signal_share_on_bound
    )


@pytest.mark.slow
def test_three_at_once_find_what_the_dedicated_solvers_find():
    point = without(POINT, "alpha") | {"scenario": [1, 2, 3]}
    best = secpipe.design(**point, alpha=over(0.1, 50), rate_b=over(0.1, 8), rate_s=over(0.01, 8))
    dedicated = secpipe.optimal_pilot(**point, alpha_max=50, scheme="non_adaptive")
    np.testing.assert_allclose(best.throughput, dedicated.throughput, rtol=1e-8)
    assert best.alpha_on_bound.values.tolist() == [False, True, True]


def test_the_higher_of_two_peaks_wins_at_any_sign_or_size():
    x, scale, shift = (secpipe.Parameter(name, name) for name in ("x", "scale", "shift"))
    peaks = lambda x: np.exp(-((x - 2) ** 2)) + 1.001 * np.exp(-(((x - 8.1) / 0.4) ** 2))  # noqa: E731
    stage_of(lambda x, scale, shift: scale * (peaks(x) + shift), x, scale, shift)
    point = {"x": over(0, 10), "shift": [0, -5]}
    for result in (
        secpipe.run_stage("toy", **point, scale=[1, 1e-30], maximise="value"),
        secpipe.run_stage("toy", **point, scale=-1, minimize="value"),
    ):
        np.testing.assert_allclose(result.x, 8.1, atol=1e-5)
    with pytest.raises(secpipe.InputError, match="say what it is for"):
        secpipe.run_stage("toy", **point, scale=1)


@pytest.mark.parametrize("high", [40, 100_000])
def test_whole_numbers_stay_whole(high):
    def closeness(n):
        assert n.dtype.kind == "i"
        return -abs(n - 0.7777 * high)

    stage_of(closeness, secpipe.Parameter("n", "N", integer=True))
    assert secpipe.run_stage("toy", n=over(1, high), maximise="value").n == round(0.7777 * high)


def test_a_formula_follows_an_optimised_parameter():
    point = SILENT | {"alpha": 0.05, "overhead": "= pilot_length / 20"}
    best = secpipe.design(**point, pilot_length=over(0.5, 60))
    scan = secpipe.design(**point, pilot_length="0.5:0.005:60").throughput
    assert -1e-12 < best.throughput - scan.max() < 1e-7
    assert best.coords["overhead"] == best.pilot_length / 20


def test_no_feasible_value_is_no_optimum():
    result = secpipe.design(**PAPER | {"alpha": over(1, 5), "epsilon": [0.01, 0.5]}, scenario=3)
    assert np.isnan(result.alpha[0]) and result.alpha_on_bound.values.tolist() == [False, True]


def test_simulate_optimises_the_design_and_then_simulates_it():
    result = secpipe.simulate(**NOISE, signal_share=over(0.05, 1), blocks=5000)
    share = secpipe.design(**NOISE, signal_share=over(0.05, 1)).signal_share.item()
    assert result.sim_throughput == secpipe.simulate(**NOISE, signal_share=share, blocks=5000).sim_throughput


def test_a_search_on_draws_does_not_choose_the_lucky_ones():
    # Each length gives other draws of the same model, so a search on the final ones would find only luck.
    def draw(_, setting, blocks):
        return abs(blocks.gains(str(setting["label"].item()), side="eve")[:, 0]) ** 2

    members = {
        "name": "relabelled",
        "draw_eve_snr": draw,
        "parameters": (secpipe.Parameter("label", "L", integer=True),),
    }
    secpipe.register(type("Relabelled", (secpipe.Scenario,), members))
    point = {"scenario": "relabelled", "label": over(1, 12), "seed": range(25)}
    design = secpipe.design(**SILENT | point, samples=3000, confidence=0.8)
    assert (np.exp(1 - 2 ** (design.codeword_rate - design.secret_rate)) > 0.05).sum() <= 6
    metric = secpipe.secrecy_metrics(
        **LINK | point | {"alpha": np.inf}, rate_s=1, blocks=300, minimise="sim_classical_outage"
    )
    assert metric.sim_classical_outage.mean() == pytest.approx(0.245968818303, abs=0.015)


def test_a_study_and_the_command_line_give_what_python_gives(quick_cli, study):
    sweep = {
        "distance": [20, 30, 40],
        "snr_bob_db": "= 60 - 30 * log10(distance)",
        "pilot_length": over(0.5, 60),
        "overhead": "= pilot_length / 500",
    }
    offered = without(SILENT, "snr_bob_db") | {
        "alpha": 0.05,
        "gap_db": 10,
        "snr_eve_db": "= snr_bob_db - gap_db",
    }
    figure = {"experiment": "d", "simulation": "s", "x": "snr_bob_db", "y": "throughput"}
    content = {
        "parameters": offered,
        "experiments": {
            "d": {"sweep": sweep | {"pilot_length": {"start": 1, "stop": 2, "num": 2}}, "shards": 2},
            "s": {"stage": "simulate", "sweep": sweep | {"distance": [25], "blocks": 70_000}, "shards": 2},
        },
        "figures": {"f": figure},
        "claims": {
            "c": {"experiment": "d", "variable": "pilot_length", "select": {"distance": 40}, "above": 1}
        },
    }
    study.write_text(json.dumps(content))
    quick_cli("run", study, "experiments.d.sweep.pilot_length={optimise: [0.5, 60]}", "--strict")
    stored, direct = xr.load_dataset("data/small/d.nc"), secpipe.design(**offered, **sweep)
    xr.testing.assert_equal(stored, direct)
    assert stored.overhead.formula == "= pilot_length / 500"
    assert len(pd.read_csv("reports/small/figures/f.csv").snr_bob_db) == 4
    assert (
        "the best pilot_length lies on a bound of its range at 3 of 3"
        in Path("reports/small/index.html").read_text()
    )
    arguments = [
        f"{key}={value if isinstance(value, str) else json.dumps(value)}"
        for key, value in (offered | sweep).items()
    ]
    rows = json.loads(quick_cli("design", *arguments, "--format", "json").out)
    assert [row["overhead"] for row in rows] == direct.overhead.values.tolist()
    with pytest.raises(secpipe.InputError, match=r"parameters\.gap_db: unknown parameter"):
        make_plan(str(study), ["parameters.snr_eve_db=0", "experiments.d.sweep.pilot_length=1"])
