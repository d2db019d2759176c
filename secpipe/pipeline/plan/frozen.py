"""The frozen plan: everything that a run's jobs may know. They read it, and never the study file."""

import json
import re
import shlex
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any, Literal

from secpipe.results.folders import Folders
from secpipe.support.checksums import digest

Step = Literal["solve", "merge", "figure", "report"]

# A job tells the run of its failure (in JSON) and of its progress by log lines that begin with these.
FAILED = "FAILED: "
PROGRESS = "progress: "
# `secpipe run` tells the Snakefile of its frozen plan by a config key, and of its fork server by a variable.
RUN_KEY = "secpipe_run"
FORK_SERVER_VARIABLE = "SECPIPE_FORK_SERVER"


def plain_name(name: str) -> str:
    """A name that needs no quoting in a shell or for Slurm, and that no other name shares."""
    plain = re.sub(r"[^A-Za-z0-9_-]", "_", name)[:40]
    return name if plain == name else f"{plain}-{digest(name)[:6]}"


def receipt_path(step: str, study: str, label: str) -> str:
    return f".secpipe/done/{step}-{plain_name(study)}.{label}.json"


def log_path(step: str, study: str, label: str) -> str:
    return f".secpipe/logs/{step}-{plain_name(study)}.{label}.log"


@dataclass(frozen=True)
class Job:
    """Its paths are under the output folder."""

    key: str
    """A hash of all that the job's files depend on, but for the modules that it turns out to import."""
    step: Step
    study: str
    subject: str
    label: str
    """Its name in paths, and so in Snakemake's wildcards."""
    title: str
    needs: list[str] = field(default_factory=list)
    seconds: float = 1.0
    details: dict[str, Any] = field(default_factory=dict)
    runs_user_code: bool = False

    @property
    def output(self) -> str:
        """The receipt that Snakemake waits for."""
        return receipt_path(self.step, self.study, self.label)

    @property
    def log(self) -> str:
        return log_path(self.step, self.study, self.label)

    @property
    def shard(self) -> str:
        return f".secpipe/shards/{self.key}.nc"

    @property
    def shard_receipt(self) -> str:
        """A copy of the receipt, by which any study finds the shard again."""
        return f".secpipe/shards/{self.key}.json"


@dataclass(frozen=True)
class Plan:
    name: str
    study: dict[str, Any]
    experiments: dict[str, dict[str, Any]]
    plugin_files: dict[str, str]
    """The source of each, in base 64."""
    provenance: dict[str, Any]
    jobs: dict[str, Job]

    def to_json(self) -> str:
        return json.dumps(asdict(self))

    @property
    def home(self) -> Path:
        """The study file's folder."""
        return Path(self.provenance["source"]["path"]).parent

    def placed_in(self, out: Path) -> Folders:
        """Its folders under `out`, which the recorded command then names."""
        if out != Path():
            self.provenance["command"] += f" --out {shlex.quote(str(out))}"
        return Folders(out.expanduser().absolute(), self.name)


def plan_path(out: Path, run: str) -> Path:
    return out / ".secpipe" / "plans" / f"{run}.json"


def current_run_path(folders: Folders) -> Path:
    """The file that names a study's latest run."""
    return folders.work / "current" / plain_name(folders.study)


def current_run(folders: Folders) -> str | None:
    return run_named_in(current_run_path(folders))


def run_named_in(path: Path) -> str | None:
    try:
        run = path.read_text(encoding="ascii")
    except (OSError, ValueError):
        return None
    return run if re.fullmatch(r"run[0-9a-f]+", run) else None


def load_plan(out: Path, run: str) -> Plan:
    stored = json.loads(plan_path(out, run).read_text(encoding="utf-8"))
    return Plan(**stored | {"jobs": {key: Job(**job) for key, job in stored["jobs"].items()}})
