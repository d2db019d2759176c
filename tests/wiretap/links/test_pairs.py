"""Which plugins go together, and users' names that secpipe also has."""

import numpy as np
import pytest
from helpers import PAPER, POINT, SMALL_STUDY, BareLink

import secpipe
from secpipe import InputError, SecpipeWarning
from secpipe.core import registry
from secpipe.pipeline.plan.planner import make_plan
from secpipe.wiretap.scenarios.silent_eve import SilentEve
from secpipe.wiretap.schemes.fixed import Fixed

NOISE = {"scenario": "artificial_noise", "alice_antennas": 2, "signal_share": 0.5}
TWO = {"scenario": 3, "link": "tas_mrc", "bob_antennas": 2}


def stage_of(compute, **members):
    outputs = (secpipe.Variable("value", "A value"),)
    members |= {"name": "mine", "outputs": outputs, "compute": lambda _, case: {"value": compute(case)}}
    secpipe.register(type("Mine", (secpipe.Stage,), members))


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (
            {"scenario": "correlated_eve", "correlation": 0.5, "link": "tas_mrc"},
            "tas_mrc cannot go with .* correlated_eve",
        ),
        (NOISE | {"link": "single_antenna"}, "artificial_noise brings its own link"),
        (NOISE | {"alice_antennas": 1}, "alice_antennas: 1 .* from 2 to 64"),
        ({"scenario": 3, "bob_antennas": 2}, "bob_antennas: .* link tas_mrc"),
        ({"scenario": 3, "link": "tas"}, 'unknown link "tas"'),
    ],
)
def test_what_makes_no_sense_is_refused_by_name(model, message):
    with pytest.raises(InputError, match=message):
        secpipe.design(**PAPER, **model)


def test_link_is_a_coordinate_only_when_given():
    assert "link" not in secpipe.design(**PAPER, **NOISE).coords
    assert secpipe.design(**PAPER, scenario=1, link="single-antenna").link == "single_antenna"


@pytest.mark.parametrize("model", [TWO, NOISE])
def test_a_users_scheme_serves_another_link_only_if_it_says_so(model):
    secpipe.register(type("Mine", (Fixed,), {"name": "mine"}))
    with pytest.raises(InputError, match="scheme mine was written for single_antenna"):
        secpipe.design(scheme="mine", **PAPER, **model)
    secpipe.register(type("Mine", (Fixed,), {"name": "mine", "any_link": True}))
    assert (
        np.ptp(
            secpipe.design(scheme=["mine", "fixed"], **PAPER | {"epsilon": 0.5}, **model).throughput.values
        )
        == 0
    )


@pytest.mark.parametrize("model", [TWO, NOISE])
@pytest.mark.parametrize(
    "read",
    [lambda s: s.bob.estimate_snr, lambda s: s.replace(alpha=1).flatten()[1].take(np.arange(1)).bob.snr],
)
def test_a_users_stage_cannot_read_one_antenna_under_another_link(model, read):
    stage_of(lambda case: read(case.setting))
    with pytest.raises(InputError, match="stage mine was written for single_antenna"):
        secpipe.run_stage("mine", **PAPER, **model)
    assert secpipe.run_stage("mine", scenario=3, link="single_antenna", **PAPER).value > 9


def test_a_users_stage_gets_designs_for_any_link():
    point = POINT | {"scheme": "adaptive"}
    stage_of(lambda case: case.design()["throughput"] - case.design(link="single_antenna")["throughput"])
    gain = secpipe.design(**point, **TWO).throughput - 0.69758791321688
    assert secpipe.run_stage("mine", **point, **TWO).value == pytest.approx(gain.item())
    stage_of(lambda case: case.design(scenario="correlated_eve", correlation=0.5)["throughput"])
    with pytest.raises(InputError, match="cannot go with"):
        secpipe.run_stage("mine", **point, **TWO)


def test_a_scenario_brings_a_link_whose_estimate_tells_of_eve():
    correlated = type(registry.find("scenario", "correlated_eve").plugin)
    members = {
        name: getattr(correlated, name) for name in ("clue", "parameters", "block_outage", "draw_eve_snr")
    }
    secpipe.register(type("Both", (secpipe.Scenario,), {"name": "both", "link": BareLink, **members}))
    sweep = PAPER | {"rate_b": 3, "epsilon": 0.2, "scheme": ["fixed", "adaptive"], "correlation": 0.7}
    design = secpipe.design(scenario=["both", "correlated_eve"], **sweep)
    assert design.feasible.all()
    np.testing.assert_allclose(*design.to_dataarray().transpose("scenario", ...), rtol=1e-6)


def test_a_users_plugin_wins_over_a_newer_built_in_but_not_over_another_of_theirs():
    secpipe.register(type("Mine", (SilentEve,), {"name": "artificial_noise"}))
    with pytest.warns(SecpipeWarning, match='scenario "artificial_noise" too. Yours'):
        design = secpipe.design(scenario="artificial_noise", scheme="adaptive", **POINT)
    assert design.throughput == pytest.approx(0.69758791321688)
    with pytest.raises(InputError, match="two scenario plugins"):
        secpipe.register(type("Other", (SilentEve,), {"name": "artificial_noise"}))


def test_a_users_parameter_named_link_stays_theirs(quick_cli, study):
    study.with_name("mine.py").write_text(
        "import secpipe\nfrom secpipe.wiretap.scenarios.silent_eve import SilentEve\n"
        "class Mine(SilentEve):\n    name, link = 'mine', 'uplink'\n"
        "    parameters = (secpipe.Parameter('link', 'Which link'),)\n"
    )
    study.write_text(
        SMALL_STUDY.replace("rate_s: 1}", "rate_s: 1, link: [1, 2]}").replace(
            "figures: {}",
            "  theirs: {sweep: {scenario: mine, alpha: 5, epsilon: 0.5}}\nplugins: [mine.py]\n"
            "claims: {c: {experiment: theirs, select: {link: 2}, above: 0}}",
        )
    )
    assert 'parameter "link" too. That of the scenario mine' in quick_cli("run", study, "--strict").err
    assert "link" not in study.parent.joinpath("data/small/pilot.nc").read_bytes().decode("latin-1")


def test_a_link_that_a_study_offers_is_not_forced_on_a_scenario_with_its_own(study):
    noise = f"  noise: {{sweep: {NOISE | POINT}}}"
    study.write_text(
        SMALL_STUDY.replace("rate_s: 1}", "rate_s: 1, link: tas_mrc}").replace("figures: {}", noise)
    )
    experiments = make_plan(str(study)).experiments
    assert ["link" in experiments[name]["parameters"] for name in ("pilot", "noise")] == [True, False]


def test_a_users_folder_wins_over_a_newer_shipped_study(cli, tmp_path):
    (tmp_path / "antennas").mkdir()
    (tmp_path / "antennas" / "mine.yaml").write_text(SMALL_STUDY)
    assert "pilot" in cli("run", "antennas", "--dry-run").out


def test_links_are_listed(cli):
    assert "Links\n  outdated" in cli("list").out


def test_a_links_name_in_place_of_its_class_is_refused():
    secpipe.register(type("Mine", (SilentEve,), {"name": "mine", "link": "tas_mrc"}))
    with pytest.raises(InputError, match="scenario mine: its `link` must be a class"):
        secpipe.design(scenario="mine", **PAPER)
