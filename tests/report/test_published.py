"""Claims against a file's points."""

import numpy as np
import pytest
import xarray as xr

import secpipe
from secpipe.points.interpolation import between
from secpipe.report.claims import check_claim
from secpipe.study.schema import Claim, validated

X = np.linspace(0, 4, 401)
SQUARES = xr.Dataset({"rate": (("gain", "x"), np.outer([1, 2], X**2))}, {"gain": [1, 2], "x": X})


@pytest.fixture
def judge(tmp_path):
    def check(content, result=SQUARES, relation="equals", **keys):
        (path := tmp_path / "p.csv").write_text(content)
        return check_claim("c", validated(Claim, {relation: {"data": str(path)}} | keys), {"only": result})

    return check


@pytest.mark.parametrize(
    "curve",
    [np.exp, np.sqrt, lambda x: np.sin(2 * x), lambda x: np.minimum(x, 1.93), lambda x: 1.0 * (x > 2.01)],
    ids=["convex", "concave", "wave", "kink", "step"],
)
def test_the_true_curve_lies_within_the_bound(curve):
    x, at = np.geomspace(0.1, 4, 60), np.linspace(0.1, 4, 3001)
    value, error = between(x, curve(x), at)
    assert (abs(value - curve(at)) <= error + 1e-14).all()
    assert np.median(error) <= 10 * np.median(abs(value - curve(at))) + 1e-14


def test_points_between_samples_match_their_own_curve(judge):
    finding = judge("gain,x,rate\n1,1.005,1.0100\n2,1.005,2.0200\n2,4,32.0005\n", tolerance=1e-3)
    assert finding.verdict == "holds"
    assert finding.computed == "the median gap at 3 points is 0.0001, and the largest 0.0005"
    assert (finding.stated, finding.against) == ("equals the points of p.csv, within 0.001", "p.csv")


def test_one_wrong_point_fails_and_its_row_is_named(judge):
    finding = judge("Title\ngain,x,rate\n1,1,1\n2,3,9\n1,2,4\n", tolerance=1e-3)
    assert (finding.verdict, finding.note) == ("fails", "Fails at 1 of 3 points, first at row = 4.")


@pytest.mark.parametrize("row", ["1,4.5,20.25", "3,1,3"], ids=["beyond the axis", "no such curve"])
def test_a_point_that_cannot_be_compared_is_not_passed(judge, row):
    finding = judge(f"gain,x,rate\n1,1,1\n{row}\n", tolerance=0.1)
    assert finding.verdict == "unresolved"
    assert "1 of the points lie where the experiment has no value" in finding.note


@pytest.mark.parametrize("stated", [2.25, 2.5], ids=["true", "on the chord"])
def test_a_coarse_grid_neither_confirms_nor_refutes(judge, stated):
    coarse = SQUARES.sel(gain=1, x=[0, 1, 2, 3, 4])
    assert judge(f"1.5,{stated}\n", coarse, tolerance=0.01).verdict == "unresolved"


def test_any_comparison_and_a_relative_tolerance_work(judge):
    points = "x,rate\n0.1,0.0101\n4,16.1\n"
    assert judge(points, select={"gain": 2}, relation="above").verdict == "holds"
    assert judge(points, select={"gain": 1}, relation="above").verdict == "fails"
    assert judge(points, select={"gain": 1}, relative_tolerance=0.011).verdict == "holds"
    assert judge(points, select={"gain": 1}, relative_tolerance=0.008).note.startswith("Fails at 1 of 2")
    with pytest.raises(secpipe.InputError, match=r'equals\.data: the file has no column "gain"'):
        judge(points)


def test_a_simulated_curve_is_judged_by_its_interval(judge):
    flat = {
        name: ("x", np.full(X.size, value))
        for name, value in [("sim_a", 1), ("sim_a_low", 0.9), ("sim_a_high", 1.1)]
    }
    verdicts = [judge("0.123,1\n", xr.Dataset(flat, {"x": X}), tolerance=t).verdict for t in (0.05, 0.11)]
    assert verdicts == ["unresolved", "holds"]


def test_a_throughput_where_we_have_no_design_fails(judge):
    none = xr.Dataset({"throughput": ("x", 0 * X), "feasible": ("x", X < 0)}, {"x": X})
    assert judge("1.234,0.5\n", none, tolerance=0.01).verdict == "fails"
