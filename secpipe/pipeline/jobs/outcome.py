"""What a finished run has to tell, on the command line and in Python alike."""

from collections.abc import Iterator, Mapping

from secpipe.pipeline.jobs.receipts import Receipt, read_receipt
from secpipe.pipeline.plan.frozen import Plan
from secpipe.results.folders import Folders


def job_warnings(plan: Plan, folders: Folders) -> Iterator[str]:
    """The warnings of each result and figure."""
    for job in plan.jobs.values():
        for told in read_receipt(folders.out, job).get("warnings", ()) if job.step != "solve" else ():
            yield f"in {job.subject if job.step == 'merge' else job.title}: {told}"


def verdicts(plan: Plan, folders: Folders) -> Receipt:
    """The report's `findings` on the claims, and its `agreement` and `disagreements` with simulation."""
    return read_receipt(folders.out, next(reversed(plan.jobs.values())))


def describe_finding(finding: Mapping[str, str]) -> str:
    return (
        f"{finding['name']}: {finding['verdict']} "
        f"(stated: {finding['stated']}; computed: {finding['computed']})"
        + (f" {finding['note']}" if finding["verdict"] != "known difference" and finding["note"] else "")
    )


def disagreements(report: Receipt) -> list[str]:
    return [f"in {name}, simulation disagrees with the formulas" for name in report["disagreements"]]
