import numpy as np
import pytest
from scipy.io import savemat
from support import MRC_PLUGIN, POINT

import secpipe
from secpipe import plugins
from secpipe.channels.trace import load_trace
from secpipe.traces import files as trace_files

BOB = np.array([1.5 - 2j, 0.25 + 1j, -3 + 0.5j, 2j])
EVE = np.array([0.5 + 0.5j, -1.25j, 2 - 1j, 0.75 + 3j])
PARTS = np.column_stack([BOB.real, BOB.imag, EVE.real, EVE.imag])
CLEAN = "bob_re,bob_im,eve_re,eve_im\n" + "".join(",".join(map(str, row)) + "\n" for row in PARTS.tolist())
GERMAN = CLEAN.replace(",", ";").replace(".", ",")
COMPLEX = "Bob,Eve\n1.5-2i,0.5+0.5i\n0.25 + 1j,-1.25J\n(-3+0.5j),2-i\n2*i,0.75+3i\n"
DESIGN = POINT | {"scheme": "non_adaptive", "scenario": "silent_eve"}


def assert_gains(path):
    expected = [gains / np.sqrt(np.mean(abs(gains) ** 2)) for gains in (BOB, EVE)]
    np.testing.assert_allclose(load_trace(str(path)), expected, rtol=1e-14)


@pytest.mark.parametrize(
    "content",
    [
        CLEAN.encode(),
        CLEAN.encode("utf-8-sig"),
        CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
        CLEAN.encode("utf-16-le"),
        CLEAN.replace("\n", "\r").encode(),
        CLEAN.replace(",", "  ").encode(),
        CLEAN.upper().replace("_", " ").encode(),
        CLEAN.replace("-", "\u2212").replace("\n", ",\n\n,,,,\n").encode(),
        f"Mesures de Bob et Eve, \xe9t\xe9\n\n{GERMAN}".encode("cp1252"),
        f"sep=;\nBob;Eve\n{GERMAN}".encode(),
        "".join('"' + line.replace(";", '","') + '"\n' for line in GERMAN.splitlines()).encode(),
        "".join(f"{n or 'time'},{line}\n" for n, line in enumerate(CLEAN.splitlines())).encode(),
        ("# " + CLEAN.replace("\n", " time\n", 1).replace(",", " "))
        .replace("\n", " 7\n")
        .replace("time 7", "time")
        .encode(),
        COMPLEX.encode(),
        COMPLEX.replace(",", ";").replace(".", ",").encode(),
    ],
)
def test_csv_as_people_save_it(tmp_path, content):
    (path := tmp_path / "mesur\xe9 1.csv").write_bytes(content)
    assert_gains(path)


@pytest.mark.parametrize(
    ("name", "save"),
    [
        ("a.npy", lambda path: np.save(path, PARTS)),
        ("b.npy", lambda path: np.save(path, np.column_stack([BOB, EVE]))),
        ("c.npz", lambda path: np.savez(path, eve=EVE, bob_re=BOB.real, bob_im=BOB.imag)),
        ("d.mat", lambda path: savemat(path, {"h_b": BOB[:, None], "h_e": EVE, "fs": 20e6})),
        ("e.mat", lambda path: savemat(path, {"trace": {"bob": BOB, "eve": EVE}})),
        ("g.mat", lambda path: savemat(path, {"bob": {"re": BOB.real, "im": BOB.imag}, "eve": EVE})),
        ("f.mat", lambda path: savemat(path, {"H": np.column_stack([BOB, EVE])})),
    ],
)
def test_binary_formats(tmp_path, name, save):
    save(tmp_path / name)
    assert_gains(tmp_path / name)


