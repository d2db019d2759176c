"""The Slurm watchdog against a fake scheduler. `test_cluster.py` has the real one."""

import json
import os
import re
import signal
import subprocess
import sys
from pathlib import Path

import pytest
from helpers import ROOT, SMALL_STUDY, command, secpipe_process, wait_for

import secpipe
from secpipe.pipeline.plan.planner import make_plan
from secpipe.pipeline.slurm import setup, standin, watchdog
from secpipe.pipeline.slurm.causes import explain
from secpipe.support.errors import RunError

ON_SLURM = ("executor=slurm", "executor.poll_seconds=1")
# From squeue(1), JOB STATE CODES.
ENDED = "BOOT_FAIL CANCELLED DEADLINE FAILED LAUNCH_FAILED NODE_FAIL OUT_OF_MEMORY PREEMPTED TIMEOUT"
LASTING = "PENDING RUNNING SUSPENDED COMPLETING CONFIGURING REQUEUED RESIZING SIGNALING STAGE_OUT STOPPED"


class Cluster:
    def __init__(self, home):
        self.home = home
        home.mkdir()
        for name in ("sbatch", "squeue", "sacct", "scancel", "sinfo", "scontrol", "sacctmgr", "sshare"):
            (home / name).write_text(f"#!{sys.executable} -IS\n{(ROOT / 'tests/slurm/fake.py').read_text()}")
            (home / name).chmod(0o755)
        self.set()

    def set(self, **script):
        (self.home / "next").write_text(json.dumps(script))
        (self.home / "next").replace(self.home / "script.json")

    def calls(self, name):
        lines = (self.home / "calls").read_text().splitlines() if (self.home / "calls").exists() else []
        return [line for line in lines if line.startswith(name + " ")]


@pytest.fixture
def cluster(tmp_path, monkeypatch):
    fake = Cluster(tmp_path / "bin")
    monkeypatch.setenv("PATH", f"{fake.home}{os.pathsep}{os.environ['PATH']}")
    return fake


@pytest.fixture
def watched(cluster, study, tmp_path, monkeypatch):
    """Gives a function that submits the study's shard, and one that lets minutes pass and polls."""
    plan, now = make_plan(str(study), [*ON_SLURM, "executor.retries=99"]), [0.0]
    plan.provenance["executor"]["is_from_profile"] = False
    monkeypatch.setattr(watchdog.time, "monotonic", lambda: now[0])
    folder = setup.folder_of(tmp_path)
    variables = setup.stand_in(folder)
    dog = watchdog.Watchdog(plan, tmp_path)

    def submit():
        subprocess.run(
            [folder / "bin/sbatch", "--job-name", "n", "solve_shard:shard=pilot.1-of-1"],
            capture_output=True,
            check=False,
            env=os.environ | variables,
        )
        dog.poll()

    def after(minutes):
        now[0] += 60 * minutes
        dog.poll()
        return subprocess.check_output(
            [folder / "bin/squeue", "--format=%i|%T", "--name", "n"], text=True
        ).split()

    return submit, after, dog


def test_every_state_that_ends_a_job_frees_the_run_and_no_other_does(cluster, watched):
    submit, after, _ = watched
    ended, lasting = [*ENDED.split(), "CANCELLED by 1000"], [*LASTING.split(), "NEW_STATE"]
    cluster.set(endings=ended + lasting)
    for _ in ended + lasting:
        submit()
    assert [row.split("|")[1] for row in after(1)] == ["FAILED"] * len(ended) + ["RUNNING"] * len(lasting)


@pytest.mark.parametrize(
    "forgets", [["squeue"], ["squeue", "sacct"]], ids=["a runaway in accounting", "gone"]
)
def test_a_job_that_the_queue_no_longer_has_is_not_waited_for(cluster, watched, forgets):
    submit, after, _ = watched
    cluster.set(endings=["RUNNING"], forgets=forgets)
    submit()
    assert (after(0.05), after(1)) == (["1|RUNNING"], ["1|FAILED"])


def test_an_outage_is_outlived_for_as_long_as_patience_lasts(cluster, watched):
    submit, after, _ = watched
    cluster.set(endings=["RUNNING"])
    submit()
    for down in (["sacct"], ["squeue"], ["squeue", "sacct"]):
        cluster.set(endings=["RUNNING"], down=down)
        assert after(50) == ["1|RUNNING"]
    with pytest.raises(RunError, match=r"shard 1 of 1 of pilot .* no news.*executor\.patience"):
        after(20)


