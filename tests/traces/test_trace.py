"""A trace as a channel: replaying it, its intervals, and designs for it."""

import json
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from helpers import (
    MRC_PLUGIN,
    POINT,
    RATES,
    agreement_rows,
    load_plugins,
    rayleigh_gains,
    scenario_of,
    without,
)
from scipy import stats

import secpipe
from secpipe.report.agreement import headline
from secpipe.support import checksums
from secpipe.traces import loading

CLEAN = "bob_db,eve_db\n0,1\n3,-2\n"
DESIGN = POINT | {"scheme": "non_adaptive", "scenario": "silent_eve"}
SIMULATED = [f"sim_{name}" for name in ("throughput", "p_tx", "p_co", "p_so")]


def pair(seed, rows=5000, correlation=0.0):
    rng = np.random.default_rng(seed)
    return {side: rayleigh_gains(rng, rows, correlation) for side in ("bob", "eve")}


def quietly(stage, **parameters):
    with warnings.catch_warnings(action="ignore", category=secpipe.SecpipeWarning):
        return secpipe.run_stage(stage, **parameters)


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


def test_a_trace_cannot_supply_more_antennas(tmp_path):
    (path := tmp_path / "t.csv").write_text(CLEAN)
    load_plugins(MRC_PLUGIN)
    with pytest.raises(secpipe.InputError, match="one antenna"):
        secpipe.simulate(**DESIGN | {"scenario": "mrc_eve"}, antennas=2, trace=path)


def test_each_trace_of_a_sweep_uses_all_of_its_own_rows(tmp_path):
    paths = [tmp_path / f"{rows}.npz" for rows in (300, 500)]
    for path in paths:
        np.savez(path, **pair(0, int(path.stem)))
    sweep = secpipe.simulate(**DESIGN, trace=paths)
    assert sweep.blocks.values.tolist() == [300, 500]
    assert sweep.sim_p_so[1] == secpipe.simulate(**DESIGN, trace=paths[1]).sim_p_so


@pytest.mark.parametrize(
    "wrap",
    [dict, pd.DataFrame, lambda data: tuple(data.values()), lambda data: np.column_stack([*data.values()])],
)
def test_data_in_memory_gives_what_its_file_gives(tmp_path, wrap):
    np.savez(path := tmp_path / "t.npz", **pair(1, 400))
    stored, held = (secpipe.simulate(**DESIGN, trace=trace) for trace in (path, wrap(pair(1, 400))))
    assert [held[name].item() for name in SIMULATED] == [stored[name].item() for name in SIMULATED]
    assert held.trace != secpipe.simulate(**DESIGN, trace=wrap(pair(2, 400))).trace
    assert not loading._in_memory


def test_a_file_for_each_receiver_drops_the_same_lost_packets():
    bob, eve = (10 * np.log10(abs(gains) ** 2) for gains in pair(3, 600).values())
    bob[[5, 9]], eve[[9, 70]] = np.nan, 127
    kept = np.delete(np.arange(600), [5, 9, 70])
    keys = {"trace": bob, "eve_trace": eve, "trace_form": "db"}
    result = secpipe.simulate(**DESIGN, **keys, trace_missing=127)
    clean = secpipe.simulate(**DESIGN, trace={"bob_db": bob[kept], "eve_db": eve[kept]})
    assert (result.dropped_rows, result.blocks, result.sim_p_so) == (3, 597, clean.sim_p_so)
    assert "dropped_rows" not in clean
    with pytest.raises(secpipe.InputError, match="trace_missing"):
        secpipe.simulate(**DESIGN, **keys)


def test_only_eves_side_may_be_measured():
    eve = np.tile([0.1, 0.1, 0.1, 3.7], 250)[np.random.default_rng(0).permutation(1000)]
    result = quietly("simulate", **DESIGN | {"snr_bob_db": 40}, eve_trace=eve, trace_form="power")
    assert result.blocks == 1000
    assert 0.2 < result.sim_p_so_low < 0.25 < result.sim_p_so_high


def test_several_antennas_and_eves_come_from_their_columns():
    powers = np.random.default_rng(4).exponential(size=(5, 2000))
    powers /= powers.mean(axis=1, keepdims=True)
    model = {"link": "tas_mrc", "bob_antennas": 2, "scenario": "many_eves", "eves": 3, "snr_eve_db": -3}
    keys = {"trace_bob": "a, b", "trace_eve": "c, d, e", "trace_form": "power"}
    result = secpipe.simulate(
        **DESIGN | model | {"alpha": np.inf}, trace=dict(zip("abcde", powers, strict=True)), **keys
    )
    sent = 10 * powers[:2].sum(axis=0) > result.mu_b.item()
    leaks = 10**-0.3 * powers[2:].max(axis=0) > 2 ** (result.codeword_rate - result.secret_rate).item() - 1
    assert (result.sim_p_tx, result.sim_p_so) == (sent.mean(), leaks[sent].mean())


