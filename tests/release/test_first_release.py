"""Calls and plugins written for the first release give what they gave there."""

import json

import numpy as np
import pytest
from helpers import DATA, load_plugins, without

import secpipe
from secpipe.core import registry

PINNED = DATA / "release1"
CALLS = [json.loads(line) for line in (PINNED / "calls.jsonl").read_text().splitlines()]
each_call = pytest.mark.parametrize("call", CALLS, ids=[call["stage"] for call in CALLS])


@pytest.fixture(autouse=True)
def old_plugins():
    load_plugins(PINNED / "plugins.py")


@pytest.mark.filterwarnings("ignore:a correlation makes Eve's gain a weighted sum")
@each_call
def test_a_call_keeps_its_labels_values_and_counts(call, monkeypatch):
    monkeypatch.chdir(PINNED)
    result = secpipe.run_stage(call["stage"], **call["parameters"])
    assert (list(result.coords), list(result.data_vars)) == (call["coordinates"], call["variables"])
    for name, pinned in call["arrays"].items():
        found = result[name]
        assert (list(found.dims), found.dtype.kind) == (pinned["dims"], pinned["kind"]), name
        assert without(found.attrs, "comment", "secpipe_meaning") == pinned["attrs"], name
        if pinned["kind"] != "f":
            assert found.values.ravel().tolist() == pinned["values"], name
            continue
        # A search fixes the place of a peak to the square root of rounding, which differs between processors.
        # One block more or less would still move a simulated share by 1e-5.
        tolerance = 1e-10 if name == "throughput" else 1e-6
        expected = np.array(pinned["values"], dtype=float)
        np.testing.assert_allclose(found.values.ravel(), expected, rtol=tolerance, err_msg=name)


@each_call
def test_a_subcommand_keeps_its_columns(call, cli, monkeypatch):
    monkeypatch.chdir(PINNED)
    arguments = [f"{name}={json.dumps(value)}" for name, value in call["parameters"].items()]
    printed = cli(call["stage"], *arguments, "--format", "csv", "--plugin", "plugins.py").out
    assert printed.split("\n")[0] == call["columns"]


@pytest.mark.parametrize(
    ("kind", "name"),
    [("scenario", "combiner"), ("stage", "efficiency"), ("channel", "two_rays"), ("figure", "stems")],
)
def test_a_plugin_still_passes_its_check(kind, name):
    assert secpipe.testing.check_plugin(registry.find(kind, name).plugin) is None


def test_a_study_of_old_plugins_runs(quick_cli, study):
    study.write_text(
        f"plugins: [{PINNED / 'plugins.py'}]\n"
        "parameters: {snr_bob_db: 10, snr_eve_db: -8, epsilon: 0.05, delta: 0.1, scenario: combiner,\n"
        "  antennas: 2, scheme: margin, channel: two_rays, seed: 4, blocks: 1000}\n"
        "experiments:\n"
        "  curve: {sweep: {alpha: [1, 5]}}\n"
        "  check: {stage: simulate, sweep: {alpha: 5}}\n"
        "figures: {curve: {kind: stems, experiment: curve, x: alpha, options: {base: 0.1}}}\n"
    )
    quick_cli("run", study)
    quick_cli("export", "data/small/curve.nc", "curve.csv")
    header, _, row = study.with_name("curve.csv").read_text().splitlines()
    cells = dict(zip(header.split(","), row.split(","), strict=True))
    assert not {"channel", "seed", "link"} & cells.keys()
    assert float(cells["p_tx"]) == pytest.approx(np.exp(-14 * 51 / 500))
    assert study.with_name("reports").joinpath("small", "figures", "curve.pdf").exists()
