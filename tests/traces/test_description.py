"""What is said of a trace, and when it gets a warning."""

import re
import shlex
from pathlib import Path

import numpy as np
import pytest
from helpers import rayleigh_gains
from scipy import stats

from secpipe.channels.trace import replay_of
from secpipe.core.setting import Options
from secpipe.traces.description import describe
from secpipe.traces.loading import holding


def described(bob, eve, **keys):
    with holding({"bob": bob, "eve": eve}) as label:
        return describe(replay_of(Options().with_keys({"trace": label, **keys})))


def clean(seed=0, rows=1200, correlation=0.0):
    rng = np.random.default_rng(seed)
    return [rayleigh_gains(rng, rows, correlation) for _ in range(2)]


def cure(warning):
    return dict(word.split("=") for word in shlex.split(warning.replace("'", "")) if "=" in word)


def test_levels_correlation_and_nearest_laws():
    rng = np.random.default_rng(0)
    bob = stats.nakagami(2.5).rvs(100_000, random_state=rng) * 1e-3
    eve = stats.rice(np.sqrt(2 * 4)).rvs(100_000, random_state=rng)
    first, second = described(bob, eve, trace_form="amplitude").antennas
    assert (first.level_db, second.level_db) == pytest.approx((-60, 10), abs=0.03)
    assert (first.nakagami_m, second.rician_k) == pytest.approx((2.5, 4), rel=0.03)
    middle = len(first.shares) // 2
    assert 10 ** (first.quantiles_db[middle] / 10) == pytest.approx(stats.gamma(2.5).median() / 2.5, rel=0.01)
    bob, other = clean(rows=100_000)
    assert described(bob, 0.8 * bob + 0.6 * other).correlation == pytest.approx(0.64, abs=0.01)


@pytest.mark.parametrize("correlation", [0, 0.9, 0.99])
def test_effective_rows_are_those_of_the_powers_mean(correlation):
    found = described(*clean(rows=200_000, correlation=correlation)).independent_rows
    assert found == pytest.approx(200_000 * (1 - correlation**2) / (1 + correlation**2), rel=0.25)


@pytest.mark.parametrize("shape", [(300, 30), (9000,)])
def test_packets_that_repeat_themselves_are_worth_one(shape):
    bob, eve = (np.tile(gains, 300).reshape(shape) for gains in clean(rows=30))
    assert described(bob, eve).independent_rows < 60


@pytest.mark.parametrize(
    ("rows", "correlation"), [(2, 0), (5, 0), (20, 0), (100, 0), (2000, 0), (500, 0.9), (5000, 0.99)]
)
@pytest.mark.slow
def test_clean_rayleigh_traces_stay_quiet(rows, correlation):
    assert sum(bool(described(*clean(seed, rows, correlation)).warnings) for seed in range(200)) <= 2


@pytest.mark.parametrize(("rows", "factors"), [([500], [1e10]), ([10, 700], [3e5, 1e5]), ([3], [60])])
def test_glitches_are_named_by_their_rows_with_a_cure(rows, factors):
    bob, eve = clean()
    eve[rows] = factors
    (warning,) = described(bob, eve).warnings
    assert re.search(f"rows? {', '.join(str(row + 1) for row in rows)} holds? .* of Eve's power", warning)
    mended = described(bob, eve, **cure(warning))
    assert (mended.warnings, mended.rows_dropped) == ([], len(rows))


def test_a_code_in_many_rows_is_offered_as_one():
    bob, eve = (20 * np.log10(abs(gains)) - 70 for gains in clean())
    bob[::7] = 127
    (warning,) = described(bob, eve, trace_form="db").warnings
    assert described(bob, eve, trace_form="db", **cure(warning)).rows_dropped == 172


@pytest.mark.parametrize("depth", [0, 0.04])
@pytest.mark.parametrize("shape", [(100, 64), (6400,)])
def test_null_subcarriers_are_found_and_can_be_left_out(shape, depth):
    mask = np.where(np.isin(np.arange(1, 65), [1, 2, 3, 33, 64]), depth, 1)
    bob, eve = ((gains.reshape(100, 64) * mask).reshape(shape) for gains in clean(rows=6400))
    warning = described(bob, eve).warnings[0]
    assert cure(warning)["trace_skip_subcarriers"] == "1:3,33,64"
    mended = described(bob, eve, **cure(warning))
    assert (mended.warnings, mended.rows_dropped) == ([], 500)


@pytest.mark.parametrize(("count", "depth"), [(1, 1e-8), (30, 0), (300, 0.01)])
def test_scattered_rows_far_below_the_rest_are_found(count, depth):
    bob, eve = clean()
    bob[np.random.default_rng(0).choice(1200, count, replace=False)] *= depth
    (warning,) = described(bob, eve).warnings
    assert "Bob's gain is far below the rest" in warning
    assert described(bob, eve, **cure(warning)).rows_dropped == pytest.approx(count, rel=0.05)


@pytest.mark.parametrize(
    "change",
    [
        lambda gains: gains * np.repeat([1, 1.3], 600),
        lambda gains: gains * np.geomspace(1, 10, 1200),
        lambda gains: np.append(gains[:600], 0.83 + 0.1 * gains[600:]),
    ],
    ids=["step", "ramp", "spread"],
)
def test_halves_that_differ_are_told(change):
    bob, eve = clean()
    (warning,) = described(bob, change(eve)).warnings
    assert re.search("halves of Eve's gains differ.*from row 601", warning)


def test_antennas_of_unequal_level_are_told():
    bob, eve = (gains.reshape(-1, 1, 2) for gains in clean())
    (warning,) = described(bob, eve * [1, 10]).warnings
    assert re.search(r"Eve's antennas differ by (19|20)\.?\d* dB", warning)


def test_the_subcommand_prints_the_facts_and_draws_the_plot(cli):
    Path("walk.csv").write_text("a,b\n" + "-60,-70\n-63,\n-57,-70\n")
    assert "trace_bob=" in cli("trace", "walk.csv", status=2).err
    keys = ("trace_bob=a", "trace_eve=b", "trace_form=db", "trace_missing=drop")
    printed = " ".join(cli("trace", "walk.csv", *keys).out.split())
    assert "3 read, 1 dropped" in printed
    assert f"Bob: measured level {10 * np.log10((1e-6 + 10**-5.7) / 2):.1f} dB" in printed
    assert Path("walk.csv.png").read_bytes().startswith(b"\x89PNG")
    assert 'Did you mean "trace_form"' in cli("trace", "walk.csv", "trace_from=db", status=2).err
    assert "--plot" in cli("trace", "walk.csv", *keys, "--plot", "walk.csv", status=2).err
