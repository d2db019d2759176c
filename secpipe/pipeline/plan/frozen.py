"""The frozen plan: everything that a run's jobs may know. They read it, and never the study file."""

import json
import shlex
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any, Literal

from secpipe.results.folders import Folders

Step = Literal["solve", "merge", "figure", "report"]

# A job tells the run of its failure (in JSON) and of its progress by log lines that begin with these.
FAILED = "FAILED: "
PROGRESS = "progress: "


@dataclass(frozen=True)
class Job:
    """`key` hashes all that the job's outputs depend on, and names them."""

    key: str
    step: Step
    subject: str
    title: str
    needs: list[str] = field(default_factory=list)
    seconds: float = 1.0
    details: dict[str, Any] = field(default_factory=dict)

    @property
    def output(self) -> str:
        """The receipt that Snakemake waits for, under the output folder.

        Snakemake deletes a job's output before it starts the job, and must not do that to a result.
        """
        return f".secpipe/done/{self.step}-{self.key}.json"

    @property
    def shard(self) -> str:
        return f".secpipe/shards/{self.key}.nc"

    @property
    def log(self) -> str:
        return f".secpipe/logs/{self.step}-{self.key}.log"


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

    def needs(self, key: str) -> list[str]:
        """The receipts that a job waits for; none for a finished figure. Call it in the output folder."""
        job = self.jobs[key]
        return (
            []
            if job.step == "figure" and Path(job.output).exists()
            else [self.jobs[need].output for need in job.needs]
        )

    def placed_in(self, out: Path) -> Folders:
        """Its folders under `out`, which the recorded command then names."""
        if out != Path():
            self.provenance["command"] += f" --out {shlex.quote(str(out))}"
        return Folders(out.expanduser().absolute(), self.name)

    def receipts(self) -> list[str]:
        return [job.output for job in self.jobs.values() if job.step != "solve"]


def plan_path(out: Path, run: str) -> Path:
    return out / ".secpipe" / "plans" / f"{run}.json"


def current_run_path(folders: Folders) -> Path:
    """The file that names a study's latest run."""
    return folders.work / "current" / folders.study


def load_plan(out: Path, run: str) -> Plan:
    stored = json.loads(plan_path(out, run).read_text(encoding="utf-8"))
    return Plan(**stored | {"jobs": {key: Job(**job) for key, job in stored["jobs"].items()}})
