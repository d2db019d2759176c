"""Reading gains from arrays: what is left out, four bare columns, and binary captures."""

import re
import struct
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import ROOT

from secpipe.support.errors import InputError
from secpipe.traces.reading.sources import Source, read_recording
from secpipe.traces.recording import Layout

BOB = np.array([1.5 - 2j, 0.25 + 1j, -3 + 0.5j, 2j])
EVE = np.array([0.5 + 0.5j, -1.25j, 2 - 1j, 0.75 + 3j])
CSI = np.random.default_rng(0).normal(size=(5, 4, 3, 2)) @ [1, 1j]


def read(content, name="data", **keys):
    source = Source(name, content)
    return read_recording({"bob": source, "eve": source}, Layout(**keys))


def assert_gains(recording, bob=BOB, eve=EVE):
    for side, gains in (("bob", bob), ("eve", eve)):
        measured = recording.sides[side]
        restored = measured.gains * 10 ** (measured.levels_db / 20)
        np.testing.assert_allclose(restored, np.reshape(gains, (len(gains), -1)), rtol=1e-12)


@pytest.mark.parametrize(
    "bob",
    [
        np.ma.masked_equal([1, 9, 2], 9),
        [1, None, 2],
        pd.Series([1, pd.NA, 2], dtype="Int64"),
        np.int8([1, 127, 2]),
    ],
)
def test_what_is_masked_in_memory_is_lost(bob):
    assert_gains(read((bob, [3, 4, 5]), form="amplitude", missing="127"), [1, 2], [3, 5])


def test_blocks_are_dropped_one_by_one_on_both_sides():
    bob, eve = CSI[:, :, 0].copy(), CSI[:, :, 1:].copy()
    bob[0, 2], eve[1, 0, 1] = np.nan, 1e-4
    recording = read((bob, eve), missing="drop", floor_db="-70", skip_subcarriers="2:2:end", skip_rows="4:5")
    kept = ([0, 1, 2, 2], [0, 2, 0, 2])
    assert_gains(recording, bob[kept], eve[kept])
    measured = recording.sides["eve"]
    assert (measured.rows.tolist(), measured.subcarriers.tolist()) == ([1, 2, 3, 3], [1, 3, 1, 3])
    assert measured.blocks_read == 20


def test_a_bare_array_for_each_receiver():
    assert_gains(
        read_recording({"bob": Source("b", BOB[None]), "eve": Source("e", {"y": EVE, "fs": 1})}, Layout())
    )


def test_four_columns_that_are_not_parts_are_noted():
    gains = np.random.default_rng(1).normal(size=(300, 4, 2)) @ [1, 1j]
    size, angle = abs(gains), np.angle(gains)
    for columns, likeness in [
        ([size[:, 0], angle[:, 0], size[:, 1], angle[:, 1]], "magnitudes and phases"),
        (
            [size[:, 0], np.rad2deg(angle[:, 0]) % 360, size[:, 1], np.rad2deg(angle[:, 1])],
            "magnitudes and phases",
        ),
        ([np.arange(300), *size.T[1:] ** 2], "an index"),
        (20 * np.log10(size.T) - 60, "dB"),
        (20 * np.log10(size.T) + 10, "dB"),
        (size.T**2, "powers"),
    ]:
        (note,) = read(np.column_stack(columns)).notes
        assert likeness in note
        assert read(np.column_stack(columns), form="re_im").notes == ()


@pytest.mark.parametrize("rows", [5, 15, 40, 500])
def test_true_parts_are_not_noted(rows):
    rng = np.random.default_rng(rows)
    for k in (0, 1, 5, 30, 1000):
        for scale in (1e-3, 1, 2, 10):
            for phase in (0, np.pi / 4, 4):
                gains = np.sqrt(k) * np.exp(1j * phase) + rng.normal(size=(rows, 2, 2)) @ [1, 1j] / np.sqrt(2)
                assert read((gains * scale / np.sqrt(k + 1)).view(float)).notes == (), (k, scale, phase)


def intel_5300(csi):
    """The CSI Tool's log of packets by 30 subcarriers, for one antenna."""
    log = b""
    for packet in csi:
        bits = sum(
            (int(gain.real) & 255 | (int(gain.imag) & 255) << 8) << (19 * subcarrier + 3)
            for subcarrier, gain in enumerate(packet)
        )
        record = struct.pack("<BIHH5BbBBHH", 0xBB, 0, 0, 0, 1, 1, 40, 0, 0, -90, 30, 0b100100, 72, 0x100)
        log += struct.pack(">H", len(record) + 72) + record + bits.to_bytes(72, "little")
    return log


def test_the_manuals_recipe_converts_a_capture(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    csi = np.random.default_rng(2).integers(1, 40, (2, 6, 30, 2)) @ [1, -1j]
    Path("bob.dat").write_bytes(intel_5300(csi[0]))
    Path("eve.dat").write_bytes(intel_5300(csi[1, :5]))
    with pytest.raises(InputError, match=r"binary capture.*csiread"):
        read(Path("bob.dat").read_bytes(), "bob.dat")
    section = (ROOT / "docs" / "tasks" / "traces.md").read_text().split("## Binary captures")[1]
    exec(re.search(r"```py\n(.*?)```", section, re.DOTALL)[1], {"__name__": "__main__"})
    recording = read(Path("capture.npz").read_bytes())
    for measured, packed in zip(recording.sides.values(), csi[:, :5], strict=True):
        # The tool scales each packet by a positive number of its own.
        ratios = measured.gains.reshape(5, 30) / packed
        np.testing.assert_allclose(ratios, np.broadcast_to(abs(ratios[:, :1]), ratios.shape))
