"""Designs for other fading than Rayleigh's, and each side's own channel."""

import numpy as np
import pytest
from helpers import PAPER, POINT, SMALL_STUDY, agreement_rows, without
from scipy import integrate, optimize, stats

import secpipe
from secpipe import InputError
from secpipe.pipeline.plan.planner import make_plan
from secpipe.testing import ContractError, check_plugin

KNOWN = POINT | {"alpha": np.inf, "scenario": 3}
RICIAN, NAKAGAMI = stats.ncx2(2, 6, scale=1 / 8), stats.gamma(0.6, scale=1 / 0.6)
MODELS = [
    ({"channel": "rician", "k_factor": 3}, RICIAN, RICIAN),
    ({"channel": "nakagami", "m": 0.6, "eve_m": 4}, NAKAGAMI, stats.gamma(4, scale=0.25)),
    ({"eve_channel": "nakagami", "m": 0.6}, stats.expon(), NAKAGAMI),
    ({"channel": "nakagami", "m": 0.6, "eve_channel": "rician", "eve_k_factor": 3}, NAKAGAMI, RICIAN),
    ({"channel": "uniform"}, stats.uniform(0, 2), stats.uniform(0, 2)),
]


class Uniform(secpipe.Channel):
    name = "uniform"

    def draw(self, setting, rng, size):
        return np.sqrt(2 * rng.random(size)) * np.exp(2j * np.pi * rng.random(size))

    def power_tail(self, setting, t):
        return np.maximum(1 - t / 2, 0)


@pytest.mark.parametrize(("model", "bob", "eve"), MODELS)
def test_exact_designs_with_perfect_estimation(model, bob, eve):
    secpipe.register(Uniform)
    y = eve.isf(0.05)
    constant = -optimize.minimize_scalar(
        lambda x: -bob.sf(x / 10) * np.log2((1 + x) / (1 + y)), bounds=(y, 19.9), options={"xatol": 1e-9}
    ).fun
    adaptive = integrate.quad(lambda t: np.log2((1 + 10 * t) / (1 + y)) * bob.pdf(t), y / 10, bob.isf(1e-14))[
        0
    ]
    result = secpipe.simulate(
        **KNOWN,
        **model,
        scheme=["non_adaptive", "adaptive", "quantised"],
        feedback_bits=2,
        design_for="channel",
    )
    assert result.throughput[:2].values == pytest.approx([constant, adaptive], rel=1e-8)
    assert constant < result.throughput[2] < adaptive
    (row,) = agreement_rows({"exact": result})
    assert (not row.conditions.mismatch, row.refuted, len(row.errors)) == (True, 0, 9)


def test_design_for_says_which_design_a_channel_tests():
    point = POINT | {
        "scenario": 3,
        "scheme": "non_adaptive",
        "channel": "nakagami",
        "m": 0.5,
        "confidence": 0.9999,
    }
    both = secpipe.simulate(**point, samples=200_000, design_for=["rayleigh", "channel"])
    assert both.sim_p_so_low[0] > 0.07 > 0.05 > both.sim_p_so_low[1]
    assert [row.verdict for row in agreement_rows({"both": both})] == ["differs", "agrees"]
    assert secpipe.simulate(**point, samples=200_000).throughput == both.throughput[1]
    assert (
        secpipe.simulate(**point).throughput
        == secpipe.design(**without(point, "channel", "m", "confidence")).throughput
    )


def test_a_rare_outage_keeps_its_digits():
    point = without(KNOWN, "epsilon", "delta") | {"snr_bob_db": 50, "mu_b": 0, "rate_b": 2, "rate_s": 1}
    found = secpipe.evaluate(**point, channel=["nakagami", "rician"], m=4, k_factor=3).p_co
    assert found.values == pytest.approx(
        [stats.gamma(4, scale=0.25).cdf(3e-5), RICIAN.cdf(3e-5)], rel=1e-9, abs=0
    )


@pytest.mark.parametrize(
    ("stage", "changes", "message"),
    [
        ("design", {"alpha": [5, np.inf]}, "formulas serve only .* `samples`"),
        ("design", {"scenario": 2}, "formulas serve only"),
        ("design", {"link": "outdated", "time_correlation": 0.9}, "formulas serve only"),
        ("simulate", {"alpha": 5, "design_for": "channel"}, "formulas serve only"),
        ("simulate", {"design_for": "bob"}, 'design_for: unknown value "bob"'),
        ("design", {"eve_k_factor": 1}, "eve_k_factor: nothing selected"),
        ("design", {"eve_channel": "drawn"}, "channel drawn only draws"),
    ],
)
def test_nothing_switches_to_an_approximation_unasked(stage, changes, message):
    secpipe.register(type("Drawn", (secpipe.Channel,), {"name": "drawn", "draw": Uniform.draw}))
    with pytest.raises(InputError, match=message):
        secpipe.run_stage(stage, **PAPER | KNOWN | {"channel": "nakagami", "m": 2} | changes)


def test_a_channels_law_is_checked():
    check_plugin(Uniform)
    with pytest.raises(ContractError, match="law and its draws disagree"):
        check_plugin(type("Wrong", (Uniform,), {"name": "wrong", "power_tail": lambda _, s, t: np.exp(-t)}))
    secpipe.register(
        type("Wrong", (Uniform,), {"name": "wrong", "power_tail": lambda _, s, t: -np.expm1(-t)})
    )
    with pytest.raises(InputError, match="channel wrong: power_tail rises"):
        secpipe.design(**PAPER | KNOWN, eve_channel="wrong")


@pytest.mark.parametrize(("more", "taken"), [("", False), (", samples: 1000", True)])
@pytest.mark.filterwarnings("ignore:parameters.channel does not reach")
def test_a_channel_that_a_study_offers_reaches_designs_only_with_samples(study, more, taken):
    text = SMALL_STUDY.replace("rate_s: 1}", f"rate_s: 1, channel: nakagami, m: 2, seed: 1{more}}}")
    study.write_text(
        text.replace("figures: {}", "  check: {stage: simulate, sweep: {alpha: 5, epsilon: 0.1}}")
    )
    parameters = make_plan(str(study)).experiments["pilot"]["parameters"]
    assert [name in parameters for name in ("channel", "m", "seed")] == [taken] * 3
