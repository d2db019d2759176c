import mpmath as mp
import numpy as np
import pytest

from secpipe import SolverError
from secpipe.numerics.exponential_integral import scaled_e1
from secpipe.numerics.maxima import maximise
from secpipe.numerics.quadrature import integrate
from secpipe.numerics.roots import crossing, newton

ONE = np.ones(1)


@pytest.fixture(autouse=True)
def quiet_floats():
    with np.errstate(all="ignore"):
        yield


def test_newton_recovers_from_a_guess_that_diverges():
    roots = np.array([1e-3, 2.0, 700.0])
    found = newton(
        lambda x, r: (np.arctan(x - r), 1 / (1 + (x - r) ** 2)), 0 * roots, roots + 1e3, roots + 50, (roots,)
    )
    np.testing.assert_allclose(found, roots, rtol=1e-13)


def test_crossing_brackets_a_jump_and_reports_the_ends():
    jumps = np.array([0.3, -1.0, 2.0])
    below, above = crossing(lambda x, at: np.where(x > at, np.inf, -1.0), np.zeros(3), np.ones(3), (jumps,))
    assert below[0] <= 0.3 < above[0] < below[0] + 2e-14
    assert (below[1:].tolist(), above[1:].tolist()) == ([0, 1], [0, 1])


def test_maximise_prefers_a_narrow_higher_peak_to_the_best_sample():
    place, height = maximise(
        lambda x, _: np.maximum(-((x - 2) ** 2), 0.01 - 3 * abs(x - 7.4)), 0 * ONE, 10 * ONE, 11
    )
    assert (place[0], height[0]) == pytest.approx((7.4, 0.01), abs=2e-7)


def test_maximise_finds_a_peak_inside_the_last_step():
    place, _ = maximise(lambda x, _: -((x - 9.9) ** 2), 0 * ONE, 10 * ONE, 6)
    assert place[0] == pytest.approx(9.9, abs=1e-7)


def test_quadrature_sees_a_step_at_the_very_end_of_a_panel():
    found = integrate(lambda t, _: (t > 1 - 1e-5)[None] * 1.0, np.array([[0.0, 1.0]]), np.array([1e-9]))
    assert found.item() == pytest.approx(1e-5, rel=1e-7)


@pytest.mark.parametrize(
    "solve",
    [
        lambda: newton(lambda x: (x * np.nan, x), 0 * ONE, ONE, ONE / 2),
        lambda: crossing(lambda x: np.where(abs(x - 0.5) < 0.1, np.nan, x - 0.5), 0 * ONE, ONE),
        lambda: maximise(lambda x, _: x * np.nan, 0 * ONE, ONE, 5),
        lambda: integrate(lambda t, _: np.sin(1e9 * t)[None], np.array([[0.0, 1.0]]), np.array([1e-9])),
    ],
)
def test_a_solver_without_an_answer_says_so(solve):
    with pytest.raises(SolverError):
        solve()


def test_scaled_exponential_integral_matches_mpmath():
    z = np.array([1e-30, 1e-3, 1, 3.999, 4, 4.5, 30, 800, 1e20])
    with mp.workdps(50):
        expected = [float(mp.exp(value) * mp.e1(value)) for value in z.tolist()]
    np.testing.assert_allclose(scaled_e1(z), expected, rtol=1e-14)
