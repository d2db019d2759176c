"""What must hold for every built-in design, at seeded random points."""

import numpy as np
import pytest
import xarray as xr
from helpers import CONSTANT_PAIRS, PAIRS, POINT, RATES, end_points, own_parameters, wide_points, without

import secpipe

pytestmark = pytest.mark.usefixtures("strict_floats")


def evaluated(points, design, **factors):
    chosen = {
        "mu_b": design.mu_b,
        "mu_e": design.mu_e,
        "rate_b": design.codeword_rate,
        "rate_s": design.secret_rate,
    }
    chosen = {name: values * factors.get(name, 1) for name, values in chosen.items()}
    return secpipe.evaluate(**without(points, "scheme", "epsilon", "delta", *RATES) | chosen)


def feasible_part(points):
    design = secpipe.design(**points)
    kept = (design.feasible & ~(design.codeword_rate > 40)).values
    assert kept.sum() >= 5
    return {name: v[kept] if isinstance(v, xr.DataArray) else v for name, v in points.items()}, design.isel(
        point=kept
    )


@pytest.mark.parametrize(("scheme", "scenario"), PAIRS)
def test_the_whole_domain_gives_designs_within_their_limits(scheme, scenario):
    points = end_points(scheme, scenario, 3000 if scheme == "fixed" else 250)
    design = secpipe.design(**points)
    good, bad = design.isel(point=design.feasible.values), design.isel(point=~design.feasible.values)
    thresholds = ["mu_b", "mu_e"] if scheme == "adaptive" and scenario != "silent_eve" else []
    assert good.sizes["point"] > 20
    assert not good.drop_vars(thresholds).to_dataarray().isnull().any()
    assert (
        (good.p_so >= 0) & (good.p_so <= good.epsilon) & (good.p_co >= 0) & (good.p_co <= good.delta)
    ).all()
    assert ((good.p_tx <= 1) & (good.secret_rate > 0) & (good.secret_rate <= good.codeword_rate)).all()
    assert not (good.alpha == 0).any()
    assert (bad[["throughput", "p_tx"]].to_dataarray() == 0).all()
    assert bad.drop_vars(["feasible", "throughput", "p_tx"]).to_dataarray().isnull().all()


@pytest.mark.parametrize(("scheme", "scenario"), CONSTANT_PAIRS)
def test_stored_thresholds_keep_the_limits_at_the_ends_of_the_domain(scheme, scenario):
    points, design = feasible_part(end_points(scheme, scenario, 400))
    again = evaluated(points, design)
    assert (again.p_so.values <= design.epsilon.values * (1 + 1e-9)).all()
    assert (again.p_co.values <= design.delta.values * (1 + 1e-9)).all()


@pytest.mark.parametrize(("scheme", "scenario"), CONSTANT_PAIRS)
def test_evaluate_gives_a_design_its_figures_back(scheme, scenario):
    points, design = feasible_part(wide_points(scheme, scenario))
    again = evaluated(points, design)
    for name in ("throughput", "p_tx", "p_co"):
        np.testing.assert_allclose(again[name], design[name], rtol=1e-7, atol=1e-300)
    # With mu_e barely above y, one unit in its last place moves p_so by up to 1e-15.
    np.testing.assert_allclose(again.p_so, design.p_so, rtol=1e-7, atol=1e-15)


@pytest.mark.parametrize(("scheme", "scenario"), CONSTANT_PAIRS)
def test_no_nearby_threshold_is_better(scheme, scenario):
    points, design = feasible_part(wide_points(scheme, scenario))
    for name in ("mu_b", "mu_e"):
        for factor in (0.9, 0.9999, 1.0001, 1.1):
            other = evaluated(points, design, **{name: factor})
            allowed = (other.p_so <= points["epsilon"]) & (other.p_co <= points["delta"])
            allowed &= other.mu_b >= 2**other.rate_b - 1
            assert (other.throughput.values <= design.throughput.values * (1 + 1e-9))[allowed.values].all()


@pytest.mark.parametrize("scenario", [scenario for scheme, scenario in PAIRS if scheme == "fixed"])
def test_no_other_rates_near_or_far_beat_the_non_adaptive_design(scenario):
    points, design = feasible_part(wide_points("non_adaptive", scenario, 30))
    factors = [0.03, 0.2, 0.5, 0.8, 0.95, 0.999, 1, 1.001, 1.05, 1.3, 2]
    rate_s = design.secret_rate * xr.DataArray(factors, dims="secret")
    rate_b = rate_s + (design.codeword_rate - design.secret_rate) * xr.DataArray(factors, dims="redundant")
    fixed = secpipe.design(
        **points | {"scheme": "fixed"}, rate_b=rate_b.clip(max=40), rate_s=rate_s.clip(max=40)
    )
    best = fixed.throughput.max(["secret", "redundant"]).values
    assert (best <= design.throughput.values * (1 + 1e-9) + 1e-300).all()
    assert (best >= design.throughput.values * 0.9).all()


@pytest.mark.parametrize("limit", ["epsilon", "delta"])
@pytest.mark.parametrize(("scheme", "scenario"), PAIRS)
def test_throughput_never_falls_as_a_limit_loosens(scheme, scenario, limit):
    points = wide_points(scheme, scenario, 30)
    points[limit] = (points[limit] * xr.DataArray([1, 1.001, 3, 1e3, 1e12], dims="looser")).clip(max=1)
    throughput = secpipe.design(**points).throughput.transpose("looser", "point").values
    assert (throughput[1:] >= throughput[:-1] * (1 - 1e-8) - 1e-300).all()


@pytest.mark.parametrize(("scheme", "scenario"), PAIRS)
def test_perfect_estimation_is_the_limit_of_a_strong_pilot(scheme, scenario):
    sweep = POINT | {"alpha": [1e16, np.inf], "epsilon": [0.01, 0.6], "snr_bob_db": [3, 25]}
    design = secpipe.design(**sweep, **own_parameters(scheme, scenario))
    for name in ("throughput", "p_tx"):
        np.testing.assert_allclose(design[name].isel(alpha=0), design[name].isel(alpha=1), rtol=1e-6)


@pytest.mark.parametrize(("scheme", "scenario"), PAIRS)
def test_a_point_does_not_depend_on_its_array(scheme, scenario):
    points = wide_points(scheme, scenario, 40)
    together = secpipe.design(**points)
    for index in range(0, 40, 5):
        alone = secpipe.design(**{name: v[index].item() if np.ndim(v) else v for name, v in points.items()})
        for name, value in alone.data_vars.items():
            np.testing.assert_allclose(value, together[name][index], rtol=1e-13)
