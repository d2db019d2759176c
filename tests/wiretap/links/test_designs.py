"""Designs for other links than the paper's, against references and against the paper's."""

import csv

import numpy as np
import pytest
import xarray as xr
from helpers import (
    DATA,
    LINKED,
    MODELS,
    PAPER,
    POINT,
    BareLink,
    end_points,
    own_parameters,
    two_laws_of,
    wide_points,
    without,
)
from scipy import integrate, optimize, special, stats

import secpipe
from secpipe.wiretap.links.outdated import Outdated
from secpipe.wiretap.links.tas_mrc import TasMrc

with (DATA / "links.csv").open() as file:
    ROWS = list(csv.DictReader(file))
Y = np.log(20)


@pytest.mark.parametrize("row", ROWS, ids=lambda row: f"{row['scheme']}-{row['link']}-{row['snr_bob_db']}")
def test_reference_throughputs(row):
    design = secpipe.design(**{name: text for name, text in without(row, "throughput").items() if text})
    assert design.throughput.item() == pytest.approx(float(row["throughput"]), rel=1e-7)


@pytest.mark.parametrize("link", ["bare", "tas_mrc"])
@pytest.mark.parametrize(("scheme", "scenario"), [pair for pair in LINKED if pair[1] != "informed_eve"])
def test_one_antenna_gives_the_papers_designs(link, scheme, scenario):
    secpipe.register(BareLink)
    points = wide_points(scheme, scenario, 40 if scenario == "silent_eve" else 6)
    paper, found = secpipe.design(**points), secpipe.design(**points, link=link)
    np.testing.assert_array_equal(found.feasible, paper.feasible)
    np.testing.assert_allclose(found.throughput, paper.throughput, rtol=1e-8, atol=1e-300)
    sent = (paper.throughput > 1e-300).values
    for name in paper.data_vars:
        np.testing.assert_allclose(found[name][sent], paper[name][sent], rtol=3e-6, err_msg=name)


@pytest.mark.parametrize("scheme", ["fixed", "non_adaptive", "adaptive", "quantised"])
def test_an_estimate_that_has_not_aged_and_one_eve_are_the_papers(scheme):
    point = POINT | own_parameters(scheme, "silent_eve") | {"alpha": np.inf, "epsilon": 0.4}
    paper = secpipe.design(**point).throughput.item()
    assert secpipe.design(**point, link="outdated", time_correlation=1).throughput == pytest.approx(
        paper, rel=1e-8
    )
    assert secpipe.design(**point | {"scenario": "many_eves"}).throughput == pytest.approx(paper, rel=1e-12)


@pytest.mark.parametrize("link", ["bare", "tas_mrc"])
def test_the_stages_at_given_thresholds_reach_bob_through_the_link(link):
    secpipe.register(BareLink)
    shared = {
        "scenario": 2,
        "snr_bob_db": [-8, 10],
        "snr_eve_db": 0,
        "alpha": [0, 0.1, 5, np.inf],
        "mu_b": [0, 2, 9, np.inf],
    }
    for stage, own in (
        ("evaluate", {"rate_b": 2, "rate_s": 1}),
        ("secrecy_frontier", {"delta": [0, 0.05, 1]}),
    ):
        found, paper = (secpipe.run_stage(stage, **shared, **own, **more) for more in ({"link": link}, {}))
        np.testing.assert_allclose(found.to_dataarray(), paper.to_dataarray(), rtol=1e-8, atol=1e-13)


def test_evaluate_and_the_frontier_with_two_antennas():
    a, b, shared = (
        500 / 51,
        10 / 51,
        {"link": "tas_mrc", "bob_antennas": 2, "mu_b": 4} | without(POINT, "epsilon", "delta"),
    )
    law = stats.gamma(2, scale=a)

    def outage(x):
        return integrate.quad(lambda g: np.exp(-(g / x - 1) / b) * law.pdf(g), 4, 200, epsabs=0)[0] / law.sf(
            4
        )

    found = secpipe.evaluate(scenario=3, rate_b=2, rate_s=1, **shared)
    assert (found.p_tx, found.p_co) == pytest.approx((law.sf(4), outage(3)), rel=1e-9)
    x = optimize.brentq(lambda x: outage(x) - 1e-3, 1, 4)
    assert secpipe.secrecy_frontier(delta=1e-3, **shared).epsilon_min == pytest.approx(np.exp(-x), rel=1e-8)


