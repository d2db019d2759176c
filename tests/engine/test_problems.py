"""Derived variables and constraints."""

import csv
import json
from pathlib import Path

import numpy as np
import pytest
from helpers import DATA, POINT
from scipy.special import exp1, lambertw

import secpipe
from secpipe import InputError, Parameter, SecpipeWarning, Variable
from secpipe.engine.inputs.formulas import read_formula


def over(low, high):
    return {"optimise": [low, high]}


LINK = {"scenario": 3, "snr_bob_db": 10, "snr_eve_db": 0, "alpha": np.inf}
RATES = {"rate_b": over(1e-3, 8), "rate_s": over(1e-3, 8), "mu_b": "= 2^rate_b - 1"}
GIVEN = LINK | {"rate_b": 2, "rate_s": 1, "mu_b": 3}


def published(paper, figure, quantity, having):
    rows = csv.DictReader((DATA / f"{paper}.csv").read_text().splitlines())
    own = [
        row
        for row in rows
        if (row["figure"], row["quantity"]) == (figure, quantity) and having in row["parameters"]
    ]
    return np.array([[float(row["x"]), float(row["exact"])] for row in own]).T


def closed_forms(formula, names, outputs):
    members = {
        "name": "forms",
        "formula": lambda self, **values: dict(zip(outputs, formula(**values), strict=True)),
        "parameters": tuple(Parameter(name, name) for name in names),
        "outputs": tuple(Variable(name, name) for name in outputs),
    }
    secpipe.register(type("Forms", (secpipe.Model,), members))
    return lambda **call: secpipe.run_stage("forms", **call)


@pytest.mark.parametrize("snr_db", [5, 10])
def test_both_curves_of_zhou_2011(snr_db):
    problem = {"derive": {"goodput": "= p_tx * rate_s"}, "maximise": "goodput"}
    limits, exact = published("zhou2011", "2", "throughput_nonadaptive", f"b_dB={snr_db};")
    constraints = ["p_so <= epsilon", "0.5 <= p_tx"]
    fixed = secpipe.evaluate(
        **LINK | {"snr_bob_db": snr_db}, **RATES, **problem, epsilon=limits, subject_to=constraints
    )
    np.testing.assert_allclose(fixed.goodput.fillna(0), exact, atol=1e-8)
    assert (fixed.feasible == (exact > 0)).all()
    assert (fixed.feasible == ((fixed.p_so <= limits) & (fixed.p_tx >= 0.5))).all()
    assert (fixed.rate_s.isnull() == ~fixed.feasible).all()

    def forms(mu, rate_s):
        mean, need = 10 ** (snr_db / 10), 2**rate_s
        return np.exp(-mu / mean), need / (need + mean) * np.exp(1 - (mu + 1) / need)

    limits, exact = published("zhou2011", "2", "throughput_adaptive", f"b_dB={snr_db};")[:, ::3]
    adaptive = closed_forms(forms, ["mu", "rate_s"], ["p_tx", "p_so"])(
        rate_s=over(1e-3, 5),
        mu=over(0, 20),
        epsilon=limits,
        **problem,
        subject_to=[*constraints, "mu >= 2^rate_s - 1"],
    )
    np.testing.assert_allclose(adaptive.goodput.fillna(0), exact, atol=1e-8)


@pytest.mark.parametrize("metric", ["p_out", "avg_equivocation", "leakage_rate"])
def test_the_best_rates_of_he_2016(metric):
    def forms(rate_b, rate_s):
        leaked = np.exp(0.1) * (exp1(2 ** (rate_b - rate_s) / 10) - exp1(2**rate_b / 10)) / np.log(2)
        return np.exp((1 - 2 ** (rate_b - rate_s)) / 10), 1 - leaked / rate_s, leaked

    floors, rates = published("he2016", "6", "optimal_Rs", f"optimised={metric}")[:, ::4]
    best = closed_forms(forms, ["rate_b", "rate_s"], ["p_out", "avg_equivocation", "leakage_rate"])(
        rate_b=over(0.01, 8),
        rate_s=over(0.01, 8),
        floor=floors,
        subject_to=["rate_s * exp((1 - 2^rate_b) / 10) >= floor", "rate_b >= rate_s"],
        **{"maximise" if metric == "avg_equivocation" else "minimise": metric},
    )
    np.testing.assert_allclose(best.rate_s, rates, atol=2e-5)
    for figure, name in (("8", "p_out"), ("9", "avg_equivocation")):
        exact = published("he2016", figure, name, f"optimised={metric}")[1, ::4]
        np.testing.assert_allclose(best[name], exact, atol=1e-8 if name == metric else 1e-5)


def test_the_thin_set_below_the_highest_throughput_is_found():
    rate = lambertw(10).real / np.log(2)
    top = rate * np.exp((1 - 2**rate) / 10)
    floors = top * np.array([1 - 1e-6, 1 + 1e-6])
    best = secpipe.evaluate(**LINK, **RATES, floor=floors, minimise="p_so", subject_to="throughput >= floor")
    assert best.feasible.values.tolist() == [True, False]
    assert best.rate_s[0] == pytest.approx(rate, abs=5e-3)
    assert best.throughput[1] == 0


