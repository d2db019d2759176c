"""A user's slip ends in an error that names it, and never in a number."""

import math
import re

import numpy as np
import pytest
import xarray as xr
from helpers import PAPER, POINT, SMALL_STUDY, BareLink, scenario_of, without
from scipy import special

import secpipe
from secpipe import InputError, SecpipeWarning
from secpipe.testing import ContractError, check_plugin

CHOSEN = POINT | {"scheme": "non_adaptive"}
COUNT = (secpipe.Parameter("count", "Antennas", low=1, high=8, integer=True),)
VALUE = (secpipe.Variable("value", "A value"),)
PLUGIN = """
import pathlib, numpy as np, secpipe
class Mine(secpipe.Scenario):
    name = "mine"
    parameters = (secpipe.Parameter("gain", "Her gain", low=0),)
    def block_outage(self, setting, y, estimate):
        return np.exp(-y / setting.eve.snr / LAW)
    def draw_eve_snr(self, setting, blocks):
        if blocks.size > 100:  # planning draws a few blocks, to see which random numbers each side reads
            pathlib.Path(__file__).with_name("draws").touch()
        return setting["gain"] * setting.eve.snr * abs(blocks.eve_gain()) ** 2
"""


def link_with(**members):
    return secpipe.register(type("Mine", (BareLink,), {"name": "mine", **members}))


@pytest.mark.parametrize("scheme", ["non_adaptive", "adaptive"])
@pytest.mark.parametrize(
    ("law", "message"),
    [
        (lambda _, s, y, g: np.exp(-y) - 0.2, r"gives -0\.\d+ at y = .*not a probability"),
        (lambda _, s, y, g: 3 * np.exp(-y), r"gives 2\.997 at y = 0\.001"),
        (lambda _, s, y, g: -np.expm1(-y), "rises with y"),
        (lambda _, s, y, g: np.exp(-y) + 0.1 * np.exp(-((10 * y - 30) ** 2)), "rises with y"),
        (
            lambda _, s, y, g: (
                np.exp(-y * np.where(s["snr_eve_db"] == 3, -0.0, 1))
                * (1 - 0.5 * (s["snr_eve_db"] == 3) / (1 + y))
            ),
            "rises .*snr_eve_db = 3",
        ),
        (lambda _, s, y, g: np.ma.masked_less(np.exp(-y), 0.1), "masked"),
        (lambda _, s, y, g: None, "must return real numbers"),
    ],
)
def test_a_law_that_is_no_tail_is_an_error(law, message, scheme):
    scenario_of("mine", law)
    with pytest.raises(InputError, match=f"scenario mine: block_outage .*{message}"):
        secpipe.design(scenario="mine", **POINT | {"scheme": scheme, "snr_eve_db": range(20)})


@pytest.mark.parametrize(
    ("members", "message"),
    [
        ({"estimate_tail": lambda _, s, g: -np.expm1(-g)}, "estimate_tail rises with estimate"),
        ({"estimate_tail": lambda _, s, g: 2 * np.exp(-g)}, "estimate_tail gives 1.98"),
        ({"block_outage": lambda _, s, x, g: 1.0 * (g > x)}, "block_outage falls with x"),
        ({"block_outage": lambda _, s, x, g: -np.expm1(-x * g)}, "block_outage rises with estimate"),
        (
            {"estimate_density": lambda _, s, g: np.exp(-g / s.bob.estimate_snr)},
            "estimate_density gives .* laws imply",
        ),
        ({"draw": lambda _, s, b: (b.bob.estimate, np.sum(b.bob.snr))}, "draw gives one random number"),
        ({"block_quantile": lambda _, s, delta, g: -g}, "block_quantile gives -.* negative"),
        (
            {"draw": lambda _, s, b: (b.bob.estimate, 10 * np.log10(b.bob.snr))},
            "draw gives an SNR that is negative",
        ),
    ],
)
def test_so_is_a_links(members, message):
    link_with(**members)
    with pytest.raises(InputError, match=f"link mine: {message}"):
        secpipe.simulate(link="mine", scenario=3, **CHOSEN, blocks=100)


def test_rounding_is_forgiven_and_built_in_laws_are_not_wrapped():
    scenario_of("mine", lambda _, s, y, g: np.exp(-y) * (1 + 2e-13) - 1e-13)
    assert secpipe.design(scenario="mine", **PAPER | {"rate_b": 9}).p_so == 0
    assert not vars(secpipe.core.registry.find("scenario", "silent_eve").plugin)


