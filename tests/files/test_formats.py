"""The formats: NumPy's and MATLAB's files, workbooks and data in memory, each read as a trace."""

import io
import struct
import subprocess
import sys
import zipfile
import zlib

import h5py
import hdf5storage
import numpy as np
import openpyxl
import pandas as pd
import pytest
import xarray as xr
from scipy.io import savemat

from secpipe.files import raw_bytes
from secpipe.support.errors import InputError
from secpipe.traces.reading.sources import Source, read_recording
from secpipe.traces.recording import Layout

BOB = np.array([1.5 - 2j, 0.25 + 1j, -3 + 0.5j, 2j])
EVE = np.array([0.5 + 0.5j, -1.25j, 2 - 1j, 0.75 + 3j])
PARTS = np.column_stack([BOB.real, BOB.imag, EVE.real, EVE.imag])
PAIR = np.column_stack([BOB, EVE])
CSI = np.random.default_rng(0).normal(size=(5, 4, 3, 2)) @ [1, 1j]
ROWS = [["bob_re", "bob_im", "eve_re", "eve_im"], *PARTS.tolist()]


def read(content, name="data", **keys):
    source = Source(name, content)
    return read_recording({"bob": source, "eve": source}, Layout(**keys))


def saved(save, *arguments, **keywords):
    save(stream := io.BytesIO(), *arguments, **keywords)
    return stream.getvalue()


