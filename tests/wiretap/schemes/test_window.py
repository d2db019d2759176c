import numpy as np
import pytest
import xarray as xr
from helpers import POINT, end_points, wide_points
from scipy import stats

import secpipe

CORRELATED = POINT | {"scenario": "correlated_eve", "scheme": "window"}


def test_reference_throughputs():
    changes = {"correlation": [0.9, 1, 0.99], "snr_eve_db": [0, 0, 6], "alpha": [5, 5, 50]}
    design = secpipe.design(
        **CORRELATED | {name: xr.DataArray(row, dims="point") for name, row in changes.items()}
    )
    assert design.throughput.values == pytest.approx([0.373552, 0.437014, 0.073462], abs=1e-6)
    assert design.mu_b.isnull().all()


@pytest.mark.parametrize("limits", [{}, {"epsilon": 0.5, "delta": 0.6, "snr_eve_db": 9}])
def test_the_rule_delivers_what_the_design_says(limits):
    point = CORRELATED | {"correlation": 0.95} | limits
    design, a, b, eve = secpipe.design(**point), 500 / 51, 10 / 51, 10 ** (point["snr_eve_db"] / 10)
    g = -a * np.log((np.arange(130_000)[::-1] + 0.5) / 130_000)
    g = g[secpipe.rate_schedule(**point, estimate_bob=g).transmit.values]
    x, y = 2 ** design.codeword_rate.item() - 1, 2 ** (design.codeword_rate - design.secret_rate).item() - 1
    spread = eve * (1 - 0.95**2 * a / 10)
    p_co = np.minimum(np.exp(-(g / x - 1) / b), 1).mean()
    p_so = np.mean(stats.ncx2.sf(2 * y / spread, 2, 2 * 0.95**2 * eve * g / 10 / spread))
    assert (design.p_tx, design.p_co, design.p_so) == pytest.approx((g.size / 130_000, p_co, p_so), rel=3e-4)
    assert (g[0] < x) == bool(limits)


def test_a_window_is_found_where_one_threshold_has_no_design():
    point = CORRELATED | {"correlation": 1, "alpha": np.inf, "snr_eve_db": 9, "epsilon": 0, "delta": 0}
    design = secpipe.design(**point | {"scheme": ["non_adaptive", "window"]})
    lower, upper = np.meshgrid(*[np.linspace(0.01, 40, 3000)] * 2, sparse=True)
    nats = np.log2((1 + lower) / (1 + 10**-0.1 * upper))
    best = (np.maximum(np.exp(-lower / 10) - np.exp(-upper / 10), 0) * nats).max()
    assert design.feasible.values.tolist() == [False, True]
    assert best <= design.throughput[1] < best * 1.001


def test_a_window_never_loses_to_one_threshold_and_keeps_its_limits_at_the_ends():
    for points in (wide_points("window", "correlated_eve", 16), end_points("window", "correlated_eve", 30)):
        design, single = secpipe.design(**points), secpipe.design(**points | {"scheme": "non_adaptive"})
        assert ((design.throughput >= single.throughput) & (design.feasible >= single.feasible)).all()
        assert not design.drop_vars("mu_b").isel(point=design.feasible.values).to_dataarray().isnull().any()


def test_without_a_clue_in_bobs_estimate_it_is_one_threshold():
    design = secpipe.design(scheme=["window", "non_adaptive"], scenario=[1, 3], **POINT).drop_vars("scheme")
    xr.testing.assert_identical(design.isel(scheme=0), design.isel(scheme=1))
