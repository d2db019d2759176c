"""`secpipe.testing`, and what a plugin inherits."""

import numpy as np
import pytest
from helpers import MRC_PLUGIN, PAPER, POINT, BareLink, load_plugins, own_parameters, scenario_of
from scipy import special, stats

import secpipe
from secpipe.channels.classical import Rayleigh
from secpipe.core import registry
from secpipe.testing import ContractError, check_plugin
from secpipe.wiretap.scenarios.silent_eve import SilentEve
from secpipe.wiretap.schemes.non_adaptive import NonAdaptive

BUILT_IN = [
    e.plugin for kind in registry.KINDS for e in registry.available(kind) if e.origin.startswith("secpipe ")
]


@pytest.mark.parametrize("plugin", BUILT_IN, ids=lambda plugin: plugin.name)
@pytest.mark.slow
def test_built_in_plugins_keep_their_contracts(plugin, tmp_path):
    (trace := tmp_path / "t.csv").write_text("bob_db,eve_db\n0,1\n3,-2\n")
    own = {
        "trace": {"trace": trace},
        "correlated_eve": {"correlation": [0, 0.5, 1]},
        "tas_mrc": {"alice_antennas": 3, "bob_antennas": 2},
        "outdated": {"time_correlation": [0, 0.8, 1]},
        "artificial_noise": {"alice_antennas": 3, "signal_share": [0.2, 1]},
        "many_eves": {"eves": 3, "eve_antennas": 2},
        "simulate": {"blocks": 1000},
    }
    assert check_plugin(plugin, **own.get(plugin.name, {})) is None


def wrong(base, **members):
    return type("Wrong", (base,), {"name": "wrong", **members})


def scaled_design(name, factor):
    def design(self, scenario, setting):
        right = NonAdaptive().design(scenario, setting)
        return secpipe.Design(**vars(right) | {name: factor * getattr(right, name)})

    return design


OUTPUTS = (secpipe.Variable("gain", "A gain"),)


@pytest.mark.parametrize(
    ("plugin", "message"),
    [
        (
            wrong(SilentEve, block_outage=lambda _, s, y, g: np.exp(-1.05 * y / s.eve.snr)),
            "law and its draws disagree",
        ),
        (wrong(SilentEve, block_outage=lambda _, s, y, g: -np.expm1(-y)), "rises with y"),
        (wrong(SilentEve, block_outage=lambda _, s, y, g: 2 * np.exp(-y)), "not a probability"),
        (wrong(SilentEve, block_outage=lambda _, s, y, g: np.exp(-y).ravel()), "does not broadcast"),
        (wrong(SilentEve, block_outage=lambda _, s, y, g: np.exp(-y / (1 + g))), "depends on the estimate"),
        (wrong(SilentEve, block_redundancy=lambda _, s, e, g: -np.log(e)), "block_redundancy disagrees"),
        (wrong(SilentEve, draw_eve_snr=lambda _, s, b: np.ones(3)), "one real SNR a block"),
        (
            wrong(SilentEve, draw_eve_snr=lambda _, s, b: s.eve.snr * abs(b.eve_gain(correlation=0.5)) ** 2),
            "disagree",
        ),
        (wrong(NonAdaptive, design=scaled_design("mu_b", 1.05)), "when simulated"),
        (wrong(NonAdaptive, design=scaled_design("p_so", 2)), "p_so is above epsilon"),
        (
            wrong(Rayleigh, draw=lambda _, s, rng, n: rng.normal(size=n) + 1j * rng.normal(size=n)),
            "mean power is 2",
        ),
        (wrong(secpipe.Stage, outputs=OUTPUTS, compute=lambda _, case: {}), "gives no gain"),
        (
            wrong(
                secpipe.Stage, outputs=OUTPUTS, compute=lambda _, case: {"gain": case.setting["delta"].mean()}
            ),
            "other points",
        ),
        (wrong(Rayleigh, draw=lambda _, s, rng, n: rng.rayleigh(0.5**0.5, n) + 0j), "uniform phase"),
        (
            wrong(SilentEve, block_outage=lambda _, s, y, g: 1 - (1 - np.exp(-y / s.eve.snr))),
            "loses its tail",
        ),
        (wrong(BareLink, estimate_tail=lambda _, s, g: np.exp(-g / s.bob.snr)), r"disagree: P\(estimate"),
        (wrong(BareLink, estimate_tail=lambda _, s, g: -np.expm1(-g)), "estimate_tail rises"),
        (wrong(BareLink, block_outage=lambda _, s, x, g: 1.0 * (g < x)), r"disagree: P\(SNR <"),
        (wrong(BareLink, block_outage=lambda _, s, x, g: 1.0 * (g > x)), "falls with x"),
        (wrong(BareLink, block_quantile=lambda _, s, delta, g: g), "block_quantile disagrees"),
        (wrong(BareLink, draw=lambda _, s, b: b.bob.snr), "estimate and his SNR"),
        (wrong(SilentEve, link=wrong(BareLink, block_outage=lambda _, s, x, g: 1.0 * (g < x))), "disagree"),
        (wrong(secpipe.FigureKind, draw=lambda _, panel: None), "nothing on the axes"),
    ],
)
def test_a_wrong_plugin_fails_the_check(plugin, message):
    with pytest.raises(ContractError, match=f"wrong: .*{message}"):
        check_plugin(plugin)


