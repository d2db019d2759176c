"""The Snakefile as a Snakemake user meets it: alone, included, and as a module."""

import os
import re
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
import scipy.io
import studies
import xarray as xr
from helpers import ROOT, snapshot

import secpipe

STUDY = """
parameters: {scenario: silent_eve, scheme: non_adaptive, snr_eve_db: 0, epsilon: 0.05, delta: 0.1, alpha: 5}
experiments: {my sweep: {sweep: {snr_bob_db: [5, 10, 15]}, shards: 2}}
figures: {}
tables: {rates: {variables: [throughput]}}
"""
ALONE = ("-s", secpipe.SNAKEFILE, "--config", "study=s.yaml")
RESULT = "data/s/my sweep.nc"


def snakemake(folder, *arguments, status=0):
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    done = subprocess.run(
        [sys.executable, "-m", "snakemake", *arguments, "--cores", "2"],
        cwd=folder,
        env=os.environ | {"PATH": path},
        capture_output=True,
        text=True,
    )
    assert done.returncode == status, done.stderr
    return done.stdout + done.stderr


@pytest.mark.slow
def test_the_manuals_workflow_follows_its_trace(tmp_path):
    page = (ROOT / "docs" / "tasks" / "snakemake.md").read_text()
    for name, language in (("Snakefile", "snakemake"), ("walk.yaml", "yaml")):
        (tmp_path / name).write_text(re.search(f"```{language}\n(.*?)```", page, re.DOTALL)[1])
    with (tmp_path / "walk.yaml").open("a") as study:
        study.write("figures: {}")
    for seed in (1, 2):
        powers = np.random.default_rng(seed).exponential(size=(300, 2))
        np.savetxt(tmp_path / "log.txt", 10 * np.log10(powers))
        snakemake(tmp_path, "--config", "run=monday")
        bob, eve = (powers / powers.mean(axis=0)).T
        outage = scipy.io.loadmat(tmp_path / "walk.mat")["sim_classical_outage"].ravel()[2]
        assert outage == pytest.approx(np.mean(np.log2((1 + 10 * bob) / (1 + eve)) < 1))
    assert "Nothing to be done" in snakemake(tmp_path)


def test_looking_changes_nothing_and_shows_readable_names(tmp_path):
    (tmp_path / "s.yaml").write_text(STUDY)
    studies.build(tmp_path / "s.yaml", out=tmp_path)
    (tmp_path / "s.yaml").write_text(STUDY.replace("15]", "20]"))
    before = [snapshot(tmp_path / folder) for folder in (".secpipe", "data", "reports")]
    assert re.search(r"solve_shard +2\n", snakemake(tmp_path, "-n", *ALONE))
    graph = snakemake(tmp_path, *ALONE, "--dag")
    assert ".2-of-2" in graph
    assert not re.search("[0-9a-f]{12}", graph)
    assert before == [snapshot(tmp_path / folder) for folder in (".secpipe", "data", "reports")]


@pytest.mark.slow
def test_a_stale_result_from_the_future_is_built_again_and_so_is_a_forced_file(tmp_path):
    (tmp_path / "s.yaml").write_text(STUDY)
    studies.build(tmp_path / "s.yaml", out=tmp_path)
    (tmp_path / "s.yaml").write_text(STUDY.replace("15]", "20]"))
    os.utime(tmp_path / RESULT, (time.time() + 1e5,) * 2)
    assert "build_report" not in snakemake(tmp_path, RESULT, *ALONE)
    assert xr.load_dataset(tmp_path / RESULT).snr_bob_db[-1] == 20
    inode = (tmp_path / RESULT).stat().st_ino
    assert "solve_shard" not in snakemake(tmp_path, RESULT, "--force", *ALONE)
    assert (tmp_path / RESULT).stat().st_ino != inode


@pytest.mark.slow
def test_two_studies_are_modules_beside_a_rule_that_writes_among_their_results(tmp_path):
    modules = ""
    for module, name in (("one", "s"), ("two", "a b")):
        (tmp_path / f"{name}.yaml").write_text(STUDY)
        modules += f"module {module}:\n  snakefile: secpipe.SNAKEFILE\n  config: dict(study='{name}.yaml')\n"
        modules += f"use rule * from {module} as {module}_*\n"
    mine = "rule mine:\n  input: 'reports/s/tables/rates.csv'\n  output: touch('data/s/mine.nc')\n"
    (tmp_path / "Snakefile").write_text(f"import secpipe\n{modules}{mine}")
    snakemake(tmp_path, "two_all", "data/s/mine.nc")
    assert {path.name for path in (tmp_path / "data").glob("*/*")} == {"mine.nc", "my sweep.nc"}
    assert (tmp_path / "reports" / "a b" / "index.html").is_file()
