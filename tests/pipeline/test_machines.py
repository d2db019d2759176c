"""Folders that were copied or damaged, odd surroundings, and other systems."""

import errno
import fcntl
import json
import os
import shutil
import subprocess
import sys
import time
from pathlib import Path

import pytest
import xarray as xr
from helpers import SMALL_STUDY, secpipe_process, snapshot

import secpipe
from secpipe.pipeline import progress_bar, supervisor, workspace
from secpipe.pipeline.jobs.receipts import pending
from secpipe.pipeline.local import fork_server
from secpipe.pipeline.plan.planner import make_plan
from secpipe.pipeline.workspace import unneeded_files

STUDY = SMALL_STUDY.replace("figures: {}", "    shards: 2\nfigures: {f: {x: alpha, mplstyle: classic}}")
RESULT, FIGURE = "data/small/pilot.nc", "reports/small/figures/f.pdf"


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    """Built where nothing is as usual."""
    home = tmp_path_factory.mktemp("built") / "res\\v1"
    (home / "site").mkdir(parents=True)
    (home / "site" / "config.yaml").write_text("executor: cluster-generic\njobs: 10\n")
    (home / "small.yaml").write_text(STUDY)
    odd = {name: value for name, value in os.environ.items() if not name.startswith(("XDG_", "MPL"))} | {
        "MPLBACKEND": "module://matplotlib_inline.backend_inline",
        "SNAKEMAKE_PROFILE": str(home / "site"),
        "HOME": str(home / "small.yaml"),
    }
    printed = secpipe_process("run", "small.yaml", cwd=home, env=odd).stderr
    assert all(line.startswith("small: ") for line in printed.splitlines())
    return home


@pytest.fixture
def copy(original, tmp_path):
    """With new inodes, and dates in the future."""
    shutil.copytree(original, tmp_path, dirs_exist_ok=True)
    for path in tmp_path.rglob("*"):
        os.utime(path, (time.time() + 7200,) * 2)
    return tmp_path


def steps_left(folder):
    return sorted(job.step for job in pending(make_plan(str(folder / "small.yaml")), folder))


