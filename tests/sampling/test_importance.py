"""Outages of 1e-9, against the formulas."""

import numpy as np
import pytest
import xarray as xr
from helpers import MODELS, ROOT, agreement_rows, load_plugins, scenario_of

import secpipe
from secpipe.sampling.importance import sampler
from secpipe.sampling.intervals import mean_of
from secpipe.sampling.sums import Observed, Sums, sums_of

RARE = {
    "snr_bob_db": 25,
    "snr_eve_db": 0,
    "alpha": 5,
    "epsilon": 1e-9,
    "delta": 1e-9,
    "scheme": "non_adaptive",
}
TILTED = {"sampling": "importance", "blocks": 100_000}
CLASSICAL = {"scenario": 3, "snr_eve_db": 0, "rate_s": 1}


def assert_confirmed(result, names):
    for name in names:
        within = 0.2 if name == "p_co" else 0.1
        error, width = (
            result[f"sim_{name}"] - result[name],
            result[f"sim_{name}_high"] - result[f"sim_{name}"],
        )
        assert abs(error) < 2 * width < 2 * within * result[name], name


@pytest.mark.parametrize(
    "model",
    [
        *({"scenario": number} for number in (1, 2, 3)),
        {"scenario": 1, "scheme": "adaptive", "overhead": 0.5},
        {"scenario": "correlated_eve", "correlation": 0.5, "snr_bob_db": 35},
        *(
            {"scenario": 3} | model
            for model in (MODELS[0], MODELS[1] | {"time_correlation": 0.99}, *MODELS[2:])
        ),
    ],
    ids=str,
)
def test_both_outages_of_a_design_are_confirmed(model):
    result = secpipe.simulate(**RARE | model, **TILTED)
    assert_confirmed(result, ["p_so", "p_co", "p_tx", "throughput"])
    assert agreement_rows({"": result})[0].verdict == "agrees"


@pytest.mark.parametrize(
    "model",
    [
        {"snr_bob_db": 90},
        {"snr_bob_db": 28} | MODELS[0],
        {"snr_bob_db": 62, "channel": "rician", "k_factor": 10},
        {"snr_bob_db": -50, "snr_eve_db": 40},
    ],
    ids=str,
)
def test_classical_metrics_are_confirmed(model):
    result = secpipe.secrecy_metrics(**CLASSICAL | model, **TILTED)
    rare = (
        ["classical_outage"]
        if model["snr_bob_db"] > 0
        else ["p_positive_capacity", "ergodic_secrecy_capacity"]
    )
    assert result[rare[0]] < 4e-9
    assert_confirmed(result, rare)


def test_a_probability_next_to_one_is_not_refuted_by_rounding():
    result = secpipe.secrecy_metrics(
        **CLASSICAL | MODELS[0], snr_bob_db="20:5:50", blocks=2e4, sampling="importance"
    )
    assert agreement_rows({"": result})[0].verdict == "agrees"


def test_rician_fading_with_a_pilot_gives_what_plain_sampling_gives():
    point = RARE | {
        "scenario": 1,
        "epsilon": 3e-3,
        "delta": 1e-2,
        "channel": "rician",
        "k_factor": 1,
        "confidence": 0.999,
    }
    plain, tilted = (secpipe.simulate(**point, blocks=1e6, sampling=way) for way in ("plain", "importance"))
    for name in ("sim_p_so", "sim_p_co", "sim_p_tx"):
        assert plain[f"{name}_low"] < tilted[f"{name}_high"] and tilted[f"{name}_low"] < plain[f"{name}_high"]


@pytest.mark.filterwarnings("ignore:importance sampling has poor weights")
@pytest.mark.slow
def test_intervals_cover():
    result = secpipe.simulate(**RARE, scenario=2, sampling="importance", blocks=20_000, seed=range(60))
    for name in ("p_so", "p_co"):
        errors = (result[f"sim_{name}"] - 1e-9) / (result[f"sim_{name}_high"] - result[f"sim_{name}"])
        assert (abs(errors) < 1).mean() >= 0.87 and errors.std() > 0.3


