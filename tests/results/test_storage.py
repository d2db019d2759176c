"""Shards, result files and exports, without Snakemake."""

import json

import netCDF4
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from helpers import DATA, PAPER
from scipy.io import loadmat

import secpipe
from secpipe.engine.adapter import find_stage
from secpipe.engine.validation import resolve
from secpipe.pipeline.plan.planner import make_plan
from secpipe.results import export, shards

SWEEP = PAPER | {
    "scheme": ["fixed", "non_adaptive"],
    "scenario": [3, 1],
    "alpha": [2, 2.5, np.inf],
    "epsilon": "0.1:0.1:0.7",
}
SIMULATED = PAPER | {"scenario": 1, "scheme": ["fixed", "adaptive"], "blocks": 200_001}


def stored(path, stage, sweep, count):
    request = resolve(find_stage(stage), sweep)
    pieces = [(shard, path.with_name(f"shard{n}.nc")) for n, shard in enumerate(shards.cut(request, count))]
    for shard, shard_path in pieces:
        shards.solve_shard(request, shard, shard_path)
    shards.merge_shards(request, pieces, path)
    return len(pieces), xr.load_dataset(path)


@pytest.mark.parametrize("count", [1, 5, 84])
def test_a_stored_result_is_the_python_result_however_it_is_cut(tmp_path, monkeypatch, count):
    monkeypatch.setattr(shards, "_POINTS_AT_ONCE", 10)
    made, result = stored(tmp_path / "r.nc", "design", SWEEP, count)
    assert made == count
    xr.testing.assert_equal(result, secpipe.design(**SWEEP))
    # The first shard holds only "fixed" and alpha 2, and must not set the types.
    assert (result.scheme[1], result.alpha[1], result.epsilon[2]) == ("non_adaptive", 2.5, 0.3)
    assert result.feasible.dtype == bool


def test_a_result_describes_itself(tmp_path):
    _, result = stored(tmp_path / "r.nc", "design", PAPER | {"scenario": 1, "alpha": np.inf}, None)
    assert (result.secpipe_format, result.secpipe_version) == (1, secpipe.__version__)
    xr.testing.assert_equal(
        result, secpipe.design(**json.loads(result.parameters, parse_constant=pytest.fail))
    )
    assert result.throughput.attrs["units"] == "bit/channel use"
    with netCDF4.Dataset(tmp_path / "r.nc") as file:
        assert not any("_FillValue" in variable.ncattrs() for variable in file.variables.values())


@pytest.mark.parametrize("count", [3, 14])
def test_blocks_split_across_shards_give_the_same_counts(tmp_path, count):
    made, result = stored(tmp_path / "r.nc", "simulate", SIMULATED, count)
    direct = secpipe.simulate(**SIMULATED)
    assert made == count
    xr.testing.assert_equal(
        result[["sim_p_tx", "sim_p_co", "sim_p_so"]], direct[["sim_p_tx", "sim_p_co", "sim_p_so"]]
    )
    xr.testing.assert_allclose(result, direct, rtol=1e-12, atol=0)


def test_a_result_held_open_survives_its_replacement(tmp_path):
    stored(path := tmp_path / "r.nc", "design", SWEEP, 1)
    with xr.open_dataset(path) as held:
        stored(path, "design", SWEEP | {"delta": 0.01}, 1)
        xr.testing.assert_equal(held.load(), secpipe.design(**SWEEP))
    assert xr.load_dataset(path).delta == 0.01


def test_exports_hold_every_value(cli, tmp_path, monkeypatch):
    monkeypatch.setattr(export, "_POINTS_AT_ONCE", 5)
    _, result = stored(tmp_path / "r.nc", "design", SWEEP, 1)
    cli("export", "r.nc", "out.csv")
    cli("export", "r.nc", "out.mat")
    table, matlab = pd.read_csv("out.csv"), loadmat("out.mat")
    expected = result.to_dataframe(result.throughput.dims).reset_index()
    pd.testing.assert_frame_equal(
        table, expected.astype({"feasible": int}), check_like=True, check_dtype=False, check_exact=True
    )
    for name, values in result.data_vars.items():
        np.testing.assert_array_equal(matlab[name], values)
    assert [cell.item().item() for cell in matlab["dims"]] == list(result.throughput.dims)
    assert matlab["alpha"].ravel().tolist() == [2, 2.5, np.inf]


def test_text_in_an_export_is_never_a_formula(cli):
    xr.Dataset({"throughput": ("trace", [-1.0])}, {"trace": ["=1+1.csv"]}).to_netcdf("r.nc")
    cli("export", "r.nc", "out.csv")
    assert pd.read_csv("out.csv").values.tolist() == [["'=1+1.csv", -1.0]]


def test_bad_exports_are_refused(cli, study):
    xr.Dataset(attrs={"secpipe_format": 2}).to_netcdf("future.nc")
    assert "Upgrade secpipe" in cli("export", "future.nc", "out.csv", status=2).err
    assert "cannot be opened" in cli("export", study, "out.csv", status=2).err
    assert ".csv or .mat" in cli("export", "future.nc", "out.xlsx", status=2).err


def test_format_1_still_opens_whole(cli):
    """The fixtures were written by the first release. Never regenerate them."""
    result = xr.load_dataset(DATA / "format1" / "pilot.nc")
    assert result.throughput.sel(scenario="estimating_eve", alpha=5).item() == pytest.approx(0.5422258382)
    cli("export", DATA / "format1" / "pilot.nc", "out.csv")
    assert set(pd.read_csv("out.csv").columns) == set(result.variables)
    frozen = make_plan(str(DATA / "format1" / "study.yaml")).experiments["pilot"]
    xr.testing.assert_allclose(secpipe.run_stage(frozen["stage"], **frozen["parameters"]), result, rtol=1e-10)
