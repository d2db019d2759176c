"""Searches on draws, or with gaps, and what claims may say of their results."""

import math

import numpy as np
import pytest
from helpers import POINT
from scipy import special

import secpipe
from secpipe import Parameter, SecpipeWarning, Variable, below
from secpipe.report.claims import check_claim
from secpipe.study.schema import Claim, validated


def model(parameters, outputs, **methods):
    declared = tuple(each if isinstance(each, Parameter) else Parameter(each, each) for each in parameters)
    members = {"name": "mine", "parameters": declared, "outputs": tuple(Variable(n, n) for n in outputs)}
    secpipe.register(type("Mine", (secpipe.Model,), members | methods))


def verdict(result, **claim):
    return check_claim("", validated(Claim, claim), {"": result}).verdict


def draw(self, blocks):
    return {"bob": blocks.powers("bob")[:, 0], "eve": blocks.powers("eve")[:, 0]}


@pytest.mark.parametrize(("snr", "top"), [(1, 10), (3, 8), (1, 20), (100, 10)])
def test_two_simulated_parameters_come_within_one_percent(snr, top):
    def per_block(self, bob, eve, rate_b, rate_s):
        return rate_s * ((snr * bob > 2**rate_b - 1) & (eve < 2 ** (rate_b - rate_s) - 1))

    def truth(rate_b, rate_s):
        return rate_s * np.exp((1 - 2**rate_b) / snr) * -np.expm1(1 - 2 ** np.maximum(rate_b - rate_s, 0))

    model(["rate_b", "rate_s"], ["goodput"], draw=draw, per_block=per_block)
    ranges = dict.fromkeys(("rate_b", "rate_s"), {"optimise": [0, top]})  # noqa: RUF024
    found, grid = (
        secpipe.run_stage("mine", **ranges, maximise="sim_goodput", blocks=1e5),
        np.linspace(0, 10, 999),
    )
    assert truth(found.rate_b, found.rate_s) > 0.99 * truth(grid[:, None], grid).max()


def test_a_formula_that_fails_in_part_of_the_range_is_reported():
    elements = Parameter("n", "Elements", low=1, integer=True)
    model([elements], ["rate"], formula=lambda self, n: {"rate": math.gamma(n + 1) / math.gamma(n)})
    for problem in ({"maximise": "rate"}, {"minimise": "n", "subject_to": "rate >= 300"}):
        with pytest.warns(SecpipeWarning, match="no value in part of the searched range.*OverflowError"):
            secpipe.run_stage("mine", n={"optimise": [1, 512]}, **problem)


def test_a_failure_that_a_constraint_rules_out_or_that_lies_on_an_end_is_no_gap():
    model(["x"], ["y"], formula=lambda self, x: {"y": math.log(x) + math.log(2 - x)})
    found = secpipe.run_stage("mine", x={"optimise": [0, 5]}, maximise="y", subject_to="x <= 1.5")
    assert found.x == pytest.approx(1, abs=1e-6)


def test_a_constraint_that_cannot_steer_the_scheme_shows_the_call_that_can():
    call = POINT | {"scenario": 3, "snr_bob_db": 15, "scheme": "non_adaptive"}
    with pytest.warns(SecpipeWarning, match='cannot steer the scheme non_adaptive.* 1 point.*scheme="fixed"'):
        secpipe.design(**call, floor=[0.5, 0.7], subject_to="p_tx >= floor")
    assert secpipe.design(**call, subject_to="p_tx >= 0.5").feasible
    assert not secpipe.design(**call, subject_to="throughput >= 9").feasible


def test_what_draws_chose_or_did_not_certify_decides_no_claim():
    def per_block(self, bob, snr):
        return below(snr * bob, 1)

    model(
        ["snr"],
        ["outage"],
        draw=draw,
        per_block=per_block,
        formula=lambda self, snr: {"outage": -np.expm1(-1 / snr)},
    )
    least = {
        "snr": {"optimise": [1, 1000]},
        "minimise": "snr",
        "derive": {"db": "= pow2db(snr)"},
        "blocks": 1e4,
    }
    drawn, exact = (
        secpipe.run_stage("mine", **least, subject_to=f"{n} <= 0.01") for n in ("sim_outage", "outage")
    )
    assert [verdict(each, variable="snr", above=101) for each in (drawn, exact)] == ["unresolved", "fails"]
    assert [verdict(each, variable="db", above=20.1) for each in (drawn, exact)] == ["unresolved", "fails"]
    assert verdict(drawn, variable="feasible", equals=1) == "holds"
    close = secpipe.run_stage("mine", snr=100, subject_to="sim_outage <= 0.0101", blocks=1e4)
    assert (close.feasible, verdict(close, variable="feasible", equals=0)) == (False, "unresolved")


def test_each_point_of_a_difference_has_its_own_rounding():
    model(["snr", "n"], ["outage"], formula=lambda self, snr, n: {"outage": special.gammainc(n, 1 / snr)})
    result = secpipe.run_stage("mine", snr=[1, 1e4], n=[4, 5])
    assert verdict(result, select={"n": 4}, minus={"select": {"n": 5}}, above=0) == "holds"
    rounded = result.assign(other=result.outage * (1 + 1e-15))
    assert verdict(rounded, variable="other", minus={"variable": "outage"}, equals=0) == "holds"
