"""Numbers that cannot be one link's received power, and the keys that messages advise."""

import shlex
import warnings

import numpy as np
import pandas as pd
import pytest
from helpers import POINT, rayleigh_gains

import secpipe
from secpipe.traces.description import describe
from secpipe.traces.reading.sources import Source, read_recording
from secpipe.traces.recording import Layout
from secpipe.traces.replay import Replay

ROWS = 2000
COUNT = np.arange(ROWS)
SCATTERED = np.random.default_rng(9).random(ROWS)


def gains(seed, rows=ROWS, correlation=0.0):
    return rayleigh_gains(np.random.default_rng(seed), rows, correlation)


def levels(seed, k=0, mean=-60, rows=ROWS, correlation=0.0):
    """Rician fading in whole dB."""
    return np.round(mean + 20 * np.log10(abs(np.sqrt(k) + gains(seed, rows, correlation)) / np.sqrt(k + 1)))


def spoilt(values, where, value):
    values = values.astype(object if isinstance(value, str) else values.dtype)
    values[where] = value
    return values


def csv(**columns):
    return pd.DataFrame(columns).to_csv(index=False).encode()


def log(bob=None, eve=None, **others):
    return csv(**others, bob_db=levels(1) if bob is None else bob, eve_db=levels(2) if eve is None else eve)


def replay(content, **keys):
    source = Source("t.csv", content)
    layout = Layout(**{key.replace("trace_", ""): text for key, text in keys.items()})
    return Replay(read_recording({"bob": source, "eve": source}, layout))


def said(content, **keys):
    try:
        return describe(replay(content, **keys)).warnings
    except secpipe.InputError as error:
        return [str(error)]


def advised(message):
    """The first value of each key in a message, as a shell splits it."""
    words = shlex.split(message.replace("'s ", "s "))
    return dict(
        word.split("=", 1) for word in reversed(words) if "trace" in word.partition("=")[0] and "=" in word
    )


@pytest.mark.parametrize("share", [0.0005, 0.3, 0.9])
@pytest.mark.parametrize("code", [0, 100, 127, 255, -127, -128, -200, -999, 9999, 65535])
def test_a_code_is_named_whatever_its_size_and_number(code, share):
    lost = SCATTERED.argsort()[: round(share * ROWS)]
    content = log(eve=spoilt(levels(2), lost, code))
    warning, *_ = said(content)
    assert advised(warning) == {"trace_missing": str(code)} and "Eve's gain" in warning
    assert not replay(content).is_steady
    assert replay(content, **advised(warning)).size == ROWS - lost.size


@pytest.mark.parametrize(("code", "mean"), [(-100, -75), (0, 15)])
def test_a_code_among_the_true_levels_is_named(code, mean):
    warning, *_ = said(log(spoilt(levels(1, mean=mean), SCATTERED < 0.1, code)))
    assert advised(warning) == {"trace_missing": str(code)}


@pytest.mark.parametrize("side", ["bob", "eve"])
@pytest.mark.parametrize(("first", "last"), [(1, 300), (901, 1000), (41, ROWS)])
def test_a_frozen_stretch_is_named_by_its_rows(side, first, last):
    trace = {"bob": gains(1), "eve": gains(2)}
    trace[side][first - 1 : last] = 0.6 + 0.45j
    warning, *_ = said(trace)
    assert f"{side.title()}'s gain does not change" in warning
    assert advised(warning) == {"trace_skip_rows": f"{first}:{last}"}


def test_one_frozen_antenna_is_named():
    eve = spoilt(gains(2, 3 * ROWS).reshape(ROWS, 1, 3), np.s_[:, 0, 1], np.exp(1j * COUNT))
    warning, *_ = said({"bob": gains(1), "eve": eve})
    assert "Eve 2's gain does not change" in warning and not advised(warning)


def csi(where, value, shape, in_db=False):
    bob, eve = spoilt(gains(1, 6400).reshape(100, 64), where, value), gains(2, 6400)
    trace = {"bob": bob.reshape(shape), "eve": eve.reshape(shape)}
    return {f"{k}_db": np.round(20 * np.log10(abs(v))) for k, v in trace.items()} if in_db else trace


