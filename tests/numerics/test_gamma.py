import mpmath as mp
import numpy as np
import pytest

from secpipe.numerics import gamma


@pytest.mark.parametrize("shape", [1, 3, 20, 63])
@pytest.mark.parametrize("scale", [0, 1e-9, 0.2, 0.999, 1, 1.3, 40, 1e7])
@np.errstate(all="ignore")
def test_a_gamma_plus_an_exponential(shape, scale):
    t = np.array([1e-3, 0.3, 1, 2.5, 8]) * (1 + scale * shape)

    def exact(t):
        z = mp.mpf(t) / scale
        carried = mp.exp(-z) * z**shape / mp.factorial(shape) * mp.hyp1f1(1, shape + 1, z - t)
        return float(mp.gammainc(shape, z, regularized=True) + carried)

    with mp.workdps(40):
        expected = [exact(value) for value in t] if scale else np.exp(-t)
    found = gamma.tail_with_exponential(np.array([shape]), np.array([scale], dtype=float), np.ones(1), t)
    np.testing.assert_allclose(found, expected, rtol=1e-11)


@np.errstate(all="ignore")
def test_the_largest_gamma_keeps_both_tails():
    count, shape, t = np.array([1000, 64, 2]), np.array([3, 40, 8]), np.array([300, 20, 0.01])
    with mp.workdps(200):
        below = [mp.gammainc(int(n), 0, value, regularized=True) for n, value in zip(shape, t, strict=True)]
        tail = float(1 - below[0] ** 1000)
        density = float(2 * below[2] * mp.exp(-0.01) * mp.mpf(0.01) ** 7 / 5040)
    assert gamma.largest_tail(count, shape, t)[0] == pytest.approx(tail, rel=1e-12, abs=0)
    assert gamma.largest_density(count, shape, t)[2] == pytest.approx(density, rel=1e-12, abs=0)
    assert gamma.largest_quantile(count, shape, np.array([tail, 0.5, 0.5]))[0] == pytest.approx(300)
