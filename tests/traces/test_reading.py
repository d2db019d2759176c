"""Reading text: its dialects, its headings, the user's keys, and what is left out."""

import re
import shlex

import numpy as np
import pytest

from secpipe.support.errors import InputError
from secpipe.traces.reading.sources import Source, read_recording
from secpipe.traces.recording import Layout

BOB = np.array([1.5 - 2j, 0.25 + 1j, -3 + 0.5j, 2j])
EVE = np.array([0.5 + 0.5j, -1.25j, 2 - 1j, 0.75 + 3j])
PARTS = np.column_stack([BOB.real, BOB.imag, EVE.real, EVE.imag])
CLEAN = "bob_re,bob_im,eve_re,eve_im\n" + "".join(",".join(map(str, row)) + "\n" for row in PARTS.tolist())
GERMAN = CLEAN.replace(",", ";").replace(".", ",")
COMPLEX = "Bob,Eve\n1.5-2i,0.5+0.5i\n0.25 + 1j,-1.25J\n(-3+0.5j),2-i\n2*i,0.75+3i\n"
LEVELS = "time,bob_db,eve_db\n0,-60,-70\n1,-62,-71\n2,-65,-77\n3,-61,-72\n"


def read(text, eve_text=None, **keys):
    bob = Source("t.csv", text.encode() if isinstance(text, str) else text)
    eve = bob if eve_text is None else Source("e.csv", eve_text.encode())
    return read_recording({"bob": bob, "eve": eve}, Layout(**keys))


def csv(header, *columns):
    rows = "".join(",".join(map(str, row)) + "\n" for row in zip(*columns, strict=True))
    return f"{header}\n{rows}" if header else rows


def db(gains):
    return 20 * np.log10(abs(gains))


def restored(measured):
    return measured.gains * 10 ** (measured.levels_db / 20)


def assert_gains(recording, bob=BOB, eve=EVE):
    for side, gains in (("bob", bob), ("eve", eve)):
        gains = np.reshape(gains, (len(gains), -1))
        np.testing.assert_allclose(restored(recording.sides[side]), gains, rtol=1e-12, atol=1e-14)
        np.testing.assert_allclose(np.mean(abs(recording.sides[side].gains) ** 2, axis=0), 1)


def assert_levels(measured, levels):
    np.testing.assert_allclose(db(restored(measured))[:, 0], levels)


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
        COMPLEX.replace("Bob,Eve", "h_ab,H_AE").encode(),
        ("Bob and Eve\nChannel;37\n" + GERMAN.replace("_re", " I").replace("_im", " Q")).encode(),
        ("Bob and Eve\n" + CLEAN.replace("_re", "_i").replace("_im", "_q").replace(",", " ")).encode(),
        ("Bob,Eve\n" + CLEAN.replace("_re", "_i").replace("_im", "_q")).encode(),
        csv("bob_re,bob_im,eve_re,eve_im,note", *PARTS.T, ['"door open,\nwalking"', "", '"a\n\nb"', ""]),
        csv("note,bob_re,bob_im,eve_re,eve_im", ['"door open\nwalking"', "", "", ""], *PARTS.T),
        csv("bobMag,bobPhase,Eve phase (\xb0),|h_ae|", abs(BOB), np.angle(BOB), np.angle(EVE, 1), abs(EVE)),
        csv("bob_mag_db,bob_arg,eve_re,eve_im", db(BOB), np.angle(BOB), EVE.real, EVE.imag),
        csv("bob_re,bob_im,eve_re,eve_im,bob_mag,eve2_re,RSSI Bob (dBm)", *PARTS.T, *[["", 1, "x", 2]] * 3),
    ],
)
def test_csv_as_people_save_it(content):
    assert_gains(recording := read(content))
    assert recording.sides["bob"].has_phase
    assert recording.notes == ()


@pytest.mark.parametrize(
    ("header", "cell", "unit"),
    [
        ("Bob (dB),eve_power_dB", db, "dB"),
        ("RSSI Bob (dBm),Eve RSSI [dBm]", db, "dBm"),
        ("Alice-Bob (dB),Alice \u2192 Eve (dB)", db, "dB"),
        ("rssiBobdBm,eveRSSI_dBm", db, "dBm"),
        ('"Bob\nRSSI (dBm)","Eve\nRSSI (dBm)"', db, "dBm"),
        ("Bob RSSI,Eve RSSI\n[dBm],[dBm]", db, "dBm"),
        ("bob,eve", lambda gains: [f"{level} dBm" for level in db(gains)], "dBm"),
        ("Bob power (mW),P_eve_mW", lambda gains: abs(gains) ** 2, "dBm"),
        ("|h_b|^2,|h_ae|\xb2", lambda gains: abs(gains) ** 2, "dB"),
        ("bob_amplitude,abs(h_ae)", abs, "dB"),
    ],
)
def test_headings_and_units_give_the_form(header, cell, unit):
    assert_gains(recording := read(csv(header, cell(BOB), cell(EVE))), abs(BOB), abs(EVE))
    assert {(side.unit, side.has_phase) for side in recording.sides.values()} == {(unit, False)}