@pytest.mark.usefixtures("strict_floats")
@pytest.mark.parametrize("model", MODELS[:3], ids=lambda model: model.get("link", "noise"))
@pytest.mark.parametrize("scheme", ["fixed", "non_adaptive", "adaptive", "quantised"])
@pytest.mark.slow
def test_the_whole_domain_gives_designs_within_their_limits(model, scheme):
    count, rng = {"fixed": 300, "adaptive": 30}.get(scheme, 10), np.random.default_rng(5)
    ends = {
        "alice_antennas": [2, 64],
        "bob_antennas": [1, 64],
        "time_correlation": [0, 1e-9, 0.7, 1 - 1e-12, 1],
        "signal_share": [1e-300, 0.5, 1],
    }
    own = {name: xr.DataArray(rng.choice(ends[name], count), dims="point") for name in model if name in ends}
    points = end_points(scheme, "silent_eve", count) | model | own
    design = secpipe.design(**points)
    good = design.isel(point=design.feasible.values)
    assert good.sizes["point"] > 3
    assert not good.to_dataarray().isnull().any()
    assert ((good.p_co >= 0) & (good.p_tx <= 1) & (good.secret_rate > 0)).all()
    if scheme in ("fixed", "non_adaptive"):
        good = good.isel(point=(good.codeword_rate <= 40).values)
        inputs = {
            name: good[name] for name in without(points, "scheme", "epsilon", "delta", "scenario", "link")
        }
        chosen = {"mu_b": good.mu_b, "rate_b": good.codeword_rate, "rate_s": good.secret_rate}
        again = secpipe.evaluate(**{"scenario": 3} | model | inputs | chosen)
        assert (again.p_co.values <= good.delta.values * (1 + 1e-9)).all()
        assert (again.p_so.values <= good.epsilon.values * (1 + 1e-9)).all()


def test_a_limit_that_only_a_vanishing_rate_meets_is_kept():
    # With a useless estimate and no secrecy, delta = 1 - exp(-x/P) gives x = P delta.
    point = without(PAPER, "rate_b", "rate_s") | {"scheme": "adaptive", "epsilon": 1, "delta": 1e-300}
    design = secpipe.design(scenario=3, link="outdated", time_correlation=0, **point)
    assert design.secret_rate == pytest.approx(10 * 1e-300 / np.log(2), rel=1e-6, abs=0)
    assert design.p_co == pytest.approx(1e-300, rel=1e-6, abs=0)


def test_an_outdated_estimate_may_need_no_threshold():
    design = secpipe.design(
        scenario=3, link="outdated", time_correlation=0.9, **PAPER | {"epsilon": 0.4, "delta": [0.3, 0.2]}
    )
    assert design.mu_b[0] == 0 < design.mu_b[1] < 3
    assert design.p_co.values == pytest.approx([1 - np.exp(-0.3), 0.2])


@pytest.mark.parametrize("scheme", ["non_adaptive", "adaptive", "quantised"])
def test_the_fallbacks_give_what_the_closed_forms_do(scheme):
    secpipe.register(two_laws_of(Outdated))
    point = POINT | own_parameters(scheme, "silent_eve") | {"time_correlation": [0.5, 0.95], "snr_bob_db": 15}
    design = secpipe.design(**point, link=["outdated", "two_laws"]).throughput.transpose("link", ...)
    np.testing.assert_allclose(*design, rtol=1e-8)


def best_three(value):
    """The most that three adjoining intervals give, from each pair of edges' value; the last edge is inf."""
    return (value[:, :, None] + value[None] + value[:, -1]).max()


class Blocked(secpipe.Link):
    """Perfect knowledge, but one block in twenty is blocked, and loses 3 dB."""

    name = "blocked"

    def draw(self, setting, blocks):
        snr = setting.bob.snr * abs(blocks.gains("bob")[:, 0]) ** 2
        return snr, snr * np.where(blocks.rng.random(blocks.size) < 0.05, 0.5, 1)

    def estimate_tail(self, setting, estimate):
        return np.exp(-estimate / setting.bob.snr)

    def block_outage(self, setting, x, estimate):
        return 0.95 * (estimate < x) + 0.05 * (estimate / 2 < x)


def test_a_law_of_two_steps_gets_the_better_step_in_each_block():
    secpipe.register(Blocked)
    secpipe.testing.check_plugin(Blocked)
    snr = 1e7

    def delivered(g):
        return max(0.95 * np.log2((1 + g) / (1 + Y)), np.log2((1 + g / 2) / (1 + Y))) * np.exp(-g / snr) / snr

    expected = integrate.quad(
        delivered, Y, 40 * snr, points=np.geomspace(10, 10 * snr, 40), limit=500, epsrel=1e-11
    )[0]
    design = secpipe.design(link="blocked", scenario=3, scheme="adaptive", **POINT | {"snr_bob_db": 70})
    assert design.throughput.item() == pytest.approx(expected, rel=1e-8)
    assert 0.001 < design.p_co < 0.049


