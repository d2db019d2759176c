"""Whole runs, through Snakemake."""

import hashlib
import json
import os
import pty
import py_compile
import resource
import shutil
import signal
import subprocess
import sys
from contextlib import chdir, suppress

import psutil
import pytest
import xarray as xr
from helpers import MRC_PLUGIN, PAPER, ROOT, SMALL_STUDY, command, secpipe_process, snapshot, wait_for

import secpipe
from secpipe.pipeline.plan.planner import REPORT_CODE, make_plan
from secpipe.results.fingerprint import SOLVER_CODE
from secpipe.results.folders import PACKAGE

# A stage that waits at alpha = 5 for as long as the file `hold` exists.
GATED = """
import pathlib, time, secpipe

class Gated(secpipe.Stage):
    name = "gated"
    outputs = (secpipe.Variable("value", "A value"),)

    def compute(self, case):
        while 5 in case.setting["alpha"] and pathlib.Path("hold").exists():
            pathlib.Path("waiting").touch()
            time.sleep(0.05)
        if 5 in case.setting["alpha"] and pathlib.Path("fail").exists():
            raise KeyError("no such luck")
        return {"value": 1 + case.setting["delta"]}
"""
GATED_RUN = (
    "run",
    "small.yaml",
    "plugins=[gated.py]",
    "experiments.pilot.stage=gated",
    "experiments.pilot.shards=3",
)


def shards(folder):
    return snapshot(folder / ".secpipe" / "shards", "*.nc")


def is_alive(process):
    with suppress(psutil.NoSuchProcess):
        return process.status() != psutil.STATUS_ZOMBIE
    return False


def result(folder, name="pilot"):
    return xr.load_dataset(folder / "data" / "small" / f"{name}.nc")


def heed_signals():
    for number in (signal.SIGINT, signal.SIGHUP):
        signal.signal(number, signal.SIG_DFL)


@pytest.fixture
def held_run(tmp_path, study):
    """A run that has finished two shards and is waiting in the third."""
    (tmp_path / "gated.py").write_text(GATED)
    (tmp_path / "hold").touch()
    process = subprocess.Popen(
        command(*GATED_RUN, "--cores", 3), cwd=tmp_path, start_new_session=True, preexec_fn=heed_signals
    )
    try:
        wait_for(
            lambda: len(list(tmp_path.glob(".secpipe/done/solve-*"))) == 2 and (tmp_path / "waiting").exists()
        )
        yield process
    finally:
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        process.wait()


def test_init_writes_a_study_that_runs_and_whose_resolved_copy_gives_the_same_bytes(quick_cli, tmp_path):
    folder = tmp_path / "mes \xe9tudes {1}'s"
    quick_cli("init", folder)
    quick_cli("init", folder, status=2)
    with chdir(folder):
        assert "0 of 1 shards done" in quick_cli("run", "study.yaml", "--dry-run").out
    secpipe_process("run", "study.yaml", "--strict", cwd=folder)
    report, stored = folder / "reports" / "study", folder / "data" / "study" / "pilot.nc"
    assert sorted(path.suffix for path in (report / "figures").iterdir()) == [".csv", ".pdf", ".png", ".svg"]
    provenance = json.loads((report / "provenance.json").read_text())
    assert provenance["results"]["pilot"]["sha256"] == hashlib.sha256(stored.read_bytes()).hexdigest()
    assert provenance["versions"]["xarray"] == xr.__version__
    assert {"informed_eve", "line"} <= {plugin["name"] for plugin in provenance["plugins"]}

    again = ("run", report / "study.yaml", "experiments.pilot.shards=2", "--cores", 1, "--out", "again")
    quick_cli(*again)
    assert (tmp_path / "again" / "data" / "study" / "pilot.nc").read_bytes() == stored.read_bytes()


