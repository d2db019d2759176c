"""Channels given by a distribution, the generalised laws, and antennas under any of them."""

import csv
import itertools
from collections import defaultdict

import mpmath as mp
import numpy as np
import pytest
from helpers import DATA, SMALL_STUDY
from scipy import integrate, special, stats

import secpipe
from secpipe import InputError
from secpipe.channels.base import drawn_powers
from secpipe.core import registry
from secpipe.core.setting import Setting
from secpipe.testing import check_plugin

SILENT = {"scenario": 3, "snr_bob_db": 12, "snr_eve_db": 0, "rate_s": 1}
DESIGN = {"snr_bob_db": 12, "snr_eve_db": 0, "alpha": np.inf, "epsilon": 0.05, "delta": 0.1}
ANTENNAS = {"scenario": "many_eves", "link": "tas_mrc", "alice_antennas": 2, "eves": 3}
CORNERS = {
    "kappa_mu": {"k_factor": [0, 2, 1000], "clusters": [0.1, 100], "shadowing": [0.1, 3, np.inf]},
    "alpha_mu": {"nonlinearity": [0.2, 3, 50], "clusters": [0.1, 100]},
    "fisher_f": {"m": [0.5, 1e4], "m_s": [1.001, 4, 1e9]},
    "lognormal": {"spread_db": [0.01, 5, 30]},
}


class Gamma(secpipe.Channel):
    name = "gamma"
    parameters = (secpipe.Parameter("shape", "Shape", low=0.5),)

    def distribution(self, setting):
        return stats.gamma(setting["shape"], scale=7)


def given_by(distribution, **members):
    members |= {"name": "mine", "distribution": lambda self, setting: distribution}
    return secpipe.register(type("Mine", (secpipe.Channel,), members))


def rows_of(name):
    with (DATA / name).open() as file:
        return list(csv.DictReader(file))


def assert_alike(first, second, rtol=1e-9):
    for name in first.data_vars:
        np.testing.assert_allclose(first[name], second[name], rtol=rtol, err_msg=name)


def test_the_reference_values():
    for row in rows_of("fading.csv"):
        variable, value = row.pop("variable"), float(row.pop("value"))
        stage = (
            secpipe.asymptotes if variable in ("diversity_order", "array_gain") else secpipe.secrecy_metrics
        )
        found = stage(**{name: text for name, text in row.items() if text})[variable]
        assert found == pytest.approx(value, rel=1e-9, abs=0), row


def published(name):
    curves = defaultdict(list)
    for row in rows_of(name):
        curves[row["quantity"], row["parameters"], row["x_name"]].append([row["x"], row["exact"]])
    for (quantity, parameters, x_name), points in curves.items():
        x, exact = np.array(points, dtype=float).T
        pairs = (pair.split("=") for pair in parameters.split(";"))
        yield quantity, {key: float(value) for key, value in pairs} | {x_name: x}, exact


def test_the_published_curves_of_fisher_f():
    for quantity, p, exact in published("fisher_f.csv"):
        found = secpipe.secrecy_metrics(
            scenario=3,
            channel="fisher_f",
            m=p["m_D"],
            m_s=p["ms_D"],
            eve_m=p["m_E"],
            eve_m_s=p["ms_E"],
            snr_bob_db=p["gamma_D_dB"],
            snr_eve_db=p["gamma_E_dB"],
            rate_s=p.get("Rs", 0) / np.log(2),
        )
        ours = {"ASC": found.ergodic_secrecy_capacity * np.log(2), "SOP": found.classical_outage}
        np.testing.assert_allclose(ours.get(quantity, found.p_positive_capacity), exact, rtol=1e-8)