@pytest.mark.parametrize(
    ("constraints", "best"),
    [
        (["x^2 + y^2 + z^2 <= 1"], 14**0.5),
        (["x^2 + y^2 + z^2 <= 1", "z <= 0.3"], 0.9 + (5 * 0.91) ** 0.5),
    ],
)
@pytest.mark.slow
def test_three_parameters_on_a_curved_boundary(constraints, best):
    box = dict.fromkeys("xyz", over(-2, 2))
    problem = {"derive": {"sum": "x + 2*y + 3*z"}, "maximise": "sum", "subject_to": constraints}
    assert secpipe.evaluate(**GIVEN, **box, **problem)["sum"] == pytest.approx(best, rel=1e-8)


def test_the_least_snr_and_the_fewest_antennas():
    point = {"scenario": 3, "snr_eve_db": 0, "rate_s": 1, "subject_to": "classical_outage <= 1e-3"}
    least = secpipe.secrecy_metrics(**point, snr_bob_db=over(0, 60), minimise="snr_bob_db")
    snr = 10 ** (least.snr_bob_db / 10)
    assert 1 - snr / (snr + 2) * np.exp(-1 / snr) == pytest.approx(1e-3, rel=1e-8)
    point |= {"link": "tas_mrc", "snr_bob_db": 10}
    fewest = secpipe.secrecy_metrics(**point, bob_antennas=over(1, 20), minimise="bob_antennas")
    marked = secpipe.secrecy_metrics(**point, bob_antennas="1:20")
    assert (marked.feasible == (marked.classical_outage <= 1e-3)).all()
    assert fewest.bob_antennas == marked.feasible.idxmax() > 1


def test_a_formula_that_leaves_its_domain_is_only_infeasible_there():
    rates = RATES | {"rate_s": "= rate_b - 2"}
    best = secpipe.evaluate(**LINK, **rates, subject_to="p_tx >= floor", floor=[0.6, 0.9])
    assert best.rate_b[0] == pytest.approx(np.log2(1 - 10 * np.log(0.6)))
    assert best.feasible.values.tolist() == [True, False]


def test_a_designs_own_limit_is_met_and_an_equality_is_explained():
    design = POINT | {"scenario": [1, 2, 3], "scheme": "non_adaptive", "epsilon": "0.01:0.01:0.3"}
    assert secpipe.design(**design, subject_to="p_so <= epsilon").feasible.all()
    with pytest.warns(SecpipeWarning, match="For an equality"):
        secpipe.evaluate(**GIVEN | {"mu_b": over(1, 9)}, subject_to=["p_tx <= 0.51", "p_tx >= 0.51 + 1e-12"])


@pytest.fixture
def two_events():
    @secpipe.register
    class Events(secpipe.Model):
        name = "events"
        parameters = (Parameter("s", "s"), Parameter("t", "t"))
        outputs = (Variable("first", "First"), Variable("second", "Second"))

        def draw(self, blocks):
            return {"x": blocks.uniform("x", 2)}

        def per_block(self, x, s, t):
            return x[:, 0] < s, x[:, 1] < t

    return lambda **call: secpipe.run_stage("events", **call)


def test_simulated_constraints_are_certified_and_not_timid(two_events):
    best = two_events(
        s=over(0, 1), t=0, maximise="s", subject_to="sim_first <= 0.05", blocks=5e4, seed=range(100)
    )
    assert best.feasible.mean() >= 0.95
    assert (best.s > 0.05).sum() <= 6
    assert best.s.median() > 0.95 * 0.05
    assert best.sim_first_high.max() <= 0.05


def test_a_constraint_on_two_estimates_keeps_its_risk(two_events):
    problem = {"derive": {"either": "sim_first + sim_second"}, "subject_to": "either <= 0.2", "maximise": "s"}
    best = two_events(s=over(0, 1), t=0.1, **problem, blocks=2000, seed=range(100), confidence=0.8)
    assert best.feasible.all()
    assert (best.s > 0.1).mean() <= 0.2
    assert ((best.either_low < best.s + 0.1) & (best.s + 0.1 < best.either_high)).mean() >= 0.8


def test_two_estimates_share_the_risk_of_their_formulas_interval(two_events):
    call = {"s": 0.3, "t": 0.5, "derive": {"gap": "sim_second - sim_first"}, "blocks": 1e6}
    paired = two_events(**call)
    assert paired.gap_high - paired.gap == pytest.approx(1.96e-3 * (0.21 + 0.25) ** 0.5, rel=0.01)
    # Weighted blocks give no covariances.
    result = two_events(**call, sampling="importance")
    widths = [result[f"sim_{name}_high"] - result[f"sim_{name}_low"] for name in ("first", "second")]
    # Each is taken at 97.5%, whose normal quantile is 2.2414.
    assert result.gap_high - result.gap == pytest.approx(2.2414 / 1.96 * sum(widths).item() / 2, rel=0.01)