def test_only_what_an_edit_touches_is_redone(quick_cli, tmp_path, study):
    text = SMALL_STUDY.replace(
        "figures: {}",
        "  other:\n    sweep: {alpha: 1, epsilon: 0.2}\n"
        "figures: {f: {experiment: pilot, x: alpha, caption: One}}",
    )

    def run(*overrides):
        return secpipe_process("run", study, *overrides, cwd=tmp_path).stdout

    study.write_text(text)
    quick_cli("run", study)
    first, outputs, solved = (
        result(tmp_path),
        snapshot(tmp_path / "data") | snapshot(tmp_path / "reports"),
        shards(tmp_path),
    )
    assert "nothing to do" in quick_cli("run", study).out
    quick_cli("run", study, "parameters.delta=2", status=2)
    assert outputs == snapshot(tmp_path / "data") | snapshot(tmp_path / "reports")

    study.write_text(text.replace("One", "Two"))
    assert "1 job done" in run()
    assert "Two" in (tmp_path / "reports" / "small" / "index.html").read_text()

    shutil.rmtree(tmp_path / ".snakemake")
    run("experiments.pilot.sweep.epsilon=0.01")
    assert result(tmp_path).throughput.sel(alpha=5).item() == pytest.approx(0.50756230779614)
    assert snapshot(tmp_path / "data", "other.nc").items() <= outputs.items()

    run("~figures.f")
    xr.testing.assert_identical(result(tmp_path), first)
    assert solved.items() < shards(tmp_path).items()
    assert not list((tmp_path / "reports" / "small" / "figures").iterdir())

    assert "Deleted 1 shards" in quick_cli("clean").out
    assert shards(tmp_path) == solved
    (tmp_path / "data" / "small" / "pilot.nc").write_text("damaged")
    quick_cli("run", study, "~figures.f")
    xr.testing.assert_identical(result(tmp_path), first)


@pytest.mark.slow
def test_editing_a_plugin_or_its_helper_recomputes(tmp_path, study):
    (home := tmp_path / "home").mkdir()
    plugin = (
        MRC_PLUGIN.read_text()
        .replace("y / setting", "knob.FACTOR * y / setting")
        .replace("import secpipe", "import secpipe, knob")
    )
    (home / "mine.py").write_text(plugin)
    (home / "knob.py").write_text("FACTOR = 1")
    (home / "small.yaml").write_text(
        SMALL_STUDY.replace("estimating_eve", "mrc_eve, antennas: 1").replace("0.05", "1")
        + "plugins: [mine.py]"
    )

    def outage():
        secpipe_process("run", "home/small.yaml", cwd=tmp_path)
        return result(tmp_path).p_so[0].item()

    assert outage() == pytest.approx(0.36787944117)
    (home / "knob.py").write_text("FACTOR = 2.0")
    assert outage() == pytest.approx(0.36787944117**2)
    (home / "mine.py").write_text(plugin.replace("FACTOR *", "FACTOR * 2 *"))
    assert outage() == pytest.approx(0.36787944117**4)


def test_editing_a_solver_renames_its_shards_and_editing_the_report_does_not(tmp_path, study):
    for folder in ("secpipe", "conf"):
        shutil.copytree(ROOT / folder, tmp_path / folder)
    code = "from secpipe.pipeline.plan.planner import *\n"
    code += "print(make_plan('small.yaml').experiments['pilot']['key'])"

    def key_after_editing(name):
        with (tmp_path / "secpipe" / name).open("a") as file:
            file.write("EDITED = True\n")
        return subprocess.run(
            [sys.executable, "-c", code], cwd=tmp_path, capture_output=True, text=True, check=True
        ).stdout.strip()

    unedited = make_plan(str(study)).experiments["pilot"]["key"]
    assert key_after_editing("report/page.py") == unedited
    assert key_after_editing("numerics/roots.py") != unedited


def test_the_hash_of_a_users_stage_holds_the_plugins_that_it_may_call(tmp_path, study):
    (tmp_path / "gated.py").write_text(GATED)
    overrides = [f"plugins=[{tmp_path / 'gated.py'}, {tmp_path / 'eve.py'}]", "experiments.pilot.stage=gated"]
    keys = set()
    for edit in ("", "\nEDITED = True"):
        (tmp_path / "eve.py").write_text(MRC_PLUGIN.read_text() + edit)
        keys.add(make_plan(str(study), overrides).experiments["pilot"]["key"])
    assert len(keys) == 2