@pytest.mark.parametrize("scheme", ["fixed", "non_adaptive", "adaptive"])
@pytest.mark.parametrize("scenario", ["estimating_eve", "informed_eve", "silent_eve", "correlated_eve"])
@pytest.mark.slow
def test_the_fallbacks_alone_give_the_built_in_designs(scheme, scenario):
    full = type(registry.find("scenario", scenario).plugin)
    members = {name: getattr(full, name) for name in ("clue", "parameters", "block_outage", "draw_eve_snr")}
    secpipe.register(type("Bare", (secpipe.Scenario,), {"name": "bare", **members}))
    sweep = POINT | own_parameters(scheme, scenario) | {"epsilon": [0, 0.05, 0.6, 1], "alpha": [0, 5, np.inf]}
    design = secpipe.design(**sweep | {"scenario": [scenario, "bare"]})
    np.testing.assert_array_equal(*design.feasible.transpose("scenario", ...))
    np.testing.assert_allclose(*design.throughput.transpose("scenario", ...), rtol=1e-7)


def test_the_example_plugin_gets_every_scheme_and_the_simulator():
    load_plugins(MRC_PLUGIN)
    check_plugin(registry.find("scenario", "mrc_eve").plugin, antennas=[1, 3])
    schemes = ["fixed", "non_adaptive", "adaptive", "quantised"]
    sweep = PAPER | {"rate_b": 4, "scheme": schemes, "feedback_bits": 2}
    result = secpipe.simulate(scenario="mrc_eve", antennas=[1, 3], **sweep, confidence=1 - 1e-6)
    np.testing.assert_allclose(
        result.throughput.sel(antennas=1), secpipe.design(scenario=3, **sweep).throughput
    )
    chosen = result.sel(antennas=3, scheme=schemes[1:])
    np.testing.assert_allclose(
        2 ** (chosen.codeword_rate - chosen.secret_rate) - 1, special.gammainccinv(3, 0.05)
    )
    assert ((result.sim_p_so_low <= result.p_so) & (result.p_so <= result.sim_p_so_high)).all()
    assert result.antennas.attrs["symbol"] == "N"
    with pytest.raises(secpipe.InputError, match=r"antennas: 0 .* whole number from 1 to 64"):
        secpipe.design(scenario="mrc_eve", antennas=0, **PAPER)


def test_nan_from_a_plugin_is_an_error_and_never_a_result():
    secpipe.register(wrong(NonAdaptive, design=scaled_design("throughput", np.nan)))
    secpipe.register(
        type("Lawless", (SilentEve,), {"name": "lawless", "block_outage": lambda _, s, y, g: y * np.nan})
    )
    with pytest.raises(secpipe.SolverError, match="throughput is not a number"):
        secpipe.design(scheme="wrong", scenario=3, **POINT)
    with pytest.raises(secpipe.SolverError, match="not a number"):
        secpipe.design(scenario="lawless", **PAPER)


def test_a_scenario_may_draw_twice_from_its_stream_but_not_change_shared_draws():
    def two_antennas(self, setting, blocks):
        return setting.eve.snr * (
            blocks.rng.exponential(size=blocks.size) + blocks.rng.exponential(size=blocks.size)
        )

    def scale_in_place(self, setting, blocks):
        gains = blocks.eve_gain()
        gains *= 2

    members = {
        "block_outage": lambda _, s, y, g: special.gammaincc(2, y / s.eve.snr),
        "draw_eve_snr": two_antennas,
    }
    check_plugin(type("Two", (secpipe.Scenario,), {"name": "two", **members}))
    with pytest.raises(ValueError, match="read-only"):
        check_plugin(wrong(SilentEve, draw_eve_snr=scale_in_place))


def test_a_law_from_scipy_stats_is_spared_extreme_arguments():
    @secpipe.register
    class Informed(secpipe.Scenario):
        name, clue, draw_eve_snr = "informed", "eve_estimate", SilentEve.draw_eve_snr

        def block_outage(self, setting, y, estimate):
            return stats.ncx2.sf(2 * y / setting.eve.error_snr, 2, 2 * estimate / setting.eve.error_snr)

    assert secpipe.design(scheme="adaptive", scenario="informed", **POINT).throughput.item() == pytest.approx(
        1.0794702
    )


def test_a_stage_can_ask_for_another_design_but_not_for_a_misspelt_one():
    def stage_of(**changes):
        secpipe.register(
            wrong(
                secpipe.Stage,
                outputs=OUTPUTS,
                compute=lambda _, case: {"gain": case.design(**changes)["throughput"]},
            )
        )
        return secpipe.run_stage("wrong", scheme="non_adaptive", scenario=3, **POINT).gain.item()

    assert stage_of(scheme="adaptive") == pytest.approx(0.69758791321688)
    for changes, message in (({"aplha": 1}, 'Did you mean "alpha"'), ({"epsilon": 1.5}, "from 0 to 1")):
        with pytest.raises(secpipe.InputError, match=message):
            stage_of(**changes)


def test_a_plugin_can_be_checked_at_the_users_own_point():
    # This law is right at the usual SNRs, and wrong above 30 dB.
    capped = scenario_of(
        "capped", lambda _, setting, y, estimate: np.exp(-y / np.minimum(setting.eve.snr, 1e3))
    )
    secpipe.testing.check_plugin(capped)
    with pytest.raises(secpipe.testing.ContractError, match="snr_eve_db = 50"):
        secpipe.testing.check_plugin(capped, snr_eve_db=50, snr_bob_db=60, alpha=2)