def test_powers_in_decibels(tmp_path):
    (path := tmp_path / "t.csv").write_text("Bob (dB),eve_power_dBm\n-70,0\n-60,10\n")
    np.testing.assert_allclose(np.abs(load_trace(str(path))) ** 2, [[2 / 11, 20 / 11]] * 2)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (CLEAN.replace("eve_im", "noise"), "row 1: Eve's gain is missing a part"),
        (CLEAN.replace("eve_im", "eve_re"), "row 1: Eve's gain is ambiguous"),
        ("bob,bob_db,eve\n1+1i,3,2i\n", "row 1: Bob's gain is ambiguous"),
        ("bob,eve\n1,2\n3,4\n", "amplitudes, powers or dB"),
        (CLEAN.replace("0.25", "n/a"), 'row 3, column bob_re: "n/a"'),
        (CLEAN.replace("0.25", "NaN"), "row 3, column bob_re"),
        (CLEAN.replace("0.25", ""), "row 3, column bob_re: the cell is empty"),
        (CLEAN + "1,2\n", "row 6, column eve_re"),
        (CLEAN.replace(".", ","), "row 2 has more cells"),
        ("bob_db;eve_db\n1,234;2\n", "row 2.*decimal or thousands"),
        ("bob_db;eve_db\n1,5;2.000\n", "row 2.*decimal or thousands"),
        ("1,2,3,4\n", "no header row"),
        (CLEAN + CLEAN, "row 6, column bob_re"),
        ((CLEAN + CLEAN).replace(",", " "), "row 2 holds numbers"),
        ("1,2\nbob_db,eve_db\n3,4\n", "row 1 holds numbers"),
        ('bob_db,eve_db,note\n1,2,"door open\n3,4,\n5,6,\n', "row 2: a quote opens here"),
        ("time bob_db eve_db note\n1 2 3\n", "row 2 has fewer cells"),
        ("bob_db,eve_db\n", "no rows"),
        ("bob,eve_re,eve_im\n1i,0,0\n", "zero in every row"),
    ],
)
def test_a_bad_csv_is_refused_with_its_row(tmp_path, text, message):
    (path := tmp_path / "t.csv").write_text(text)
    with pytest.raises(secpipe.InputError, match=rf"trace: .*t\.csv: .*{message}"):
        secpipe.simulate(**DESIGN, trace=path)


@pytest.mark.parametrize(
    ("name", "save", "message"),
    [
        ("a.npy", lambda path: np.save(path, PARTS[:, :2]), "ambiguous"),
        ("b.npy", lambda path: np.save(path, np.array([{}])), "cannot be read"),
        ("c.npz", lambda path: np.savez(path, bob=BOB, eve=EVE[1:]), "differ in length"),
        ("d.npz", lambda path: np.savez(path, bob=BOB, eve=np.append(EVE[1:], np.nan)), "row 4, eve"),
        ("e.mat", lambda path: path.write_bytes(b"not a MAT-file" * 20), "cannot be read"),
        (
            "h.mat",
            lambda path: savemat(path, {room: {"bob": BOB, "eve": EVE} for room in ("lab", "office")}),
            "ambiguous",
        ),
        ("i.npz", lambda path: np.savez(path, bob_db=PARTS), "Eve's gain is missing"),
        ("f.csv", lambda path: None, "No such file"),
        ("g.npz", lambda path: np.savez_compressed(path, bob=np.ones(10**4) * 1j), "at most"),
    ],
)
def test_a_bad_binary_file_is_refused(tmp_path, monkeypatch, name, save, message):
    monkeypatch.setattr(trace_files, "MAX_BYTES", 10**4)
    save(tmp_path / name)
    with pytest.raises(secpipe.InputError, match=message):
        secpipe.simulate(**DESIGN, channel="trace", trace=tmp_path / name)


def test_rows_are_replayed_in_order_and_counted_exactly(tmp_path):
    bob, eve = np.random.default_rng(0).gamma(0.7, 3.0, (2, 40_000))
    np.savez(path := tmp_path / "t.npz", bob_db=10 * np.log10(bob), eve_db=10 * np.log10(eve))
    design = DESIGN | {"alpha": np.inf, "trace": path}
    result = secpipe.simulate(**design)
    sent = 10 * bob / bob.mean() > result.mu_b.item()
    assert result.blocks == 40_000
    assert result.sim_p_tx == sent.mean()
    assert result.sim_p_so == (eve / eve.mean() > np.log(20))[sent].mean()
    assert secpipe.simulate(**design, blocks=120_000).sim_p_so == result.sim_p_so
    with pytest.warns(secpipe.SecpipeWarning, match="40000 rows"):
        secpipe.simulate(**design, blocks=100)


def test_traces_of_different_lengths_share_no_default_number_of_blocks(tmp_path):
    (short := tmp_path / "short.csv").write_text(CLEAN)
    (long := tmp_path / "long.csv").write_text(CLEAN + "1,2,3,4\n")
    with pytest.raises(secpipe.InputError, match="4 to 5 rows"):
        secpipe.simulate(**DESIGN, trace=[short, long])


def test_a_trace_cannot_supply_more_antennas(tmp_path):
    (path := tmp_path / "t.csv").write_text(CLEAN)
    plugins.load_file(MRC_PLUGIN)
    with pytest.raises(secpipe.InputError, match="one antenna"):
        secpipe.simulate(**DESIGN | {"scenario": "mrc_eve"}, antennas=2, trace=path)