def test_a_beam_does_not_point_at_eve_because_the_trace_has_no_phases():
    powers = np.random.default_rng(5).exponential(size=(6, 20_000))
    model = {"scenario": "artificial_noise", "alice_antennas": 3, "signal_share": 0.5}
    keys = {"trace_bob": "a, b, c", "trace_eve": "d, e, f", "trace_form": "power", "confidence": 0.999}
    result = secpipe.simulate(**DESIGN | model, trace=dict(zip("abcdef", powers, strict=True)), **keys)
    assert result.sim_p_so_low < 0.05 < result.sim_p_so_high


def test_the_result_shows_each_level_beside_the_snr_that_replaces_it(cli):
    Path("t.csv").write_text("bob_dbm,eve_dbm\n-60,-20\n-60,-20\n")
    printed = cli("simulate", *(f"{key}={value}" for key, value in DESIGN.items()), "trace=t.csv").err
    assert "-60.0 dBm (halves -60.0 and -60.0), replaced by snr_bob_db = 10 dB" in printed
    assert "-20.0 dBm (halves -20.0 and -20.0), replaced by snr_eve_db = 0 dB" in printed


@pytest.mark.parametrize("correlation", [0.9, 0.99])
@pytest.mark.slow
def test_intervals_cover_when_rows_depend_on_each_other(correlation):
    runs = [quietly("simulate", **DESIGN, trace=pair(seed, correlation=correlation)) for seed in range(100)]
    for name in SIMULATED:
        covered = [run[f"{name}_low"] <= run[name[4:]] <= run[f"{name}_high"] for run in runs]
        assert np.mean(covered) >= 0.9, name


def test_independent_rows_keep_the_exact_interval_and_replays_do_not_narrow_it():
    result = secpipe.simulate(**DESIGN, trace=pair(0), blocks=[5000, 7500, 500_000])
    for name, trials in (("sim_p_tx", 5000), ("sim_p_so", round(5000 * result.sim_p_tx[0].item()))):
        exact = stats.binomtest(round(trials * result[name][0].item()), trials).proportion_ci()
        widths = (result[f"{name}_high"] - result[f"{name}_low"]) / (exact.high - exact.low)
        assert widths[0] == pytest.approx(1) and ((widths > 0.95) & (widths < 1.15)).all(), name


def test_the_verdict_of_agreement_allows_for_dependence_too():
    result = quietly("simulate", **DESIGN, trace=pair(1, correlation=0.995))
    # Taken as independent, these rows would refute the formula.
    assert abs(result.sim_p_tx - result.p_tx) > 5 * np.sqrt(0.25 / 5000)
    (row,) = agreement_rows({"": result})
    assert (row.refuted, row.remedy) == (0, "Only a longer trace could check the rest.")


@pytest.mark.parametrize(
    ("correlation", "scheme", "limits"),
    [(0.9, {}, (0.05, 0.1)), (0.99, {}, (0.4, 0.4)), (0.9, {"scheme": "fixed"} | RATES, (0.46, 0.1))],
)
def test_a_design_for_dependent_rows_keeps_its_limits(correlation, scheme, limits):
    kept, found = 0, 0
    for seed in range(60):
        point = DESIGN | scheme | dict(zip(("epsilon", "delta"), limits, strict=True))
        design = quietly("design", **point, trace=pair(seed, correlation=correlation))
        if design.feasible:
            rates = {"rate_b": design.codeword_rate.item(), "rate_s": design.secret_rate.item()}
            link = {name: point[name] for name in ("scenario", "snr_bob_db", "snr_eve_db", "alpha")}
            true = secpipe.evaluate(**link, **rates, mu_b=design.mu_b.item())
            found, kept = found + 1, kept + bool(true.p_so <= limits[0] and true.p_co <= limits[1])
    assert kept >= 0.9 * found > 20


def test_a_design_for_independent_rows_is_nearly_the_exact_one():
    design = secpipe.design(**DESIGN, trace=pair(0, 100_000))
    assert design.samples == 100_000
    assert 0.95 < design.throughput / secpipe.design(**DESIGN).throughput < 1.02
    with pytest.warns(secpipe.SecpipeWarning, match="replaying them tells no more"):
        again = secpipe.design(**DESIGN, trace=pair(0, 100_000), samples=1e6)
    assert again.throughput_high == design.throughput_high


def test_a_search_never_sees_the_rows_that_certify_its_choice():
    trace, point = pair(0, 20_000), without(DESIGN, "alpha") | {"scenario": "estimating_eve"}
    order = np.append(np.arange(3000), np.random.default_rng(0).permutation(np.arange(3000, 20_000)))
    shuffled = trace | {"eve": trace["eve"][order]}
    first, second = (secpipe.optimal_pilot(**point, trace=rows) for rows in (trace, shuffled))
    assert first.alpha_opt == pytest.approx(second.alpha_opt.item()) and first.throughput != second.throughput