def test_a_law_that_is_a_fifth_off_only_in_its_far_tail_is_caught():
    scenario_of("off", lambda _, setting, y, estimate: np.exp(-y) * (1 - 0.2 * np.tanh(y / 12) ** 8))
    (row,) = agreement_rows({"": secpipe.simulate(**RARE, scenario="off", **TILTED)})
    assert (row.verdict, row.refuted) == ("disagrees", 1)


def test_both_ways_to_an_outage_are_found():
    class TwoHops(secpipe.Link):
        name = "two_hops"

        def draw(self, setting, blocks):
            snr = setting.bob.snr * np.minimum(
                *(abs(blocks.gains(hop)[:, 0]) ** 2 * n for hop, n in (("a", 1), ("b", 4)))
            )
            return snr, snr

    secpipe.register(TwoHops)
    result = secpipe.secrecy_metrics(**CLASSICAL, link="two_hops", snr_bob_db=90, **TILTED, confidence=0.999)
    assert (
        0.9 * 3.75e-9
        < result.sim_classical_outage_low
        < 3.75e-9
        < result.sim_classical_outage_high
        < 1.1 * 3.75e-9
    )


def test_antennas_asked_for_one_by_one_are_tilted_together():
    load_plugins(ROOT / "examples" / "mrc_eve" / "mrc_eve.py")
    assert_confirmed(secpipe.simulate(**RARE, scenario="mrc_eve", antennas=4, **TILTED), ["p_so"])


@pytest.mark.parametrize("cause", ["few blocks", "no tilt"])
def test_poor_weights_give_a_warning_and_no_verdict(cause, monkeypatch):
    if cause == "no tilt":
        monkeypatch.setattr(sampler.Sampler, "tune", lambda *_: [])
    with pytest.warns(secpipe.SecpipeWarning, match="poor weights") as caught:
        result = secpipe.simulate(
            **RARE, scenario=3, **TILTED | ({"blocks": 100} if cause == "few blocks" else {})
        )
    assert any("for p_so at 1 point" in str(each.message) for each in caught)
    (row,) = agreement_rows({"": result}, ["p_so"])
    assert row.verdict == "too rare to check"


def test_one_block_that_makes_much_of_the_variance_voids_a_narrow_interval():
    weights, events = np.full(10_000, 1e-8), np.arange(10_000) % 2 == 0

    def interval(largest):
        weights[0] = largest
        sums = sums_of(Observed([(np.append(events, False), None)], []), np.append(weights, 1e4))
        return mean_of(Sums(*sums), np.array(0.95), untilted=0.4)

    assert interval(1e-8).low > 0
    assert (interval(1e-6).low, interval(1e-6).high) == (0, 1)


def test_an_outage_that_cannot_happen_and_a_point_without_a_design_pass_in_silence():
    result = secpipe.simulate(**RARE | {"alpha": [0, np.inf]}, scenario=3, **TILTED)
    assert result.sim_throughput[0] == 0 and np.isnan(result.sim_p_so[0])
    assert result.sim_p_co[1] == 0 < result.sim_p_co_high[1] < 1e-3
    xr.testing.assert_identical(
        result.isel(alpha=1), secpipe.simulate(**RARE | {"alpha": np.inf}, scenario=3, **TILTED)
    )


def test_what_cannot_be_steered_is_refused_by_name():
    members = {"name": "flat", "draw": lambda _, setting, rng, size: np.exp(2j * np.pi * rng.random(size))}
    secpipe.register(type("Flat", (secpipe.Channel,), members))
    with pytest.raises(secpipe.InputError, match="the channel flat only draws"):
        secpipe.simulate(**RARE, scenario=3, eve_channel="flat", **TILTED)
    law = lambda _, setting, y, estimate: np.exp(-y)  # noqa: E731
    scenario_of("own", law, lambda _, setting, blocks: blocks.rng.exponential(size=blocks.size))
    with pytest.raises(secpipe.InputError, match=r"scenario own.*blocks\.rng"):
        secpipe.simulate(**RARE, scenario="own", **TILTED)
    with pytest.raises(secpipe.InputError, match="give `blocks`"):
        secpipe.secrecy_metrics(**CLASSICAL, snr_bob_db=0, sampling="importance")
