"""The line that the classical outage tends to, or the reason why there is none."""

import mpmath as mp
import numpy as np
import pytest
from helpers import DATA, ROOT, load_plugins
from scipy import special, stats

import secpipe
from secpipe.core import registry

POINT = {"scenario": 3, "snr_bob_db": 80, "snr_eve_db": 0, "rate_s": 1}
MRC = {"link": "tas_mrc"}


def channel(name, **members):
    secpipe.register(type(name, (secpipe.Channel,), {"name": name} | members))


def product_tail(self, setting, t):
    return np.where(t > 0, 2 * np.sqrt(t) * special.k1(2 * np.sqrt(t)), 1)


@pytest.fixture(autouse=True)
def plugins(own_registry):
    load_plugins(DATA / "release2" / "plugins.py", ROOT / "examples" / "impaired_bob" / "impaired_bob.py")
    drawn = {"draw": lambda self, setting, rng, size: np.ones(size, complex)}
    channel("uniform", distribution=lambda self, setting: stats.uniform(0, 3))
    channel("rounded", **drawn, power_tail=lambda self, setting, t: 1 - special.gammainc(2, 2 * t))
    channel("product", **drawn, power_tail=product_tail)
    # Of order 2 for 20 decades, and only then of order 1.
    channel(
        "bent",
        **drawn,
        power_tail=lambda self, setting, t: special.gammaincc(2, 2 * t),
        power_below=lambda self, setting, t: special.gammainc(2, 2 * t) - 1e-20 * np.expm1(-t),
    )

    @secpipe.register
    class Follower(secpipe.Scenario):
        name = "follower"

        def block_outage(self, setting, y, estimate):
            return np.exp(-y / setting.bob.snr**0.1)

        def draw_eve_snr(self, setting, blocks):
            return setting.bob.snr**0.1 * abs(blocks.eve_gain()) ** 2


def moment(order):
    """E[(1 + 2 Y)^order] for a unit exponential Y."""
    return 2**order * mp.exp(0.5) * mp.gammainc(order + 1, 0.5)


@pytest.mark.parametrize(
    ("model", "order", "coefficient"),
    [
        (MRC | {"bob_antennas": 64}, 64, moment(64) / mp.factorial(64)),
        (MRC | {"bob_antennas": 64, "alice_antennas": 4}, 256, moment(256) / mp.factorial(64) ** 4),
        (MRC | {"bob_antennas": 30, "rate_s": 0}, 30, 1),
        ({"channel": "nakagami", "m": 60, "eve_m": 1}, 60, 60**60 * moment(60) / mp.factorial(60)),
        ({"channel": "rician", "k_factor": 300}, 1, 3 * 301 * mp.exp(-300)),
        ({"channel": "fisher_f", "m": 2, "m_s": 2.1, "rate_s": 0}, 2, 2.1 * 3.1 / 2 * 6 / (0.1 * 1.1)),
        ({"channel": "alpha_mu", "nonlinearity": 0.2, "clusters": 1, "rate_s": 0}, 0.1, 1),
        (
            {"eve_channel": "lognormal", "spread_db": 10, "rate_s": 0} | MRC | {"alice_antennas": 5},
            5,
            np.exp(10 * np.log(10) ** 2),
        ),
        ({"alpha": 2}, 1, 3 * 1.5),
        (MRC | {"alpha": 2, "bob_antennas": 2}, 2, moment(2) / 2 * (1 + 2 / 2 + 2 / 4)),
        ({"link": "outdated", "time_correlation": 0.9}, 1, 3),
        ({"scenario": "correlated_eve", "correlation": 0.7}, 1, 1 + 2 * (1 - 0.7**2)),
        ({"link": "combining", "branches": 2}, 2, moment(2) / 2),
        ({"link": "impaired_bob", "evm": 0, "alpha": 2}, 1, 3 * 1.5),
        ({"channel": "uniform"}, 1, 3 / 2),
        ({"channel": "rounded"}, 2, 2 * (1 + 4 + 4 * 1.5)),
        ({"channel": "bent"}, 1, 3e-20),
    ],
)
def test_the_line_is_that_of_the_closed_form(model, order, coefficient):
    found = secpipe.asymptotes(**POINT | model | {"snr_bob_db": 10})
    gain = float(mp.mpf(coefficient) ** (-1 / mp.mpf(order)))
    assert [found.diversity_order, found.array_gain] == pytest.approx([order, gain], rel=1e-5, abs=0)
    assert found.asymptotic_outage ** (-1 / order) == pytest.approx(10 * gain, rel=1e-5, abs=0)