def test_the_published_curves_of_alpha_mu():
    for quantity, p, exact in published("alpha_mu.csv"):
        bob, eve = (special.gamma(1 + 2 / p[f"alpha_{side}"]) for side in "DE")
        factor = 1 if quantity == "SPSC" else np.exp(10 ** (p["C_th_dB"] / 10))
        found = secpipe.secrecy_metrics(
            scenario=3,
            channel="alpha_mu",
            clusters=1,
            nonlinearity=p["alpha_D"],
            eve_nonlinearity=p["alpha_E"],
            snr_bob_db=p["K_dB"] + 10 * np.log10(bob),
            snr_eve_db=10 * np.log10(eve * factor),
            rate_s=0,
        )
        ours = found.p_positive_capacity if quantity == "SPSC" else found.classical_outage
        np.testing.assert_allclose(ours, exact, rtol=1e-8)


@pytest.mark.parametrize("name", CORNERS)
@np.errstate(all="ignore")
def test_each_law_matches_its_draws_at_the_corners_of_its_domain(name):
    channel, size = registry.find("channel", name).plugin, 50_000
    chances = np.array([0.01, 0.1, 0.5, 0.9, 0.99])
    for values in itertools.product(*CORNERS[name].values()):
        point = Setting(dict(zip(CORNERS[name], values, strict=True)))
        levels = np.quantile(drawn_powers(channel, point, np.random.default_rng(0), size), chances)
        for found in (channel.power_below(point, levels), 1 - channel.power_tail(point, levels)):
            assert (abs(found - chances) < 4.5 * np.sqrt(chances * (1 - chances) / size)).all(), values


@pytest.mark.parametrize(
    ("k", "u", "s", "t"),
    [
        (3, 2, np.inf, 1e-20), (3, 2, np.inf, 30), (500, 1, np.inf, 0.2), (500, 1, np.inf, 2.5),
        (0.01, 100, 2.5, 0.3), (0.01, 100, 2.5, 3), (20, 3, 0.3, 0.99), (5, 1, 0.5, 150),
        (100, 4, 60, 0.1), (40, 2, 1e9, 0.8), (40, 2, 1e9, 1.2), (2, 0.1, 1e15, 200),
        (5, 1, 1e9, 0.5), (7.3, 1, 1e9, 1.1),
    ],
)  # fmt: skip
@mp.workdps(40)
def test_kappa_mu_keeps_its_small_tail(k, u, s, t):
    mean, x = mp.mpf(u) * k, mp.mpf(u) * (1 + k) * t
    weight = mp.exp(-mean if s == np.inf else -s * mp.log1p(mean / s))
    expected, limits = 0, (0, x) if t < 1 else (x, mp.inf)
    for j in itertools.count():
        term = weight * mp.gammainc(u + mp.mpf(j), *limits, regularized=True)
        expected += term
        weight *= mean / (j + 1) * (1 if s == np.inf else (mp.mpf(s) + j) / (s + mean))
        if term < 1e-16 * expected:
            break
    channel = registry.find("channel", "kappa_mu").plugin
    law = channel.power_below if t < 1 else channel.power_tail
    found = law(Setting({"k_factor": k, "clusters": u, "shadowing": s}), np.array([t]))
    assert found == pytest.approx(float(expected), rel=1e-11, abs=0)


@pytest.mark.parametrize(
    ("general", "simple"),
    [
        (
            {"channel": "kappa_mu", "k_factor": [0, 4, 1000], "clusters": 1},
            {"channel": "rician", "k_factor": [0, 4, 1000]},
        ),
        (
            {"channel": "kappa_mu", "k_factor": 0, "clusters": [0.5, 100]},
            {"channel": "nakagami", "m": [0.5, 100]},
        ),
        (
            {"channel": "kappa_mu", "k_factor": 50, "clusters": 2.5, "shadowing": 2.5},
            {"channel": "nakagami", "m": 2.5},
        ),
        (
            {"channel": "alpha_mu", "nonlinearity": 2, "clusters": [0.5, 9]},
            {"channel": "nakagami", "m": [0.5, 9]},
        ),
        (
            {"channel": "gamma", "shape": [1, 9], "eve_shape": [0.5, 2, 3]},
            {"channel": "nakagami", "m": [1, 9], "eve_m": [0.5, 2, 3]},
        ),
        ({"eve_channel": "gamma", "shape": 1}, {}),
    ],
)
def test_a_law_gives_the_simpler_ones_that_it_contains(general, simple):
    secpipe.register(Gamma)
    point = SILENT | ANTENNAS | {"snr_bob_db": [10, 40]}
    assert_alike(*(secpipe.secrecy_metrics(**point, **model) for model in (general, simple)))


