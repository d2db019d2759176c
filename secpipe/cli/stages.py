"""A stage as a subcommand."""

import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from math import prod
from typing import Any

import xarray as xr

from secpipe.cli.columns import print_aligned
from secpipe.engine.adapter import find_stage
from secpipe.engine.datasets import compute_all, solve
from secpipe.engine.inputs.problem import DERIVE
from secpipe.engine.request import Request
from secpipe.numerics.arrays import Arrays
from secpipe.pipeline.progress_bar import progress_display
from secpipe.report.agreement import agreements, headline
from secpipe.report.check import check
from secpipe.results import rows
from secpipe.results.entries import along_own_entries
from secpipe.results.mismatch import RAYLEIGH_NOTE, shows_rayleigh_values
from secpipe.results.selection import variable_named
from secpipe.study import yaml_text
from secpipe.support import progress
from secpipe.support.errors import InputError
from secpipe.wiretap.trace_diagnostics import trace_lines

_MOST_TABLE_ROWS = 1000


@contextmanager
def showing_progress(title: str) -> Iterator[None]:
    with progress_display(title) as update, progress.listening(lambda fraction: update(fraction, "")):
        yield


def read_assignments(assignments: Sequence[str]) -> dict[str, object]:
    parameters: dict[str, object] = {}
    for assignment in assignments:
        key, equals, text = assignment.partition("=")
        if not equals and assignment.lower() == "db" and parameters:
            # The shell split an unquoted `10 dB`.
            last = next(reversed(parameters))
            parameters[last] = f"{parameters[last]} dB"
            continue
        if not (equals and key):
            raise InputError(
                f'"{assignment}" is not KEY=VALUE. Quote a value that has spaces: "alpha=[1, 5]".'
            )
        if key in parameters:
            raise InputError("this key is repeated. Keep one.", key)
        value = yaml_text.parse_argument(key, text)
        if key.startswith(f"{DERIVE}.") and isinstance(others := parameters.get(DERIVE, {}), dict):
            key, value = DERIVE, others | {key.removeprefix(f"{DERIVE}."): value}
        parameters[key] = value
    return parameters


def call_stage(stage: str, assignments: Sequence[str], output: str, variables: Sequence[str]) -> None:
    traces: list[str] = []

    def compute(request: Request) -> tuple[Request, Arrays]:
        traces.extend(trace_lines(request, with_warnings=False))
        return compute_all(request)

    with showing_progress(stage):
        result = solve(find_stage(stage), read_assignments(assignments), compute)
    for line in traces:
        print(line, file=sys.stderr)
    if shows_rayleigh_values(result, variables or list(result.data_vars)):
        print(RAYLEIGH_NOTE, file=sys.stderr)
    compared = agreements({stage: result})
    if any(row.verdict == "disagrees" for row in compared):
        print(headline(compared), file=sys.stderr)
    names = [variable_named(result, name, "--variables") for name in dict.fromkeys(variables)]
    if output == "latex":
        _print_latex(result, names)
        return
    result = along_own_entries(result[names] if names else result, names or list(map(str, result.data_vars)))
    if output == "table":
        _print_table(result)
    else:
        (rows.write_csv if output == "csv" else rows.write_json)(result, sys.stdout)


def check_stage(stage: str, assignments: Sequence[str]) -> int:
    parameters: dict[str, Any] = read_assignments(assignments)
    with showing_progress(stage):
        verdict = check(stage, **parameters)
    print(verdict)
    return 0 if verdict else 1


def _print_latex(result: xr.Dataset, names: list[str]) -> None:
    from secpipe.report.tables.latex import as_latex
    from secpipe.report.tables.layout import all_variables, lay_out
    from secpipe.study.schema import Table

    print(as_latex(lay_out(Table(variables=names or all_variables(result)), result)), end="")


def _cell(value: object) -> str:
    return f"{value:.10g}" if isinstance(value, float) else str(value)


def _print_table(result: xr.Dataset) -> None:
    dims = rows.dimensions(result)
    print(
        ", ".join(f"{name}={_cell(value.item())}" for name, value in result.coords.items() if not value.ndim)
    )
    followers = [str(name) for name, values in result.coords.items() if values.ndim and name not in dims]
    names = [*dims, *followers, *map(str, result.data_vars)]
    columns = [[name] for name in names]
    for piece in rows.pieces(result, names, _MOST_TABLE_ROWS):
        for column, values in zip(columns, piece.values(), strict=True):
            column += map(_cell, values.tolist())
        if len(columns[0]) > _MOST_TABLE_ROWS:
            break
    # One point reads better down the page than across it.
    lines = list(zip(*columns, strict=True)) if dims else [tuple(column) for column in columns]
    print_aligned(lines)
    if (hidden := prod(result.sizes[dim] for dim in dims) - len(columns[0]) + 1) > 0:
        print(f"... and {hidden:,} more rows. Use --format csv for all of them.")