def test_the_first_value_of_a_sweep_is_caught():
    def first(setting):
        return setting["count"].flat[0]

    scenario = scenario_of(
        "first",
        lambda _, s, y, g: special.gammaincc(first(s), y / s.eve.snr),
        lambda _, s, b: s.eve.snr * b.rng.gamma(first(s), size=b.size),
        parameters=COUNT,
    )
    link = link_with(
        parameters=COUNT,
        draw=lambda _, s, b: (first(s) * b.bob.estimate,) * 2,
        estimate_tail=lambda _, s, g: np.exp(-g / first(s) / s.bob.estimate_snr),
        block_outage=lambda _, s, x, g: 1.0 * (g < x),
    )
    members = {
        "name": "mine",
        "parameters": COUNT,
        "outputs": VALUE,
        "compute": lambda _, case: {"value": first(case.setting)},
    }
    for plugin in (scenario, link, type("Mine", (secpipe.Stage,), members)):
        for given in ({"count": [1, 4]}, {"count": 4}):
            with pytest.raises(ContractError, match="depends on the other points"):
                check_plugin(plugin, **given)
    with pytest.raises(InputError, match="depends on the other points"):
        secpipe.design(scenario="first", count=[1, 4], **CHOSEN)


def test_a_parameter_shared_with_the_channel():
    shape = (secpipe.Parameter("m", "Nakagami shape", low=0.5),)
    scenario = scenario_of(
        "same", lambda _, s, y, g: special.gammaincc(s["m"], s["m"] * y / s.eve.snr), parameters=shape
    )
    result = secpipe.simulate(scenario="same", channel="nakagami", m=[0.7, 3], **CHOSEN, confidence=1 - 1e-6)
    assert ((result.sim_p_so_low < 0.05) & (result.sim_p_so_high > 0.05)).all()
    check_plugin(scenario, channel="nakagami", m=3)
    with pytest.raises(ContractError, match="law and its draws disagree"):
        check_plugin(scenario, m=3)


def test_a_plugin_that_leaves_a_trace_unread_is_told(tmp_path):
    (trace := tmp_path / "t.csv").write_text("bob_db,eve_db\n0,1\n3,-2\n")
    scenario_of("reads", lambda _, s, y, g: np.exp(-y))
    scenario_of("own", lambda _, s, y, g: np.exp(-y), lambda _, s, b: b.rng.exponential(size=b.size))
    link_with(draw=lambda _, s, b: (b.rng.exponential(size=b.size),) * 2)
    secpipe.simulate(scenario="reads", trace=trace, **CHOSEN)
    with pytest.warns(SecpipeWarning, match="scenario own never reads Eve's gains"):
        secpipe.simulate(scenario="own", trace=trace, **CHOSEN)
    with pytest.warns(SecpipeWarning, match="link mine never reads Bob's gains"):
        secpipe.simulate(scenario="reads", link="mine", trace=trace, **CHOSEN)


def test_a_stage_says_which_scenarios_it_serves():
    @secpipe.register
    class Silent(secpipe.Stage):
        name, outputs = "silent", VALUE

        def refusal(self, scenario):
            return None if scenario.clue == "none" else "it has no use for a clue"

        def compute(self, case):
            return {"value": case.design(scheme="quantised", feedback_bits=1)["throughput"]}

    check_plugin(Silent)
    with pytest.raises(InputError, match="silent cannot serve the scenario informed_eve: it has no use"):
        secpipe.run_stage("silent", scenario=[3, 2], **PAPER)


@pytest.mark.parametrize(
    ("law", "kind", "hint"),
    [
        (lambda _, s, y, g: math.exp(-y), TypeError, "use NumPy"),
        (lambda _, s, y, g: np.exp(-y / int(s["alpha"])), TypeError, "use NumPy"),
        (lambda _, s, y, g: sum(np.exp(-y) for _ in range(s["alpha"])), TypeError, "use NumPy"),
        (lambda _, s, y, g: np.exp(-y) if y > 1 else 1, ValueError, "np.where"),
        (lambda _, s, y, g: s["depth"], InputError, "Add a Parameter"),
        (lambda _, s, y, g: s["mu_b"], InputError, "lists it in `takes`"),
        (lambda _, s, y, g: np.linalg.inv(np.zeros((2, 2))), np.linalg.LinAlgError, "Singular"),
    ],
)
def test_an_exception_shows_the_users_line_and_a_hint(law, kind, hint):
    scenario_of("mine", law)
    with pytest.raises(kind, match=hint) as caught:
        secpipe.design(scenario="mine", **CHOSEN | {"alpha": [1, 2]})
    assert f"{__file__}, line {law.__code__.co_firstlineno}:" in str(caught.value)


