"""What a run ran with."""

import platform
import subprocess
from collections.abc import Iterable
from datetime import UTC, datetime
from importlib.metadata import version
from pathlib import Path

from secpipe.core import registry
from secpipe.core.plugin import Plugin
from secpipe.results.fingerprint import code_of
from secpipe.results.folders import PACKAGE, WORKFLOW

_PACKAGES = ("secpipe", "numpy", "scipy", "xarray", "netCDF4", "matplotlib", "snakemake", "hydra-core")


def now() -> str:
    return datetime.now(UTC).isoformat(timespec="seconds")


def git_state(folder: Path) -> dict[str, object] | None:
    def git(*arguments: str) -> str:
        command = ["git", "--no-optional-locks", "-C", str(folder), *arguments]
        return subprocess.run(command, capture_output=True, text=True, check=True, timeout=20).stdout.strip()

    try:
        return {"commit": git("rev-parse", "HEAD"), "modified": bool(git("status", "--porcelain", "-uno"))}
    except (OSError, subprocess.SubprocessError):
        return None


def environment(study_file: Path, used: Iterable[Plugin]) -> dict[str, object]:
    checkout = PACKAGE.parent == WORKFLOW
    return {
        "versions": {"python": platform.python_version()} | {name: version(name) for name in _PACKAGES},
        "platform": platform.platform(),
        "git": {"study": git_state(study_file.parent), "secpipe": git_state(WORKFLOW) if checkout else None},
        "plugins": [
            {
                "kind": kind,
                "name": name,
                "origin": registry.find(kind, name).origin,
                "code": code_of([plugin]),
            }
            for (kind, name), plugin in sorted(
                {(plugin.kind, plugin.name): plugin for plugin in used}.items()
            )
        ],
    }