@pytest.mark.slow
def test_a_module_that_only_a_job_imports_is_followed_through_a_link_and_past_its_bytecode(tmp_path, study):
    (tmp_path / "gated.py").write_text(GATED.replace("1 + case", "__import__('la' + 'te').ONE + case"))
    (tmp_path / "late.py").write_text("from lib.deeper import ONE")
    (tmp_path / "elsewhere").mkdir()
    (tmp_path / "lib").symlink_to("elsewhere")
    for one in (1, 2):
        (deeper := tmp_path / "elsewhere" / "deeper.py").write_text(f"ONE = {one}")
        os.utime(deeper, (1e9, 1e9))
        if one == 1:
            py_compile.compile(deeper)
        secpipe_process(*GATED_RUN, "check_plugins=false", "figures=null", cwd=tmp_path)
        assert result(tmp_path).value[0] == pytest.approx(one + 0.1)
        assert f",{one}.1" in next(tmp_path.glob("reports/small/figures/*.csv")).read_text()


def test_a_traces_content_is_part_of_the_hash_and_its_place_is_not(study):
    def key(rows):
        study.with_name("gains.csv").write_text(f"bob_db,eve_db\n{rows}")
        return make_plan(str(study)).experiments["pilot"]["key"]

    study.write_text(
        SMALL_STUDY.replace("    sweep: {", "    stage: simulate\n    sweep: {trace: gains.csv, ")
    )
    assert key("1,2\n3,4") != key("1,2\n3,5") != key("1,2\n3,4")
    before = key("1,2\n3,4")
    moved = shutil.copytree(study.parent, study.with_name("moved"))
    assert make_plan(str(moved / study.name)).experiments["pilot"]["key"] == before


def test_a_live_run_is_not_disturbed_by_a_second_run_or_by_edits(tmp_path, study, held_run):
    assert "another run is already using" in secpipe_process(*GATED_RUN, cwd=tmp_path, status=1).stderr
    study.write_text(SMALL_STUDY.replace("delta: 0.1", "delta: 0.5"))
    (tmp_path / "gated.py").write_text(GATED.replace("1 +", "7 +"))
    (tmp_path / "hold").unlink()
    assert held_run.wait() == 0
    assert result(tmp_path).value.values.tolist() == [1.1] * 3


@pytest.mark.parametrize("kill", [os.killpg, os.kill])
@pytest.mark.slow
def test_after_kill_9_the_same_command_resumes(tmp_path, held_run, kill):
    kill(held_run.pid, signal.SIGKILL)
    held_run.wait()
    finished = shards(tmp_path)
    (tmp_path / "hold").unlink()
    secpipe_process(*GATED_RUN, cwd=tmp_path)
    assert finished.items() < shards(tmp_path).items()
    assert result(tmp_path).value.values.tolist() == [1.1] * 3
    assert not list(tmp_path.rglob("*.partial"))


@pytest.mark.parametrize(
    ("send", "number"),
    [
        (os.kill, signal.SIGTERM),
        (os.kill, signal.SIGINT),
        (os.killpg, signal.SIGHUP),
        (os.kill, signal.SIGKILL),
    ],
)
def test_a_signal_ends_every_process_of_the_run(tmp_path, held_run, send, number):
    family = psutil.Process(held_run.pid).children(recursive=True)
    assert len(family) >= 3
    send(held_run.pid, number)
    assert held_run.wait(60) == (-number if number == signal.SIGKILL else 1)
    wait_for(lambda: not any(map(is_alive, family)), 60)


def test_jobs_do_not_share_numpys_global_draws(tmp_path, study):
    drawing = GATED.replace('1 + case.setting["delta"]', "numpy.random.rand(1)")
    (tmp_path / "gated.py").write_text(f"import numpy.random{drawing}")
    secpipe_process(*GATED_RUN, "check_plugins=false", cwd=tmp_path)
    assert len(set(result(tmp_path).value.values)) == 3


