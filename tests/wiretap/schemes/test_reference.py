"""The reference tables, and values known from elsewhere."""

import csv

import numpy as np
import pytest
from helpers import DATA, PAPER, POINT, without
from scipy import special

import secpipe

pytestmark = pytest.mark.usefixtures("strict_floats")
INPUTS = (*PAPER, "correlation", "feedback_bits")


def rows(name):
    with (DATA / name).open() as file:
        return [pytest.param(row, id=f"line{line}") for line, row in enumerate(csv.DictReader(file), start=2)]


def design_of(row):
    numbers = {name: float(row[name]) for name in INPUTS if row.get(name)}
    return secpipe.design(scheme=row["scheme"], scenario=row["scenario"], **numbers)


@pytest.mark.parametrize("row", rows("propositions.csv"))
def test_propositions(row):
    design = design_of(row)
    assert bool(design.feasible) == bool(float(row["feasible"]))
    for name in without(design.data_vars, "feasible"):
        if row[name]:
            tolerance = 1e-8 if name == "throughput" else 1e-6
            assert design[name].item() == pytest.approx(float(row[name]), rel=tolerance, abs=0), name
        elif not design.feasible:
            assert design[name] == 0 if name == "p_tx" else np.isnan(design[name])


@pytest.mark.parametrize("row", rows("extensions.csv"))
def test_extensions(row):
    assert design_of(row).throughput.item() == pytest.approx(float(row["throughput"]), rel=1e-6)


def test_optimal_pilot_of_figure_1():
    sweep = without(PAPER, "alpha") | {"snr_bob_db": [5, 10, 15, 20]}
    best = secpipe.optimal_pilot(scenario="estimating_eve", **sweep)
    assert best.alpha_opt.values == pytest.approx([np.inf, 2.25483, 0.868060, 0.829873], rel=2e-6)


def test_the_printed_optimum_of_2_28_is_slightly_worse_than_2_25483():
    design = secpipe.design(scenario="estimating_eve", **PAPER | {"alpha": [2.25483, 2.28]})
    assert design.throughput.values == pytest.approx([0.5598575, 0.5598495], abs=5e-8)


@pytest.mark.parametrize(
    ("alpha", "delta", "expected"),
    [
        (1, 0.01, 0.08798748015),
        (5, 0.05, 5.176751267e-4),
        (5, 0.2, 1.234098041e-4),
        (np.inf, 0, np.exp(-9)),
        (5, 0, 1),
    ],
)
def test_secrecy_frontier(alpha, delta, expected):
    frontier = secpipe.secrecy_frontier(snr_bob_db=10, snr_eve_db=0, mu_b=9, alpha=alpha, delta=delta)
    assert frontier.epsilon_min.item() == pytest.approx(expected, rel=1e-9)


def test_best_secrecy():
    link = without(POINT, "epsilon")
    best = secpipe.best_secrecy(
        scenario=3, scheme=["non_adaptive", "adaptive"], target_throughput=0.5, **link
    )
    assert best.epsilon_min.values == pytest.approx([0.074335592, 0.015596628], abs=1e-9)


def test_adaptive_design_with_perfect_estimation_has_its_closed_form():
    design = secpipe.design(scheme="adaptive", scenario="silent_eve", **POINT | {"alpha": np.inf})
    expected = np.exp(1 / 10) * special.exp1((1 + np.log(20)) / 10) / np.log(2)
    assert design.throughput.item() == pytest.approx(expected, rel=1e-13)


def test_perfect_secrecy_is_feasible_when_eve_only_estimates():
    design = secpipe.design(scenario="estimating_eve", **PAPER | {"epsilon": 0})
    assert (design.p_so, design.mu_e) == (0, 2 ** (2 - 1) - 1)


def test_overhead_divides_throughput_and_a_longer_pilot_is_a_stronger_one():
    design = secpipe.design(scenario=1, **PAPER | {"alpha": 1.25}, pilot_length=4, overhead=[0, 0.25])
    assert design.throughput.values == pytest.approx([0.5422258382, 0.5422258382 / 1.25], rel=1e-9)
