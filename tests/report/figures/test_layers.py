"""Further curves, from other experiments and from files."""

import json

import numpy as np
import openpyxl
import pandas as pd
import pytest
from helpers import PAPER, SMALL_STUDY, legend_of, snapshot
from scipy.io import savemat

import secpipe

SWEEP = PAPER | {"scenario": 1, "snr_bob_db": [10, 20], "alpha": "0.5:0.25:6"}
POINTS = [[0.5, 0.25], [2, 0.5], [4.5, 0.75]]


@pytest.fixture(scope="module")
def pilot():
    return secpipe.design(**SWEEP)


@pytest.fixture
def layered(pilot, tmp_path):
    def plot(content, result=pilot, keys=(), **layer):
        path = tmp_path / "points.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        figure = {"x": "alpha", "color": "snr_bob_db"} | dict(keys)
        return secpipe.plot(result, **figure, layers=[{"data": path, "label": "Theirs"} | layer])

    return plot


def points(figure, panel=0):
    """Those of layers, by their colour."""
    dots = [line for line in figure.axes[panel].lines if line.get_zorder() == 3.5 and line.get_xydata().size]
    return {line.get_color(): line.get_xydata().tolist() for line in dots}


@pytest.mark.parametrize(
    "content",
    [
        "alpha,throughput\n0.5,0.25\n2,0.5\n4.5,0.75\n",
        "0.5, 0.25\n4.5, 0.75\n2, 0.5",
        "Throughput (bit/channel use),note,Alpha\n0.25,a,0.5\n0.5,,2\n0.75,c,4.5\n",
        "Measured in May\n\nx;y\n0,5;0,25\n2;0,5\n4,5;0,75\n\n".encode("utf-16"),
        "\ufeffNormalised pilot power\tRate\r\n5e-1\t.25\r\n2.0\t0.5\r\n4.5\t0.75\r\n",
        "Y,X\n0.25,0.5\n0.5,2\n0.75,4.5\n",
        "# alpha throughput\n0.5 0.25\n2 0.5\n4.5 0.75\n",
        "alpha,throughput,scenario,delta\n0.5,0.25,Estimating Eve,0.1\n2,0.5,1,\n4.5,0.75,,0.1\n",
    ],
)
def test_a_file_is_read_as_people_save_it(layered, content):
    figure = layered(content)
    assert points(figure) == {"#DDAA33": POINTS}
    assert legend_of(figure) == ["$P_b$ = $10$ dB", "$P_b$ = $20$ dB", "Theirs"]


@pytest.mark.parametrize(
    ("content", "note"),
    [
        ("#DIV/0!,0.1\n1,0.2\n2,0.3\n", "row 1 holds numbers, but was taken for the headings"),
        ("x,y\n1,0.2\nn/a,0.3\n", "left out, from row 3 on"),
        ("x,y\n1,0.2\n2,\n", "left out, from row 3 on"),
        ("x,y,scheme\n1,0.2,\u0441\u0445\u0435\u043c\u0430\n".encode("cp1251"), "looks garbled"),
    ],
)
def test_what_is_lost_from_a_file_is_told(layered, content, note):
    with pytest.warns(secpipe.SecpipeWarning, match=note):
        layered(content, keys={"style": "scheme"})


def test_workbooks_and_matlab_vectors_are_read_too(pilot, tmp_path):
    book = openpyxl.Workbook()
    for row in (["alpha", "throughput"], *POINTS):
        book.active.append(row)
    book.save(tmp_path / "p.xlsx")
    savemat(tmp_path / "p.mat", dict(zip(("alpha", "throughput"), np.transpose(POINTS), strict=True)))
    for name in ("p.xlsx", "p.mat"):
        figure = secpipe.plot(pilot, x="alpha", color="snr_bob_db", layers=[{"data": tmp_path / name}])
        assert list(points(figure).values()) == [POINTS]


BY_SNR = "snr_bob_db,alpha,throughput,run\n20 dB,1,0.9,a\n10 dB,2,0.5,a\n15 dB,3,0.7,a\n10 dB,1,0.4,b\n"


