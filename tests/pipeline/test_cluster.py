"""On the two-node Slurm of tests/slurm: `make test-cluster`."""

import json
import os
import re
import shutil
import signal
import subprocess
import time
from contextlib import contextmanager
from pathlib import Path

import pytest
import xarray as xr
from helpers import MRC_PLUGIN, ROOT, SMALL_STUDY, command, secpipe_process, wait_for

import secpipe

pytestmark = pytest.mark.cluster

HAS_ACCOUNTING = os.environ.get("ACCT") != "0"
needs_accounting = pytest.mark.skipif(not HAS_ACCOUNTING, reason="the cluster has no accounting")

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
# A silent Eve whose first job says who it is, and then waits for the file `go`.
HOLDING = """
import os, pathlib, time, secpipe, numpy as np

class Holding(secpipe.Scenario):
    name = "holding"

    def block_outage(self, setting, y, estimate):
        marker = pathlib.Path("held")
        if "SLURM_JOB_ID" in os.environ and not marker.exists():
            marker.write_text(os.environ["SLURM_JOB_ID"])
            for _ in range(3000):
                time.sleep(0 if pathlib.Path("go").exists() else 0.1)
        return np.exp(-y / setting.eve.snr)

    def draw_eve_snr(self, setting, blocks):
        return setting.eve.snr * abs(blocks.eve_gain()) ** 2
"""


@needs_accounting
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


def slurm(*arguments):
    return subprocess.check_output(arguments, text=True).strip()


@contextmanager
def held_on_slurm(folder, *overrides, status=0):
    """Yields the run, and the number of its one job once that is running."""
    (folder / "small.yaml").write_text(
        SMALL_STUDY.replace("estimating_eve", "holding") + "plugins: [holding.py]"
    )
    (folder / "holding.py").write_text(HOLDING)
    arguments = command("run", "small.yaml", "executor=slurm", "executor.poll_seconds=1", *overrides)
    with subprocess.Popen(arguments, cwd=folder) as run:
        try:
            yield (
                run,
                wait_for(
                    lambda: run.poll() or ((folder / "held").exists() and (folder / "held").read_text())
                ),
            )
            assert run.wait(200) == status
        finally:
            run.terminate()
    assert status or (folder / "data/small/pilot.nc").exists()


def asked_times(folder):
    entries = (path.read_text() for path in sorted(folder.glob(".secpipe/slurm/submitted/*.json")))
    return [int(entry.split('"-t", "')[1].split('"')[0]) for entry in entries]


@needs_accounting
def test_accounting_is_stopped_and_started_again(tmp_path):
    pids = Path(os.environ["SLURM_DIR"], "pids")
    (daemon,) = (int(line.split()[0]) for line in pids.read_text().splitlines() if line.endswith("slurmdbd"))
    with held_on_slurm(tmp_path):
        os.kill(daemon, signal.SIGTERM)
        wait_for(lambda: subprocess.run(["sacct", "-n"], capture_output=True, check=False).returncode)
        time.sleep(5)
        started = slurm("sh", "-c", "slurmdbd -D >/dev/null 2>&1 & echo $!")
        pids.write_text(pids.read_text().replace(f"{daemon} slurmdbd", f"{started} slurmdbd"))
        (tmp_path / "go").touch()
    assert len(asked_times(tmp_path)) == 1


def test_a_node_goes_down(tmp_path):
    with held_on_slurm(tmp_path) as (_, job):
        node = slurm("squeue", "-h", "-j", job, "-o", "%N")
        slurm("scontrol", "update", f"JobId={job}", "Requeue=0")
        slurm("scontrol", "update", f"NodeName={node}", "State=DOWN", "Reason=test")
    # It may have come back by itself.
    subprocess.run(["scontrol", "update", f"NodeName={node}", "State=RESUME"], check=False)
    assert asked_times(tmp_path) == [60, 60]


@needs_accounting
def test_a_job_is_pre_empted(tmp_path):
    with held_on_slurm(tmp_path) as (_, job):
        node = slurm("squeue", "-h", "-j", job, "-o", "%N")
        slurm("sbatch", "-p", "urgent", "-w", node, "-o", os.devnull, "--no-requeue", "--wrap", "true")
    assert slurm("squeue", "-h", "-t", "all", "-j", job, "-o", "%T") == "PREEMPTED"


@needs_accounting
def test_a_job_that_times_out_gets_twice_the_time(tmp_path):
    with held_on_slurm(tmp_path, "executor.time=1") as (_, job):
        # Slurm's shortest limit is a minute, which is long to wait.
        slurm("scontrol", "update", f"JobId={job}", "EndTime=now+2")
    assert asked_times(tmp_path) == [1, 2]


@needs_accounting
def test_a_job_that_can_never_start_ends_the_run(tmp_path, study):
    late = ("executor=slurm", "executor.poll_seconds=1", "executor.partition=urgent", "executor.retries=0")
    assert "Change executor.time" in secpipe_process("run", study, *late, cwd=tmp_path, status=1).stderr


def test_a_signal_cancels_the_job(tmp_path):
    with held_on_slurm(tmp_path, status=1) as (run, job):
        run.terminate()
    wait_for(lambda: slurm("squeue", "-h", "-t", "all", "-j", job, "-o", "%T") == "CANCELLED")


@needs_accounting
def test_the_tutorials_study_goes_to_the_cluster_from_python(tmp_path):
    page = (ROOT / "docs" / "start" / "tutorial.md").read_text()
    for name, text in re.findall(r"```\w+\n# (\w+\.\w+)\n(.*?)```", page, re.DOTALL):
        (tmp_path / name).write_text(text)
    study = tmp_path / "jamming.yaml"
    remote = secpipe.run(study, "executor=slurm", "executor.poll_seconds=1", out=tmp_path)
    record = json.loads((tmp_path / "reports" / "jamming" / "provenance.json").read_text())
    assert record["results"]["best"]["executors"] == ["slurm"]
    for name, local in secpipe.run(study, out=tmp_path / "local").items():
        xr.testing.assert_identical(remote[name], local)


@needs_accounting
def test_a_solver_on_each_block_goes_to_the_cluster(tmp_path):
    study, shards = ROOT / "examples" / "phases" / "phases.yaml", "experiments.schemes.shards=3"
    remote = secpipe.run(study, shards, "executor=slurm", "executor.poll_seconds=1", out=tmp_path)["schemes"]
    assert remote.sim_progress.dims == ("elements", "scheme", "iteration")
    xr.testing.assert_allclose(remote, secpipe.run(study, out=tmp_path / "local")["schemes"], rtol=1e-11)
