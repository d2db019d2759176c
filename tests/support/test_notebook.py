"""secpipe inside a real Jupyter kernel."""

import os
import signal
import threading
from contextlib import suppress
from pathlib import Path

import kernel
import psutil
import pytest
from helpers import PAPER, SMALL_STUDY, wait_for

import secpipe
from secpipe.support import notebook

# It reports, calls another stage, and then waits while the file `hold` exists. So the tests decide
# when it ends, and no clock does.
HELD = f"""
import os, pathlib, time, secpipe
from secpipe.support import progress

@secpipe.register
class Held(secpipe.Stage):
    name = "held"
    outputs = (secpipe.Variable("value", "A value"),)

    def compute(self, case):
        progress.report(0.25)
        secpipe.design(scenario=1, **{PAPER})
        while pathlib.Path("hold").exists():
            pathlib.Path(f"waiting-{{os.getpid()}}").touch()
            time.sleep(0.02)
        return {{"value": 7 + 0 * case.setting["delta"]}}
"""
QUIET = "from unittest import mock\nwith mock.patch('secpipe.support.notebook._QUIET_SECONDS', {}): "
RUN = """secpipe.run(
    "small.yaml", "plugins=[held.py]", "experiments.pilot.stage=held", "check_plugins=false", cores=1
)["pilot"]"""
STATE = (
    "(dict(os.environ), os.getcwd(), signal.getsignal(signal.SIGINT), dict(dict.items(matplotlib.rcParams)))"
)


@pytest.fixture(scope="module")
def shared_kernel(tmp_path_factory):
    with kernel.started(tmp_path_factory.mktemp("kernel")) as started:
        started.run(HELD)
        yield started


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "small.yaml").write_text(SMALL_STUDY)
    (tmp_path / "held.py").write_text(HELD)
    (tmp_path / "hold").touch()
    yield tmp_path
    (tmp_path / "hold").unlink(missing_ok=True)


@pytest.fixture
def jupyter(shared_kernel, folder):
    shared_kernel.run(f"os.chdir({str(folder)!r})")
    return shared_kernel


def releasing(folder, words):
    """Lets the held stage go on once a bar shows these words."""
    return lambda data: words in data["text/plain"] and (folder / "hold").unlink(missing_ok=True)


def working_in(folder):
    """The processes of a run's jobs and of Snakemake."""
    found = []
    for process in psutil.process_iter():
        with suppress(psutil.Error):
            if Path(process.cwd()) == folder and "ipykernel_launcher" not in process.cmdline():
                found.append(process)
    return found


def test_a_long_call_shows_one_bar_and_takes_it_away(jupyter, folder):
    # With no quiet time, the stage inside would show a bar too, if it had one.
    code = QUIET.format(0) + f"ds = secpipe.run_stage('held', scenario=1, **{PAPER})"
    cell = jupyter.run(code, on_display=releasing(folder, "held: 25%"))
    *bars, last = cell.displays
    assert all(bar["text/plain"].startswith("held: ") for bar in bars)
    assert any('<progress value="0.250">' in bar["text/html"] for bar in bars)
    assert not any(last.values())
    assert cell.stdout == cell.stderr == ""


def test_only_a_call_that_outlasts_the_quiet_time_shows_a_bar(jupyter):
    call = f"secpipe.simulate(scenario=1, blocks=1e6, **{PAPER})"
    assert jupyter.run(QUIET.format(250) + call).displays == []
    assert jupyter.run(QUIET.format(0) + call).displays[0]["text/plain"].startswith("simulate: ")


def test_outside_a_kernel_a_call_starts_no_bar(monkeypatch, capsys):
    monkeypatch.setattr(notebook, "_QUIET_SECONDS", 0)
    monkeypatch.setattr(threading.Thread, "start", lambda _: pytest.fail("a thread was started"))
    secpipe.design(scenario=1, **PAPER)
    assert capsys.readouterr() == ("", "")


@pytest.mark.slow
def test_a_study_runs_with_a_bar_and_follows_its_plugin_file_and_not_the_notebooks_copy(jupyter, folder):
    jupyter.run("import matplotlib, signal; assert 'inline' in os.environ['MPLBACKEND']")
    code = f"before = {STATE}\nfirst = {RUN}\nassert {STATE} == before"
    cell = jupyter.run(code, on_display=releasing(folder, "0 of 3 jobs"))
    assert cell.displays[0]["text/plain"].startswith("small: ")
    assert not any(cell.displays[-1].values())
    assert cell.stdout == cell.stderr == ""
    (folder / "held.py").write_text(HELD.replace("7 +", "8 +"))
    assert jupyter.run(f"print({RUN}.value.values, first.value.values)").stdout == "[8. 8. 8.] [7. 7. 7.]\n"


def test_the_stop_button_ends_the_jobs(jupyter, folder):
    seen = []

    def stop_once_a_job_runs(_):
        if not seen and any(folder.glob("waiting-*")):
            seen.extend(working_in(folder))
            jupyter.interrupt()

    cell = jupyter.run(RUN, may_fail=True, on_display=stop_once_a_job_runs)
    assert cell.error.startswith("KeyboardInterrupt")
    assert "Finished shards are kept" in cell.traceback
    assert seen
    wait_for(lambda: not working_in(folder), 30)


def test_the_jobs_end_when_the_kernel_is_killed(folder):
    with kernel.started(folder) as doomed:
        code = f"import os, secpipe, threading\nthreading.Thread(target=lambda: {RUN}).start()"
        pid = int(doomed.run(f"{code}\nprint(os.getpid())").stdout)
        wait_for(lambda: any(folder.glob("waiting-*")))
        assert working_in(folder)
        os.kill(pid, signal.SIGKILL)
        wait_for(lambda: not working_in(folder), 30)