def test_points_take_the_colour_of_their_curve_and_new_values_get_a_key(layered):
    figure = layered(BY_SNR)
    assert points(figure) == {"#004488": [[1, 0.4], [2, 0.5]], "#BB5566": [[1, 0.9]], "#DDAA33": [[3, 0.7]]}
    assert legend_of(figure)[2:] == ["$P_b$ = $15$ dB", "Theirs"]


def test_a_selection_of_the_figure_or_the_layer_picks_rows(layered):
    assert points(layered(BY_SNR, select={"run": "b"})) == {"#004488": [[1, 0.4]]}
    only = {"select": {"snr_bob_db": 20}, "color": None}
    assert list(points(layered(BY_SNR, keys=only)).values()) == [[[1, 0.9]]]
    assert points(layered(BY_SNR, keys={"select": {"alpha": {"from": 2.5}}})) == {"#DDAA33": [[3, 0.7]]}


def test_points_go_into_their_own_panel(layered):
    with pytest.warns(secpipe.SecpipeWarning, match="snr_bob_db = 15, for which there is no panel"):
        figure = layered(BY_SNR, keys={"color": None, "panel": "snr_bob_db"})
    assert list(points(figure, 1).values()) == [[[1, 0.9]]]


def test_points_for_other_parameters_are_never_passed_off_as_ours(layered):
    with pytest.warns(
        secpipe.SecpipeWarning, match=r"1 of its rows were left out, as their delta is not 0\.1"
    ):
        assert list(points(layered("alpha,throughput,delta\n1,0.5,0.1\n1,0.6,0.2\n")).values()) == [
            [[1, 0.5]]
        ]
    other = "alpha,throughput,snr_eve_db\n1,0.5,3\n"
    with pytest.warns(secpipe.SecpipeWarning, match="its snr_eve_db is 3 dB, and the curves' is 0 dB"):
        layered(other)
    assert not points(layered(other, optional=True))
    assert points(layered(other, select={"snr_eve_db": 3}))


def test_a_db_axis_takes_no_watts_and_dbm_only_if_the_column_is_named(layered, pilot):
    keys = {"result": pilot.sel(alpha=1), "keys": {"x": "snr_bob_db", "color": None}}
    for unit in ("W", "linear", "dBm"):
        with pytest.raises(secpipe.InputError, match=f'has the unit "{unit}"'):
            layered(f"P ({unit}),throughput (bit/s/Hz)\n12,0.5\n", **keys)
    assert points(layered("P (dBm),throughput (bit/s/Hz)\n12,0.5\n", **keys, x="P"))


def test_several_columns_of_points_differ_in_shape_and_leave_our_colours(layered, pilot):
    figure = layered("snr_bob_db,alpha,A,B\n10,1,0.2,0.3\n", y=["A", "B"])
    assert [line.get_marker() for line in figure.axes[0].lines if line.get_zorder() == 3.5] == ["o", "s"]
    assert figure.axes[0].lines[0].get_linestyle() == "-"
    keys = dict(zip(figure.legends[0].get_texts(), figure.legends[0].legend_handles, strict=True))
    assert [
        (key.get_marker(), key.get_linestyle()) for text, key in keys.items() if text.get_text() == "B"
    ] == [("s", "None")]
    alone = layered("alpha,A,B\n1,0.2,0.3\n", pilot.sel(snr_bob_db=10), {"color": None}, y=["A", "B"])
    assert alone.axes[0].lines[0].get_color() == "#004488"


def test_a_layer_can_run_along_the_figures_colours(pilot):
    best = secpipe.design(**SWEEP | {"alpha": {"optimise": [0.5, 6]}})
    figure = secpipe.plot(
        pilot, x="alpha", color="snr_bob_db", layers=[{"experiment": best, "along": "snr_bob_db"}]
    )
    np.testing.assert_allclose(figure.axes[0].lines[4].get_xdata(), [2.25483, 0.82987], atol=1e-4)


def test_percent_infinity_and_a_total_are_understood(layered):
    with pytest.warns(secpipe.SecpipeWarning, match='its row "Total" was left out'):
        figure = layered("n,alpha,p_tx (%)\n1,1,50\n2,2,60\n3,Inf,75\nTotal,3,185\n", keys={"y": "p_tx"})
    (found,) = points(figure).values()
    assert found == [[1, 0.5], [2, 0.6], [figure.axes[0].get_xticks()[-1], 0.75]]
    assert figure.axes[0].get_xticklabels()[-1].get_text() == r"$\infty$"