@pytest.mark.parametrize(
    "heading",
    ["bob_noise_dbm", "Eve-Bob (dB)", "Bob-Alice (dB)", "bob_distance", "bob_tx_power_dbm", "Bob RSSI (%)",
     "h_ba_db", "Bob path loss (dB)", "Bob antenna gain (dB)"],
)  # fmt: skip
def test_other_quantities_are_not_taken_for_gains(heading):
    with pytest.raises(
        InputError, match=rf"Bob's gain is missing.*It holds time, {re.escape(heading)}, eve_db"
    ):
        read(LEVELS.replace("bob_db", heading))


def test_numbered_antennas_and_subcarriers():
    antennas = csv("eve2_db,bob_db,eve10_db,eve_1_db", db(2 * EVE), db(BOB), db(BOB), db(EVE))
    assert_gains(read(antennas), abs(BOB), abs(np.column_stack([EVE, 2 * EVE, BOB])))
    columns = [db(gains[start::2]) for start in (0, 1) for gains in (BOB, EVE)]
    assert_gains(
        wide := read(csv("bob_sc1_db,eve_sc1_db,bob_sc2_db,eve_sc2_db", *columns)), abs(BOB), abs(EVE)
    )
    assert wide.sides["eve"].rows.tolist() == [2, 2, 3, 3]
    assert wide.sides["eve"].subcarriers.tolist() == [1, 2, 1, 2]


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        (csv("a,b,c,d", *PARTS.T), {"bob": "A, b", "eve": "3,4", "form": "re_im"}),
        (csv("", *PARTS.T), {"bob": "1,2", "eve": "3,end", "form": "re_im"}),
        (csv('"x, 1",y (2)', BOB, EVE), {"bob": "x, 1", "eve": "y (2)"}),
        (csv("n1_re,n1_im,n2_re,n2_im", *PARTS.T), {"bob": "n1_im,n1_re", "eve": "n2_*"}),
        (csv("", *PARTS.reshape(2, 8).T), {"bob": "1:4:5,2:4:6", "eve": "[3 7],[4 8]", "form": "re_im"}),
        (csv("a,b,c", abs(BOB), np.angle(BOB, 1), EVE),
         {"bob": "a,b", "eve": "c", "form": "magnitude_degrees", "eve_form": "complex"}),
    ],
)  # fmt: skip
def test_the_user_says_what_is_what(text, keys):
    assert_gains(read(text, **keys))


