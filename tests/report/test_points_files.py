"""Files of points as digitisers, spreadsheets, gnuplot and MATLAB write them."""

import re
import zipfile

import numpy as np
import openpyxl
import pytest
import xarray as xr
from scipy.io import savemat

import secpipe
from secpipe.report.claims import check_claim
from secpipe.report.points import columns
from secpipe.study.schema import Claim, validated
from secpipe.study.yaml_text import parse

GRID = np.arange(21.0)
OURS = xr.Dataset(
    {
        "p_tx": ("snr_db", GRID / 40, {"units": "1"}),
        "throughput": ("snr_db", GRID / 10, {"units": "bit/channel use"}),
    },
    {"snr_db": ("snr_db", GRID, {"units": "dB"})},
)
TRUE = [(5, 0.6), (10, 0.9), (15, 0.95)]
ROWS = "5,0.6\n10,0.9\n15,0.95\n"
PERCENT = "5,60\n10,90\n15,95\n"


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def written(text, name="p.csv"):
    with open(name, "w", encoding="utf-8") as file:  # noqa: PTH123
        file.write(text)
    return name


def drawn(file, figure=(), **layer):
    keys = {"x": "snr_db", "y": "p_tx"} | dict(figure)
    lines = secpipe.plot(OURS, **keys, layers=[{"data": file, **layer}]).axes[0].lines
    found = (point for line in lines if len(line.get_xdata()) != GRID.size for point in line.get_xydata())
    return sorted({tuple(point.round(9).tolist()) for point in found if np.isfinite(point).all()})


def verdict(file, relation, **keys):
    claim = validated(Claim, {"variable": "p_tx", relation: {"data": file, **keys}})
    return check_claim("c", claim, {"only": OURS}).verdict


def advised(message):
    return [parse(f"{{{keys}}}") for keys in re.findall(r"`(x: [^`]*)`", str(message))]


def workbook(heading, cells):
    book = openpyxl.Workbook()
    book.active["B2"], book.active["C2"] = "snr_db", heading
    for row, ((x, _), (y, form)) in enumerate(zip(TRUE, cells, strict=True), start=3):
        book.active.cell(row, 2, x)
        book.active.cell(row, 3, y).number_format = form
    book.active["D3"], book.active["D3"].number_format = 0.6, "0%"
    book.save("p.xlsx")
    return "p.xlsx"


@pytest.mark.parametrize(
    ("heading", "cells"),
    [
        ("p_tx (%)", [(0.6, "0%"), (0.9, "0.00%"), (0.95, "0.0 %")]),
        ("p_tx (%)", [(60, "General"), (0.9, "0%"), (95, "0.0")]),
        ("p_tx (%)", [(60, '0"%"'), (90, r"0\%"), (95, "0_%")]),
        ("p_tx", [(0.6, "0%"), (0.9, "0%"), (0.95, "General")]),
    ],
)
def test_a_percent_cell_is_what_it_shows(heading, cells):
    assert drawn(workbook(heading, cells)) == TRUE
    assert verdict("p.xlsx", "above") == "fails"


def test_small_percentages_stay_small_beside_a_percent_cell():
    file = workbook("p_tx (%)", [(y, "General") for _, y in TRUE])
    assert drawn(file) == [(5, 0.006), (10, 0.009), (15, 0.0095)]


def test_a_percent_cell_of_opendocument_is_what_it_shows():
    def row(x, kind, y, times=1):
        return (
            f'<table:table-row table:number-rows-repeated="{times}">{gap}'
            f'<table:table-cell office:value-type="float" office:value="{x}"/>'
            f'<table:table-cell office:value-type="{kind}" office:value="{y}"/></table:table-row>'
        )

    gap = '<table:table-cell table:number-columns-repeated="2"/>'
    text = '<table:table-cell office:value-type="string"><text:p>{}</text:p></table:table-cell>'.format
    spaces = (
        f'xmlns:{n}="urn:oasis:names:tc:opendocument:xmlns:{n}:1.0"' for n in ("office", "table", "text")
    )
    with zipfile.ZipFile("p.ods", "w") as book:
        book.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        book.writestr("META-INF/manifest.xml", "<manifest/>")
        book.writestr(
            "content.xml",
            f"<office:document-content {' '.join(spaces)}><office:body><office:spreadsheet>"
            f'<table:table table:name="A"><table:table-row>{gap}{text("snr_db")}{text("p_tx (%)")}'
            f"</table:table-row>{row(5, 'percentage', 0.6, 2)}{row(10, 'float', 90)}"
            f"{row(15, 'percentage', 0.95)}</table:table>"
            "</office:spreadsheet></office:body></office:document-content>",
        )
    assert drawn("p.ods") == TRUE


