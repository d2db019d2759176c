"""A block's best rate from the form of a link's law, against SciPy and against the search that it spares."""

import itertools

import numpy as np
import pytest
from helpers import POINT
from scipy import optimize, stats

import secpipe
from secpipe.wiretap.links.outdated import Outdated
from secpipe.wiretap.links.tas_mrc import TasMrc
from secpipe.wiretap.schemes.adaptive.rician_blocks import best_rician


def best_by_scipy(known, spread, y, delta):
    law = stats.ncx2(2, 2 * known / spread, scale=spread / 2)

    def slope(x):
        return law.sf(x) / (1 + x) - np.log1p((x - y) / (1 + y)) * law.pdf(x)

    top = law.ppf(min(delta, 0.999))
    x = top if slope(top) > 0 else optimize.brentq(slope, y, top, xtol=1e-300, rtol=1e-14)
    return x, law.cdf(x)


@pytest.mark.parametrize("delta", [1e-6, 0.01, 0.1, 0.6, 1])
def test_the_best_rate_is_the_peak_or_the_limit_whichever_is_lower(delta):
    grid = itertools.product([1e-3, 0.7, 5, 40, 3000], [1e-3, 1, 1e3], [1e-6, 0.5, 0.999])
    k, spread, share = np.array(list(grid)).T
    y = share * stats.ncx2.ppf(min(delta, 0.5), 2, 2 * k, scale=spread / 2)
    rows = (k * spread, spread, y, np.full_like(y, delta))
    with np.errstate(all="ignore"):
        found = best_rician(*rows)
    expected = np.transpose([best_by_scipy(*row) for row in zip(*rows, strict=True)])
    np.testing.assert_allclose(found[0], expected[0], rtol=1e-9)
    np.testing.assert_allclose(found[1], expected[1], rtol=1e-8)
    assert (found[1] <= delta).all()


@pytest.mark.parametrize("scenario", ["silent_eve", "estimating_eve", "informed_eve"])
@pytest.mark.parametrize(
    ("link", "parameters"),
    [(Outdated, {"time_correlation": [0.8, 1]}), (TasMrc, {"alice_antennas": 2, "bob_antennas": 3})],
)
def test_a_subclass_is_searched_and_gets_the_same_design(link, parameters, scenario):
    secpipe.register(type("Searched", (link,), {"name": "searched"}))
    points = POINT | parameters | {"scheme": "adaptive", "scenario": scenario}
    points |= {"alpha": [5, np.inf], "delta": [0.02, 0.3, 0.9]}
    searched, found = (secpipe.design(**points, link=name) for name in ("searched", link.name))
    np.testing.assert_allclose(found.throughput, searched.throughput, rtol=1e-10)
    for name in ("p_co", "secret_rate"):
        np.testing.assert_allclose(found[name], searched[name], rtol=1e-7, err_msg=name)