def test_too_few_blocks_certify_nothing_and_rank_nothing(two_events):
    with pytest.warns(SecpipeWarning, match="fresh draws certify no value"):
        assert not two_events(
            s=over(0, 1), t=0, maximise="s", subject_to="sim_first <= 1e-3", blocks=500
        ).feasible
    with pytest.warns(SecpipeWarning, match="sim_first rests on too few events"):
        two_events(s=over(1e-6, 1), t=0, minimise="sim_first", blocks=500)


def test_a_design_from_samples_meets_a_constraint_by_its_bound():
    point = POINT | {"scenario": 3, "scheme": "non_adaptive", "snr_bob_db": over(0, 30), "samples": 5000}
    best = secpipe.design(
        **point, minimise="snr_bob_db", subject_to="throughput >= 1", derive={"half": "throughput / 2"}
    )
    assert 1 <= best.throughput_low == 2 * best.half_low < 1.05


@pytest.mark.parametrize(
    ("text", "ends"),
    [
        ("1 / x", (-np.inf, np.inf)),
        ("x^2", (0, 4)),
        ("3 - abs(x)", (1, 3)),
        ("cos(x)", (np.cos(2), 1)),
        ("max(x, 0, -x)", (0, 2)),
    ],
)
def test_a_formulas_interval_holds_all_its_values(text, ends):
    assert read_formula(text).enclose({"x": (np.array(-1.0), np.array(2.0))}) == pytest.approx(ends)


def test_a_study_draws_tabulates_and_judges_derived_variables(quick_cli, study):
    derive = {"goodput": "= p_tx * 2", "sim_goodput": "= sim_p_tx * 2", "spare": "= 1 - sim_p_so"}
    sweep = POINT | {"scenario": 3, "scheme": "non_adaptive", "snr_bob_db": "0:4:20", "blocks": 70_000}
    content = {
        "parameters": {"derive": derive, "subject_to": ["goodput >= floor"], "floor": 1},
        "experiments": {"one": {"stage": "simulate", "sweep": sweep, "shards": 3}},
        "figures": {"a": {"x": "snr_bob_db", "y": "goodput"}, "b": {"x": "snr_bob_db", "y": "spare"}},
        "tables": {"t": {"variables": ["goodput", "spare"]}},
        "claims": {
            "sure": {"variable": "spare", "above": 0.9, "select": {"snr_bob_db": 20}},
            "open": {"variable": "spare", "above": 0.95, "select": {"snr_bob_db": 20}},
        },
    }
    study.write_text(json.dumps(content))
    assert "cannot steer the scheme non_adaptive" in quick_cli("run", study).err
    report = Path("reports/small")
    assert json.loads((report / "provenance.json").read_text())["claims"] == {
        "sure": "holds",
        "open": "unresolved",
    }
    assert "sim_goodput_high" in (report / "figures" / "a.csv").read_text()
    assert "goodput &gt;= floor" in (report / "index.html").read_text()
    assert "infeasible" in (report / "tables" / "t.tex").read_text()


def test_the_command_line_states_a_problem(cli):
    given = [f"{key}={value}" for key, value in GIVEN.items()]
    printed = cli(
        "evaluate", *given, "derive.a=2 * b", "derive.b== p_so", "subject_to=a <= 1", "--format", "json"
    )
    (row,) = json.loads(printed.out)
    assert (row["a"], row["feasible"]) == (pytest.approx(2 / np.e), True)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (
            {"subject_to": ["p_s0 <= 1"]},
            r'subject_to: in "p_s0 <= 1": unknown name "p_s0". Did you mean "p_so"',
        ),
        (
            {"subject_to": ["p_so < 1"]},
            r'subject_to: "p_so < 1" is not a formula, <=, >= or ==, and a formula',
        ),
        ({"subject_to": ["0 <= p_so <= 1"]}, "subject_to: .* two constraints"),
        ({"subject_to": ["p_so <="]}, "subject_to: in 'p_so <='"),
        ({"derive": {"a": "b", "b": "a"}}, r"derive\.\w: the formulas go in a circle"),
        ({"derive": {"p_so": "1"}}, r"derive\.p_so: a result, a parameter or a key has this name"),
        ({"derive": {"maximise": "p_so"}}, r"derive\.maximise: a result, a parameter or a key"),
        ({"derive": {"a": "scenario"}}, r'derive\.a: in "= scenario": unknown name'),
        ({"derive": "p_so"}, "derive: give names and their formulas"),
        ({"mu_b": over(1, 2), "maximise": "p_tx * 2"}, "maximise: .* name it under `derive`"),
    ],
)
def test_a_bad_problem_is_refused_with_its_place(keys, message, cli, study):
    study.write_text(json.dumps({"experiments": {"one": {"stage": "evaluate", "sweep": GIVEN | keys}}}))
    with pytest.raises(InputError, match=f"^{message}"):
        secpipe.evaluate(**GIVEN | keys)
    assert "experiments.one.sweep." in cli("run", study, "--dry-run", status=2).err


def test_a_goal_beside_the_sweep_is_sent_into_it(cli, study):
    study.write_text(json.dumps({"experiments": {"one": {"maximise": "p_tx", "sweep": GIVEN}}}))
    assert "belongs under `sweep`: write sweep.maximise" in cli("run", study, "--dry-run", status=2).err