@pytest.mark.parametrize(
    "model",
    [
        MRC | {"bob_antennas": 30, "rate_s": 0},
        {"channel": "fisher_f", "m": 20, "m_s": 22},
        {"scenario": "artificial_noise", "alice_antennas": 4, "signal_share": 0.5, "alpha": [2, np.inf]},
        {"scenario": [1, 2], "alpha": [0.5, np.inf], "rate_s": [0, 2]},
    ],
)
def test_the_exact_outage_meets_its_line(model):
    call = POINT | model | {"snr_bob_db": 90}
    exact = secpipe.secrecy_metrics(**call).classical_outage
    np.testing.assert_allclose(secpipe.asymptotes(**call).asymptotic_outage, exact, rtol=1e-5)


@pytest.mark.parametrize(
    ("model", "reason"),
    [
        ({"alpha": 0}, "has a floor"),
        ({"link": "impaired_bob", "evm": 0.1}, "has a floor"),
        ({"link": "impaired_bob", "evm": 0.001, "alpha": 2}, "has a floor"),
        ({"channel": "lognormal", "spread_db": 30}, "settles on no line"),
        ({"channel": "product"}, "settles on no line"),
        ({"channel": "rician", "k_factor": 1000}, "settles on no line"),
        ({"channel": "fisher_f", "m": 2, "m_s": 2}, "moment .* is infinite"),
        ({"channel": "fisher_f", "m": 2, "m_s": 1.5}, "moment .* is infinite"),
        ({"eve_channel": "rounded", "bob_antennas": 20} | MRC, "too far out"),
        (MRC | {"bob_antennas": 64, "alice_antennas": 64}, "too far out"),
        ({"snr_eve_db": "= snr_bob_db - 70"}, "snr_eve_db follows"),
        ({"scenario": "follower"}, "changes with Bob's"),
        (
            {"scenario": "correlated_eve", "correlation": 0.5, "link": "outdated", "time_correlation": 0.9},
            "depends on an estimate",
        ),
    ],
)
def test_without_a_line_it_is_nan_with_the_reason(model, reason):
    with pytest.warns(secpipe.SecpipeWarning, match=f"NaN at 1 point, where .*{reason}"):
        found = secpipe.asymptotes(**POINT | model)
    assert np.isnan(found.to_array()).all()


def test_a_logarithmic_factor_is_no_line_however_many_digits_it_has():
    channel(
        "logarithmic",
        draw=lambda self, setting, rng, size: np.ones(size, complex),
        power_tail=lambda self, setting, t: 1 - self.power_below(setting, t),
        # A product of two uniform variables.
        power_below=lambda self, setting, t: np.minimum(t / 4, 1) * (1 - np.log(np.clip(t / 4, 1e-300, 1))),
    )
    with pytest.warns(secpipe.SecpipeWarning, match="settles on no line"):
        assert np.isnan(secpipe.asymptotes(**POINT, channel="logarithmic").diversity_order)


def test_a_link_whose_line_depends_on_the_needed_snr_is_not_guessed():
    @secpipe.register
    class Deaf(type(registry.find("link", "combining").plugin)):
        name = "deaf"

        def block_outage(self, setting, x, estimate):
            return 1.0 * (estimate < np.maximum(x, 0.5))

    with pytest.warns(secpipe.SecpipeWarning, match="settles on no line"):
        assert np.isnan(secpipe.asymptotes(**POINT | {"rate_s": 0}, link="deaf", branches=1).array_gain)


def test_one_point_without_a_line_spares_the_others():
    with pytest.warns(secpipe.SecpipeWarning, match="NaN at 3 points"):
        found = secpipe.asymptotes(**POINT | {"snr_bob_db": [0, 10, 20]}, channel="fisher_f", m=[1, 4], m_s=3)
    np.testing.assert_allclose(found.diversity_order, [[1, np.nan]] * 3)