def test_a_crash_in_one_step_loses_no_other(tmp_path, study):
    (tmp_path / "gated.py").write_text(
        GATED.replace('raise KeyError("no such luck")', "import os; os.abort()")
    )
    (tmp_path / "fail").touch()
    other = "experiments.other.sweep={alpha: 1, epsilon: 0.1}"
    message = secpipe_process(*GATED_RUN, other, "check_plugins=false", cwd=tmp_path, status=1).stderr
    assert "shard 2 of 3 of pilot failed: it ended without a word" in message and "resumes" not in message
    assert len(shards(tmp_path)) == 3 and result(tmp_path, "other").throughput > 0


def test_a_failed_job_shows_its_cause_and_log_and_loses_nothing(quick_cli, tmp_path, study):
    quick_cli("run", study)
    before = snapshot(tmp_path / "data") | snapshot(tmp_path / "reports")
    (tmp_path / "gated.py").write_text(GATED)
    (tmp_path / "fail").touch()
    message = secpipe_process(*GATED_RUN, cwd=tmp_path, status=1).stderr
    assert "shard 2 of 3 of pilot failed: KeyError: 'no such luck'" in message
    assert "resumes" not in message
    assert "Traceback" in (tmp_path / message.split("Its log is ")[1].splitlines()[0]).read_text()

    # A limit on file size stands in for a full disk: the two shards fit, and their merger does not.
    def limit_files():
        resource.setrlimit(resource.RLIMIT_FSIZE, (5_000_000, 5_000_000))

    large = ("experiments.pilot.sweep.alpha=1:1e5", "experiments.pilot.shards=2")
    assert (
        "merging pilot"
        in secpipe_process("run", study, *large, cwd=tmp_path, status=1, preexec_fn=limit_files).stderr
    )
    assert before == snapshot(tmp_path / "data") | snapshot(tmp_path / "reports")


def test_a_terminal_gets_a_bar_and_strict_fails_on_a_false_claim(quick_cli, tmp_path, study):
    study.write_text(SMALL_STUDY + "claims: {hopeful: {above: 0.9}}")
    ours, theirs = pty.openpty()
    process = subprocess.Popen(
        command("run", study, "--strict"),
        cwd=tmp_path,
        stdout=theirs,
        stderr=theirs,
        env=os.environ | {"TERM": "xterm"},
    )
    os.close(theirs)
    shown = b""
    with os.fdopen(ours, "rb", buffering=0) as terminal, suppress(OSError):
        while more := terminal.read(4096):
            shown += more
    assert process.wait() == 1
    assert b"\x1b[?25l" in shown
    assert b"hopeful: fails" in shown
    assert b"Building DAG" not in shown
    assert "Building DAG" in (tmp_path / ".secpipe" / "logs" / "small.snakemake.log").read_text()
    assert "hopeful: fails" in quick_cli("run", study).out


@pytest.mark.slow
def test_snakemake_alone_builds_a_study_and_takes_arguments_from_secpipe(quick_cli, tmp_path, study):
    snakemake = [sys.executable, "-m", "snakemake", "-s", ROOT / "Snakefile", "--cores", "2", "--config"]
    refused = subprocess.run([*snakemake, "study=papr"], cwd=tmp_path, capture_output=True, text=True)
    assert (refused.returncode, "Traceback" in refused.stderr) == (2, False)
    passed = secpipe_process("run", study, "--", "--no-such-flag", cwd=tmp_path, status=1)
    assert "unrecognized arguments: --no-such-flag" in passed.stderr
    assert "3 jobs undone" in secpipe_process("run", study, "--", "-n", cwd=tmp_path).stdout
    subprocess.run([*snakemake, "study=small.yaml"], cwd=tmp_path, capture_output=True, check=True)
    xr.testing.assert_equal(result(tmp_path), secpipe.design(scenario=1, **PAPER | {"alpha": "[1 5 inf]"}))
    assert "nothing to do" in quick_cli("run", study).out


def test_all_code_that_computes_or_reports_is_hashed():
    packages = {path.parent.name for path in PACKAGE.glob("*/__init__.py")}
    only_wiring = {"cli", "pipeline", "results", "study", "support"}
    assert packages - only_wiring <= {*SOLVER_CODE, *REPORT_CODE}
