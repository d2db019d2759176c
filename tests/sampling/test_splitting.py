"""Rare events of models, and of links under any fading."""

import numpy as np
import pytest
from scipy import integrate, special, stats

import secpipe
from secpipe import Variable, below


def rare(draw, per_block, outputs=("event",), **call):
    members = {
        "name": "rare",
        "outputs": tuple(Variable(each, each) if isinstance(each, str) else each for each in outputs),
        "draw": lambda self, blocks: {"x": draw(blocks)},
        "per_block": lambda self, x: per_block(x),
    }
    secpipe.register(type("Rare", (secpipe.Model,), members))
    return secpipe.run_stage("rare", **{"blocks": 4e5, "sampling": "importance", "confidence": 0.999} | call)


def assert_holds(result, name, exact, within=0.6):
    assert (
        (1 - within) * exact
        < result[f"sim_{name}_low"]
        <= exact
        <= result[f"sim_{name}_high"]
        < (1 + within) * exact
    )


def nakagami(blocks, count, m):
    return blocks.powers("paths", count, channel="nakagami", m=m)


@pytest.mark.parametrize(
    ("draw", "event", "exact"),
    [
        (lambda b: b.powers("x", (4, 2)), lambda x: below(x, 0.003).any(axis=2).all(axis=1), 1.2805e-9),
        (lambda b: nakagami(b, 2, 2.5).sum(axis=1), lambda x: below(x, 0.02), 2.4980e-9),
        (lambda b: b.powers("x", 40).sum(axis=1), lambda x: below(90, x), special.gammaincc(40, 90)),
        (lambda b: abs(b.gains("x", 2).sum(axis=1)) ** 2, lambda x: below(x, 2e-5), 1e-5),
        (lambda b: b.normal("x"), lambda x: below(6, x), stats.norm.sf(6)),
        (lambda b: b.uniform("x", 3), lambda x: below(x.max(axis=1), 1e-3), 1e-9),
        # Two ways whose margins have different sizes, and one that only shows in the deepest fades.
        (
            lambda b: b.powers("x", 2),
            lambda x: ~(below(1e-9, x[:, 0]) & below(x[:, 1], 20)),
            1e-9 + np.exp(-20),
        ),
        (lambda b: np.minimum(1e3 * b.powers("x"), nakagami(b, 1, 3)), lambda x: below(x, 1e-3), 1.0045e-6),
    ],
)
def test_a_rare_event_is_found(draw, event, exact):
    assert_holds(rare(draw, event, blocks=6e5), "event", exact)


@pytest.mark.filterwarnings("ignore:importance sampling has poor weights")
@pytest.mark.slow
def test_intervals_cover_and_are_not_idle():
    result = rare(
        lambda b: nakagami(b, 2, 2.5).sum(1),
        lambda x: below(x, 0.02),
        blocks=1e5,
        seed=range(100),
        confidence=0.95,
    )
    assert 0.88 <= ((result.sim_event_low < 2.498e-9) & (result.sim_event_high > 2.498e-9)).mean() < 1
    assert (result.sim_event_high < 2 * result.sim_event).mean() > 0.9
    assert result.sim_event.mean() == pytest.approx(2.498e-9, rel=0.06)


def test_common_and_conditional_means_stand_beside_a_rare_event():
    def per_block(x):
        first, second = x.T
        return (
            below(9, first),
            first,
            first,
            below(second, 1),
            below(second, 1e-4),
            below(second, 1e-6),
            first > 1,
        )

    given = [Variable(name, name, given="peak") for name in ("height", "often", "seldom")]
    outputs = ("peak", "mean", *given, Variable("fade", "fade", given="common"), "common")
    result = rare(lambda b: b.powers("x", 2), per_block, outputs, blocks=2e6)
    for name, exact in {"mean": 1, "height": 10, "often": 1 - np.exp(-1), "common": np.exp(-1)}.items():
        assert_holds(result, name, exact, 0.07)
    for name, exact in {"peak": np.exp(-9), "seldom": 1e-4, "fade": 1e-6}.items():
        assert_holds(result, name, exact)


def test_precision_stops_a_rare_event():
    result = rare(lambda b: b.powers("x"), lambda x: below(x, 1e-9), blocks=1e8, precision=0.2)
    assert_holds(result, "event", 1e-9, 0.4)
    assert 1e5 < result.blocks_used < 3e6


@pytest.mark.parametrize(
    "event", [lambda x: x[:, 0] < 1e-9, lambda x: below(x[:, 0], 1e-12) | (x[:, 1] < 1e-9)]
)
def test_an_event_without_a_margin_is_not_passed_off_as_known(event):
    with pytest.warns(secpipe.SecpipeWarning, match=r"never met the event.*secpipe\.below"):
        assert rare(lambda b: b.powers("x", 2), event).sim_event_high > 1e-6


def test_a_model_that_draws_from_rng_is_refused():
    with pytest.raises(secpipe.InputError, match=r"model rare: in draw.*blocks\.rng"):
        rare(lambda b: b.rng.random(b.size), lambda x: below(x, 1e-9))


def test_a_design_is_confirmed_under_nakagami_fading():
    point = {"scenario": 3, "snr_bob_db": 25, "snr_eve_db": 0, "alpha": np.inf, "epsilon": 1e-9, "delta": 0.1}
    fading = {"channel": "nakagami", "m": 2, "design_for": "channel", "sampling": "importance"}
    result = secpipe.simulate(**point, **fading, scheme="non_adaptive", blocks=4e5, confidence=0.999)
    assert_holds(result, "p_so", 1e-9)
    assert_holds(result, "throughput", result.throughput, 0.05)


@pytest.mark.parametrize("seed", [15, 22])
def test_a_link_with_sixteen_ways_to_fail_is_not_left_to_tilts(seed):
    @secpipe.register
    class BestRelay(secpipe.Link):
        name = "best_relay"

        def draw(self, setting, blocks):
            hops = [abs(blocks.gains(name, 4)) ** 2 for name in ("first", "second")]
            return (snr := setting.bob.snr * np.min(hops, axis=0).max(axis=1)), snr

    point = {"scenario": 3, "link": "best_relay", "snr_bob_db": 23.3, "snr_eve_db": 0, "rate_s": 1}
    exact = integrate.quad(lambda y: np.exp(-y) * np.expm1(-(2 + 4 * y) / 10**2.33) ** 4, 0, 50, epsabs=0)[0]
    result = secpipe.secrecy_metrics(**point, blocks=3e5, seed=seed, sampling="importance", confidence=0.99)
    assert_holds(result, "classical_outage", exact)
