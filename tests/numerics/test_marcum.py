import mpmath as mp
import numpy as np
import pytest

from secpipe.numerics.bivariate import log_above_and_below, log_above_given_above
from secpipe.numerics.marcum import log_tails, marcum_q, marcum_quantile

pytestmark = pytest.mark.usefixtures("strict_floats")


def exact_tails(x, y):
    """Q and 1 - Q from the Neumann series of the smaller one, with Miller's recurrence for I_k."""
    x, y = mp.mpf(x), mp.mpf(y)
    z, ratio = 2 * mp.sqrt(x * y), mp.sqrt(min(x, y) / max(x, y))
    above, bessel, total = mp.mpf(0), mp.mpf(1), mp.mpf(0)
    for k in range(int(25 * mp.sqrt(z)) + 150, 0, -1):
        total = (total + bessel) * ratio
        above, bessel = bessel, above + 2 * k / z * bessel
    tail = mp.exp(-x - y) * mp.besseli(0, z) * (total / bessel + (y >= x))
    return (tail, 1 - tail) if y >= x else (1 - tail, tail)


@pytest.mark.parametrize("x", [1e-12, 1e-3, 0.4, 3, 9.9, 10.1, 40, 500, 1e4])
def test_both_tails_match_mpmath(x):
    levels = [1e-10, 0.02, 0.9, 1.1, 10, 300, *((x**0.5 + gap) ** 2 for gap in (-20, -4, -0.3, 0.1, 2, 24))]
    with mp.workdps(60):
        expected = [[float(mp.log(tail)) for tail in exact_tails(x, y)] for y in levels]
    # An absolute error in the logarithm is a relative one in the tail.
    np.testing.assert_allclose(np.transpose(log_tails(x, levels)), expected, rtol=2e-14, atol=2e-13)


@pytest.mark.parametrize(
    ("a", "b", "expected"),
    [
        (1, 10, 3.63531949785174e-19),
        (5, 30, 7.49857848523745e-138),
        (1000**0.5, 1e-4, 1.0),
        # Q1(a, a) = (1 + exp(-a^2) I0(a^2)) / 2.
        (1e6, 1e6, 0.5 + 0.5 / (2e12 * np.pi) ** 0.5),
    ],
)
def test_inputs_that_break_scipy(a, b, expected):
    assert marcum_q(a**2 / 2, b**2 / 2) == pytest.approx(expected, rel=1e-12, abs=0)


def test_ends_of_the_domain():
    assert marcum_q([0, 0, 5, 5, np.inf], [0, 2, 0, np.inf, 3]) == pytest.approx([1, np.exp(-2), 1, 0, 1])


@pytest.mark.parametrize("probability", [1e-200, 1e-12, 0.05, 0.5, 0.9, 1 - 1e-9])
def test_quantile_has_its_probability(probability):
    centres = [1e-9, 0.3, 12, 3000]
    with mp.workdps(60):
        tails = [
            exact_tails(x, y) for x, y in zip(centres, marcum_quantile(centres, probability), strict=True)
        ]
    np.testing.assert_allclose(np.array(tails, dtype=float), [[probability, 1 - probability]] * 4, rtol=1e-10)


@pytest.mark.parametrize("beta", [1 - 1e-9, 0.95, 0.5, 0.02, 1e-6, 1e-13])
def test_joint_law_matches_its_closed_form_in_high_precision(beta):
    scaled = [(u, v) for u in (1e-6, 0.5, 8, 24, 27, 90, 400) for v in (1e-9, 0.3, 11, 26, 95, 380)]
    r = 1 - beta
    u, v = np.transpose(scaled) * beta
    with mp.workdps(90):
        exact_beta = mp.mpf(beta) if beta < 0.5 else 1 - mp.mpf(r)
        below, above = [], []
        for level, cut in zip(map(mp.mpf, u), map(mp.mpf, v), strict=True):
            first = exact_tails(cut / exact_beta, (1 - exact_beta) * level / exact_beta)
            second = exact_tails((1 - exact_beta) * cut / exact_beta, level / exact_beta)[0]
            below.append(float(mp.log(mp.exp(-level) * first[0] - mp.exp(-cut) * second)))
            above.append(float(mp.log(mp.exp(cut - level) * first[1] + second)))
    rows = u, v, np.full(u.size, r), np.full(u.size, beta)
    with np.errstate(all="ignore"):
        found = log_above_and_below(*rows)[0], log_above_given_above(*rows)[0]
    np.testing.assert_allclose(found, [below, above], rtol=0, atol=1e-11)