@pytest.mark.parametrize(
    ("script", "message"),
    [
        (
            {"refusal": "Invalid account or account/partition combination"},
            r"refused it: .*Invalid.*executor\.account",
        ),
        ({"endings": ["PENDING|PartitionTimeLimit"]}, r"never start it: PartitionTimeLimit.*executor\.time"),
        (
            {"endings": ["PENDING|PartitionConfig"]},
            r"executor\.time or executor\.memory or executor\.partition",
        ),
        ({"endings": ["NODE_FAIL"]}, r"node failed.*executor\.retries"),
        ({"endings": ["TIMEOUT"]}, r"out of time at 60 min.*executor\.time, executor\.retries"),
    ],
)
def test_a_failure_names_its_cause_and_its_key(cluster, watched, study, script, message):
    submit, after, dog = watched
    cluster.set(**script)
    submit()
    after(1)
    executor = make_plan(str(study), ON_SLURM).provenance["executor"] | {"is_from_profile": False}
    assert re.search(message, explain(dog.attempts, executor)[0])


# From Slurm's "Job Reason Codes".
CLEARS = """Priority Resources BeginTime Dependency Licenses Reservation Prolog Cleaning AssocGrpCpuLimit
AssocGrpCPURunMinutesLimit AssocMaxJobsLimit QOSGrpMemLimit QOSMaxJobsPerUserLimit QOSMaxMemoryPerUser
MaxMemoryPerAccount QOSMaxCpuPerUserLimit"""
NEEDS_A_PERSON = """JobHeldAdmin JobHeldUser PartitionDown PartitionInactive NodeDown ReqNodeNotAvail
AssocGrpCPUMinutesLimit QOSGrpWallLimit QOSUsageThreshold InvalidAccount SomethingNew"""
NEVER = """PartitionTimeLimit PartitionNodeLimit BadConstraints QOSMaxWallDurationPerJobLimit
QOSMaxMemoryPerJob AssocMaxWallDurationPerJobLimit AssocMaxMemPerNode QOSMinCpuNotSatisfied
AccountNotAllowed InvalidQOS"""


def test_a_job_that_waits_its_turn_is_left_for_days_and_shows_why(cluster, watched):
    submit, after, dog = watched
    cluster.set(endings=[f"PENDING|{reason}" for reason in CLEARS.split()], hidden=True)
    for _ in CLEARS.split():
        submit()
    after(1)
    assert {row.split("|")[1] for row in after(5000)} == {"RUNNING"}
    assert (dog.waits_for.split(", "), cluster.calls("scancel")) == (sorted(CLEARS.split()), [])


@pytest.mark.parametrize("reason", [*NEEDS_A_PERSON.split(), "launch failed requeued held"])
def test_a_job_that_needs_a_person_is_waited_for_within_patience(cluster, watched, reason):
    submit, after, dog = watched
    cluster.set(endings=[f"PENDING|{reason}"])
    submit()
    assert (after(1), after(59), dog.waits_for) == (["1|RUNNING"], ["1|RUNNING"], reason)
    with pytest.raises(RunError, match=rf"has held it \({reason}\).*executor\.patience"):
        after(2)


def test_a_job_that_asks_for_too_much_ends_the_run_at_once(cluster, watched):
    submit, after, dog = watched
    cluster.set(endings=[f"PENDING|{reason}" for reason in NEVER.split()])
    for _ in NEVER.split():
        submit()
    after(1)
    assert ([attempt.said for attempt in dog.attempts], dog.is_hopeless) == (NEVER.split(), True)


VIOLATES = "Job violates accounting/QOS policy (job submit limit, user's size and/or time limits)"


@pytest.mark.parametrize(
    ("refusal", "is_final"),
    [
        (f"QOSMaxSubmitJobPerUserLimit; {VIOLATES}", False),
        (f"AssocMaxSubmitJobLimit; {VIOLATES}", False),
        (f"QOSMaxWallDurationPerJobLimit; {VIOLATES}", True),
        (f"AssocMaxMemPerJob; {VIOLATES}", True),
        ("Unable to contact slurm controller (connect failure)", False),
        ("Socket timed out on send/recv operation", False),
        ("Resource temporarily unavailable", False),
        ("Required partition not available (inactive or drain)", False),
        ("Closed for the holidays", False),
        ("Invalid partition name specified", True),
        ("Requested time limit is invalid (missing or exceeds some limit)", True),
        ("Requested node configuration is not available", True),
        ("Memory specification can not be satisfied", True),
        ("User's group not permitted to use this partition", True),
    ],
)
def test_only_a_refusal_that_cannot_clear_is_final(refusal, is_final):
    assert standin.is_final(refusal) == is_final


@pytest.mark.parametrize("banner", ["Your quota is 777 hours\n", "777\n", "Submitted batch job 777\n"])
def test_only_a_number_that_slurm_confirms_is_cancelled(cluster, watched, banner):
    submit, after, dog = watched
    cluster.set(endings=["PENDING"], banner=banner)
    submit()
    after(1)
    dog.cancel()
    assert cluster.calls("scancel") == ["scancel 1"]


def test_a_job_that_slurm_has_not_confirmed_is_cancelled_by_its_name(cluster, watched):
    submit, _, dog = watched
    cluster.set(endings=["PENDING"], banner="777\n", down=["squeue", "sacct"])
    submit()
    dog.cancel()
    assert cluster.calls("scancel") == ["scancel --name n"]


