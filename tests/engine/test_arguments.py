"""How arguments become dimensions, and how bad ones are refused."""

import subprocess
import sys
import tracemalloc

import numpy as np
import pytest
import xarray as xr
from helpers import LINK, PAPER, RATES, without

import secpipe


def design(**changes):
    return secpipe.design(**{"scenario": 1} | PAPER | changes)


def test_lists_are_dimensions_and_scalars_are_coordinates():
    result = design(scenario=["estimating_eve", "informed_eve"], alpha=[1, 5, np.inf])
    assert result.throughput.dims == ("scenario", "alpha")
    assert (result.delta.dims, result.scheme.item()) == ((), "fixed")
    assert result.throughput.sel(scenario="estimating_eve", alpha=5).item() == pytest.approx(0.5422258382)
    assert all({"long_name", "units"} <= values.attrs.keys() for values in result.variables.values())


def test_data_arrays_that_share_a_dimension_are_scattered_points():
    def along(values):
        return xr.DataArray(values, {"site": ["a", "b", "c"]})

    result = design(
        scenario=along(["1", "Silent-Eve", "2"]), alpha=along([5, 1, np.inf]), epsilon=[0.05, 0.5]
    )
    assert result.throughput.dims == ("site", "epsilon")
    expected = [[0.54222583819, 0.69470435798], [0, 0.50346810122], [0.49293308173, np.exp(-0.3)]]
    np.testing.assert_allclose(result.throughput.sel(site=["a", "b", "c"]), expected, rtol=1e-9)


def test_further_labels_of_scattered_points_are_kept_and_compared():
    def along(values, sites):
        return xr.DataArray(values, {"site": ("point", sites)}, "point")

    result = design(alpha=along([1, 5], ["a", "b"]), delta=xr.Variable("point", [0.1, 0.2]))
    assert (result.throughput.dims, result.site.values.tolist()) == (("point",), ["a", "b"])
    with pytest.raises(secpipe.InputError, match='labels along "site" differ'):
        design(alpha=along([1, 5], ["a", "b"]), delta=along([0.1, 0.2], ["b", "a"]))


def test_a_large_grid_is_the_same_as_its_slices():
    axes = {
        "snr_bob_db": np.linspace(5, 25, 20),
        "snr_eve_db": np.linspace(-5, 5, 21),
        "alpha": np.geomspace(0.3, 30, 22),
        "epsilon": np.geomspace(1e-3, 0.5, 23),
        "delta": np.linspace(0, 0.1, 12),
    }
    whole = design(scenario=2, **axes)
    for name, index in (("alpha", 21), ("snr_bob_db", 3), ("delta", 0)):
        xr.testing.assert_equal(
            whole.isel({name: index}), design(scenario=2, **axes | {name: axes[name][index]})
        )


def test_working_memory_does_not_grow_with_the_points():
    def beyond_result(count):
        alpha = xr.DataArray(np.geomspace(0.1, 100, count), dims="point")
        tracemalloc.start()
        result = design(alpha=alpha)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return peak - result.nbytes

    assert max(beyond_result(100_000), beyond_result(1_000_000)) < 10e6


@pytest.mark.parametrize(
    ("typed", "expected"),
    [
        ("1e-3", 0.001),
        *((word, np.inf) for word in ("inf", "Inf", ".inf", "+INF", "Infinity", "\u221e")),
        ("0:5:20", [0, 5, 10, 15, 20]),
        ("1:3", [1, 2, 3]),
        ("3 : -1 : 1", [3, 2, 1]),
        ("0:0.1:0.35", [0, 0.1, 0.2, 0.3]),
        ("[1 2, 5]", [1, 2, 5]),
        ("[1,2,3]", [1, 2, 3]),
        (np.array([[1], [2]]), [1, 2]),
        (range(1, 4), [1, 2, 3]),
        (["1:2", "inf"], [1, 2, np.inf]),
        ({"start": 0.1, "stop": 0.7, "step": 0.2}, [0.1, 0.3, 0.5, 0.7]),
        ({"start": 0, "stop": 1, "num": 11}, [0, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 1]),
        ({"start": 1e-5, "stop": 0.1, "num": 5, "scale": "log"}, [1e-5, 1e-4, 1e-3, 0.01, 0.1]),
        ({"start": 1, "stop": 16, "num": 5, "scale": "Log"}, [1, 2, 4, 8, 16]),
    ],
)
def test_values_mean_what_they_say(typed, expected):
    assert design(alpha=typed).alpha.values.tolist() == expected


