"""On the two-node Slurm of tests/slurm: `make test-cluster`."""

import shutil
import subprocess

import pytest
import xarray as xr
from support import MRC_PLUGIN, command, secpipe_process, wait_for

pytestmark = pytest.mark.cluster

STUDY = """\
title: Bob's cluster run
plugins: [mrc_eve.py, holding.py]
parameters: {snr_eve_db: 0, alpha: 5, epsilon: 1e-2, delta: 0.1, scheme: adaptive}
experiments:
  grid:
    sweep: {scenario: [mrc_eve, holding], antennas: 1:3, snr_bob_db: 0:5:20}
    shards: 2
  counts:
    stage: simulate
    sweep: {scenario: silent_eve, snr_bob_db: 10, blocks: 1e6}
    shards: 2
figures: {}
"""
# A silent Eve whose first job says who it is, and then waits to be cancelled.
HOLDING = """
import os, pathlib, time, secpipe, numpy as np

class Holding(secpipe.Scenario):
    name = "holding"

    def block_outage(self, setting, y, estimate):
        marker = pathlib.Path("held")
        if "SLURM_JOB_ID" in os.environ and not marker.exists():
            marker.write_text(os.environ["SLURM_JOB_ID"])
            time.sleep(300)
        return np.exp(-y / setting.eve.snr)

    def draw_eve_snr(self, setting, blocks):
        return setting.eve.snr * abs(blocks.eve_gain()) ** 2
"""


def test_shards_run_on_both_nodes_survive_a_cancel_and_equal_the_local_result(tmp_path):
    (tmp_path / "sweep.yaml").write_text(STUDY)
    (tmp_path / "holding.py").write_text(HOLDING)
    shutil.copy(MRC_PLUGIN, tmp_path)
    secpipe_process("run", "sweep.yaml", "--out", "local", cwd=tmp_path)

    out = tmp_path / "sur le clust\xe9r"
    settings = [
        "executor.partition=debug",
        "executor.memory=700MB",
        "executor.time=7min",
        "executor.poll_seconds=1",
    ]
    with subprocess.Popen(
        command("run", "sweep.yaml", "executor=slurm", *settings, "--out", out), cwd=tmp_path
    ) as run:
        try:
            held = wait_for(lambda: run.poll() or ((out / "held").exists() and (out / "held").read_text()))
            subprocess.run(["scancel", held], check=True)
            assert run.wait(150) == 0
        finally:
            run.kill()

    for name in ("grid", "counts"):
        here, there = (
            xr.load_dataset(folder / "data" / "sweep" / f"{name}.nc") for folder in (tmp_path / "local", out)
        )
        xr.testing.assert_identical(here, there)
    query = ["sacct", "-XnP", "--format=JobID,State,NodeList,Partition,ReqMem,Timelimit"]
    jobs = [line.split("|") for line in subprocess.check_output(query, text=True).splitlines()]
    assert [job[0] for job in jobs if job[1].startswith("CANCELLED")] == [held]
    # One job a shard: merging and the report stayed on this machine.
    completed = [job for job in jobs if job[1] == "COMPLETED"]
    assert len(completed) == 4
    assert {job[2] for job in jobs} == {"n1", "n2"}
    assert {tuple(job[3:]) for job in completed} == {("debug", "700M", "00:07:00")}