def test_fisher_f_without_shadowing_is_nakagami():
    found = secpipe.secrecy_metrics(**SILENT, channel=["fisher_f", "nakagami"], m=3, m_s=1e9)
    assert_alike(found.isel(channel=0), found.isel(channel=1), rtol=1e-7)


@pytest.mark.parametrize("scheme", ["non_adaptive", "adaptive"])
def test_designs_with_antennas_match_the_rayleigh_formulas(scheme):
    call = DESIGN | ANTENNAS | {"scheme": scheme, "bob_antennas": [1, 3], "eve_antennas": 2}
    found = secpipe.design(
        **call, channel=["rayleigh", "nakagami", "rician", "kappa_mu"], m=1, k_factor=0, clusters=1
    )
    np.testing.assert_allclose(found.throughput, found.throughput[:, [0] * 4], rtol=1e-8)


def test_a_design_selects_under_a_users_law():
    given_by(stats.lognorm(1, scale=5))
    law = stats.lognorm(1, scale=np.exp(-0.5))
    y, snr = law.ppf(0.95 ** (1 / 3)), 10**1.2
    expected = integrate.quad(lambda x: (1 - law.cdf(x / snr) ** 2) / (1 + x) / np.log(2), y, np.inf)[0]
    found = secpipe.design(**DESIGN, **ANTENNAS, scheme="adaptive", channel="mine")
    assert found.throughput == pytest.approx(expected, rel=1e-8)


@pytest.mark.parametrize("snr_db", [0, 40])
def test_a_threshold_below_the_needed_snr_leaves_an_outage(snr_db):
    secpipe.register(Gamma)
    call = SILENT | ANTENNAS | {"snr_bob_db": snr_db, "alpha": np.inf, "mu_b": 2, "rate_b": 2}
    waits, fails = special.gammainc(2, np.array([4, 6]) / 10 ** (snr_db / 10)) ** 2
    found = secpipe.evaluate(**call, channel="gamma", shape=2)
    assert found.p_co == pytest.approx((fails - waits) / (1 - waits), rel=1e-12, abs=0)


def test_combining_has_its_own_shadowing_at_each_antenna():
    model = {"channel": "kappa_mu", "k_factor": 8, "clusters": 1.5, "shadowing": 0.7, "eve_antennas": 2}
    found = secpipe.secrecy_metrics(
        **SILENT | ANTENNAS, **model, bob_antennas=3, blocks=1e5, confidence=0.9999
    )
    for name in ("classical_outage", "ergodic_secrecy_capacity"):
        assert found[f"sim_{name}_low"] < found[name] < found[f"sim_{name}_high"]


@pytest.mark.parametrize("combined", ["bob_antennas", "eve_antennas"])
def test_combining_without_a_formula_is_refused_or_only_simulated(combined):
    model = ANTENNAS | {"channel": "lognormal", "spread_db": 4, combined: [1, 2]}
    for stage, point in (
        ("secrecy_metrics", SILENT),
        ("asymptotes", SILENT),
        ("design", DESIGN | {"scheme": "adaptive"}),
    ):
        with pytest.raises(InputError, match="no formula combines antennas under the channel lognormal"):
            secpipe.run_stage(stage, **point | model)
    mixed = secpipe.secrecy_metrics(**SILENT | model, blocks=100)
    assert np.isnan(mixed.classical_outage).values.tolist() == [False, True]
    assert "classical_outage" not in secpipe.secrecy_metrics(**SILENT | model | {combined: 2}, blocks=100)


def test_a_sum_beyond_the_accurate_range_is_refused():
    with pytest.raises(secpipe.SolverError, match="k_factor times"):
        secpipe.secrecy_metrics(**SILENT, link="tas_mrc", bob_antennas=4, channel="rician", k_factor=1e6)


