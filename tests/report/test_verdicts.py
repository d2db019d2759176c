"""Verdicts claim no more than the data show."""

import re

import numpy as np
import pytest
import xarray as xr
from helpers import PAPER, POINT, agreement_rows, scenario_of
from scipy import stats

import secpipe
from secpipe.report.agreement import headline
from secpipe.report.claims import check_claim
from secpipe.report.figures.layers import view_of
from secpipe.study.schema import Claim, Figure, validated

SILENT = POINT | {"scheme": "non_adaptive", "scenario": 3}
SIMULATED = xr.Dataset(
    {
        "sim_p_so": ("alpha", [0.10, 0.12, 0.30]),
        "sim_p_so_low": ("alpha", [0.08, 0.10, 0.27]),
        "sim_p_so_high": ("alpha", [0.12, 0.14, 0.33]),
    },
    {"alpha": [1.0, 2.0, 3.0]},
    {"stage": "simulate"},
)


def verdict(result, **claim):
    return check_claim("c", validated(Claim, claim), {"only": result}).verdict


@pytest.mark.parametrize(
    ("claim", "expected"),
    [
        ({"at_most": 0.34}, "holds"),
        ({"at_most": 0.31}, "unresolved"),
        ({"at_most": 0.268}, "unresolved"),
        ({"at_most": 0.268, "select": {"alpha": 3}}, "fails"),
        ({"at_most": 0.25}, "fails"),
        ({"above": 0.07}, "holds"),
        ({"above": 0.09}, "unresolved"),
        ({"above": 0.13}, "fails"),
        ({"rises": "alpha"}, "unresolved"),
        ({"rises": "alpha", "select": {"alpha": [1, 3]}}, "holds"),
        ({"never_rises": "alpha"}, "fails"),
        ({"select": {"alpha": 1}, "equals": 0.1}, "unresolved"),
        ({"select": {"alpha": 1}, "equals": 0.1, "tolerance": 0.03}, "holds"),
        ({"select": {"alpha": 1}, "equals": 0.16, "tolerance": 0.03}, "fails"),
        ({"select": {"alpha": 3}, "over": {"select": {"alpha": 1}}, "above": 2.2}, "holds"),
        ({"select": {"alpha": 3}, "over": {"select": {"alpha": 1}}, "above": 2.3}, "unresolved"),
        ({"select": {"alpha": 3}, "minus": {"select": {"alpha": 1}}, "below": 0.24}, "unresolved"),
        ({"variable": "sim_p_so_high", "below": 0.32}, "fails"),
    ],
)
def test_a_simulated_value_is_judged_by_its_interval(claim, expected):
    assert verdict(SIMULATED, **claim) == expected


def test_without_an_interval_or_a_block_sent_nothing_is_known():
    assert verdict(SIMULATED[["sim_p_so"]], at_most=0.9) == "unresolved"
    silent = secpipe.simulate(**SILENT | {"snr_bob_db": -10}, blocks=100)
    assert verdict(silent, variable="sim_p_so", at_most=0.9) == "unresolved"
    (row,) = agreement_rows({"silent": silent})
    assert (row.verdict, row.compared, row.too_rare, row.undefined) == ("too rare to check", 4, 2, 2)
    assert headline([row]).startswith("Simulation could check none of 4 comparisons")


@pytest.mark.parametrize("kept", [["feasible", "throughput", "p_so"], ["throughput", "p_so"]])
@pytest.mark.parametrize(
    ("claim", "expected"),
    [
        ({"never_falls": "snr_bob_db"}, "unresolved"),
        ({"rises": "snr_bob_db"}, "unresolved"),
        ({"at_most": 1}, "unresolved"),
        ({"at_least": 0}, "unresolved"),
        ({"variable": "p_so", "at_most": 0.01}, "unresolved"),
        ({"equals": {"select": {"snr_bob_db": 0}}}, "unresolved"),
        ({"equals": 0}, "holds"),
        ({"above": 0}, "fails"),
        ({"below": {"select": {"epsilon": 0.5}}}, "holds"),
    ],
)
def test_infeasible_points_decide_only_claims_about_that(claim, expected, kept):
    result = secpipe.design(scenario=3, **PAPER | {"epsilon": [0.01, 0.5], "snr_bob_db": [0, 10]})[kept]
    assert verdict(result, select={"epsilon": 0.01}, **claim) == expected


