"""The largest relative errors against the reference tables."""

import csv
from pathlib import Path

from timing import show

import secpipe

TABLES = Path(__file__).resolve().parents[1] / "tests" / "data"


def errors(table: str) -> dict[str, float]:
    worst: dict[str, float] = {}
    with (TABLES / table).open() as file:
        for row in csv.DictReader(file):
            names = list(row)
            first_output = names.index("feasible" if "feasible" in row else "throughput")
            inputs = {name: row[name] for name in names[:first_output] if row[name] and name != "kind"}
            design = secpipe.design(**inputs)
            for name in filter(row.get, names[first_output:]):
                found, expected = float(design[name]), float(row[name])
                error = 0 if found == expected else abs(found - expected) / max(expected, 1e-300)
                worst[name] = max(worst.get(name, 0), error)
    return worst


if __name__ == "__main__":
    paper = errors("propositions.csv")
    show("propositions: throughput", f"{paper.pop('throughput'):.1e}", "1e-8")
    show("propositions: every other value", f"{max(paper.values()):.1e}", "1e-6")
    show("extensions: throughput", f"{errors('extensions.csv')['throughput']:.1e}", "1e-5")
    show("links: throughput", f"{errors('links.csv')['throughput']:.1e}", "1e-6")