def workbook(**sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    return saved(book.save)


def open_document(rows):
    def cell(value):
        kind = "string" if isinstance(value, str) else "float"
        attributes = f'office:value-type="{kind}"' + f' office:value="{value}"' * (kind == "float")
        return f"<table:table-cell {attributes}><text:p>{value}</text:p></table:table-cell>"

    body = "".join(f"<table:table-row>{''.join(map(cell, row))}</table:table-row>" for row in rows)
    with zipfile.ZipFile(stream := io.BytesIO(), "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest:manifest/>")
        archive.writestr("content.xml", f'<table:table table:name="a">{body}</table:table>')
    return stream.getvalue()


def records(**fields):
    return np.array(list(zip(*fields.values(), strict=True)), [(name, object) for name in fields])


def assert_gains(recording, bob=BOB, eve=EVE):
    for side, gains in (("bob", bob), ("eve", eve)):
        measured = recording.sides[side]
        restored = measured.gains * 10 ** (measured.levels_db / 20)
        np.testing.assert_allclose(restored, np.reshape(gains, (len(gains), -1)), rtol=1e-12)


@pytest.fixture(params=["v6", "v7", "v7.3"])
def matlab(request, tmp_path):
    def save(variables):
        if request.param != "v7.3":
            return saved(savemat, variables, do_compression=request.param == "v7")
        hdf5storage.savemat(
            str(path := tmp_path / "t.mat"), variables, store_python_metadata=False, truncate_existing=True
        )
        return path.read_bytes()

    return save


@pytest.mark.parametrize(
    "content",
    [
        saved(np.save, PARTS),
        saved(np.save, PAIR),
        saved(np.savez, eve=EVE, bob_re=BOB.real, bob_im=BOB.imag, notes=np.array([{}]), bob_db=3),
        saved(np.savez, log=np.rec.fromarrays([BOB, EVE], names="bob,eve")),
        workbook(notes=[["Bob walks"]], data=[[], [None, "Title"], *([None, *row] for row in ROWS)]),
        workbook(data=[*ROWS[:2], [*ROWS[2], None, "aside"], *ROWS[3:], [*PARTS.sum(axis=0), "Total"]]),
        open_document(ROWS),
        PARTS.tolist(),
        (BOB, list(EVE)),
        {"h_ab": BOB, "h_ae": pd.Series(EVE), "fs": 20e6},
        np.rec.fromarrays([BOB, EVE], names="bob,eve"),
        pd.DataFrame({"when": pd.date_range("2020", periods=4), "bob": BOB, "eve": EVE.astype(str)}),
        pd.DataFrame([*PAIR, PAIR.mean(axis=0)], [*"abcd", "mean"], ["bob", "eve"]),
        xr.Dataset({"bob": ("packet", BOB), "eve": ("packet", EVE)}),
        xr.DataArray(PAIR),
    ],
    ids=lambda content: type(content).__name__,
)
def test_files_and_data_in_memory(content):
    assert_gains(read(content))


@pytest.mark.parametrize(
    "variables",
    [
        {"h_b": BOB[:, None], "h_e": EVE, "fs": 20e6},
        {"t": {"bob": BOB, "eve": EVE}},
        {"bob": {"re": BOB.real, "im": BOB.imag}, "eve": EVE},
        {"H": PAIR, "fs": 20e6, "site": "lab"},
        {"log": records(bob=BOB, eve=EVE, note=list("abcd"))},
        {"bob": BOB, "eve": EVE, "a": {"id": 1, "bob": "Pixel"}, "b": {"id": 2, "bob": np.arange(3.0)},
         "cells": np.array(["a", 1], object), "snr_bob_db": 10.0},
    ],
)  # fmt: skip
def test_matlab_workspaces(matlab, variables):
    assert_gains(read(matlab(variables), "t.mat"))


def test_matlab_arrays_keep_their_axes(matlab):
    content = matlab({"csi": CSI, "narrow": CSI[:, :1], "log": records(h=[*CSI[:4, :, 0], np.empty((0, 0))])})
    assert_gains(read(content, bob="csi(:,:,2)", eve="CSI"), CSI[:, :, 1].ravel(), CSI.reshape(20, 3))
    assert_gains(read(content, bob="narrow", eve="csi(:, end, 1:2)"), CSI[:, 0], CSI[:, 3, :2])
    lost = read(content, bob="log.h", eve="csi(:,:,3)", missing="drop")
    assert_gains(lost, CSI[:4, :, 0].ravel(), CSI[:4, :, 2].ravel())


def test_two_structs_that_hold_the_gains_are_ambiguous(matlab):
    content = matlab({"lab": {"bob": EVE, "eve": BOB}, "office": {"bob": BOB, "eve": EVE}})
    with pytest.raises(
        InputError, match=r"ambiguous.*office\.bob \(1x4 complex\).*trace_bob=lab\.bob trace_eve=lab\.eve"
    ):
        read(content)
    assert_gains(read(content, bob="office.bob", eve="office.eve"))


def test_only_the_arrays_that_are_read_count_toward_the_limit(matlab, monkeypatch):
    content = matlab({"huge": np.zeros(10**5), "bob": BOB, "eve": EVE})
    monkeypatch.setattr(raw_bytes, "MAX_BYTES", max(len(content), 10**5))
    assert_gains(read(content))
    if len(content) < 10**5:
        with pytest.raises(InputError, match="at most"):
            read(content, bob="huge")


def test_a_matlab_table_does_no_harm():
    def text(word):
        return struct.pack("<II", 1, len(word)) + word.ljust(8, b"\0")

    body = struct.pack("<4I", 6, 8, 17, 0) + text(b"results") + text(b"MCOS") + text(b"table")
    packed = zlib.compress(struct.pack("<II", 14, len(body)) + body)
    gains = saved(savemat, {"bob": BOB, "eve": EVE})
    with_table = gains[:128] + struct.pack("<II", 15, len(packed)) + packed
    assert_gains(read(with_table + gains[128:]))
    with pytest.raises(InputError, match=r"results \(MATLAB object\).*writetable"):
        read(with_table)


def test_hdf5_that_unpacks_to_too_much_is_refused():
    with h5py.File(stream := io.BytesIO(), "w") as file:
        for name in ("bob_db", "eve_db"):
            file.create_dataset(name, (1, 10**10), float, chunks=(1, 1000))
    with pytest.raises(InputError, match="at most"):
        read(stream.getvalue(), "t.mat")


@pytest.mark.parametrize("order", ["h5py, netCDF4", "netCDF4, h5py"])
def test_both_hdf5_libraries_work_in_one_process(tmp_path, order):
    code = (
        f"import {order}\n"
        "with h5py.File('a.h5', 'w') as a, netCDF4.Dataset('b.nc', 'w') as b: a['x'] = b.x = 3\n"
        "assert h5py.File('a.h5')['x'][()] == netCDF4.Dataset('b.nc').x == 3"
    )
    subprocess.run([sys.executable, "-c", code], cwd=tmp_path, check=True)


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.npy", saved(np.save, PARTS[:, :2]), r"\(4x2 real\).*trace_bob=1 trace_eve=2 trace_form="),
        ("b.npy", saved(np.save, np.array([{}])), "cannot be read"),
        ("c.npz", saved(np.savez, bob=BOB, eve=EVE[1:]), "differ in length"),
        ("d.npz", saved(np.savez, bob=BOB, eve=np.append(EVE[1:], np.nan)), "row 4, eve"),
        ("e.mat", b"not a MAT-file" * 20, "cannot be read"),
        ("f.mat", saved(savemat, {"bob": BOB, "eve": EVE})[:-9], "cut short"),
        ("g.npz", saved(np.savez_compressed, bob=np.ones(10**4) * 1j, eve=EVE), "at most"),
        ("h.npz", saved(np.savez, csi=CSI), r'trace_bob="csi\(:,:,1\)" trace_eve="csi\(:,:,2\)"'),
        ("i.npz", saved(np.savez, bob_db=PARTS), "Eve's gain is missing"),
        ("j.xlsx", workbook(a=ROWS, b=ROWS), "sheets are a, b.*trace_sheet=a"),
        ("k.xlsx", workbook(a=[["x" * 30_000]] * 4 + ROWS * 200), "at most"),
        ("l.xlsx", workbook(a=[*ROWS, {"XFD": 1}]), "too large"),
        ("m.xlsx", workbook(a=[[], *ROWS, [1, "oops", 1, 1]]), 'row 7, column bob_im: "oops"'),
        ("n.pcap", b"\xd4\xc3\xb2\xa1\x02\x00\x04\x00" + bytes(40), "binary capture"),
        ("o.csv", bytes(range(1, 128)) * 9, "binary capture"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_binary_file_is_refused(monkeypatch, name, content, message):
    monkeypatch.setattr(raw_bytes, "MAX_BYTES", 10**5)
    with pytest.raises(InputError, match=rf"^{name}: .*{message}"):
        read(content, name)


def test_a_sheet_is_chosen_by_name_and_its_columns_counted_from_a():
    content = workbook(a=ROWS[:3], Walk=[[None, *row] for row in ROWS[1:]])
    assert_gains(read(content, sheet="walk", bob="2,3", eve="4,5", form="re_im"))