@pytest.mark.parametrize("delta", [0, 0.02])
@pytest.mark.slow
def test_a_law_of_two_steps_gets_its_best_constant_rate(delta):
    secpipe.register(Blocked)
    x = np.linspace(Y, 40, 400_001)
    # Between x and 2 x a twentieth of the blocks fail, which gives the threshold in closed form.
    passing = np.minimum(np.exp(-x / 10), np.exp(-x / 5) / max(1 - 20 * delta, 1e-300))
    expected = ((0.95 * passing + 0.05 * np.exp(-x / 5)) * np.log2((1 + x) / (1 + Y))).max()
    design = secpipe.design(
        link="blocked",
        scenario=3,
        scheme=["non_adaptive", "quantised"],
        feedback_bits=2,
        **POINT | {"delta": delta},
    )
    assert design.throughput[0] == pytest.approx(expected, rel=1e-8)
    edges = np.append(np.linspace(Y, 50, 150), 1e3)
    lower, upper = edges[:, None, None], edges[:, None]
    x, sent = Y + (lower - Y) * np.linspace(0, 1, 200), np.exp(-lower / 10) - np.exp(-upper / 10)
    failed = 0.05 * np.maximum(np.exp(-lower / 10) - np.exp(-np.minimum(2 * x, upper) / 10), 0)
    values = np.where(failed <= delta * sent, (sent - failed) * np.log2((1 + x) / (1 + Y)), -np.inf)
    best = best_three(np.where(sent[..., 0] < 0, -np.inf, values.max(axis=2)))
    assert best <= design.throughput[1] < 1.01 * best


@pytest.mark.parametrize(("rho", "delta"), [(0.9, 0.1), (0.6, 0.15), (0.7, 0.6)])
def test_no_edges_on_a_grid_beat_the_quantised_design_of_an_outdated_link(rho, delta):
    a, cells = 500 / 51, 1200
    v, t = 10 - rho**2 * a, np.linspace(0, 24, cells + 1)
    x = Y + np.geomspace(0.02, 80, 500)[:, None]
    mass = -np.diff(np.exp(-t))
    failing = special.chndtr(2 * x / v, 2, rho**2 * a * (t[1:] + t[:-1]) / v) * mass
    edges = np.append(np.arange(0, 400, 4), cells)
    sent, failed = (np.cumsum(np.insert(row, 0, 0, axis=-1), axis=-1)[..., edges] for row in (mass, failing))
    sent, failed = sent - sent[:, None], failed[:, None] - failed[:, :, None]
    value = np.where(
        (failed <= delta * sent) & (sent > 0), (sent - failed) * np.log2((1 + x[:, None]) / (1 + Y)), 0
    ).max(axis=0)
    value[sent < 0] = -np.inf
    best = best_three(value)
    design = secpipe.design(
        link="outdated",
        time_correlation=rho,
        scheme="quantised",
        feedback_bits=2,
        scenario=3,
        **POINT | {"delta": delta},
    )
    assert best * (1 - 2e-4) < design.throughput < best * 1.02


def test_many_eves_set_the_redundancy_by_the_strongest():
    design = secpipe.design(
        scenario="many_eves",
        eves=[1, 1000],
        eve_antennas=3,
        scheme="non_adaptive",
        **POINT | {"snr_bob_db": 30},
    )
    y = 2 ** (design.codeword_rate - design.secret_rate) - 1
    np.testing.assert_allclose(1 - stats.gamma(3).cdf(y) ** design.eves.values, 0.05, rtol=1e-10)


def test_searches_over_designs_take_a_link():
    point = {"scenario": 3, "scheme": "adaptive", "link": "tas_mrc", "bob_antennas": 2} | without(
        POINT, "epsilon"
    )
    best = secpipe.best_secrecy(target_throughput=1, **point)
    assert secpipe.design(epsilon=best.epsilon_min.item(), **point).throughput == pytest.approx(1)
    point = without(PAPER, "alpha") | {"scenario": 1, "link": "tas_mrc", "bob_antennas": 2}
    best = secpipe.optimal_pilot(**point)
    scanned = secpipe.design(alpha=np.geomspace(0.05, 50, 400), **point).throughput.max()
    assert scanned <= best.throughput < scanned * 1.0001


def test_a_tail_near_one_cannot_hide_estimates_that_break_a_tiny_delta():
    secpipe.register(two_laws_of(TasMrc))
    point = {
        "scenario": 3,
        "bob_antennas": 16,
        "snr_bob_db": 20,
        "snr_eve_db": -20,
        "alpha": 5,
        "rate_b": 2,
        "rate_s": 1,
    }
    mu_b = secpipe.design(link="two_laws", epsilon=0.1, delta=1e-45, **point).mu_b.item()
    assert secpipe.evaluate(link="tas_mrc", mu_b=mu_b, **point).p_co <= 1e-45


def test_a_threshold_past_the_largest_estimate_is_infeasible_and_a_far_one_is_not():
    secpipe.register(
        type(
            "Capped",
            (BareLink,),
            {"name": "capped", "estimate_tail": lambda _, s, g: np.maximum(1 - g / 20, 0)},
        )
    )
    secpipe.register(BareLink)
    design = secpipe.design(link=["capped", "bare"], scenario=3, **POINT, rate_b=[3, 14], rate_s=1)
    assert design.feasible.values.tolist() == [[True, False], [True, True]]