def test_columns_can_be_named_and_joined(layered):
    figure = layered("a,b,c\n0.75,7,4.5\n0.25,7,0.5\n0.5,7,2\n", x=3, y="A", draw="line")
    assert POINTS in [
        line.get_xydata().tolist() for line in figure.axes[0].lines if line.get_linestyle() != "None"
    ]


@pytest.mark.parametrize(
    ("content", "layer", "message"),
    [
        (
            "a,b,c\n1,2,3\n",
            {},
            r"layers\.0\.data: points\.csv: no column is plainly alpha and throughput.*a, b, c",
        ),
        ("alpha,p_so\n1,0.2\n", {}, "no column is plainly throughput"),
        ("epsilon,throughput\n0.1,0.2\n", {}, "no column is plainly alpha"),
        ("alpha,throughput\n1,0.2\n2,0.3x\n3,0.4\n", {}, 'row 3, column throughput: "0.3x"'),
        ("alpha (dB),throughput\n1,0.2\n", {}, 'has the unit "dB", and alpha has no unit'),
        ("alpha,throughput (nats)\n1,0.2\n", {}, 'has the unit "nats"'),
        ("alpha,throughput\n1,0,2\n", {}, "more cells than the header"),
        ("alpha,throughput,Throughput \n1,2,3\n", {"y": "THROUGHPUT"}, "Rename one"),
        ("X,Y,X,Y\n1,2,3,4\n", {}, "give the numbers of the columns"),
        ("alpha,throughput (kbit/s)\n1,0.2\n", {}, 'has the unit "kbit/s"'),
        ("alpha,throughput\n", {}, "no row with both"),
        ("", {}, "no rows"),
        ("alpha,throughput,snr_bob_db\n1,0.2,10\n2,0.3,\n", {}, "row 3 has no snr_bob_db"),
        (
            BY_SNR,
            {"select": {"run": "c"}},
            r"select\.run: points\.csv: c is not among the file's values: a, b",
        ),
        (BY_SNR, {"y": "rate"}, r'layers\.0\.y: points\.csv: the file has no column "rate"'),
        (BY_SNR, {"data": "gone.csv"}, "cannot read gone.csv"),
        (BY_SNR, {"lable": "x"}, 'Did you mean "label"'),
    ],
)
def test_a_doubtful_file_is_refused_with_its_cause(layered, content, layer, message):
    with pytest.raises(secpipe.InputError, match=message):
        layered(content, **layer)


def test_another_experiment_shares_colours_and_gets_dashes_of_its_own(pilot):
    other = secpipe.design(**SWEEP | {"scenario": 2, "snr_bob_db": [20, 10], "alpha": "2:0.2:8"})
    layers = [{"experiment": other, "label": "_informed $"}]
    figure = secpipe.plot(pilot, x="alpha", color="snr_bob_db", label="Estimating", layers=layers)
    lines = {(line.get_color(), line.get_linestyle()): line for line in figure.axes[0].lines}
    np.testing.assert_array_equal(
        lines["#004488", "--"].get_data(), [other.alpha, other.throughput.sel(snr_bob_db=10)]
    )
    np.testing.assert_array_equal(lines["#BB5566", "-"].get_ydata(), pilot.throughput.sel(snr_bob_db=20))
    assert legend_of(figure)[2:] == ["Estimating", r"_informed \$"]
    assert figure.axes[0].get_xlim()[1] > 8


def test_a_layer_follows_the_figures_selection(pilot):
    other = secpipe.design(**SWEEP | {"scenario": 2})
    figure = secpipe.plot(pilot, x="alpha", select={"snr_bob_db": 20}, layers=[other])
    np.testing.assert_array_equal(figure.axes[0].lines[2].get_ydata(), other.throughput.sel(snr_bob_db=20))