def test_a_workbook_whose_formats_are_unknown_warns_if_it_may_hold_fractions(monkeypatch):
    assert columns.percent_cells(b"\xd0\xcf\x11\xe0") is None
    monkeypatch.setattr(columns, "percent_cells", lambda content: None)
    assert drawn(workbook("p_tx (%)", [(100 * y, "0") for _, y in TRUE])) == TRUE
    with pytest.warns(secpipe.SecpipeWarning, match="percent format"):
        drawn(workbook("p_tx (%)", [(y, "0%") for _, y in TRUE]))


@pytest.mark.parametrize(
    "text",
    [
        "snr_db,p_tx (%)\n5,60%\n10,90.0 %\n15,95\n",
        "snr_db;p_tx\n5;60,0%\n10;90%\n15;95%\n",
        "snr_db,p_tx\ndB,%\n" + PERCENT,
        "SNR,Share\n[dB],[%]\n" + PERCENT,
        "snr_db,p_tx\n,percent\n" + PERCENT,
        "snr_db,p_tx (%)\n-,%\n" + PERCENT,
        "p_tx,snr_db\n%,dB\n60,5\n90,10\n95,15\n",
        "p_tx snr_db\n% dB\n60 5\n90 10\n95 15\n",
        "# snr_db p_tx\n# [dB] [%]\n" + PERCENT,
        "snr_db,p_tx\n# dB, %\n" + PERCENT,
        *(
            f"snr_db,p_tx{unit}\n{PERCENT}"
            for unit in ("\uff08\uff05\uff09", " (in %)", "_percent", " (%) (simulated)")
        ),
        "Their third figure\nm,Share\n" + ROWS,
    ],
)
def test_a_unit_counts_in_a_cell_and_in_a_row_of_its_own(text):
    assert drawn(written(text)) == TRUE


def test_a_row_of_units_is_held_against_the_axis():
    figure = {"y": "throughput"}
    assert drawn(written("SNR,Rate\ndB,bit/channel use\n" + ROWS), figure) == TRUE
    for rest, message in [("dB,kbit/s\n" + ROWS, 'unit "kbit/s"'), ("5,60%\n", '"60%" is not')]:
        with pytest.raises(secpipe.InputError, match=message):
            drawn(written("snr_db,throughput\n" + rest), figure)


@pytest.mark.parametrize("sign", ["#", "%", "//", "  ##"])
@pytest.mark.parametrize(
    "text",
    [
        "@ read off their third figure\n5 0.6\n@ 7 0.1\n10 0.9\n@7 0.1\n15 0.95\n@ done",
        "@ Figure 3\n@ 1 0.5\n5 0.6\n10 0.9 # hidden\n15 0.95\n",
        'SNR,Share (%)\n@ by eye, roughly\n@ a "quote\n' + PERCENT,
        "@ y x\n@ by eye\n0.6,5\n0.9,10\n0.95,15\n",
        "Their curve\n@ columns: p_tx snr_db\n0.6 5\n0.9 10\n0.95 15\n",
        "@ SNR (dB) Share (%)\n" + PERCENT.replace(",", " "),
        "@ p_tx curves\nP,Share (%)\n" + PERCENT,
        "@ p_tx snr_db\npercent dB\n60 5\n90 10\n95 15\n",
        "@ a long licence\n" * 120 + ROWS,
    ],
    ids=range(9),
)
def test_comments_are_skipped_but_may_head_the_columns(sign, text):
    assert drawn(written(text.replace("@", sign))) == TRUE


def test_a_commented_header_may_stand_above_infinity():
    assert (10, 0.9) in drawn(written("# snr_db p_tx\ninf 0.95\n10 0.9\n5 0.6\n"))


def test_not_all_that_begins_with_a_hash_is_a_comment():
    assert drawn(written("run,x,y\n#1,5,0.6\n#2,10,0.9\nbest,15,0.95\n")) == TRUE
    assert drawn(written("#,y,x\n1,0.6,5\n2,0.9,10\n3,0.95,15\n")) == TRUE
    with pytest.raises(secpipe.InputError, match=r'row 4, column x: "#REF!" is not a finite number\.$'):
        drawn(written("# a note\nx,y\n5,0.6\n#REF!,0.9\n15,0.95\n"))


@pytest.mark.parametrize("head", ["A,,B,\nX,Y,X,Y", "snr_db,p_tx,snr_db,p_tx", "X1,Y1,X2,Y2"])
def test_repeated_headings_lose_no_curve_and_lend_no_x(head):
    file = written(head + "\n5,0.6,5,0.01\n10,0.9,10,0.02\n15,0.95,,\n")
    assert drawn(file, x=1, y=[2, 4]) == sorted([*TRUE, (5, 0.01), (10, 0.02)])
    assert [verdict(file, "above", x=1, y=y) for y in (2, 4)] == ["fails", "holds"]
    with pytest.raises(secpipe.InputError, match="one column"):
        verdict(file, "above", x=1, y=[2, 4])

    file = written(head + "\n5,0.6,6,0.01\n10,0.9,11,0.02\n")
    with pytest.raises(secpipe.InputError, match="an x of its own") as refusal:
        drawn(file, x=1, y=[2, 4])
    assert drawn(file, **advised(refusal.value)[0]) == [(6, 0.01), (11, 0.02)]


