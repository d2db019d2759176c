"""Claims against a file's points."""

import numpy as np
import pytest
import xarray as xr

import secpipe
from secpipe.report.claims import check_claim
from secpipe.report.points.interpolation import between
from secpipe.study.schema import Claim, validated

X = np.linspace(0, 4, 401)
SQUARES = xr.Dataset({"rate": (("gain", "x"), np.outer([1, 2], X**2))}, {"gain": [1, 2], "x": X})


@pytest.fixture
def judge(tmp_path):
    def check(content, result=SQUARES, relation="equals", file=(), **keys):
        (path := tmp_path / "p.csv").write_text(content)
        return check_claim(
            "c", validated(Claim, {relation: {"data": str(path), **dict(file)}} | keys), {"only": result}
        )

    return check


@pytest.mark.parametrize(
    "curve",
    [np.exp, np.sqrt, lambda x: np.sin(2 * x), lambda x: np.minimum(x, 1.93), lambda x: 1.0 * (x > 2.01)],
    ids=["convex", "concave", "wave", "kink", "step"],
)
def test_the_true_curve_lies_within_the_bound(curve):
    x, at = np.geomspace(0.1, 4, 60), np.linspace(0.1, 4, 3001)
    for is_log in (False, True):
        _, low, high = between(x, curve(x), at, is_log)
        assert ((low - 1e-13 <= curve(at)) & (curve(at) <= high + 1e-13)).all()


def test_the_bound_shrinks_with_the_square_of_the_step():
    for step in (0.1, 0.01):
        x = np.arange(-2, 2, step)
        _, low, high = between(x, -(x**2), np.linspace(-1.9, 1.85, 999))
        # A parabola's neighbouring chords differ in slope by twice the step.
        assert (high - low).max() <= 2 * 2 * step**2 * (1 + 1e-9)


def test_an_outage_is_interpolated_on_a_log_scale(judge):
    def outage(db):
        return (1 - np.exp(-(10 ** (-db / 10)))) ** 4

    grid = np.arange(0.0, 31, 2)
    result = xr.Dataset({"outage": ("db", outage(grid))}, {"db": grid})
    for factor, verdict in ((1, "holds"), (1.2, "fails")):
        rows = "".join(f"{db},{factor * outage(db)}\n" for db in (11, 18.7, 25, 30.04))
        assert judge(rows, result, relative_tolerance="5%").verdict == verdict


def test_nothing_is_said_of_a_step_so_wide_that_a_peak_could_hide_in_it(judge):
    flat = xr.Dataset({"rate": ("x", [0.1] * 4)}, {"x": [10, 100, 190, 280]})
    assert judge("50,0.3\n", flat, relation="below").verdict == "unresolved"
    assert judge("100,0.3\n", flat, relation="below").verdict == "holds"


def test_points_for_other_parameters_decide_nothing_unless_that_is_meant(judge):
    rows, ours = "x,rate,height\n1,1,80\n", SQUARES.sel(gain=1).assign_coords(height=50)
    with pytest.warns(secpipe.SecpipeWarning, match="its height is 80, and the curves' is 50"):
        assert judge(rows, ours).verdict == "unresolved"
    assert judge(rows, ours, file={"select": {"height": 80}}).verdict == "holds"


def test_a_column_may_be_headed_by_its_symbol_or_be_declared(judge):
    ours = SQUARES.assign_coords(gain=SQUARES.gain.assign_attrs(symbol="G_a"))
    assert judge("Ga,x,rate\n1,2,4\n2,2,8\n", ours).verdict == "holds"
    assert judge("Ga,x,rate\n1,2,4\n2,2,8\n", ours, select={"gain": 2}).verdict == "holds"
    assert judge("2,8\n", file={"select": {"gain": 2}}).verdict == "holds"


def test_a_percentage_never_becomes_an_absolute_tolerance(judge):
    with pytest.raises(secpipe.InputError, match="write relative_tolerance: 5%"):
        judge("", tolerance="5%")


def test_points_between_samples_match_their_own_curve(judge):
    finding = judge("gain,x,rate\n1,1.005,1.010025\n2,1,2.0001\n2,4,32.0005\n", tolerance=1e-3)
    assert finding.verdict == "holds"
    assert finding.computed == "the median gap at 3 points is 0.0001, and the largest 0.0005"
    assert (finding.stated, finding.against) == ("equals the points of p.csv, within 0.001", "p.csv")


def test_one_wrong_point_fails_and_its_row_is_named(judge):
    finding = judge("Title\ngain,x,rate\n1,1,1\n2,3,9\n1,2,4\n", tolerance=1e-3)
    assert finding.verdict == "fails"
    assert finding.note == "Fails at 1 of 3 points, first in row 4: at x = 3 the file has 9, and ours is 18."


@pytest.mark.parametrize("row", ["1,4.5,20.25", "3,1,3"], ids=["beyond the axis", "no such curve"])
def test_a_point_that_cannot_be_compared_is_not_passed(judge, row):
    finding = judge(f"gain,x,rate\n1,1,1\n{row}\n", tolerance=0.1)
    assert finding.verdict == "unresolved"
    assert "at 1 of 2 points, first in row 3" in finding.note


@pytest.mark.parametrize("stated", [0.25, 0.5], ids=["true", "on the chord"])
def test_a_coarse_grid_neither_confirms_nor_refutes(judge, stated):
    coarse = xr.Dataset({"rate": ("x", np.arange(-9.0, 9) ** 2)}, {"x": np.arange(-9, 9)})
    assert judge(f"0.5,{stated}\n", coarse, tolerance=0.01).verdict == "unresolved"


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