@pytest.mark.parametrize("in_db", [False, True])
@pytest.mark.parametrize("shape", [(100, 64), (6400,)])
@pytest.mark.parametrize("size", [0.01, 1, 40])
@pytest.mark.parametrize(("stuck", "numbers"), [([4], "5"), ([0, *range(29, 35)], "1,30:35")])
def test_stuck_subcarriers_are_named(stuck, numbers, size, shape, in_db):
    warning, *_ = said(csi(np.s_[:, stuck], size, shape, in_db))
    length = {"trace_subcarriers": "64"} if len(shape) == 1 else {}
    assert advised(warning) == {"trace_skip_subcarriers": numbers} | length


@pytest.mark.parametrize(("shape", "rows"), [((100, 64), "31:70"), ((6400,), "1921:4480")])
def test_a_packet_that_repeats_is_frozen(shape, rows):
    warning, *_ = said(csi(np.s_[30:70], gains(3, 64), shape))
    assert advised(warning) == {"trace_skip_rows": rows}


@pytest.mark.parametrize("where", [np.s_[4000:4200], np.s_[:, 3]], ids=["frozen", "stuck"])
def test_a_frozen_or_stuck_trace_promises_nothing(where):
    shape = (-1, 8) if isinstance(where, tuple) else -1
    trace = {
        "bob": spoilt(gains(1, 20_000).reshape(shape), where, 0.8),
        "eve": gains(2, 20_000).reshape(shape),
    }
    with warnings.catch_warnings(record=True, action="always") as caught:
        design = secpipe.design(**POINT | {"scheme": "non_adaptive", "scenario": "silent_eve"}, trace=trace)
    assert "too doubtful to promise anything" in str(caught[-1].message)
    assert (design.p_so_high, design.p_co_high) == (1, 1)
    assert not any(half.is_steady for half in replay(trace).halves)


TURNS = {"random": SCATTERED < 0.4, "alternate": COUNT % 2 == 1, "middle": abs(COUNT - 1000) < 400}


@pytest.mark.parametrize("wrap", [csv, lambda **columns: pd.DataFrame(columns)], ids=["csv", "frame"])
@pytest.mark.parametrize("turns", TURNS)
@pytest.mark.parametrize(
    ("column", "near", "far"), [("mac", "0a:01", "0a:02"), ("node", 7, 12), ("channel", 37, 39)]
)
def test_a_column_that_tells_senders_apart_is_named(column, near, far, turns, wrap):
    labels = {column: np.where(TURNS[turns], far, near)}
    warning, *_ = said(wrap(**labels, bob_db=levels(1) - 6 * TURNS[turns], eve_db=levels(2)))
    assert f"where {column} is {far}" in warning or f"where {column} is {near}" in warning
    assert said(wrap(**labels, bob_db=levels(1), eve_db=levels(2))) == []


@pytest.mark.parametrize("turns", TURNS)
def test_senders_without_a_column_show_as_two_peaks(turns):
    bob = levels(1, rows=3 * ROWS) - 15 * np.tile(TURNS[turns], 3)
    assert "mix several senders" in said(log(bob, levels(2, rows=3 * ROWS)))[0]


def test_a_column_that_follows_the_level_names_no_sender():
    assert said(log(mcs=np.digitize(levels(1), [-70, -60]))) == []


@pytest.mark.parametrize("k", [0, 10])
@pytest.mark.parametrize("heading", ["bob_dbm", "bob_db"])
def test_levels_without_their_sign_are_told(heading, k):
    warning, *_ = said(csv(**{heading: -levels(1, k)}, eve_db=levels(2)))
    assert "minus sign" in warning


def test_a_positive_snr_is_no_lost_sign_but_as_many_dbm_are():
    assert said(log(levels(1, mean=40))) == []
    assert "minus sign" in said(csv(bob_dbm=levels(1, mean=60), eve_db=levels(2)))[0]


@pytest.mark.parametrize(
    ("heading", "values"),
    [
        ("n", COUNT % 256),
        ("clock", np.cumsum(SCATTERED)),
        ("left", -COUNT),
        ("channel", 37 + (3 * SCATTERED).astype(int)),
        ("x", 360 * SCATTERED - 180),
        ("angle", gains(3).real),
        ("azimuth", 90 + 10 * gains(3).real),
        ("noise_dbm", levels(3)),
    ],
)
def test_only_what_can_be_a_gain_is_offered(heading, values):
    (refusal,) = said(csv(**{heading: values}, desk=levels(1)))
    assert advised(refusal) == {"trace_bob": "desk", "trace_eve": "NAME"}


