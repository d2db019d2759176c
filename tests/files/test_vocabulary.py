"""The reader knows only the words that its caller gives it."""

import io

import openpyxl
import pytest
import xarray as xr

from secpipe.files.formats import open_tables
from secpipe.files.vocabulary import Vocabulary
from secpipe.report.points.columns import Columns
from secpipe.support.errors import InputError


def test_a_table_is_read_without_radio_words():
    text = "Seedlings\nweek;height\n[no.];[cm]\n1;2,5\n2;tall\n3;6\nMean height;4,25\n"
    (table,) = open_tables("t.csv", text.encode(), Vocabulary(summarised=["height"])).values()
    assert [variable.name for variable in table.variables] == ["week", "height"]
    loaded = table.load([1])
    assert loaded.rows.tolist() == [4, 5, 6, 7]
    assert loaded.arrays[1][[0, 2]].tolist() == [2.5, 6]
    assert {place: fault.cell for place, fault in loaded.faults.items()} == {(5, 1): "tall"}
    assert loaded.summaries == ["Mean height"]


def far_reaching_workbook():
    book = openpyxl.Workbook()
    book.active["XFD9999"] = 1
    book.save(stream := io.BytesIO())
    return stream.getvalue()


@pytest.mark.parametrize(
    ("content", "message"),
    [(bytes(range(1, 128)) * 9, "Save it as CSV"), (far_reaching_workbook(), "save the points as CSV")],
    ids=["binary", "workbook"],
)
def test_a_refusal_of_points_does_not_mention_traces(tmp_path, content, message):
    (path := tmp_path / "p").write_bytes(content)
    with pytest.raises(InputError, match=message) as refusal:
        Columns(path, ["x", "y"])
    assert not any(word in str(refusal.value) for word in ("trace", "gain", "capture", "bob"))


def test_a_doubt_about_points_offers_no_trace_key(tmp_path):
    (path := tmp_path / "p.csv").write_text("0,1\n3,4\n9,2\n")
    assert Columns(path, ["x", "y"]).notes == ["row 1 counts up as headings do, but was read as data"]


def test_points_may_begin_at_infinity_under_a_papers_headings(tmp_path):
    (path := tmp_path / "p.csv").write_text("SNR (dB),Outage\ninf,0.1\n10,0.2\n5,0.3\n")
    columns = Columns(path, ["x", "y"])
    loaded = columns.load({0: xr.DataArray(0.0, attrs={"units": "dB"})})
    assert loaded[0].tolist() == [float("inf"), 10, 5]
    columns.check(loaded[0] > 0)
