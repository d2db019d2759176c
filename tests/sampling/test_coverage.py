"""Intervals cover without being needlessly wide, and advice works when it is followed."""

import re
import warnings

import numpy as np
import pytest
from helpers import POINT, RATES, rayleigh_gains
from scipy import integrate

import secpipe
from secpipe import SecpipeWarning


@pytest.mark.parametrize(("rate_b", "sign"), [(4.6, 1), (3.9, 1), (3.4, 1), (4.2, -1)])
def test_intervals_cover_a_metric_that_is_nearly_always_at_one_end(rate_b, sign):
    @secpipe.register
    class Equivocation(secpipe.Metric):
        name, outputs = "equivocation", (secpipe.Variable("share", "Fractional equivocation"),)

        def per_block(self, snr_eve, rate_b, rate_s):
            return sign * np.clip((rate_b - np.log2(1 + snr_eve)) / rate_s, 0, 1)

    truth = sign * (1 - integrate.quad(lambda rate: np.exp(1 - 2**rate), rate_b - 1, rate_b, epsabs=0)[0])
    result = secpipe.run_stage(
        "equivocation",
        scenario=3,
        snr_bob_db=10,
        snr_eve_db=0,
        rate_b=rate_b,
        rate_s=1,
        blocks=3000,
        seed=range(200),
    )
    assert ((result.sim_share_low <= truth) & (truth <= result.sim_share_high)).mean() >= 0.92
    assert (result.sim_share_high - result.sim_share_low).max() < 0.02


@pytest.mark.filterwarnings("ignore:.*The trace is unsteady")
@pytest.mark.parametrize("correlation", [0, 0.9, 0.99])
@pytest.mark.slow
def test_intervals_on_a_trace_cover_and_are_not_needlessly_wide(correlation):
    rng, rows = np.random.default_rng(3), []
    for seed in range(80):
        trace = {side: rayleigh_gains(rng, 5000, correlation) for side in ("bob", "eve")}
        result = secpipe.simulate(scenario=3, scheme="non_adaptive", **POINT, trace=trace, seed=seed)
        rows.append([result[f"sim_p_so{end}"].item() for end in ("", "_low", "_high")])
    value, low, high = np.transpose(rows)
    assert ((low <= 0.05) & (high >= 0.05)).mean() >= 0.9
    assert np.median(high - low) <= 2.5 * np.ptp(np.quantile(value, [0.025, 0.975]))


@pytest.mark.parametrize(
    "change",
    [
        {"snr_bob_db": 2},
        {"epsilon": 1e-3},
        {"scheme": "adaptive", "snr_bob_db": 2},
        {"scenario": 2, "snr_bob_db": 3, "epsilon": 0.005},
        {"scheme": "fixed", "scenario": 2, "epsilon": 0.01, **RATES},
        {"scheme": "fixed", "rate_b": 3.1, "rate_s": 1, "snr_bob_db": 6},
    ],
)
def test_the_advised_samples_certify_for_most_seeds(change):
    call = POINT | {"scenario": 3, "scheme": "non_adaptive"} | change
    with pytest.warns(SecpipeWarning, match="too few samples") as caught:
        secpipe.design(**call, samples=1000)
    advised = int(re.search(r"about ([\d,]+) samples", str(caught[0].message))[1].replace(",", ""))
    assert advised <= 1e6
    with warnings.catch_warnings(action="ignore"):
        assert secpipe.design(**call, samples=advised, seed=range(1, 8)).feasible.sum() >= 5