def test_decibels_and_names_as_people_type_them():
    result = design(
        snr_bob_db="10 dB", snr_eve_db=["\u22123dB", "0:3:3 dB"], scenario="Estimating-Eve", scheme="FIXED"
    )
    assert (result.snr_bob_db, result.snr_eve_db.values.tolist()) == (10, [-3, 0, 3])
    assert result.scenario == "estimating_eve"
    assert design(scenario="1:3").scenario.equals(design(scenario=["1 2 3"]).scenario)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"epsilon": 1.5}, "epsilon: 1.5 is not allowed. Give a number from 0 to 1"),
        ({"snr_bob_db": [0, 91]}, "snr_bob_db: 91 .* from -60 to 90"),
        ({"alpha": -1}, "alpha: -1"),
        ({"rate_s": 0}, "rate_s: 0 .* above 0 up to 40"),
        ({"overhead": np.inf}, "overhead: inf"),
        ({"delta": np.array([0.1, np.nan])}, "delta: nan"),
        ({"delta": "NaN"}, "delta: NaN"),
        ({"delta": "0,1"}, r"delta: .*point \(0.1\)"),
        ({"delta": True}, "delta: True"),
        ({"delta": None}, "delta: no value"),
        ({"delta": 1j}, "delta: 1j"),
        ({"delta": "1e-400"}, "delta: .*beyond the range"),
        ({"alpha": "10 dB"}, "alpha: .*is in dB"),
        ({"alpha": []}, "alpha: the axis is empty"),
        ({"alpha": "5:1"}, "alpha: .*empty"),
        ({"alpha": "1:inf"}, "alpha: a range must be finite"),
        ({"alpha": ["1 000"]}, "alpha: .*ambiguous"),
        ({"alpha": [[1, 2], [3]]}, "alpha: a list inside a list"),
        ({"alpha": [[1, [2]], 3]}, "alpha: a list inside a list"),
        ({"alpha": "logspace(-1,2,4)"}, "alpha: .*scale: log"),
        ({"alpha": "[0,05]"}, "alpha: .*ambiguous"),
        ({"alpha": np.ones((2, 2))}, "alpha: .*DataArray"),
        ({"alpha": {"start": -1, "stop": 2, "num": 4, "scale": "log"}}, "values, not exponents"),
        ({"epsilom": 0.1}, 'epsilom: unknown parameter.* Did you mean "epsilon"'),
        ({"scenario": "loud_eve"}, "scenario: unknown scenario.*informed_eve, many_eves, silent_eve"),
        ({"scheme": "adaptive"}, "rate_b: nothing selected uses it.*scheme fixed"),
        ({"correlation": 0.5}, "correlation: nothing selected uses it"),
        ({"scenario": "correlated_eve"}, "correlation: missing"),
        (
            {"scheme": ["fixed", "quantised"], "feedback_bits": 2},
            "quantised cannot serve the scenario estimating_eve",
        ),
        ({"scheme": ["fixed", "quantised"], "feedback_bits": 2.5}, "feedback_bits: 2.5 .* whole number"),
        ({"alpha": "1:1e5", "snr_bob_db": "0:1e-4:10"}, "the limit is 1e9 points"),
        ({"alpha": "1:1e300"}, "the limit is 1e9 points"),
        ({"alpha": "1:1e8"}, "alpha: an axis may hold 10,000,000"),
        (
            {"alpha": xr.DataArray([1, 2], {"n": [0, 1]}), "delta": xr.DataArray([0.1, 0.2], {"n": [1, 0]})},
            'delta: its labels along "n" differ',
        ),
        (
            {"alpha": xr.DataArray([1, 2], dims="n"), "delta": xr.DataArray([0.1], dims="n")},
            'delta: .*along "n"',
        ),
    ],
)
def test_bad_input_is_refused_by_name(changes, message):
    with pytest.raises(secpipe.InputError, match=message):
        design(**changes)


def test_a_result_that_memory_cannot_hold_is_refused(monkeypatch):
    import psutil

    scarce = psutil.virtual_memory()._replace(available=10**9)
    monkeypatch.setattr(psutil, "virtual_memory", lambda: scarce)
    with pytest.raises(secpipe.InputError, match=r"need 6\.5 GB of memory"):
        design(alpha="1:1e4", snr_bob_db="0.001:0.001:10")


def test_a_secret_rate_above_the_codeword_rate_is_an_infeasible_cell():
    assert design(rate_s=[1, 3], epsilon=1).feasible.values.tolist() == [True, False]


def test_evaluate_below_the_needed_snr_counts_the_sure_failures():
    result = secpipe.evaluate(scenario=3, mu_b=[0, 3], **LINK, **RATES)
    assert result.throughput.values == pytest.approx([0.69470435798] * 2)
    assert result.p_co.values == pytest.approx([1 - 0.69470435798, 0.056603773585])


def test_inputs_about_an_estimate_that_alice_lacks_are_refused():
    with pytest.raises(secpipe.InputError, match="mu_e: Alice has no estimate"):
        secpipe.evaluate(scenario=3, mu_b=3, mu_e=1, **LINK, **RATES)
    with pytest.raises(secpipe.InputError, match="estimate_eve: the selected plugins do not use it"):
        secpipe.rate_schedule(scenario=3, estimate_bob=3, estimate_eve=1, **PAPER)
    with pytest.raises(secpipe.InputError, match="alpha: nothing selected uses it"):
        secpipe.optimal_pilot(scenario=3, **PAPER)
    with pytest.raises(secpipe.InputError, match=r"scenario: missing\. Give one of"):
        secpipe.design(**without(PAPER, "scenario"))


@pytest.mark.parametrize(
    "code", ["import secpipe; secpipe.design", "from secpipe.cli import main; main(['--help'])"]
)
def test_import_and_help_load_nothing_heavy(code):
    check = "import sys; assert not {'snakemake', 'hydra', 'matplotlib'} & set(sys.modules)"
    subprocess.run([sys.executable, "-c", f"{code}; {check}"], check=True, capture_output=True)