def test_what_a_refusal_says_of_repeated_headings_can_be_pasted():
    file = written("snr_db,p_tx,p_tx\n5,0.6,0.1\n")
    with pytest.raises(secpipe.InputError, match="both") as refusal:
        drawn(file)
    assert drawn(file, **advised(refusal.value)[0]) == [(5, 0.6)]
    assert drawn(file, y="p_tx (column 3)") == [(5, 0.1)]


def test_numbered_headings_are_not_repeated_ones():
    assert drawn(written("Var1,Var2,Var3,Var4\n5,1,2,0.6\n"), x=1, y=4) == [(5, 0.6)]


@pytest.mark.parametrize(
    ("text", "row"),
    [
        (ROWS + "\n6,0.1\n11,0.2\n16,0.3\n", 5),
        (ROWS + "# the other\n5,0.61\n10,0.91\n", 5),
        (ROWS + "16,0.3\n11,0.2\n6,0.1\n", 5),
        ("15,0.95\n10,0.9\n5,0.6\n16,0.3\n11,0.2\n6,0.1\n", 4),
        ("5,0.6\n5,0.1\n10,0.9\n10,0.2\n", 2),
    ],
)
def test_a_line_through_several_curves_is_warned_of(text, row):
    with pytest.warns(secpipe.SecpipeWarning, match=f"x starts again in row {row},"):
        drawn(written(text), draw="line")
    assert drawn("p.csv")


@pytest.mark.parametrize(
    "text",
    ["10,0.9\n5,0.6\n20,0.5\n15,0.95\n", "5,0.1\n10,0.1\n10,0.5\n15,0.5\n", "5,0.1\n6,0.5\n7,0.2\n8,0.6\n"],
)
def test_one_curve_may_be_shuffled_or_have_steps_or_be_rough(text):
    assert len(drawn(written(text), draw="line")) == 4


def test_a_trade_off_may_turn_back_but_not_start_again():
    figure = {"x": "p_tx", "y": "throughput", "along": "snr_db"}
    assert len(drawn(written("0.1,1\n0.5,2\n0.9,3\n0.4,4\n0.2,5\n0.3,6\n"), figure, draw="line")) == 6
    with pytest.warns(secpipe.SecpipeWarning, match="starts again in row 4"):
        drawn(written("0.1,1\n0.5,2\n0.9,3\n0.2,4\n0.8,5\n"), figure, draw="line")


def test_stacked_curves_are_told_apart_by_a_further_column():
    with pytest.raises(secpipe.InputError, match=r"row 5.*another curve begins here"):
        drawn(written(f"x,y\n{ROWS}x,y\n{ROWS}"))
    file = written("x,y,who\n" + ROWS.replace("\n", ",a\n") + "5,0.1,b\n10,0.2,b\n")
    assert len(drawn(file, draw="line", color="who")) == 5
    assert drawn(file, draw="line", select={"who": "a"}) == TRUE


@pytest.mark.parametrize("name", ["p.mat", "p.npz"])
def test_the_order_of_variables_decides_no_claim(name):
    def save(**vectors):
        savemat(name, vectors) if name == "p.mat" else np.savez(name, **vectors)

    x, y = np.transpose(TRUE)
    save(chance=y, power=x)
    with pytest.warns(secpipe.SecpipeWarning, match="chance was taken for x") as caught:
        assert verdict(name, "below") == "unresolved"
    assert drawn(name, **advised(caught[0].message)[1]) == TRUE
    save(chance=y, snr=x)
    assert drawn(name) == TRUE


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("p.json", "[\n[5, 0.6],\n[10, 0.9]\n]"),
        ("p.txt", '{"x": [5, 10], "y": [0.6, 0.9]}'),
        ("p.svg", '<?xml version="1.0"?>\n<svg width="5"/>'),
        ("p.eps", "%!PS-Adobe-3.0\n5 0.6\n"),
        ("p.fig", "MATLAB 5.0 MAT-file"),
    ],
)
def test_a_document_is_refused_as_one(name, text):
    with pytest.raises(secpipe.InputError, match=r"not a table\. Save its points as CSV"):
        drawn(written(text, name))


def test_a_refusal_of_any_other_format_names_those_that_are_read():
    with pytest.raises(secpipe.InputError, match=r"CSV.*\.xlsx.*\.mat"):
        drawn(written("\\addplot coordinates {(5,0.6) (10,0.9)};\n", "p.tex"))
    assert drawn(written(ROWS, "p.out")) == TRUE
