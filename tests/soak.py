"""Kills runs at seeded random moments: `make test-soak`, or `python tests/soak.py KILLS`.

After each kill, every visible file must be whole. Each run that ends must equal an undisturbed one.
"""

import json
import os
import random
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path

STUDY = """\
parameters: {scenario: estimating_eve, snr_eve_db: 0, epsilon: 0.05, delta: 0.1, rate_b: 2, rate_s: 1}
experiments:
  grid: {sweep: {snr_bob_db: "0:0.025:25", alpha: "0.1:0.1:100"}, shards: 4}
  counts: {stage: simulate, sweep: {snr_bob_db: [5, 10], alpha: [1, 5], blocks: 2e6}, shards: 3}
figures:
  grid: {experiment: grid, x: alpha, color: snr_bob_db, select: {snr_bob_db: [5, 10]}}
  counts: {experiment: counts, x: alpha, color: snr_bob_db}
"""
STEPS = ("solve", "merge", "figure", "report")
# About how long each step's job lasts, in seconds. A kill comes within that of the job's start.
LASTS = {"solve": 0.25, "merge": 0.15, "figure": 0.8, "report": 0.3}
ENDINGS = {"provenance.json": "}", "index.html": "</html>"}


def start(out):
    command = [sys.executable, "-m", "secpipe", "run", str(out.parent / "soak.yaml"), "--out", str(out)]
    return subprocess.Popen(
        command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, start_new_session=True
    )


def visible(out):
    patterns = ("data/**/[!.]*", "reports/**/[!.]*", ".secpipe/shards/[!.]*.nc")
    files = (path for pattern in patterns for path in out.glob(pattern))
    return {path.relative_to(out): path for path in files if path.is_file()}


def check(out, reference):
    for name, path in visible(out).items():
        # These two hold the times of the run.
        if name.name in ENDINGS:
            assert path.read_text().rstrip().endswith(ENDINGS[name.name]), name
        else:
            assert path.read_bytes() == reference[name].read_bytes(), name


def is_running(out, step, since):
    logs = (out / ".secpipe/logs").glob(f"{step}-*.log")
    try:
        return any(
            log.stat().st_ctime > since and not (out / f".secpipe/done/{log.stem}.json").exists()
            for log in logs
        )
    except FileNotFoundError:
        return False


def disturb(out, rng):
    """The step that a run was killed in; None if it came to its end."""
    since, run = time.time(), start(out)
    todo = [
        s for s in STEPS if len(list(out.glob(f".secpipe/done/{s}-*"))) < {"solve": 7, "report": 1}.get(s, 2)
    ]
    step = rng.choice(todo[:2] or STEPS)
    while run.poll() is None and not is_running(out, step, since):
        time.sleep(0.01)
    time.sleep(rng.uniform(0, LASTS[step]))
    if run.poll() is None:
        rng.choice((os.kill, os.killpg))(
            run.pid, rng.choice((signal.SIGKILL, signal.SIGKILL, signal.SIGTERM))
        )
    said = run.communicate()[1].decode()
    assert run.returncode <= 0 or "interrupted" in said, said
    return step if run.returncode else None


def main(kills):
    rng, killed, ended = random.Random(0), Counter(), 0
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "soak.yaml").write_text(STUDY)
        calm, out = Path(folder, "calm"), Path(folder, "out")
        assert start(calm).wait() == 0
        reference = visible(calm)
        while killed.total() < kills or out.exists():
            step = (
                disturb(out, rng)
                if killed.total() < kills
                else start(out).wait() and sys.exit("the last run failed")
            )
            check(out, reference)
            if step:
                killed[step] += 1
                continue
            assert visible(out).keys() == reference.keys() and not list(out.rglob("*.partial"))
            assert json.loads((out / "reports/soak/provenance.json").read_text())["figures"] == [
                "grid",
                "counts",
            ]
            ended += 1
            shutil.rmtree(out)
    print(
        f"{killed.total()} kills {dict(killed)}: every file was whole, and all {ended} ends equal the calm "
        "run's."
    )


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 200)
