"""The paper's four designs, in turns with the first release, on one core. Needs the git history."""

import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path

from timing import best_time, hardware, show, use_cores

FIRST_RELEASE = "63459b6"
CHECKOUT = Path(__file__).resolve().parents[1]
RELEASED = f"git+{CHECKOUT.as_uri()}@{FIRST_RELEASE}"
DESIGNS = (
    ("fixed", "estimating_eve"),
    ("fixed", "informed_eve"),
    ("non_adaptive", "silent_eve"),
    ("adaptive", "silent_eve"),
)


@contextmanager
def installed(source: str) -> Iterator[dict[str, str]]:
    """An environment in which `secpipe` is that of `source`."""
    with tempfile.TemporaryDirectory() as folder:
        install = [sys.executable, "-m", "pip", "install", "--no-deps", "--target", folder, source]
        subprocess.run(install, check=True, capture_output=True)
        yield os.environ | {"PYTHONPATH": folder}


def times() -> list[float]:
    from solvers import RATES, scattered

    import secpipe

    solve = partial(secpipe.design, **scattered(200_000))
    return [
        best_time(partial(solve, scheme=scheme, scenario=scenario, **(RATES if scheme == "fixed" else {})))
        for scheme, scenario in DESIGNS
    ]


def times_in(environment: dict[str, str]) -> list[float]:
    return json.loads(subprocess.check_output([sys.executable, __file__, "--times"], env=environment))


if __name__ == "__main__":
    use_cores(1)
    if sys.argv[1:]:
        print(json.dumps(times()))
    else:
        print(f"One core of {hardware()}")
        with installed(RELEASED) as released:
            turns = [(times_in(dict(os.environ)), times_in(released)) for _ in range(4)]
        for number, design in enumerate(DESIGNS):
            now, then = (min(turn[side][number] for turn in turns) for side in (0, 1))
            show(", ".join(design), f"{now / then:.2f}x the time of {FIRST_RELEASE}", "1.1x")