def test_a_refusal_shows_keys_that_read_the_file():
    text = ",ts,RSSI 1,RSSI 2,RSSI 3\n0,1e18,-71,-66,-3\n1,2e18,,-58,\n2,3e18,-64,-50,\n"
    with pytest.raises(InputError, match=r"t\.csv: .*ts, RSSI 1, RSSI 2, RSSI 3") as refusal:
        read(text)
    words = shlex.split(str(refusal.value).split("with: ")[1])
    assert words == ["trace_bob=RSSI 1", "trace_eve=RSSI 2", "trace_form=db", "trace_missing=drop"]
    assert_levels(read(text, **dict(word[6:].split("=") for word in words)).sides["eve"], [-66, -50])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (CLEAN.replace("eve_im", "noise"), "row 1: Eve's gain is missing a part"),
        (CLEAN.replace("eve_im", "eve_re"), "row 1: Eve's gain is ambiguous"),
        ("bob,bob_db,eve\n1+1i,3,2i\n", "row 1: Bob's gain is ambiguous"),
        ("bob,eve\n1,2\n3,4\n", "amplitudes, powers or dB. Add trace_form="),
        (CLEAN.replace("0.25", "n/a"), "row 3, bob_re: .* 1 of 4 rows .* trace_missing=drop"),
        (CLEAN.replace("0.25", "NaN"), "row 3, bob_re"),
        (CLEAN.replace("0.25", ""), "row 3, bob_re: the cell is empty"),
        (CLEAN.replace("0.25", "1_0"), 'row 3, column bob_re: "1_0"'),
        (CLEAN.replace("0.25", "-inf"), "row 3, bob_re: -inf is not a finite number"),
        (CLEAN.replace("0.25", "1+2i"), "row 3, bob_re: .* is not a real number"),
        (CLEAN.replace("-3.0", "(3.0)"), r'row 4, column bob_re: "\(3.0\)"'),
        (CLEAN + "1,2\n", "row 6, eve_re"),
        (CLEAN.replace(".", ","), "row 2 has more cells"),
        ("bob_db;eve_db\n1,234;2\n", "row 2.*decimal or thousands"),
        ("bob_db;eve_db\n1,5;2.000\n", "row 2.*decimal or thousands"),
        ("1,2,3,4\n", "no header row, and 4 columns.*trace_bob=1"),
        (CLEAN + CLEAN, "row 6, column bob_re"),
        ((CLEAN + CLEAN).replace(",", " "), "row 2 holds numbers"),
        ("1,2\nbob_db,eve_db\n3,4\n", "row 1 holds numbers"),
        ('bob_db,eve_db,note\n1,2,"door open\n3,4,\n5,6,\n', "row 2: a quote opens here"),
        ('note,bob_db,eve_db\n"door,1,2\nshut",3,4\n', "row 2: a quote opens here"),
        ("time bob_db eve_db note\n1 2 3\n", "row 2 has fewer cells"),
        ("bob_db,eve_db\n", "no rows"),
        ("", "no rows"),
        ("bob,eve_re,eve_im\n1i,0,0\n", "zero in every row"),
        ("bob,eve\n-60 dBm,-3 dB\n2 mW,-4 dB\n", "row 3, bob: the unit is mW, but dBm in row 2"),
        ("bob_dbm,eve_dbm\n1 mW,-3\n", "row 2, bob_dbm: the unit is mW, but dBm in the heading"),
        ("bob_power,eve_power\n1,-3\n", "row 2, eve_power: -3 is negative"),
    ],
)
def test_a_bad_csv_is_refused_with_its_row(text, message):
    with pytest.raises(InputError, match=rf"^t\.csv: .*{message}"):
        read(text)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"bob": "bob_bd"}, 'trace_bob=bob_bd: nothing is named.*Did you mean "bob_db"'),
        ({"eve": "4"}, "not within the columns, 1 to 3"),
        ({"form": "power"}, "trace_form=power does not fit.*holds dB"),
        ({"bob": "time", "form": "re_im"}, "two items"),
        ({"bob": "time", "form": "complex"}, "only real numbers"),
        ({"bob": "1:2", "eve": "2:3"}, "mixes columns"),
        ({"form": "decibel"}, "unknown form"),
        ({"sheet": "Data"}, "only a workbook"),
        ({"missing": "yes"}, "give drop"),
        ({"skip_rows": "3, 6"}, 'trace_skip_rows="3, 6": 6 is not within'),
        ({"skip_rows": "1"}, "begin in row 2"),
        ({"skip_rows": "2:end"}, "no rows of gains are left"),
        ({"skip_subcarriers": "1"}, "each row is one block"),
        ({"floor_db": "low"}, "give a level"),
    ],
)
def test_a_key_that_does_not_fit_is_refused(keys, message):
    with pytest.raises(InputError, match=message):
        read(LEVELS, **keys)


@pytest.mark.parametrize(
    ("cell", "keys"),
    [
        *((cell, {"missing": "drop"}) for cell in ("", "NaN", "NA", "n/a", "#N/A", "-Inf", "-inf dB")),
        ("127", {"missing": "127"}),
        ("0.0", {"missing": "127, 0"}),
        ("", {"missing": "127"}),
        ("ERROR", {"skip_rows": "3"}),
        ("-120", {"floor_db": "-100"}),
    ],
)
def test_a_dropped_packet_leaves_both_sides_and_is_counted(cell, keys):
    bob = read(LEVELS.replace("-71", cell), **keys).sides["bob"]
    assert_levels(bob, [-60, -65, -61])
    assert (bob.rows.tolist(), bob.blocks_read) == ([2, 4, 5], 4)


def test_text_is_not_a_lost_packet():
    with pytest.raises(InputError, match='row 3, column eve_db: "-7l"'):
        read(LEVELS.replace("-62,-71", ",-7l"), missing="drop")


def test_a_spoilt_first_row_is_not_taken_for_a_header():
    with pytest.raises(InputError, match='row 1, column 2: "#DIV/0!"'):
        read("0,#DIV/0!,-70\n1,-62,-71\n2,-65,-77\n", bob="2", eve="3", form="db")


def test_one_part_of_a_gain_may_be_zero():
    assert_gains(read(CLEAN + "0,0,1,1\n1,1,127,1\n", missing="0 127"))