POWERS = [abs(gains(seed)) ** 2 for seed in (1, 2)]
# Each has the keys already given, and the rows that are good.
BAD_FILES = {
    "names with spaces": (csv(**{"n": COUNT, "my desk": levels(1), "door (2)": levels(2)}), {}, ROWS),
    "levels about zero": (csv(a=levels(1, mean=2), b=levels(2, mean=2)), {}, ROWS),
    "powers": (csv(a=POWERS[0], b=POWERS[1]), {}, ROWS),
    "indexed matrix": (np.column_stack([COUNT, levels(1), levels(2), levels(3)]), {}, ROWS),
    "gaps": (csv(a=spoilt(levels(1), [4, 9], np.nan), b=levels(2)), {}, ROWS - 2),
    "words": (log(spoilt(levels(1), [5, 70, 800], "ERR")), {"trace_skip_rows": "2 : 3"}, ROWS - 5),
    "two codes": (log(spoilt(spoilt(levels(1), COUNT % 9 == 0, 9999), [1], 65535)), {}, ROWS - 224),
    "a second code": (
        log(spoilt(levels(1), [3, 8], 127), spoilt(levels(2), [5, 6, 90], -128)),
        {"trace_missing": "127"},
        ROWS - 5,
    ),
    "negative power": (csv(bob_power=spoilt(POWERS[0], [7], -9999999), eve_power=POWERS[1]), {}, ROWS - 1),
    "code in a power": (
        csv(bob_power=spoilt(POWERS[0], COUNT % 4 == 0, 65535), eve_power=POWERS[1]),
        {},
        1500,
    ),
    "code in one part": ({"bob": spoilt(gains(1), COUNT % 4 == 0, 0.5 - 999j), "eve": gains(2)}, {}, 1500),
    "zeros": ({"bob": spoilt(gains(1), COUNT % 10 > 0, 0), "eve": gains(2)}, {}, 200),
    "a second glitch": (log(spoilt(levels(1), [3, 50], [-7, 42])), {"trace_skip_rows": "52"}, ROWS - 2),
    "frozen": (log(spoilt(levels(1), np.s_[500:900], -61.5)), {}, 1600),
    "alternate senders": (log(levels(1) - 9 * (COUNT % 2), node=COUNT % 2), {}, 1000),
    "stuck rows": (csi(np.s_[:, 4], 8, (6400,)), {"trace_skip_rows": "1:64"}, 99 * 63),
    "a second stuck one": (csi(np.s_[:, [4, 9]], 8, (100, 64)), {"trace_skip_subcarriers": "5"}, 6200),
    "strong subcarrier": (csi(np.s_[:, 4], 300 + gains(3, 100), (100, 64)), {}, 6300),
}


@pytest.mark.parametrize("name", BAD_FILES)
def test_advised_keys_end_the_complaint_when_pasted(name):
    content, keys, good = BAD_FILES[name]
    complaint, *_ = said(content, **keys)
    keys = keys | advised(complaint)
    assert said(content, **keys) == []
    assert replay(content, **keys).size == good


@pytest.mark.parametrize(("power", "form"), [(2, "power"), (1, "amplitude")])
def test_linear_values_are_not_offered_as_db(power, form):
    (refusal,) = said(csv(bob=abs(gains(1)) ** power, eve=abs(gains(2)) ** power))
    assert advised(refusal) == {"trace_form": form}


@pytest.mark.parametrize("correlation", [0, 0.9, 0.99])
def test_clean_fading_in_whole_db_stays_quiet(correlation):
    def trace(seed):
        bob, eve = (levels(2 * seed + n, k, correlation=correlation) for n, k in enumerate((0, seed % 20)))
        return {"bob_db": bob, "eve_db": eve, "run": COUNT // 400}

    assert sum(bool(said(trace(seed))) for seed in range(40)) <= 1


def test_the_peak_of_a_smooth_fade_is_not_frozen():
    smooth = np.round(-60 + 5 * np.sin(np.arange(20_000) / 1000), 2)
    assert replay({"bob_db": smooth, "eve_db": smooth[::-1]}).recording.notes == ()