def flip_a_byte(path):
    status, content = path.stat(), bytearray(path.read_bytes())
    content[len(content) // 2] ^= 1
    path.write_bytes(content)
    os.utime(path, ns=(status.st_atime_ns, status.st_mtime_ns))


def test_the_surroundings_change_nothing(original):
    assert json.loads((original / "reports/small/provenance.json").read_text())["executor"]["name"] == "local"
    assert b"/Type3" not in (original / FIGURE).read_bytes()


def test_content_alone_decides_what_is_done(copy):
    assert steps_left(copy) == []
    flip_a_byte(copy / FIGURE)
    assert steps_left(copy) == ["figure", "report"]
    flip_a_byte(copy / FIGURE)
    flip_a_byte(copy / RESULT)
    assert steps_left(copy) == ["merge", "report"]
    flip_a_byte(next(copy.glob(".secpipe/shards/*.nc")))
    assert steps_left(copy) == ["merge", "report", "solve"]
    flip_a_byte(copy / RESULT)
    shutil.rmtree(copy / ".secpipe")
    assert steps_left(copy) == ["report"]


@pytest.mark.parametrize("damage", ["cut short", "zeros"])
@pytest.mark.slow
def test_an_interrupted_copy_never_blocks_a_run(copy, original, damage):
    spared = next(copy.glob(".secpipe/shards/*.nc"))
    for path in [*snapshot(copy / ".secpipe"), *snapshot(copy / ".snakemake"), copy / RESULT]:
        if spared.stem not in path.name:
            size = path.stat().st_size
            path.write_bytes(path.read_bytes()[: size // 2] if damage == "cut short" else bytes(size))
    shutil.rmtree(copy / ".secpipe" / "logs")
    (copy / ".secpipe" / "logs").touch()
    intact = snapshot(copy / "reports/small/figures") | snapshot(spared.parent, spared.name)
    assert "3 jobs done" in secpipe_process("run", "small.yaml", cwd=copy).stdout
    assert intact.items() <= snapshot(copy).items()
    assert (copy / RESULT).read_bytes() == (original / RESULT).read_bytes()


def test_another_file_of_the_same_stem_is_told_and_a_moved_study_is_not(copy, quick_cli):
    assert "warning" not in quick_cli("run", "small.yaml", "title=Moved").err
    (copy / "other").mkdir()
    (copy / "other" / "small.yaml").write_text(STUDY.replace("0.05", "0.01"))
    assert (
        f"replaces what {copy / 'small.yaml'} made under the same name (pilot)"
        in quick_cli("run", "other/small.yaml").err
    )


@pytest.mark.parametrize("name", ["10dB", "eps0.05", "my run", "\xe9t\xe9", "a+b"])
def test_a_legal_name_can_be_overridden(study, name):
    text = SMALL_STUDY.replace("  pilot:", f"  eps0.06: {{sweep: {{alpha: 1, epsilon: 0.06}}}}\n  {name}:")
    study.write_text(text)
    plan = make_plan(str(study), [f"experiments.{name}.sweep.alpha=[1, 2]", "~experiments.eps0.06"])
    assert {key: frozen["parameters"]["alpha"] for key, frozen in plan.experiments.items()} == {name: [1, 2]}


@pytest.mark.parametrize("number", [errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP])
def test_a_file_system_without_locks_gets_a_word_and_no_stale_lock(tmp_path, monkeypatch, number):
    def refuse(*_):
        raise OSError(number, os.strerror(number))

    monkeypatch.setattr(fcntl, "flock", refuse)
    with (
        pytest.warns(secpipe.SecpipeWarning, match="no locks") as caught,
        workspace.lock(tmp_path),
        workspace.lock(tmp_path),
    ):
        assert len(caught) == 2


def test_without_posix_everything_but_running_works(original, tmp_path):
    shutil.copy(original / RESULT, tmp_path)
    code = """
import os, sys, numpy, psutil, rich.console
for name in ("fcntl", "pwd", "grp", "termios", "resource"):
    sys.modules[name] = None
import signal
del os.fork, os.uname, os.sched_getaffinity, signal.SIGHUP
from secpipe.cli import main
calls = ["init .", "list", "run study.yaml --dry-run", "export pilot.nc pilot.csv", "run study.yaml"]
calls.insert(0, "secrecy_metrics scenario=3 snr_bob_db=0 snr_eve_db=0 rate_s=1")
print([main(call.split()) for call in calls])
"""
    done = subprocess.run(
        [sys.executable, "-c", code], cwd=tmp_path, capture_output=True, text=True, check=False
    )
    assert done.stdout.endswith("[0, 0, 0, 0, 0, 2]\n"), done.stderr
    assert "WSL" in done.stderr and "Traceback" not in done.stderr


def test_a_snakemake_that_hangs_is_started_again_and_then_given_up(cli, study, monkeypatch):
    started, real = [], subprocess.Popen

    def popen(command, **options):
        if command[-1].endswith("snakemake_launcher.py") and len(started) < 3:
            started.append(command)
            command = [sys.executable, "-c", "import time; time.sleep(600)"]
        return real(command, **options)

    monkeypatch.setattr(subprocess, "Popen", popen)
    monkeypatch.setattr(supervisor, "IDLE_SECONDS", 0.5)
    monkeypatch.setattr(supervisor, "_LOOK_SECONDS", 0.2)
    assert "twice, with shard 1 of 1 of pilot still to do" in cli("run", study, status=1).err
    assert len(started) == 2


def test_the_time_left_falls_through_bursts_and_rises_only_when_it_was_far_off(monkeypatch, capsys):
    now = [0.0]
    monkeypatch.setattr(progress_bar.time, "monotonic", lambda: now[0])
    with progress_bar.progress_display("t") as update:
        for now[0], fraction in ((11, 0.3), (22, 0.35), (33, 0.7), (44, 0.72), (900, 0.75)):
            update(fraction, "")
    assert [line.split()[-2] for line in capsys.readouterr().err.splitlines()] == [
        "0:00:26",
        "0:00:26",
        "0:00:14",
        "0:00:14",
        "0:05:00",
    ]


@pytest.mark.slow
def test_jobs_start_afresh_where_no_socket_can_be_made(tmp_path, study):
    (deep := tmp_path / ("long" * 30)).mkdir()
    secpipe_process("run", study, cwd=tmp_path, env=os.environ | {"TMPDIR": str(deep)})
    assert xr.load_dataset(Path(tmp_path, RESULT)).feasible.all()


def test_on_macos_no_job_is_forked(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "platform", "darwin")
    monkeypatch.delattr(os, "fork")
    with fork_server.serving(tmp_path, draws=True) as address:
        assert address == ""


def test_a_result_is_written_after_h5py_was_imported_whatever_the_studys_name(tmp_path, study):
    # Both libraries bring a copy of HDF5. Jobs are forked from the planner, which runs the plugin files.
    (tmp_path / "{a}.yaml").write_text(study.read_text())
    code = "import h5py, sys, secpipe.cli; h5py.File('x.h5', 'w'); sys.exit(secpipe.cli.main(sys.argv[1:]))"
    subprocess.run([sys.executable, "-c", code, "run", "{a}.yaml"], cwd=tmp_path, check=True)
    assert xr.load_dataset(tmp_path / "data/{a}/pilot.nc").feasible.all()
    assert not unneeded_files(tmp_path, everything=False)