def test_rows_keep_their_numbers_through_a_long_file():
    levels = -60 - np.arange(30_000) % 17
    lines = csv("bob_db,eve_db,note", levels, levels, ['"a\nb"', *[""] * 29_999]).splitlines()
    lines[25_000] = ",-3,"
    bob = read("\n".join(lines), missing="drop", skip_rows="4, 30001:end").sides["bob"]
    assert bob.rows.tolist() == [2, *range(5, 25_001), *range(25_002, 30_001)]
    assert_levels(bob, np.delete(levels, [1, 24_998, 29_998, 29_999]))


@pytest.mark.parametrize(
    ("last", "message"),
    [
        ("Total,-248,-290\n", 'row 6 is labelled "Total"'),
        ("Mean:,-62,-72.5\nStd,2,3\n", 'row 6 is labelled "Mean:"'),
        (",-248,-290\n", "row 6 holds the sums"),
    ],
)
def test_a_summary_row_is_left_out_with_a_note(last, message):
    recording = read(LEVELS + last)
    assert_levels(recording.sides["eve"], [-70, -71, -77, -72])
    assert message in recording.notes[0]
    assert read(LEVELS + last, skip_rows="6:end").notes == ()


@pytest.mark.parametrize(
    "text",
    [
        csv("mode,bob_db,eve_db", ["average"] * 3, [-3, -9, -4], [-1, -5, -2]),
        "bob_db,eve_db\n1,2\n2,1\n3,3\n",
    ],
)
def test_an_ordinary_last_row_stays(text):
    assert read(text).sides["bob"].size == 3


def test_a_note_that_says_max_is_no_summary():
    assert read("bob_db,eve_db,note\n-1,-2,\n-5,-3,max\n").sides["bob"].size == 2


def test_a_file_for_each_receiver():
    bob, eve = "time,RSSI (dBm)\n0,-60\n1,-62\n2,-65\n", "Sniffer\nrssi\n-70\n\n-77\n-72\n"
    paired = read(bob + "3,-61\n", eve, missing="drop")
    assert_levels(paired.sides["bob"], [-60, -65, -61])
    assert paired.notes == ()
    apart = read(bob + "3,-61\n4,-63\n", eve, missing="drop")
    assert_levels(apart.sides["bob"], [-60, -62, -65, -61, -63])
    assert_levels(apart.sides["eve"], [-70, -77, -72])
    assert "t.csv has 5 rows, and e.csv has 4 rows. They are kept unpaired" in apart.notes[0]
    assert_gains(read(csv("a,b", EVE, BOB), csv("b,a", EVE, BOB), bob="b"))
    with pytest.raises(InputError, match=r"^e\.csv: row 4"):
        read(bob + "3,-61\n", eve)


def test_rows_of_empty_cells_keep_two_files_in_step():
    bob, eve = "i,q\n1,1\n,\n3,1\n4,1\n,\n", "i,q\n5,1\n6,1\n,\n8,1\n"
    assert_gains(recording := read(bob, eve, missing="drop"), [1 + 1j, 4 + 1j], [5 + 1j, 8 + 1j])
    assert recording.sides["bob"].blocks_read == 4
    assert "t.csv: row 3 is empty" in read(bob, eve).notes[0]


def test_one_side_alone_ignores_the_others_gaps():
    source = Source("t.csv", LEVELS.replace("-62", "").encode())
    (eve,) = read_recording({"eve": source}, Layout()).sides.values()
    assert_levels(eve, [-70, -71, -77, -72])


@pytest.mark.parametrize(
    ("text", "keys", "message"),
    [
        (csv("bob_mag,bob_phase,eve", abs(BOB), np.angle(BOB, 1), EVE), {}, "trace_form=magnitude_degrees"),
        (LEVELS, {"eve": "bob_db"}, "both read from bob_db"),
        (LEVELS.replace("bob_db", "loss_db"), {"bob": "loss_db"}, "named as a loss"),
        ("0,1\n-3,-4\n-9,-2\n", {"bob": "1", "eve": "2", "form": "db"}, "trace_skip_rows=1"),
    ],
)
def test_a_doubtful_reading_is_noted(text, keys, message):
    (note,) = read(text, **keys).notes
    assert message in note


def test_a_name_that_fits_two_columns_is_refused_unless_it_is_exact():
    text = LEVELS.replace("time", "Bob_dB")
    with pytest.raises(InputError, match=r'columns 1 and 2 are both "BOB_DB"\. Give the number'):
        read(text, bob="BOB_DB", eve="eve_db")
    assert read(text, bob="bob_db", eve="eve_db").sides["bob"].origin == "bob_db, as db"
