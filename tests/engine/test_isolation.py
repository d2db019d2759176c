"""One bad point never ends a sweep."""

import numpy as np
import pytest
from helpers import DATA, PAPER, load_plugins
from scipy import integrate, special

import secpipe
from secpipe import InputError, SecpipeWarning, SolverError, Variable
from secpipe.core import registry
from secpipe.report.claims import check_claim
from secpipe.study.schema import Claim, validated

SILENT = {"scenario": "silent_eve", "snr_bob_db": 10, "snr_eve_db": 0}


def filled_share(redundancy):
    return integrate.quad(lambda t: np.exp(1 - 2**t), 0, redundancy)[0] / redundancy


@pytest.fixture
def filled():
    load_plugins(DATA / "filled.py")


@pytest.mark.usefixtures("filled")
def test_a_metric_is_nan_where_it_is_undefined_and_a_search_passes_over_that():
    with pytest.warns(SecpipeWarning, match=r"^1 point could not be solved.* at rate_b = 1\.5: .*not finite"):
        result = secpipe.run_stage("filled", **SILENT, rate_b=[2, 1.5, 3], rate_s=1.5, blocks=100)
    np.testing.assert_allclose(result.share, [filled_share(0.5), np.nan, filled_share(1.5)])
    assert result.sim_share.isnull().values.tolist() == [False, True, False]
    with pytest.raises(InputError, match=r"rate_b = 1\.5.*not finite"):
        secpipe.run_stage("filled", **SILENT, rate_b=1.5, rate_s=1.5)
    best = secpipe.run_stage("filled", **SILENT, rate_b={"optimise": [1.5, 3]}, rate_s=1.5, minimise="share")
    assert best.share == pytest.approx(filled_share(1.5))


def test_a_solvers_failure_names_its_point_and_passes_for_no_verdict():
    @secpipe.register
    class Fragile(type(registry.find("scheme", "fixed").plugin)):
        name = "fragile"

        def design(self, scenario, setting):
            if (setting["alpha"] > 6).any():
                raise SolverError("a root search did not converge")
            return super().design(scenario, setting)

    call = PAPER | {"scenario": 1, "scheme": "fragile"}
    with pytest.warns(
        SecpipeWarning, match=r"^4 points .* alpha = 7, delta = 0\.1: a root search .*`samples`"
    ):
        result = secpipe.design(**call | {"alpha": [7, 5, 8], "delta": [0.1, 0.2]})
    np.testing.assert_allclose(result.throughput.sel(delta=0.1), [np.nan, 0.5422258382, np.nan])
    claim = validated(Claim, {"variable": "feasible", "select": {"alpha": 7}, "equals": 0})
    assert check_claim("", claim, {"": result}).verdict == "unresolved"
    with pytest.raises(SolverError, match=r"^at alpha = 7: a root search did not converge\. Move"):
        secpipe.design(**call | {"alpha": [7, 8]})


def short_packet(bob, eve, rate):
    dispersion = 2 - (1 + bob) ** -2.0 - (1 + eve) ** -2.0
    return (np.log((1 + bob) / (1 + eve)) - rate * np.log(2)) * np.sqrt(200 / np.maximum(dispersion, 1e-300))


@pytest.mark.parametrize(("snr_bob_db", "tolerance"), [(10, 1e-8), (-8, 1e-6), (-17, 1e-3)])
def test_a_smooth_step_integrates_even_as_a_difference_from_one(snr_bob_db, tolerance):
    @secpipe.register
    class ShortPacket(secpipe.Metric):
        name, outputs = "short_packet", (Variable("success", "Success"),)

        def per_block(self, snr_bob, snr_eve, rate_s):
            return 1 - special.erfc(short_packet(snr_bob, snr_eve, rate_s) / np.sqrt(2)) / 2

    mean, rate = 10 ** (snr_bob_db / 10), 1 if snr_bob_db > -17 else 0.8
    bob, eve = np.linspace(-25, 6.5, 6001), np.linspace(-35, 4, 1201)
    weights = [
        np.exp(logs - np.exp(logs) / scale) / scale * (logs[1] - logs[0])
        for logs, scale in ((bob, mean), (eve, 1))
    ]
    expected = weights[0] @ special.ndtr(short_packet(np.exp(bob)[:, None], np.exp(eve), rate)) @ weights[1]
    found = secpipe.run_stage("short_packet", **SILENT | {"snr_bob_db": snr_bob_db}, rate_s=rate).success
    assert found == pytest.approx(expected, rel=tolerance, abs=1e-15)


def test_an_unknown_parameter_lists_only_the_nearest_names():
    with pytest.raises(
        InputError, match=r'Did you mean "scenario"\? The nearest of \d+ are: \w+(, \w+){4}\.$'
    ):
        secpipe.design(scenaro=1, **PAPER)


def test_a_run_from_python_speaks_of_its_own_arguments(study):
    with pytest.raises(InputError, match=r"^out: cannot write") as caught:
        secpipe.run(study, out=study / "below")
    assert "--" not in caught.value.problem.replace(str(study), "")
