import csv
import io
import json

import pytest

LINK = ["snr_bob_db=10 dB", "snr_eve_db=0"]
FIXED = ["scenario=1", *LINK, "rate_b=2", "rate_s=1"]
LIMITS = ["epsilon=5e-2", "delta=0.1"]


@pytest.mark.parametrize(
    ("arguments", "variable", "expected"),
    [
        (["design", *FIXED, *LIMITS, "alpha=5"], "throughput", 0.5422258382),
        (["evaluate", *FIXED, "alpha=5", "mu_b=3", "mu_e=1.2637188654921"], "p_so", 0.05),
        (["optimal-pilot", *FIXED, *LIMITS], "alpha_opt", 2.25483),
        (
            [
                "best_secrecy",
                "scenario=3",
                "scheme=Non-Adaptive",
                *LINK,
                "alpha=5",
                "delta=.1",
                "target_throughput=0.5",
            ],
            "epsilon_min",
            0.074335592,
        ),
        (["secrecy_frontier", *LINK, "alpha=1", "mu_b=9", "delta=0.01"], "epsilon_min", 0.08798748015),
        (
            ["rate_schedule", *FIXED, *LIMITS, "alpha=5", "estimate_bob=4", "estimate_eve=1"],
            "codeword_rate",
            2,
        ),
        (["simulate", *FIXED, *LIMITS, "alpha=5", "blocks=1e3"], "blocks", 1000),
    ],
)
def test_every_stage_is_a_subcommand(cli, arguments, variable, expected):
    (row,) = json.loads(cli(*arguments, "--format", "json").out)
    assert row[variable] == pytest.approx(expected, rel=1e-6)


def test_the_three_formats_hold_the_same_rows(cli):
    arguments = ["design", *FIXED, *LIMITS, "alpha=[0,5,Inf]"]
    rows = list(csv.DictReader(io.StringIO(cli(*arguments, "--format", "csv").out)))
    assert [(row["alpha"], row["feasible"]) for row in rows] == [("0.0", "0"), ("5.0", "1"), ("inf", "1")]
    strict = json.loads(cli(*arguments, "--format", "json").out, parse_constant=pytest.fail)
    assert (strict[0]["mu_b"], strict[2]["alpha"]) == (None, "inf")
    assert "0.5422258382" in cli(*arguments).out


@pytest.mark.parametrize(
    ("last", "message"),
    [
        ("alpha=1,5", "[1, 5]"),
        ("alpha=[0,05]", "0.05"),
        ("alpha=[1", "not valid YAML"),
        ("alpha", "not KEY=VALUE"),
        ("alpha=", "no value"),
        ("delta=0.2", "delta: this key is repeated"),
    ],
)
def test_bad_input_is_one_message_and_status_2(cli, last, message):
    printed = cli("design", *FIXED, *LIMITS, last, status=2)
    assert message in printed.err
    assert (printed.err.count("\n"), printed.out) == (1, "")


def test_list_shows_plugins_parameters_and_studies(cli):
    listing = cli("list").out
    for expected in (
        "correlated_eve",
        "correlation: Channel correlation: a number from 0 to 1",
        "heatmap",
        "robustness",
    ):
        assert expected in listing
