"""The tutorial runs as a notebook, and the gallery shows every study."""

import json
import re
import runpy
import shlex
import shutil
from pathlib import Path

import kernel
import nbformat
import pytest
from helpers import ROOT

from secpipe.pipeline.plan.planner import make_plan
from secpipe.results.folders import shipped

DOCS = ROOT / "docs" / "start"
REBUILD = runpy.run_path(str(DOCS.parent / "rebuild.py"))


def test_the_notebook_is_the_page():
    stored = nbformat.read(DOCS / "tutorial.ipynb", 4)
    nbformat.validate(stored)
    assert stored.cells == REBUILD["notebook"]().cells, "run `make docs`"


@pytest.mark.slow
def test_the_notebook_runs_and_prints_what_it_says(tmp_path, cli):
    codes = [
        cell.source for cell in nbformat.read(DOCS / "tutorial.ipynb", 4).cells if cell.cell_type == "code"
    ]
    with kernel.started(tmp_path) as notebook:
        settings = "import os, matplotlib as m; print(os.getcwd(), dict(m.rcParams.copy(), backend=0))"
        before = notebook.run(settings).stdout
        cells = {code: notebook.run(code) for code in codes}
        assert notebook.run(settings).stdout == before
    for code, cell in cells.items():
        assert cell.stderr == ""
        if stated := re.findall(r"^print\(.*\) +# (.*)$", code, re.MULTILINE):
            assert cell.stdout.splitlines() == stated
        assert ("by formula" in str(cell.displays)) == ("class Slip" in code)
        assert any("image/png" in shown for shown in cell.displays) == ("secpipe.plot" in code)
    assert b"/FontFile2" in (tmp_path / "jamming.pdf").read_bytes()
    report = tmp_path / "reports" / "jamming"
    assert json.loads((report / "provenance.json").read_text())["claims"] == {
        "right": "holds",
        "helps": "holds",
    }
    assert "Simulation agrees with the formulas" in (report / "index.html").read_text()
    (command,) = re.findall(r"```sh\nsecpipe (.*)", (DOCS / "tutorial.md").read_text())
    assert "402" in cli(*shlex.split(command), "--dry-run").out


@pytest.mark.slow
def test_the_gallery_has_every_study_and_example_with_a_figure_that_it_draws(cli, tmp_path):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    shown = set()
    for (*setting_up, (_, source, *arguments)), study, figure in REBUILD["gallery"]():
        for command in setting_up:
            cli(*command)
        plan = make_plan(source, [argument for argument in arguments if "=" in argument])
        assert (plan.name, "figure", figure) in {(study, job.step, job.subject) for job in plan.jobs.values()}
        shown.add(source)
    assert shown >= {*shipped("study"), *map(str, Path().glob("examples/*/*.yaml"))}
