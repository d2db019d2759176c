"""What formulas and draws take for granted is checked, and a result says whose values it holds."""

import numpy as np
import pytest
from helpers import PAPER, POINT, legend_of
from scipy import stats

import secpipe
from secpipe import InputError, Parameter, SecpipeWarning
from secpipe.report.claims import check_claim
from secpipe.report.tables.latex import as_latex
from secpipe.report.tables.layout import lay_out
from secpipe.study.schema import Claim, Table, validated

PERFECT = POINT | {"alpha": np.inf}
FREE = PERFECT | {"scheme": "non_adaptive"}


def power(blocks, name):
    return abs(blocks.gains(name)[:, 0]) ** 2


@pytest.fixture
def underlay():
    """Both SNRs are divided by a gain. It is the same one where `shared` is 1 and Bob is above 15 dB."""

    class Secondary(secpipe.Link):
        def draw(self, setting, blocks):
            snr = setting.bob.snr * power(blocks, "bob") / power(blocks, "primary")
            return snr, snr

        def estimate_tail(self, setting, estimate):
            return 1 / (1 + estimate / setting.bob.snr)

        def block_outage(self, setting, x, estimate):
            return 1.0 * (estimate < x)

    @secpipe.register
    class Underlay(secpipe.Scenario):
        name, link = "underlay", Secondary
        parameters = (Parameter("shared", "Shared", low=0, high=1),)

        def draw_eve_snr(self, setting, blocks):
            gains = power(blocks, "primary"), power(blocks, "another")
            is_shared = (setting["shared"] == 1) & (setting["snr_bob_db"] > 15)
            return setting.eve.snr * abs(blocks.eve_gain()) ** 2 / np.where(is_shared, *gains)

        def block_outage(self, setting, y, estimate):
            return 1 / (1 + y / setting.eve.snr)


@pytest.mark.usefixtures("underlay")
@pytest.mark.parametrize(
    ("stage", "call"),
    [
        ("design", FREE),
        ("design", FREE | {"snr_bob_db": {"optimise": [0, 20]}}),
        ("simulate", FREE | {"blocks": 10}),
        ("evaluate", {"snr_eve_db": 0, "alpha": np.inf, "mu_b": 3, "rate_b": 2, "rate_s": 1}),
        ("secrecy_metrics", {"snr_eve_db": 0, "rate_s": 1}),
    ],
)
def test_a_dependence_at_one_model_of_a_sweep_is_told(stage, call):
    call = (
        call
        | {"scenario": "underlay"}
        | ({} if isinstance(call.get("snr_bob_db"), dict) else {"snr_bob_db": [10, 20]})
    )
    secpipe.run_stage(stage, **call, shared=0)
    advice = "`samples`" if "scheme" in call else "`blocks`"
    with pytest.warns(
        SecpipeWarning, match=f"depend on each other, .* shared = 1, snr_bob_db = 20.*{advice}"
    ):
        secpipe.run_stage(stage, **call, shared=[0, 0.5, 1])


@pytest.mark.usefixtures("underlay")
def test_the_advised_samples_give_the_true_outage_of_dependent_sides():
    design = secpipe.design(scenario="underlay", shared=1, **FREE | {"snr_bob_db": 20}, samples=2e5)
    u, v = design.mu_b / 100, 2 ** (design.codeword_rate - design.secret_rate) - 1
    # With one exponential divisor g, P(Bob > mu_b, Eve > y) = E[exp(-(u + v) g)] = 1 / (1 + u + v).
    assert 0.04 < (1 + u) / (1 + u + v) <= 0.05


def test_a_closed_form_that_is_wrong_for_one_model_is_refused():
    @secpipe.register
    class Combining(secpipe.Link):
        name, parameters = "combining", (Parameter("branches", "Branches", low=1, integer=True),)

        def draw(self, setting, blocks): ...

        def estimate_tail(self, setting, estimate):
            return stats.gamma.sf(estimate / setting.bob.snr, setting["branches"])

        def block_outage(self, setting, x, estimate):
            return 1.0 * (estimate < x)

        def estimate_below(self, setting, estimate):
            return -np.expm1(-estimate / setting.bob.snr)

    with pytest.raises(InputError, match=r"estimate_below gives .* at branches = 2"):
        secpipe.design(scenario=3, link="combining", branches=[2, 1], **FREE)


