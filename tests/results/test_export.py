import numpy as np
import xarray as xr
from scipy.io import loadmat

from secpipe.results.export import export


def test_a_matlab_array_has_each_value_in_its_place(tmp_path):
    values = np.arange(24.0).reshape(2, 3, 4)
    xr.Dataset({"throughput": (("a", "b", "c"), values)}).to_netcdf(tmp_path / "r.nc")
    export(tmp_path / "r.nc", tmp_path / "r.mat")
    np.testing.assert_array_equal(loadmat(tmp_path / "r.mat")["throughput"], values)
