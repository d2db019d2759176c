"""The report: one HTML file that needs nothing else to be read."""

import base64
import io
import json
from collections import Counter
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import jinja2
import numpy as np

from secpipe.channels.trace import FIT
from secpipe.report.agreement import ERROR_FACTOR, Agreement, headline, table_rows
from secpipe.report.claims import Finding
from secpipe.report.summary import summarise
from secpipe.report.tables.cells import Cells, Notation
from secpipe.report.tables.latex import as_latex
from secpipe.report.tables.layout import Layout, write_csv
from secpipe.results import formatting
from secpipe.results.folders import FIGURE_FORMATS, TABLE_FORMATS, Folders
from secpipe.results.meanings import meanings_of
from secpipe.results.mismatch import RAYLEIGH_NOTE, shows_rayleigh_values
from secpipe.results.selection import Results, result_named, select
from secpipe.sampling.comparison import RISK
from secpipe.study.schema import Figure, Study
from secpipe.traces.description import Antenna


def table_files(name: str, layout: Layout) -> dict[str, str]:
    """The text of a table's LaTeX and CSV files, by their paths in the report's folder."""
    write_csv(layout, rows := io.StringIO())
    return {f"tables/{name}.tex": as_latex(layout, name), f"tables/{name}.csv": rows.getvalue()}


def _table(name: str, layout: Layout, results: Results) -> dict[str, object]:
    return {
        "name": name,
        "spec": layout.spec,
        "experiment": result_named(results, layout.spec.experiment)[0],
        "cells": Cells(layout, Notation()),
        "parameters": {key: formatting.span(values) for key, values in layout.fixed.items()},
    }


def _layers(spec: Figure, own: str) -> list[str]:
    """A sentence for each layer that says where it comes from."""
    sources = []
    for layer in spec.layers:
        source = (
            f"the file {Path(layer.data).name}"
            if layer.data
            else f"the experiment \u201c{layer.experiment or own}\u201d"
        )
        lead = f"{layer.label}: from" if layer.label else "A layer from"
        sources.append(f"{lead} {source}. {layer.credit}".strip())
    return sources


def _figure(name: str, spec: Figure, results: Results, folders: Folders) -> dict[str, object]:
    experiment, result = result_named(results, spec.experiment)
    svg = (folders.figures / f"{name}.svg").read_bytes()
    return {
        "name": name,
        "spec": spec,
        "experiment": experiment,
        "layers": _layers(spec, experiment),
        "image": base64.b64encode(svg).decode(),
        "wide": spec.width == "page" or (spec.width is None and spec.panel is not None),
        "parameters": {
            key: formatting.span(values) for key, values in select(result, spec.select).coords.items()
        },
    }


def _traces(recorded: Mapping[str, Any]) -> list[dict[str, Any]]:
    """Each trace once, with the experiments that use it at the same SNRs."""
    traces: dict[str, dict[str, Any]] = {}
    for experiment, own in recorded.items():
        for trace in own:
            if (key := json.dumps(trace)) not in traces:
                # Most reports need no Matplotlib.
                from secpipe.report.figures.distribution import save_distribution

                image = io.BytesIO()
                save_distribution([Antenna(**antenna) for antenna in trace["antennas"]], image, "svg")
                traces[key] = trace | {
                    "image": base64.b64encode(image.getvalue()).decode(),
                    "experiments": [],
                }
            traces[key]["experiments"].append(experiment)
    return list(traces.values())


def render_page(
    study: Study,
    figures: Mapping[str, Figure],
    tables: Mapping[str, Layout],
    results: Results,
    findings: Sequence[Finding],
    agreement: Sequence[Agreement],
    traces: Mapping[str, Any],
    provenance: Mapping[str, Any],
    folders: Folders,
) -> str:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).with_name("templates")),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    experiments = [
        {
            "name": name,
            "spec": study.experiments[name],
            "stage": result.attrs["stage"],
            "sampled": meanings_of(result).is_sampled,
            "note": RAYLEIGH_NOTE if shows_rayleigh_values(result, list(result.data_vars)) else "",
            "constraints": result["feasible"].attrs.get("subject_to") if "feasible" in result else None,
            "derived": {
                key: values.attrs["formula"].lstrip("= ")
                for key, values in result.items()
                if "formula" in values.attrs
            },
            "not_taken": provenance["not_taken"][name],
            "summary": summarise(result),
            "grid": {key: formatting.span(values) for key, values in result.coords.items() if values.ndim},
            "fixed": {
                key: formatting.span(values) for key, values in result.coords.items() if not values.ndim
            },
        }
        for name, result in results.items()
    ]
    return environment.get_template("index.html").render(
        study=study,
        name=folders.study,
        figures=[_figure(name, spec, results, folders) for name, spec in figures.items()],
        formats=FIGURE_FORMATS,
        tables=[_table(name, layout, results) for name, layout in tables.items()],
        table_formats=TABLE_FORMATS,
        experiments=experiments,
        traces=_traces(traces),
        doubted=[
            name
            for name, own in traces.items()
            if any(trace["warnings"] for trace in own)
            or "plain" in np.ravel(results[name].coords.get(FIT.name, []))
        ],
        findings=findings,
        verdicts=Counter(finding.verdict for finding in findings),
        agreement=table_rows(results, agreement),
        agreement_headline=headline(agreement),
        error_factor=ERROR_FACTOR,
        family_confidence=1 - RISK,
        provenance=provenance,
    )
