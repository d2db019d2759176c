"""The stages that search, against scans and formulas."""

import numpy as np
import pytest
from helpers import LINK, PAPER, scenario_of, without
from scipy import integrate, special

import secpipe

NO_ALPHA = without(PAPER, "alpha") | {"scenario": 1}


@pytest.mark.parametrize("mu_e", [0.8, np.inf])
def test_the_frontier_uses_the_scenario_and_the_threshold_on_eve(mu_e):
    # With delta = 1, x is mu_b.
    frontier = secpipe.secrecy_frontier(scenario=[1, 2, 3], **LINK, mu_b=0.5, mu_e=mu_e, delta=1).epsilon_min
    laws = (lambda g: -np.expm1(min(6 - 12 * g, 0)), lambda g: 1 - special.chndtr(6, 2, 12 * g))
    mass = -np.expm1(-1.2 * mu_e)
    expected = [
        integrate.quad(lambda g, law=law: law(g) * 1.2 * np.exp(-1.2 * g), 0, min(mu_e, 40), points=[0.5])[0]
        / mass
        for law in laws
    ]
    assert frontier.values == pytest.approx([*expected, np.exp(-0.5)], rel=1e-7)


@pytest.mark.parametrize("pilot_length", [1e-9, 4, 1e9])
def test_a_longer_pilot_needs_that_much_less_power(pilot_length):
    best = secpipe.optimal_pilot(**NO_ALPHA, pilot_length=pilot_length)
    assert best.alpha_opt * pilot_length == pytest.approx(2.25483, rel=3e-6)


@pytest.mark.parametrize("peak", [0.013, 0.7, 31, 2500])
def test_a_narrow_peak_in_pilot_power_is_found(peak):
    def law(self, setting, y, estimate):
        weakened = np.exp(-((np.log(setting["alpha"] / peak) / 0.2) ** 2))
        return np.exp(-y / (20 * (1 - 0.99 * weakened)))

    scenario_of("dip", law)
    point = without(NO_ALPHA, "rate_b", "rate_s") | {
        "scenario": "dip",
        "scheme": "non_adaptive",
        "snr_bob_db": 17,
    }
    scanned = secpipe.design(alpha=peak * np.geomspace(0.8, 1.2, 201), **point).throughput.max()
    assert secpipe.optimal_pilot(**point).throughput >= scanned


def test_alpha_max_bounds_the_pilot():
    assert secpipe.optimal_pilot(**NO_ALPHA, alpha_max=[1, 10]).alpha_opt.values == pytest.approx(
        [1, 2.25483], rel=3e-6
    )