def test_a_short_trace_promises_nothing():
    with pytest.warns(
        secpipe.SecpipeWarning, match=r"too short to promise anything.* 5,000 rows.* needs about"
    ):
        design = secpipe.design(**DESIGN, trace=pair(0, correlation=0.99))
    assert not design.feasible and design.throughput_high == np.inf
    with pytest.warns(secpipe.SecpipeWarning, match="a plain fit promises nothing"):
        plain = secpipe.design(**DESIGN, trace=pair(0, correlation=0.99), trace_fit="plain")
    assert plain.throughput > 0.3 and plain.p_so_high == 1
    with pytest.raises(secpipe.InputError, match="too short"):
        secpipe.design(**DESIGN, trace=pair(0, 9))


def test_an_unsteady_trace_promises_nothing():
    trace = pair(0, 200_000)
    trace["eve"][100_000:] *= 1.03
    with pytest.warns(secpipe.SecpipeWarning) as caught:
        design = secpipe.design(**DESIGN, trace=trace)
    assert "too unsteady to promise anything" in str(caught[-1].message)
    assert (design.feasible, design.p_so_high, design.throughput_low) == (True, 1, 0)


def test_a_learned_design_is_tested_on_the_second_half_at_the_first_halfs_scale():
    trace = pair(2, 20_000)
    trace["eve"][10_000:] *= 1.5
    point = DESIGN | {"alpha": np.inf}
    result = quietly("simulate", **point, trace=trace, design_for=["rayleigh", "channel"])
    first = secpipe.design(**point, trace={side: gains[:10_000] for side, gains in trace.items()})
    assert (result.samples, result.blocks) == (10_000, 10_000)
    np.testing.assert_allclose(result.throughput, [secpipe.design(**point).throughput, first.throughput])
    bob, eve = (abs(gains[10_000:]) ** 2 / np.mean(abs(gains[:10_000]) ** 2) for gains in trace.values())
    for _, one in result.groupby("design_for"):
        leaks = eve > 2 ** (one.codeword_rate - one.secret_rate).item() - 1
        assert one.sim_p_so == leaks[10 * bob > one.mu_b.item()].mean() > 0.15
    rows = agreement_rows({"": result})
    assert [(row.conditions.mismatch, row.verdict) for row in rows] == [
        ("designed for Rayleigh", "differs"),
        ("learned on the first half", "differs"),
    ]
    assert not headline(rows)


def test_a_users_own_parameter_may_be_called_trace():
    own = (secpipe.Parameter("trace", "Of a covariance matrix"),)
    scenario_of("mine", lambda _, setting, y, estimate: np.exp(-y / setting["trace"]), parameters=own)
    result = secpipe.design(**DESIGN | {"scenario": "mine"}, trace=[1, 2])
    assert result.throughput[0] == pytest.approx(secpipe.design(**DESIGN).throughput.item())


def test_a_trace_is_read_once_and_again_when_it_changes(tmp_path, monkeypatch):
    reads = []
    monkeypatch.setattr(checksums, "_SETTLED_NS", -1)
    monkeypatch.setattr(loading, "read_content", lambda path: reads.append(path.name) or path.read_bytes())
    paths = [tmp_path / f"{seed}.npz" for seed in range(4)]
    for seed, path in enumerate(paths):
        np.savez(path, **pair(seed, 100))
    before = secpipe.simulate(**DESIGN, trace=paths, blocks=100_000)
    assert reads == [path.name for path in paths]
    np.savez(paths[0], **pair(1, 100), more=1)
    assert secpipe.simulate(**DESIGN, trace=paths[0], blocks=100_000).sim_p_tx == before.sim_p_tx[1]


def test_a_study_reports_its_trace(quick_cli, study):
    levels = (
        10 * np.log10(abs(np.column_stack([*pair(0, 3000).values(), pair(1, 3000)["eve"]])) ** 2) - 70
    ).round(1)
    levels[40, 1], levels[7, 2] = 42, np.nan
    pd.DataFrame(levels, columns=["a", "<b>", "c"]).to_csv(study.with_name("t.csv"), index=False)
    study.write_text(
        f"parameters: {json.dumps(DESIGN)}\n"
        "experiments:\n"
        "  replay:\n"
        "    stage: simulate\n"
        "    sweep: {trace: t.csv, trace_bob: a, trace_eve: [<b>, c], trace_form: db, trace_missing: drop}\n"
        "figures: {}\n"
    )
    assert "row 42 holds 100% of Eve's power" in quick_cli("run", study).err
    page = Path("reports/small/index.html").read_text()
    for fact in (
        "3,000 read, 1 dropped",
        "Nakagami m = ",
        "replaced by snr_eve_db = 0 dB",
        "&lt;b&gt;",
        "Rayleigh's",
    ):
        assert fact in page
    stored = xr.load_dataset("data/small/replay.nc")
    assert (stored.dropped_rows.values.tolist(), stored.blocks.values.tolist()) == ([0, 1], [3000, 2999])
    assert "row 42 holds" in stored.traces