def test_a_lost_tail_gets_the_cure():
    scenario = scenario_of("mine", lambda _, s, y, g: 1 - (1 - np.exp(-y / s.eve.snr)) ** 1)
    with pytest.raises(ContractError, match=re.escape("-np.expm1(n * np.log1p(-p))")):
        check_plugin(scenario)
    with pytest.warns(SecpipeWarning, match="loses its tail"):
        secpipe.design(scenario="mine", **CHOSEN | {"epsilon": 1e-20})


@pytest.fixture
def study_with(study):
    def write(law, more=""):
        study.with_name("mine.py").write_text(PLUGIN.replace("LAW", law))
        text = SMALL_STUDY.replace("estimating_eve", "mine, gain: [1, 0.1]").replace("0.05", "0.5")
        study.write_text(f"{text}plugins: [mine.py]\n{more}")
        return study

    return write


def test_a_study_stops_at_what_is_certainly_wrong_before_any_job(quick_cli, study_with, tmp_path):
    error = quick_cli("run", study_with('setting["gain"].flat[0]'), status=2).err
    assert "scenario mine: block_outage at a point depends on the other points" in error
    assert not list(tmp_path.glob(".secpipe/shards/*"))


def test_a_doubt_reaches_the_report_and_is_checked_once_for_each_version(quick_cli, study_with, tmp_path):
    draws = tmp_path / "draws"
    assert "law and its draws disagree" in quick_cli("run", study_with("1")).err
    assert "law and its draws disagree" in (tmp_path / "reports" / "small" / "index.html").read_text()
    draws.unlink()
    assert "law and its draws disagree" in quick_cli("run", study_with("1")).err
    assert not draws.exists()
    quick_cli("run", study_with("1.0", "check_plugins: false"))
    assert not draws.exists()
    assert "warning" not in quick_cli("run", study_with('setting["gain"]')).err
    assert draws.exists()


def test_the_command_line_shows_the_users_line(cli, study_with):
    plugin = study_with('int(setting["gain"])').with_name("mine.py")
    arguments = [f"{name}={value}" for name, value in PAPER.items()]
    error = cli("design", "scenario=mine", "gain=1:2", *arguments, "--plugin", plugin, status=1).err
    assert f"{plugin}, line 7: return np.exp(" in error
    assert "Traceback" not in error


MASKED = np.ma.array([8.0, 9.0], mask=[False, True])


@pytest.mark.parametrize(
    "given",
    [
        *(
            {"snr_eve_db": value}
            for value in (MASKED[1], list(MASKED), tuple(MASKED), np.ma.array(3.0, mask=True))
        ),
        {"snr_eve_db": {"start": MASKED[1], "stop": 9, "num": 3}},
        {"snr_eve_db": np.array([1, MASKED[1]], dtype=object)},
        {"scenario": [3, MASKED[1]]},
    ],
)
def test_a_masked_value_is_refused_wherever_it_stands(given):
    with pytest.raises(InputError, match="masked"):
        secpipe.design(**PAPER | {"scenario": 3} | given)


def test_a_float32_axis_is_selected_by_its_decimals():
    axis = np.array([0.01, 0.05], dtype="float32")
    expected = secpipe.design(scenario=1, **PAPER).throughput.item()
    for given in (axis, xr.DataArray(axis, {"epsilon": axis})):
        design = secpipe.design(scenario=1, epsilon=given, **without(PAPER, "epsilon"))
        assert (
            design.throughput.sel(epsilon=0.05)
            == design.throughput.sel(epsilon=axis[1])
            == pytest.approx(expected)
        )


def test_one_number_for_all_blocks_must_be_a_constant():
    scenario_of("steady", lambda _, s, y, g: 1.0 * (y < s.eve.snr), lambda _, s, b: s.eve.snr)
    assert secpipe.simulate(scenario="steady", **CHOSEN, blocks=100).sim_p_so == 0
    scenario_of("slip", lambda _, s, y, g: np.exp(-y), lambda _, s, b: b.rng.exponential())
    with pytest.raises(InputError, match="scenario slip: draw_eve_snr gives one random number"):
        secpipe.design(scenario="slip", **CHOSEN, samples=1000)