def test_any_relation_may_be_a_known_difference_at_so_many_points():
    result = xr.Dataset({"throughput": ("alpha", [3.0, 4.0, 2.0, 1.0])}, {"alpha": [1.0, 2, 3, 4]})
    found = [
        verdict(result, falls="alpha", known_difference={"failing": count, "note": "So."}) for count in (1, 2)
    ]
    assert found == ["known difference", "fails"]


@pytest.mark.parametrize("quantity", ["throughput", "p_tx", "p_co", "p_so"])
def test_each_quantity_can_make_simulation_disagree(quantity):
    result = secpipe.simulate(**SILENT)
    assert (agreement_rows({"right": result})[0].verdict, verdict(result, agrees=True)) == ("agrees", "holds")
    wrong = result.assign({quantity: 1.2 * result[quantity]})
    assert (agreement_rows({"wrong": wrong})[0].refuted, verdict(wrong, agrees=True)) == (1, "fails")
    assert verdict(wrong, agrees="p_co" if quantity == "p_tx" else "p_tx") == "holds"
    assert "disagrees with the formulas in 1 of 4" in headline(agreement_rows({"wrong": wrong}))


def test_a_wrong_law_is_too_rare_to_check_until_the_blocks_asked_for_are_run():
    scenario_of("wrong", lambda _, s, y, g: np.exp(-y), lambda _, s, b: 1.08 * abs(b.eve_gain()) ** 2)
    point = SILENT | {"scenario": "wrong", "snr_bob_db": 20, "epsilon": 1e-4}
    short = secpipe.simulate(**point, blocks=30_000)
    (row,) = agreement_rows({"short": short})
    assert (row.verdict, row.too_rare, verdict(short, agrees=True)) == ("agrees in part", 1, "unresolved")
    assert "in 3 of 4 comparisons" in headline([row])
    blocks = float(re.search(r"About (\S+) blocks", row.remedy)[1])
    assert 1e6 < blocks < 1e7
    assert agreement_rows({"long": secpipe.simulate(**point, blocks=blocks)})[0].verdict == "disagrees"
    assert (
        agreement_rows({"right": secpipe.simulate(**point | {"scenario": 3}, blocks=blocks)})[0].verdict
        == "agrees"
    )


def test_a_formula_of_zero_is_never_called_confirmed():
    (row,) = agreement_rows({"perfect": secpipe.simulate(**SILENT | {"alpha": np.inf})})
    assert (len(row.errors), row.remedy) == (3, "No number of blocks confirms a value of 0.")


def test_strict_passes_an_unresolved_claim_and_counts_it_apart(quick_cli, study, tmp_path):
    study.write_text(
        study.read_text().replace("estimating_eve", "silent_eve") + "claims: {c: {never_falls: alpha}}"
    )
    assert "Claims that hold: 0 of 1; unresolved: 1" in quick_cli("run", study, "--strict").out
    assert "1 unresolved" in (tmp_path / "reports" / "small" / "index.html").read_text()


def test_markers_must_come_from_a_simulation():
    curves = secpipe.design(**SILENT | {"alpha": [1, 2, 3]})
    with pytest.raises(secpipe.InputError, match="simulation: this is not a simulation"):
        view_of(
            Figure(experiment="curves", x="alpha", y="p_so", simulation="own"),
            {"curves": curves, "own": SIMULATED},
        )


def test_an_interval_must_rule_out_an_error_downward_too():
    result = secpipe.simulate(**SILENT, blocks=9000)
    result = result.assign(p_so=result.sim_p_so)
    # A formula at the top of its widened interval may be far too high.
    sent = round(result.sim_p_tx.item() * 9000)
    high = stats.binomtest(round(result.sim_p_so.item() * sent), sent).proportion_ci(1 - 0.01 / 4).high
    assert [agreement_rows({"r": r})[0].too_rare for r in (result, result.assign(p_so=0.999 * high))] == [
        0,
        1,
    ]


def test_a_ratio_to_a_value_that_may_be_zero_is_unbounded():
    difference = {"select": {"alpha": 2}, "minus": {"select": {"alpha": 1}}}
    assert verdict(SIMULATED, select={"alpha": 3}, over=difference, below=100) == "unresolved"