def test_a_distribution_serves_checks_simulations_and_paths():
    @secpipe.register
    class Path(secpipe.Model):
        name, outputs = "path", (secpipe.Variable("fades", "Fades"),)

        def draw(self, blocks):
            return {"power": blocks.powers("hop", channel="gamma", shape=3)[:, 0]}

        def per_block(self, power):
            return power < 0.5

    check_plugin(secpipe.register(Gamma), shape=[0.5, 3])
    found = secpipe.run_stage("path", blocks=1e5, confidence=0.9999)
    assert found.sim_fades_low < special.gammainc(3, 1.5) < found.sim_fades_high
    call = DESIGN | {"scenario": 3, "scheme": "adaptive", "design_for": "channel", "confidence": 0.9999}
    found = secpipe.simulate(**call, channel="gamma", shape=2, eve_shape=[0.5, 4])
    assert ((found.sim_p_so_low < 0.05) & (found.sim_p_so_high > 0.05)).all()


def test_a_study_takes_a_distribution_with_a_heavy_tail(quick_cli, study):
    study.with_name("heavy.py").write_text(
        "import secpipe, scipy.stats\n"
        "class Heavy(secpipe.Channel):\n"
        "    name = 'lognormal'\n"
        "    def distribution(self, setting):\n"
        "        return scipy.stats.lomax(1.05)\n"
    )
    experiment = "  heavy: {stage: secrecy_metrics, sweep: {channel: lognormal, scenario: 3, alpha: .inf}}"
    study.write_text("plugins: [heavy.py]\n" + SMALL_STUDY.replace("figures: {}", experiment))
    warnings = [line for line in quick_cli("run", study).err.splitlines() if "warning" in line]
    assert warnings
    assert all("Yours (Heavy) is used" in line for line in warnings)


@pytest.mark.parametrize(
    ("distribution", "message"),
    [
        (stats.lomax(1), "no finite mean"),
        (stats.invweibull(0.4), "no finite mean"),
        (stats.gamma(-1), "no finite mean"),
        (stats.norm(9), "mass below 0"),
        (np.ones(3), "frozen SciPy distribution"),
    ],
)
@pytest.mark.parametrize("more", [{}, {"alpha": 1, "blocks": 100}])
def test_a_distribution_that_is_no_law_of_a_power_is_refused(distribution, message, more):
    given_by(distribution)
    with pytest.raises(InputError, match=f"channel mine: .*{message}"):
        secpipe.secrecy_metrics(**SILENT, **more, eve_channel="mine")


def test_a_channel_needs_a_draw_or_a_distribution_and_the_draw_comes_first():
    with pytest.raises(TypeError, match="`distribution` or `draw`"):
        secpipe.register(type("Empty", (secpipe.Channel,), {"name": "empty"}))
    given_by(stats.expon(), draw=lambda self, setting, rng, size: np.exp(2j * np.pi * rng.random(size)))
    found = secpipe.secrecy_metrics(**SILENT, channel="mine", blocks=100)
    assert "classical_outage" not in found
    assert found.sim_classical_outage == 0


def test_scipys_overflows_and_lost_tails_do_not_pass_unseen():
    given_by(stats.ncx2(2, 1000))
    point = SILENT | {"snr_bob_db": 5}
    assert_alike(
        *(
            secpipe.secrecy_metrics(**point, **model)
            for model in ({"channel": "mine"}, {"channel": "rician", "k_factor": 500})
        )
    )
    given_by(stats.invgauss(1))
    assert secpipe.secrecy_metrics(
        **SILENT | {"snr_bob_db": 0}, channel="mine"
    ).p_positive_capacity == pytest.approx(0.5)
    given_by(stats.fisk(3))
    with pytest.warns(secpipe.SecpipeWarning, match="loses a tail"):
        secpipe.secrecy_metrics(**SILENT | {"snr_bob_db": 50}, channel="mine")