def test_a_channel_that_reads_what_it_does_not_declare_gets_each_points_value():
    @secpipe.register
    class Steadier(secpipe.Channel):
        name = "steadier"

        def draw(self, setting, rng, size):
            m = setting.bob.snr.item()
            return np.sqrt(rng.gamma(m, 1 / m, size)) * np.exp(2j * np.pi * rng.random(size))

    result = secpipe.secrecy_metrics(
        scenario=3,
        channel="steadier",
        snr_bob_db=[0, 10],
        snr_eve_db=-60,
        rate_s="= log2(1 + db2pow(snr_bob_db) / 2)",
        blocks=1e5,
    )
    np.testing.assert_allclose(result.sim_classical_outage, stats.gamma.cdf([0.5, 5], [1, 10]), rtol=0.06)


@pytest.mark.parametrize(
    "model",
    [{"link": "outdated", "time_correlation": 0.9}, {"scenario": "correlated_eve", "correlation": 0.9}],
)
def test_mixing_two_gains_is_told_of_beyond_rayleigh_fading(model):
    call = {"scenario": 3, "snr_bob_db": 0, "snr_eve_db": 0, "rate_s": 1, "blocks": 100} | model
    secpipe.secrecy_metrics(**call)
    secpipe.secrecy_metrics(**call | {list(model)[1]: 1}, channel="nakagami", m=8)
    with pytest.warns(SecpipeWarning, match="does not follow the channel nakagami"):
        secpipe.secrecy_metrics(**call, channel="nakagami", m=8)


@pytest.mark.parametrize("design_for", [{}, {"design_for": "channel"}])
def test_rayleighs_values_beside_another_channel_say_so_wherever_they_are_shown(design_for):
    call = FREE | {"snr_bob_db": [10, 15], "blocks": 100, "channel": "nakagami", "m": 4}
    result = secpipe.simulate(scenario=3, **call, **design_for)
    texts = [
        result.p_so.attrs.get("comment", ""),
        " ".join(legend_of(secpipe.plot(result, x="snr_bob_db", y="p_so"))),
        as_latex(lay_out(Table(variables=["p_so"]), result)),
        check_claim("", validated(Claim, {"variable": "p_so", "below": 1}), {"": result}).note,
    ]
    assert ["Rayleigh" in text for text in texts] == [not design_for] * len(texts)
    assert "comment" not in result.sim_p_so.attrs
    assert "Rayleigh" not in " ".join(legend_of(secpipe.plot(result, x="snr_bob_db", y="sim_p_so")))


def test_a_study_shows_the_shared_parameters_that_an_experiment_does_not_take(quick_cli, study):
    shared = PAPER | {"scenario": 1, "overhead": 1, "channel": "rician", "k_factor": 2}
    simulated = {"tested": "simulate", "classical": "secrecy_metrics"}
    experiments = {"plain": {}} | {
        name: {"stage": stage, "sweep": {"blocks": 10}} for name, stage in simulated.items()
    }
    study.write_text(f"parameters: {shared}\nexperiments: {experiments}\nfigures: {{}}")
    printed = quick_cli("run", study, "--dry-run")
    rows = {line.split()[0]: line for line in printed.out.splitlines()}
    assert rows["plain"].endswith("channel, k_factor")
    assert rows["classical"].endswith("epsilon, delta, rate_b, overhead")
    assert rows["tested"].endswith("done")
    assert "parameters.overhead does not reach classical, whose rates" in printed.err
    assert "parameters.channel does not reach plain, whose values are for Rayleigh" in printed.err
    assert not quick_cli(
        "run", study, "--dry-run", "parameters.overhead=0", "experiments.plain.sweep.channel=rayleigh"
    ).err
    quick_cli("run", study)
    page = study.with_name("reports").joinpath("small", "index.html").read_text()
    assert "<dt>Shared, not taken</dt><dd>channel, k_factor</dd>" in page
    assert page.count("The values of a design for Rayleigh fading assume it") == 1