def test_against_a_result_a_files_points_keep_their_order(layered):
    figure = layered("p_tx,throughput\n0.5,0.1\n0.7,0.2\n0.6,0.3\n", keys={"x": "p_tx"}, draw="line")
    theirs = next(line for line in figure.axes[0].lines if line.get_color() == "#DDAA33")
    assert theirs.get_xdata().tolist() == [0.5, 0.7, 0.6]


def test_a_layer_from_samples_says_so_and_its_gaps_are_not_hatched_over(pilot):
    sweep = {"scenario": 2, "snr_bob_db": 10, "alpha": [1, 4, 6], "samples": 2e4}
    with pytest.warns(secpipe.SecpipeWarning, match="too few samples"):
        learned = secpipe.design(**SWEEP | sweep)
    figure = secpipe.plot(
        pilot.sel(snr_bob_db=10), x="alpha", layers=[{"experiment": learned, "label": "Learned"}]
    )
    assert legend_of(figure)[2:] == [
        r"Learned: from $2 \times 10^{4}$ samples, 95% interval",
        "No design certified",
    ]
    assert not figure.axes[0].patches
    assert np.isnan(figure.axes[0].lines[2].get_ydata()[0])


def test_a_layer_must_fit_the_figure(pilot):
    one = pilot.sel(snr_bob_db=10)
    for layer, message in [
        ({"experiment": pilot}, r'layers\.0: the dimension "snr_bob_db" is left over'),
        ({"experiment": pilot.sel(alpha=1), "x": "snr_bob_db"}, "their units differ"),
        ({"experiment": one, "label": "Computed"}, 'two curves would be called "Computed"'),
        ({"experiment": one, "data": "a.csv"}, "Keep one"),
    ]:
        with pytest.raises(secpipe.InputError, match=message):
            secpipe.plot(one, x="alpha", layers=[layer])


def test_in_a_study_a_files_content_decides_what_is_made_again(quick_cli, tmp_path):
    (home := tmp_path / "home").mkdir()
    (data := home / "their points.csv").write_text("alpha,throughput\n5,0.5422\n")
    (home / "s.yaml").write_text(
        SMALL_STUDY.replace(
            "figures: {}",
            "  other: {sweep: {alpha: [2, 3], epsilon: 0.2}}\n"
            "figures:\n  plain: {experiment: pilot, x: alpha}\n"
            "  f: {experiment: pilot, x: alpha,\n"
            "      layers: [&p {data: their points.csv, label: 1.50}, {experiment: other}]}\n"
            "claims: {c: {experiment: pilot, equals: *p, tolerance: 1e-4}}",
        )
    )
    report = tmp_path / "reports" / "s"
    assert "1 of 1" in quick_cli("run", home / "s.yaml").out
    table = pd.read_csv(report / "figures" / "f.csv")
    assert table[["layer1_alpha", "layer1_throughput"]].dropna().values.tolist() == [[5, 0.5422]]
    assert table.layer2_alpha.dropna().tolist() == [2, 3]
    assert "1.50: from the file their points.csv" in (report / "index.html").read_text()
    assert list(json.loads((report / "provenance.json").read_text())["points"]) == [str(data)]

    before = snapshot(tmp_path)
    data.write_text("alpha,throughput\n5,0.5522\n")
    assert "2 jobs done" in quick_cli("run", home / "s.yaml", "--strict", status=1).out
    drawn = {path.stem for path, state in snapshot(report / "figures").items() if state != before[path]}
    assert drawn == {"f"}
    moved = home.rename(tmp_path / "moved")
    assert "Jobs to run: 1." in quick_cli("run", moved / "s.yaml", "--dry-run").out
    (tmp_path / "here.csv").write_text("5,0.5\n")
    overrides = "figures.f.layers=[{data: here.csv}]", "claims.c.equals.data=here.csv"
    assert "Jobs to run: 2." in quick_cli("run", moved / "s.yaml", *overrides, "--dry-run").out
    # The report follows a file that only a claim reads.
    assert "0 of 1" in quick_cli("run", moved / "s.yaml", overrides[1]).out
    (tmp_path / "here.csv").write_text("5,0.5422\n")
    assert "Jobs to run: 1." in quick_cli("run", moved / "s.yaml", overrides[1], "--dry-run").out