def test_a_call_that_the_stand_ins_do_not_know_ends_the_run(cluster, watched, tmp_path):
    _, after, _ = watched
    assert subprocess.call([setup.folder_of(tmp_path) / "bin/squeue", "--json"]) == 1
    with pytest.raises(RunError, match="does not know: squeue --json"):
        after(1)


def test_sbatch_gets_the_users_variables_inside_an_allocation_and_sinfo_may_be_away(cluster, study, tmp_path):
    cluster.set(down=["sinfo", "sacctmgr", "sshare"])
    variables = {"SLURM_CONF": "/site/slurm.conf", "SBATCH_PARTITION": "short", "SBATCH_TIMELIMIT": "2:00:00"}
    secpipe_process("run", study, *ON_SLURM, cwd=tmp_path, env=os.environ | variables | {"SLURM_JOB_ID": "9"})
    assert variables.items() <= json.loads((cluster.home / "sbatch.environment").read_text()).items()
    (call,) = cluster.calls("sbatch")
    assert " -t 120 " in call and " -p " not in call


@pytest.mark.slow
def test_a_retry_gets_more_of_what_ran_out_up_to_the_cap(cluster, study, tmp_path):
    cluster.set(endings=["OUT_OF_MEMORY", "TIMEOUT", "OUT_OF_MEMORY"])
    limits = ("executor.retries=2", "executor.max_memory=1500MB")
    message = secpipe_process("run", study, *ON_SLURM, *limits, cwd=tmp_path, status=1).stderr
    asked = [
        (re.search(r"--mem (\d+)", call)[1], re.search(r"-t (\d+)", call)[1])
        for call in cluster.calls("sbatch")
    ]
    assert asked == [("1024", "60"), ("1500", "60"), ("1500", "120")]
    assert re.search(
        r"shard 1 of 1 of pilot failed: it ran out of memory at 1500 MB.*executor\.max_memory", message
    )
    assert "resumes" not in message


@pytest.mark.slow
def test_a_profile_is_watched_too_keeps_its_retries_and_is_recorded(cluster, study, tmp_path):
    (tmp_path / "site").mkdir()
    (tmp_path / "site/config.yaml").write_text(
        "executor: slurm\njobs: 5\nretries: 1\nslurm-init-seconds-before-status-checks: 1\n"
        "seconds-between-status-checks: 1\n"
    )
    cluster.set(endings=["PREEMPTED"], down=["sacct"])
    secpipe_process("run", study, "executor.poll_seconds=1", "--", "--profile", "site", cwd=tmp_path)
    provenance = json.loads((tmp_path / "reports/small/provenance.json").read_text())
    assert (provenance["executor"]["name"], provenance["results"]["pilot"]["executors"]) == (
        "slurm",
        ["slurm"],
    )


def test_a_hangup_cancels_the_queue_even_if_signals_keep_coming(cluster, study, tmp_path):
    cluster.set(endings=["PENDING"])
    scancel = cluster.home / "scancel"
    slow = "import time; open('cancelling', 'w').close(); time.sleep(1)\nimport fcntl"
    scancel.write_text(scancel.read_text().replace("import fcntl", slow))
    heed = lambda: signal.signal(signal.SIGHUP, signal.SIG_DFL)  # noqa: E731
    with subprocess.Popen(
        command("run", study, *ON_SLURM), cwd=tmp_path, start_new_session=True, preexec_fn=heed
    ) as run:
        wait_for(lambda: cluster.calls("squeue"))
        os.killpg(run.pid, signal.SIGHUP)
        wait_for((tmp_path / "cancelling").exists)
        os.killpg(run.pid, signal.SIGTERM)
    assert (run.returncode, cluster.calls("scancel")) == (1, ["scancel 1"])


def test_job_arrays_are_refused_with_the_reason(cluster, cli, study):
    assert "only full arrays" in cli("run", study, *ON_SLURM, "--", "--slurm-array-jobs", "all", status=2).err
    assert not Path(".secpipe").exists()


@pytest.mark.parametrize(
    ("typed", "minutes"),
    [
        ("30:00", 30),
        ("30:01", 31),
        ("1-12", 2160),
        ("1-12:30", 2190),
        ("1-0:0:1", 1441),
        ("2:00:00", 120),
        ("45", 45),
    ],
)
def test_slurms_own_forms_of_time(study, typed, minutes):
    assert make_plan(str(study), [f"executor.time={typed}"]).provenance["executor"]["time"] == minutes


def test_shards_fit_the_time_limit_or_a_warning_says_so(study):
    study.write_text(
        SMALL_STUDY.replace("    sweep: {alpha: [1, 5, inf]", "    stage: simulate\n    sweep: {alpha: 1:21")
    )
    large = ("executor=slurm", "parameters.blocks=1e12")
    assert max(job.seconds for job in make_plan(str(study), large).jobs.values()) < 1800
    with pytest.warns(secpipe.SecpipeWarning, match=r"400 shards of pilot may take .* executor\.time is 60"):
        make_plan(str(study), [*large, "experiments.pilot.shards=400"])
