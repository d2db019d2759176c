import numpy as np
import pytest
import xarray as xr
from helpers import PAPER, agreement_rows

import secpipe
from secpipe.report.claims import check_claim
from secpipe.report.summary import summarise
from secpipe.study.schema import Claim, validated

# The axis is out of order on purpose: trends go by value.
RESULT = xr.Dataset(
    {
        "throughput": (("overhead", "alpha"), [[2.0, 1.0, 2.0], [5.0, 3.0, 6.0]]),
        "p_so": (("overhead", "alpha"), [[np.nan, 0.1, 0.1], [0.1, 0.1, 0.1]]),
    },
    {"overhead": [0.0, 1.0], "alpha": [5.0, 1.0, np.inf]},
)
PEAK = {"select": {"overhead": 1, "alpha": "inf"}}
KNOWN = {"equals": 6.5, "tolerance": 0.1}


@pytest.mark.parametrize(
    ("claim", "verdict"),
    [
        (PEAK | {"equals": 6}, "holds"),
        (PEAK | {"equals": 6.001}, "fails"),
        (PEAK | {"equals": 6.05, "tolerance": 0.1}, "holds"),
        (
            PEAK | KNOWN | {"known_difference": {"computed": 6, "tolerance": 1e-6, "note": "A typo."}},
            "known difference",
        ),
        (
            PEAK | KNOWN | {"known_difference": {"computed": 6.1, "tolerance": 1e-6, "note": "A typo."}},
            "fails",
        ),
        ({"never_falls": "alpha"}, "holds"),
        ({"rises": "alpha"}, "fails"),
        ({"rises": "alpha", "select": {"alpha": {"to": 5}}}, "holds"),
        ({"falls": "overhead"}, "fails"),
        ({"never_rises": "alpha"}, "fails"),
        ({"constant": "alpha", "select": {"overhead": 0, "alpha": [5, "inf"]}}, "holds"),
        ({"constant": "overhead"}, "fails"),
        ({"above": 1}, "fails"),
        ({"at_least": 1}, "holds"),
        ({"below": 6}, "fails"),
        ({"at_most": 6}, "holds"),
        ({"select": {"overhead": 1}, "above": {"select": {"overhead": 0}}}, "holds"),
        ({"select": {"overhead": 0}, "above": {"select": {"overhead": 1}}}, "fails"),
        ({"select": {"overhead": 1}, "minus": {"select": {"overhead": 0}}, "rises": "alpha"}, "holds"),
        (PEAK | {"over": {"select": {"alpha": 1}}, "equals": 2}, "holds"),
        ({"variable": "p_so", "below": 1}, "fails"),
        ({"variable": "p_so", "constant": "alpha"}, "fails"),
    ],
)
def test_verdicts(claim, verdict):
    assert check_claim("c", validated(Claim, claim), {"only": RESULT}).verdict == verdict


def test_a_failure_says_what_was_stated_computed_and_where():
    finding = check_claim("c", Claim(below=5.5), {"only": RESULT})
    assert (finding.stated, finding.computed) == ("below 5.5", "1 to 6")
    assert finding.note == "Fails at 1 of 6 points, first at overhead = 1, alpha = \u221e."


def test_a_summary_finds_the_feasible_share_and_the_best_design():
    summary = summarise(RESULT.assign(feasible=RESULT.throughput > 1))
    assert (summary.points, summary.feasible_share) == (6, 5 / 6)
    assert (summary.best_place, summary.best["throughput"]) == ("overhead = 1, alpha = \u221e", "6")


def test_rounding_in_a_difference_is_not_a_failure():
    result = xr.Dataset({"throughput": ("alpha", [0.3, 0.1 + 0.2, 0.3000001])}, {"alpha": [1.0, 2.0, 3.0]})
    claims = [
        validated(Claim, {"select": {"alpha": a}, "minus": {"select": {"alpha": 1}}, "equals": 0})
        for a in (2, 3)
    ]
    assert [check_claim("c", claim, {"only": result}).verdict for claim in claims] == ["holds", "fails"]


def test_a_simulation_that_cannot_be_compared_is_listed():
    (row,) = agreement_rows(
        {"trimmed": secpipe.simulate(scenario=1, **PAPER, blocks=10)[["sim_p_so", "p_tx"]]}
    )
    assert (row.experiment, row.verdict) == ("trimmed", "not checked")


def test_the_tightest_secrecy_limit_is_the_least():
    limits = RESULT.rename(throughput="epsilon_min").copy(deep=True)
    limits.epsilon_min.attrs["long_name"] = "Tightest secrecy limit"
    summary = summarise(limits)
    assert (summary.criterion, summary.best["epsilon_min"]) == ("Tightest secrecy limit", "1")


def test_a_selected_range_holds_both_of_its_ends():
    claim = validated(Claim, {"select": {"overhead": 1, "alpha": {"from": 1, "to": 5}}, "above": 0})
    assert check_claim("c", claim, {"only": RESULT}).computed == "3 to 5"
