"""Checks users' plugins before a run's solvers, once for each version of their code and of the values."""

import json
import tempfile
from collections.abc import Iterator
from contextlib import chdir, suppress
from pathlib import Path

from secpipe.core.plugin import shown_name
from secpipe.engine.validation import restore
from secpipe.pipeline.jobs.receipts import read_json
from secpipe.pipeline.plan.frozen import Plan
from secpipe.results import atomic
from secpipe.results.fingerprint import SOLVER_CODE, code_of
from secpipe.support import user_code
from secpipe.support.checksums import digest
from secpipe.support.errors import InputError
from secpipe.support.notices import warn
from secpipe.testing.requirements import ContractError
from secpipe.testing.study_checks import QuickCheck, doubts_of, quick_checks


def _run(check: QuickCheck, out: Path) -> dict[str, str]:
    # A plugin may write files in the working folder, and the check's must not be taken for the study's.
    with suppress(FileNotFoundError), tempfile.TemporaryDirectory() as scratch, chdir(scratch):
        return doubts_of(check)
    # The plugin did not find a file. Try again in the output folder, where its jobs run.
    try:
        with chdir(out):
            return doubts_of(check)
    except FileNotFoundError as error:
        return {"its check stopped": f" at {error}"}


def _remembered(check: QuickCheck, out: Path, home: Path) -> dict[str, str]:
    key = digest(
        check.inputs(), code_of([check.plugin, *check.trial.others.values()], *SOLVER_CODE, "testing")
    )
    path = out / ".secpipe" / "checks" / f"{key}.json"
    doubts, imports, seal = map(read_json(path).get, ("doubts", "imports", "seal"))
    if seal == digest(key, doubts, imports) and not user_code.changed(imports or {}, home):
        return dict(doubts or {})
    doubts, imports = _run(check, out), user_code.imported(home)
    atomic.write_text(
        path, json.dumps({"doubts": doubts, "imports": imports, "seal": digest(key, doubts, imports)})
    )
    return doubts


def _checks(plan: Plan) -> Iterator[tuple[str, QuickCheck]]:
    for name, frozen in plan.experiments.items():
        if frozen["is_checked"]:
            request = restore(frozen["stage"], frozen["parameters"], frozen["keep"])
            yield from ((name, check) for check in quick_checks(request))


def check_plugins(plan: Plan, out: Path) -> None:
    """Stops at what is certainly wrong. What is doubtful becomes a warning, here and in the report."""
    doubts: dict[str, str] = {}
    for name, check in _checks(plan):
        try:
            found = _remembered(check, out, plan.home)
        except ContractError as error:
            advice = "Mend the plugin, or set `check_plugins: false` in the study."
            raise InputError(f"{str(error).rstrip('.')}. {advice}", f"experiments.{name}") from None
        doubts |= {f"{shown_name(check.plugin)}: {problem}": details for problem, details in found.items()}
    for problem, details in doubts.items():
        warn(problem + details)
        plan.provenance["warnings"].append(problem + details)
