"""Where things live: the shipped workflow, and what a run writes under its output folder."""

from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

PACKAGE = Path(__file__).resolve().parents[1]

# An editable install also holds a copy from the day it was made, so the checkout comes first.
WORKFLOW = PACKAGE / "_workflow" if (PACKAGE / "_workflow").is_dir() else PACKAGE.parent
CONF = WORKFLOW / "conf"
SNAKEFILE = str(WORKFLOW / "Snakefile")

FIGURE_FORMATS = ("pdf", "svg", "png", "csv")
TABLE_FORMATS = ("tex", "csv")
REPORT_FILES = ("index.html", "study.yaml", "provenance.json")


def nearest_existing(path: Path) -> Path:
    return next(folder for folder in (path, *path.parents) if folder.exists())


def shipped(group: str) -> list[str]:
    return sorted(path.stem for path in (CONF / group).glob("*.yaml"))


def data_path(name: str) -> Path:
    """The file that `data` names. One such as published/he_zhou_2013.csv ships with secpipe."""
    path = Path(name)
    return CONF / path if path.parent == Path("published") and (CONF / path).is_file() else path


@dataclass(frozen=True)
class Folders:
    out: Path
    study: str

    @property
    def work(self) -> Path:
        """Shards, plans and logs, shared by the studies of one output folder."""
        return self.out / ".secpipe"

    @property
    def data(self) -> Path:
        return self.out / "data" / self.study

    @property
    def report(self) -> Path:
        return self.out / "reports" / self.study

    @property
    def figures(self) -> Path:
        return self.report / "figures"

    @property
    def snakemake_log(self) -> Path:
        return self.work / "logs" / f"{self.study}.snakemake.log"

    def result(self, experiment: str) -> Path:
        return self.data / f"{experiment}.nc"

    def files_of(self, step: str, subject: str, tables: Iterable[str]) -> list[Path]:
        """What a job writes for the user."""
        of_tables = (f"tables/{table}.{suffix}" for table in tables for suffix in TABLE_FORMATS)
        return {
            "solve": [],
            "merge": [self.result(subject)],
            "figure": [self.figures / f"{subject}.{suffix}" for suffix in FIGURE_FORMATS],
            "report": [self.report / name for name in (*REPORT_FILES, *of_tables)],
        }[step]
