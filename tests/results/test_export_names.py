"""Names that MATLAB would spell alike."""

import pytest
import xarray as xr
from scipy.io import loadmat

from secpipe import SecpipeWarning
from secpipe.results.export import export


def exported(result, folder):
    result.to_netcdf(folder / "r.nc")
    with pytest.warns(SecpipeWarning, match="is written as"):
        export(folder / "r.nc", folder / "r.mat")
    held = loadmat(folder / "r.mat", simplify_cells=True)
    return {name: getattr(value, "tolist", value.__str__)() for name, value in held.items() if name[0] != "_"}


def test_an_axis_outlives_the_exports_own_entries(tmp_path):
    axes = {"stage": [3, 7], "dims": [1, 2]}
    result = xr.Dataset({"rate": (list(axes), [[1, 2], [3, 4]])}, axes, {"stage": "design"})
    assert exported(result, tmp_path) == {
        "stage": [3, 7],
        "dims_2": [1, 2],
        "stage_2": "design",
        "dims": ["stage", "dims_2"],
        "rate": [[1, 2], [3, 4]],
    }


def test_names_that_differ_where_matlab_cannot_see_stay_apart(tmp_path):
    names = ["g_\u03b1", "g_\u03b2", "g__", "a" * 63 + "x", "a" * 63 + "y"]
    held = exported(xr.Dataset({name: ("n", [at, at]) for at, name in enumerate(names)}), tmp_path)
    written = ["g___2", "g___3", "g__", "a" * 63, "a" * 61 + "_2"]
    assert [held[name][0] for name in written] == [0, 1, 2, 3, 4]
